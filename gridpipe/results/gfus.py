"""gfus.csv and gas_outages.csv: the GFU schedules as one operator has them."""

from pathlib import Path
from typing import Any

import numpy as np

from gridpipe.cases.agreement import Agreement
from gridpipe.cases.arrays import Floats
from gridpipe.cases.gfus import Schedule, gas_outage_name
from gridpipe.results.files import DamagedFile, read_table, write_table
from gridpipe.results.hourly import Hourly, hourly_columns
from gridpipe.results.summary import add_to_summary


def write_schedule(
    folder: Path, agreement: Agreement, schedule: Schedule, price_per_mwh: Floats | None = None
) -> None:
    """`price_per_mwh` is this operator's own marginal figure for one more MWh from each GFU."""
    columns = hourly_columns(
        "unit",
        agreement.gfu_names,
        agreement.hours,
        on=schedule.on,
        p_mw=schedule.mw,
        ceiling_mw=schedule.ceiling_mw,
        price_per_mwh=price_per_mwh,
    )
    write_table(folder / "gfus.csv", columns)
    known = np.empty(0) if price_per_mwh is None else price_per_mwh[np.isfinite(price_per_mwh)]
    add_to_summary(folder, mean_gfu_price_per_mwh=known.mean() if known.size else None)


def schedule_table(folder: Path, agreement: Agreement) -> Hourly:
    return Hourly(folder / "gfus.csv", "unit", agreement.gfu_names, agreement.hours)


def read_schedule(folder: Path, agreement: Agreement) -> Schedule:
    table = schedule_table(folder, agreement)
    ceiling_mw = table["ceiling_mw"] if agreement.backs_reserves else None
    return Schedule(table["p_mw"], table["on"] > 0.5, ceiling_mw)


def write_gas_outage_table(folder: Path, agreement: Agreement, **arrays: np.ndarray) -> None:
    """Arrays are outage by GFU by hour."""
    count, gfus = len(arrays["gas_mw"]), agreement.gfu_names
    outages = [gas_outage_name(n + 1) for n in range(count) for _ in range(len(gfus) * agreement.hours)]
    flat: dict[str, Any] = {column: values.reshape(-1, agreement.hours) for column, values in arrays.items()}
    write_table(
        folder / "gas_outages.csv",
        {"outage": outages} | hourly_columns("unit", gfus * count, agreement.hours, **flat),
    )


def read_gas_outage_table(folder: Path, agreement: Agreement, column: str) -> Floats:
    """Outage by GFU by hour, with NaN for an empty cell."""
    table, gfus = read_table(path := folder / "gas_outages.csv"), agreement.gfu_names
    try:
        cells = dict(
            zip(zip(table["outage"], table["unit"], table["hour"], strict=True), table[column], strict=True)
        )
        shape = len(set(table["outage"])), len(gfus), agreement.hours
        keys = ((gas_outage_name(n + 1), gfus[gfu], str(hour + 1)) for n, gfu, hour in np.ndindex(shape))
        return np.array([float(cells[key] or "nan") for key in keys]).reshape(shape)
    except (KeyError, ValueError):
        raise DamagedFile(path, f"a row or a number of {column} is missing") from None

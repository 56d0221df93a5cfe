"""gfus.csv: the GFU schedule as one operator has it."""

from pathlib import Path

import numpy as np

from gridpipe.cases.agreement import Agreement
from gridpipe.cases.arrays import Floats
from gridpipe.cases.gfus import Schedule
from gridpipe.results.files import write_table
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

"""The gas network's day: supply, linepack, storage and prices."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gridpipe.cases.agreement import Agreement
from gridpipe.cases.arrays import Floats, Names
from gridpipe.cases.gas.case import GasCase
from gridpipe.cases.gas.read import read_gas
from gridpipe.cases.source import CaseSource
from gridpipe.results.files import read_table
from gridpipe.results.gfus import read_schedule
from gridpipe.results.hourly import Hourly
from gridpipe.results.report.colours import GAS, GREY, INK, MUTED, ORANGE, SERIES, TEALS, shades
from gridpipe.results.report.page import Figure
from gridpipe.results.report.plot import Series, by_hour, largest, spread_by_hour

PA_PER_BAR = 1e5


@dataclass(frozen=True)
class GasDay:
    """The gas operator's folder, read back. Arrays are element by hour."""

    case: GasCase
    pressure_bar: Floats
    unserved_kg_s: Floats
    price_per_kg: Floats
    pipe_kg_s: Floats
    linepack_t: Floats
    station_kg_s: Floats
    station_mode: list[list[str]]  # empty for a run that stored no modes
    served_bids_kg_s: Floats
    supply_kg_s: Floats
    draw_kg_s: Floats  # filling is negative
    stored_t: Floats
    fuel_kg_s: Floats

    @classmethod
    def read(cls, folder: Path, agreement: Agreement) -> "GasDay":
        case = read_gas(CaseSource(folder / "inputs" / "case.toml"), agreement)

        def table(element: str, names: Names) -> Hourly:
            return Hourly(folder / f"{element}s.csv", element, names, case.hours)

        nodes, pipes = table("node", case.nodes.names), table("pipe", case.pipes.names)
        storages, schedule = table("storage", case.storages.names), read_schedule(folder, agreement)
        stations, bids = read_table(folder / "stations.csv"), case.bids
        modes = dict(
            zip(
                zip(stations["station"], stations["hour"], strict=True),
                stations.get("mode", ()),
                strict=False,
            )
        )
        hours = [str(hour + 1) for hour in range(case.hours if modes else 0)]
        served = (
            Hourly(folder / "bids.csv", "load", bids.names, case.hours)["served_kg_s"]
            if bids.names
            else bids.max_kg_s
        )
        return cls(
            case,
            pressure_bar=nodes["pressure_pa"] / PA_PER_BAR,
            unserved_kg_s=nodes["unserved_kg_s"],
            price_per_kg=nodes["price_per_kg"],
            pipe_kg_s=(pipes["inflow_kg_s"] + pipes["outflow_kg_s"]) / 2,
            linepack_t=pipes["linepack_kg"] / 1000,
            station_kg_s=table("station", case.stations.names)["flow_kg_s"],
            station_mode=[[modes.get((name, hour), "") for hour in hours] for name in case.stations.names],
            served_bids_kg_s=served,
            supply_kg_s=table("well", case.wells.names)["supply_kg_s"],
            draw_kg_s=storages["draw_kg_s"] - storages["fill_kg_s"],
            stored_t=storages["level_kg"] / 1000,
            fuel_kg_s=agreement.fuel.kg_s(schedule.mw, schedule.on),
        )


def gas_charts(day: GasDay) -> list[Figure]:
    price = spread_by_hour("Price", "$/kg", day.price_per_kg, "node", GAS)
    figures = [_supply(day), Figure("Gas prices", "The cost of one more kg at a node.", price)]
    if day.linepack_t.any():
        held = [Series("", day.linepack_t.sum(axis=0), GAS)]
        chart = by_hour("Linepack", "t", lines=held, from_zero=False)
        figures.append(Figure("Linepack", "The gas in all pipes at the end of each hour.", chart))
    if stocks := largest(day.case.storages.names, day.stored_t, "storages"):
        chart = by_hour("Stock", "t", lines=list(map(Series, stocks, stocks.values(), SERIES)))
        figures.append(Figure("Storage", "The gas in storage at the end of each hour.", chart))
    return figures


def _supply(day: GasDay) -> Figure:
    wells = largest(day.case.wells.names, day.supply_kg_s, "wells", most=4)
    layers = list(map(Series, wells, wells.values(), shades(TEALS, len(wells))))
    if np.abs(day.draw_kg_s).max(initial=0.0) > 1e-4:
        layers.append(Series("Storage", day.draw_kg_s.sum(axis=0), GREY))
    firm = day.case.nodes.load_kg_s.sum(axis=0)
    loads = firm + day.served_bids_kg_s.sum(axis=0)
    lines = [
        Series("Firm load", firm, INK),
        *([Series("With bids", loads, MUTED)] if day.case.bids.names else []),
        Series("With GFU fuel", loads + day.fuel_kg_s.sum(axis=0), ORANGE),
    ]
    caption = "Where supply and use differ, the pipes fill or empty."
    return Figure("Gas supply", caption, by_hour("Flow", "kg/s", stack=layers, lines=lines))

"""The gas network, hour by hour."""

from collections.abc import Sequence

import numpy as np

from gridpipe.cases.arrays import Floats
from gridpipe.results.report.colours import GREEN, GREY, INK, MUTED, ORANGE, PINK, RED, TEALS, Ramp
from gridpipe.results.report.drawing import Drawing, unit, xy
from gridpipe.results.report.gas_charts import PA_PER_BAR, GasDay
from gridpipe.results.report.legend import Key, marker
from gridpipe.results.report.svg import Reading, animate, draw, tip
from gridpipe.results.report.words import number, readings

PIPE = "#aab4bf"
AT_MINIMUM = 1.002
"""A pressure within this factor of its minimum is drawn as being at it."""


def pressure_ramp(day: GasDay) -> Ramp:
    return Ramp(TEALS, np.floor(day.pressure_bar.min()), np.ceil(day.pressure_bar.max()))


def draw_gas_network(day: GasDay, drawing: Drawing, hour: int) -> list[Key]:
    """Draws the network as it is in one hour, with frames for the others. Returns the legend's keys."""
    case = day.case
    _draw_edges(day, drawing, hour)
    for well, name in enumerate(case.wells.names):
        supply = [("Supply", readings(day.supply_kg_s[well], "kg/s"))]
        _attach(drawing, case.wells.node[well], "triangle", GREEN, f"Well {name}", supply)
    for storage, name in enumerate(case.storages.names):
        level = [("Holds", readings(day.stored_t[storage], "t"))]
        _attach(drawing, case.storages.node[storage], "square", GREY, f"Storage {name}", level)
    _draw_nodes(day, drawing, hour)
    keys = {
        Key("At minimum pressure", TEALS[0], "circle", RED): _at_minimum(day).any(),
        Key("Firm load shed", TEALS[0], "circle", PINK): day.unserved_kg_s.max() > 1e-4,
        Key("Well", GREEN, "triangle"): case.wells.names,
        Key("Storage", GREY): case.storages.names,
        Key("Compressor", INK, "diamond"): "compressor" in case.stations.kind,
        Key("Closed", ORANGE, "line"): any("closed" in modes for modes in day.station_mode),
    }
    return [key for key, present in keys.items() if present]


def gas_status(day: GasDay) -> list[str]:
    """A line of text for each hour."""
    return [
        f"{number(supply, 'kg/s')} · lowest {number(bar.min(), 'bar')}"
        for supply, bar in zip(day.supply_kg_s.sum(axis=0), day.pressure_bar.T, strict=True)
    ]


def _draw_edges(day: GasDay, drawing: Drawing, hour: int) -> None:
    case, flow = day.case, np.vstack([day.pipe_kg_s, day.station_kg_s])
    kinds = ["pipe"] * len(case.pipes.names) + list(case.stations.kind)
    widths = drawing.radius * (0.1 + 0.5 * np.sqrt(abs(flow) / max(abs(flow).max(initial=0), 1e-9)))
    for edge, (kind, name) in enumerate(zip(kinds, case.pipes.names + case.stations.names, strict=True)):
        title = f"{kind.replace('_', ' ').capitalize()} {name}"
        facts: list[Reading] = [("Flow", readings(flow[edge], "kg/s"))]
        colours = [PIPE] * case.hours
        if kind not in ("pipe", "short_pipe") and (modes := day.station_mode[edge - len(case.pipes.names)]):
            facts.append(("Mode", modes))
            colours = [ORANGE if mode == "closed" else PIPE for mode in modes]
        stroke = drawing.edge(edge, title, facts)
        animate(stroke, hour, stroke=colours, stroke_width=widths[edge].round(1))
        if kind == "compressor":
            at = xy(drawing.middles[edge])
            marker(drawing.above, "diamond", *at, 0.55 * drawing.radius, fill=INK, pointer_events="none")
        else:
            _draw_direction(drawing, edge, flow[edge], hour)


def _draw_direction(drawing: Drawing, edge: int, flow: Floats, hour: int) -> None:
    along = np.degrees(np.angle(unit(drawing.at[drawing.second[edge]] - drawing.at[drawing.first[edge]])))
    (x, y), sizes = xy(drawing.middles[edge]), 0.45 * drawing.radius * np.sign(flow.round(3))
    head = draw(drawing.above, "path", d="M1.2 0-1 1-.5 0-1-1z", fill=MUTED, pointer_events="none")
    places = [f"translate({x:.1f} {y:.1f}) rotate({along:.0f}) scale({size:.1f})" for size in sizes]
    animate(head, hour, transform=places)


def _draw_nodes(day: GasDay, drawing: Drawing, hour: int) -> None:
    nodes, ramp = day.case.nodes, pressure_ramp(day)
    outline = np.select([day.unserved_kg_s > 1e-4, _at_minimum(day)], [PINK, RED], MUTED)
    for node, name in enumerate(nodes.names):
        bar = day.pressure_bar[node]
        limits = " to ".join(number(limit[node] / PA_PER_BAR) for limit in (nodes.p_min_pa, nodes.p_max_pa))
        facts: list[Reading] = [
            ("Pressure", readings(bar, "bar")),
            ("Allowed", f"{limits} bar"),
            ("Firm load", readings(nodes.load_kg_s[node], "kg/s")),
            ("Unserved", readings(day.unserved_kg_s[node], "kg/s")),
            ("Price", readings(day.price_per_kg[node], "$/kg")),
        ]
        widths = drawing.radius * np.where(outline[node] == MUTED, 0.08, 0.28)
        circle = drawing.node(node, f"Node {name}", facts)
        animate(circle, hour, fill=list(map(ramp, bar)), stroke=outline[node], stroke_width=widths)
        if (label := drawing.label(node)) is not None:
            animate(label, hour, fill=list(map(ramp.ink, bar)))


def _attach(
    drawing: Drawing, node: int, shape: str, colour: str, title: str, facts: Sequence[Reading]
) -> None:
    size = max(0.6 * drawing.radius, 3.0)
    at = drawing.beside(node, size + 3)
    tip(marker(drawing.above, shape, *xy(at), size, fill=colour), title, facts)


def _at_minimum(day: GasDay) -> np.ndarray:
    return day.pressure_bar * PA_PER_BAR <= AT_MINIMUM * day.case.nodes.p_min_pa[:, None]

"""Both networks in one figure, joined by the GFUs, with a slider for the hour."""

from collections.abc import Sequence
from itertools import product
from xml.etree.ElementTree import Element

import numpy as np

from gridpipe.cases.agreement import Agreement
from gridpipe.cases.arrays import Floats, Ints
from gridpipe.cases.gfus import Schedule
from gridpipe.results.report.colours import GAS, INK, ORANGE, POWER, Ramp
from gridpipe.results.report.drawing import Drawing, xy
from gridpipe.results.report.gas_charts import GasDay
from gridpipe.results.report.gas_map import draw_gas_network, gas_status, pressure_ramp
from gridpipe.results.report.layout import Frame, place
from gridpipe.results.report.legend import DASHES, ROW, Key, draw_keys, draw_ramp
from gridpipe.results.report.outages import Outage
from gridpipe.results.report.page import Figure, Slider
from gridpipe.results.report.plot import FULL
from gridpipe.results.report.power_charts import PowerDay
from gridpipe.results.report.power_map import LOADING, draw_grid, grid_status
from gridpipe.results.report.svg import animate, canvas, draw, shortened, text_width, tip, write
from gridpipe.results.report.words import readings

MARGIN, HEADING, GUTTER = 40, 44, 90
"""The gutter between the networks holds the GFUs' names."""


def networks(
    power: PowerDay | None,
    gas: GasDay | None,
    agreement: Agreement,
    schedule: Schedule,
    outages: Sequence[Outage],
) -> Figure:
    """Opens at the hour of the highest load."""
    load = power.case.buses.load_mw if power else gas.case.nodes.load_kg_s if gas else np.zeros((1, 1))
    hour = int(load.sum(axis=0).argmax())
    left, right = _frames(
        len(power.case.buses.names) if power else 0, len(gas.case.nodes.names) if gas else 0
    )
    root, links, bottom = canvas(FULL, 0), Element("g"), left.top + left.height + MARGIN
    root.append(links)
    ends: list[np.ndarray] = []
    heights = []
    if power:
        grid = _grid_drawing(power, left, agreement)
        keys = draw_grid(power, outages, grid, hour) + [Key("GFU link", ORANGE, "line")] * bool(
            agreement.gfus
        )
        _heading(root, "Power grid", POWER, grid_status(power, outages), left, hour)
        heights.append(_legend(root, "Line loading (%)", LOADING, keys, left, bottom))
        root.extend(grid.layers)
        ends.append(grid.at[_gfu_buses(power, agreement)])
    if gas:
        pipes = _gas_drawing(gas, right, ends[0] if ends else None)
        keys = draw_gas_network(gas, pipes, hour)
        _heading(root, "Gas network", GAS, gas_status(gas), right, hour)
        heights.append(_legend(root, "Pressure (bar)", pressure_ramp(gas), keys, right, bottom))
        root.extend(pipes.layers)
        ends.append(pipes.at[gas.case.gfu_node])
    gutter = left.left + left.width + MARGIN + GUTTER / 2 if power else GUTTER / 2
    _draw_links(links, agreement, schedule, ends, Frame(gutter, left.top, 0, left.height), hour)
    root.set("viewBox", f"0 0 {FULL} {bottom + max(heights):g}")
    hours = [f"Hour {n} of {agreement.hours}" for n in range(1, agreement.hours + 1)]
    caption = "Width shows flow. Point at anything for its figures. Positions are not geographic."
    title = "Both networks, hour by hour" if power and gas else "The network, hour by hour"
    return Figure(title, caption, root, Slider("hour", hours, hour))


def _frames(buses: int, nodes: int) -> tuple[Frame, Frame]:
    """The grid's on the left and the gas network's on the right, with room by their sizes."""
    height = float(np.clip(62 * np.sqrt(max(buses, nodes)) + 40, 150, 700))
    share = np.sqrt(buses) / (np.sqrt(buses) + np.sqrt(nodes))
    split = (FULL - GUTTER) * (np.clip(share, 0.5, 0.73) if buses and nodes else share)
    return (
        Frame(MARGIN, HEADING + MARGIN - 8, split - 2 * MARGIN, height),
        Frame(split + GUTTER + MARGIN, HEADING + MARGIN - 8, FULL - split - GUTTER - 2 * MARGIN, height),
    )


def _gfu_buses(day: PowerDay, agreement: Agreement) -> Ints:
    return day.case.units.bus[[day.case.units.names.index(name) for name in agreement.gfu_names]]


def _grid_drawing(day: PowerDay, frame: Frame, agreement: Agreement) -> Drawing:
    names, lines = day.case.buses.names, day.case.lines
    units = day.case.units
    first = np.r_[lines.from_bus, units.bus[units.links.from_unit]]
    second = np.r_[lines.to_bus, units.bus[units.links.to_unit]]
    points = place(len(names), first, second, frame)
    right_edge = np.array([FULL + 1j * (frame.top + frame.height / 2)])
    points = _facing(points, frame, _gfu_buses(day, agreement), right_edge)
    return Drawing(names, points, first, second, frame.spacing(len(names)))


def _gas_drawing(day: GasDay, frame: Frame, gfu_points: np.ndarray | None) -> Drawing:
    names, pipes, stations = day.case.nodes.names, day.case.pipes, day.case.stations
    first = np.r_[pipes.from_node, stations.from_node]
    second = np.r_[pipes.to_node, stations.to_node]
    points = place(len(names), first, second, frame)
    points = _facing(points, frame, day.case.gfu_node, np.zeros(1) if gfu_points is None else gfu_points)
    return Drawing(names, points, first, second, frame.spacing(len(names)))


def _facing(points: Floats, frame: Frame, nodes: Ints, targets: np.ndarray) -> Floats:
    """The mirror image in which some nodes lie nearest their targets, so that GFU links stay short."""
    centre = np.array([frame.left + frame.width / 2, frame.top + frame.height / 2])
    images = [centre + (points - centre) * signs for signs in product((1, -1), repeat=2)]
    return min(images, key=lambda image: (abs(image[nodes] @ [1, 1j] - targets) ** 2).sum())


def _heading(root: Element, title: str, colour: str, status: list[str], frame: Frame, hour: int) -> None:
    write(root, title, frame.left - MARGIN, 10, fill=colour, font_size=14, font_weight=600)
    lines = [f"Hour {n}: {line}" for n, line in enumerate(status, start=1)]
    animate(write(root, "", frame.left - MARGIN, 29), hour, text=lines)


def _legend(root: Element, label: str, ramp: Ramp, keys: list[Key], frame: Frame, top: float) -> float:
    left = frame.left - MARGIN
    draw_ramp(root, label, ramp, left, top + ROW / 2)
    return ROW + 4 + draw_keys(root, keys, left, top + ROW + 2, frame.width + 2 * MARGIN)


def _draw_links(
    layer: Element, agreement: Agreement, schedule: Schedule, ends: list[np.ndarray], gutter: Frame, hour: int
) -> None:
    """Each GFU is a tag in the gutter, with a curve to its place in each network."""
    heights = np.mean([end.imag for end in ends], axis=0)
    largest = agreement.capacity_mw.max(initial=1)
    for gfu, y in zip(np.argsort(heights), _apart(np.sort(heights), gutter), strict=True):
        name, mw, on = agreement.gfu_names[gfu], schedule.mw[gfu], schedule.on[gfu]
        group = tip(
            draw(layer, "g"), f"GFU {name}", [("Output", np.where(on, readings(mw, "MW"), "off").tolist())]
        )
        for x_end, y_end in (xy(end[gfu]) for end in ends):
            bend = (gutter.left + x_end) / 2
            data = f"M{gutter.left:.1f} {y:.1f}C{bend:.1f} {y:.1f} {bend:.1f} {y:.1f} {x_end:.1f} {y_end:.1f}"
            curve = draw(group, "path", d=data, fill="none", stroke=ORANGE, opacity=0.6)
            widths = (1 + 2.5 * np.maximum(mw, 0) / largest).round(1)
            animate(curve, hour, stroke_width=widths, stroke_dasharray=np.where(on, "none", DASHES))
        label = shortened(name, 11)
        width = text_width(label, 11) + 14
        tag = draw(
            group, "rect", x=gutter.left - width / 2, y=y - 9, width=width, height=18, rx=9, stroke=ORANGE
        )
        animate(tag, hour, fill=np.where(on, "#fbd9a0", "#ffffff"))
        write(group, label, gutter.left, y, "middle", fill=INK, font_size=11)


def _apart(heights: Floats, gutter: Frame) -> Floats:
    """Sorted heights, moved as little as gives each tag its own row."""
    pitch = min(24.0, gutter.height / max(len(heights) - 1, 1))
    rows = pitch * np.arange(len(heights))
    lowest = gutter.top + gutter.height - pitch * (len(heights) - 1)
    return np.minimum(np.maximum.accumulate(heights - rows), lowest) + rows

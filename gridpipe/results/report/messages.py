"""The negotiation and the message timeline, from what the exchange logs hold."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise
from xml.etree.ElementTree import Element

import numpy as np

from gridpipe.cases.agreement import Agreement
from gridpipe.cases.arrays import Floats
from gridpipe.cases.findings import counted
from gridpipe.results.report.axes import Axis
from gridpipe.results.report.colours import FAINT, GAS, GREEN, GREY, INK, ORANGE, PINK, POWER, SKY
from gridpipe.results.report.legend import Key, draw_keys
from gridpipe.results.report.page import Figure, Slider
from gridpipe.results.report.plot import FULL, Plot, Series
from gridpipe.results.report.svg import animate, canvas, draw, path, shortened, tip, write
from gridpipe.results.report.words import number, reading

STAGES = {"relaxed": "on/off open", "committed": "on/off fixed", "final": "final offer"}
SHADES = {"committed": FAINT, "final": "#d3dae1"}
MOST_FRAMES, MOST_PANELS = 80, 12
LANES = ("adversary", "power", "gas")
GROUPS = (
    ("Round, on/off open", SKY, {"relaxed"}),
    ("Round, on/off fixed", POWER, {"committed"}),
    ("Final offer", INK, {"final"}),
    ("Plan to search", GREEN, {"plan", "adjust", "capped", "dispatch"}),
    ("Outage sets", ORANGE, {"sketch", "secured", "search", "prove", "proven", "best_found"}),
    ("Gas outages", GAS, {"outages"}),
    ("Worse outages named", PINK, {"worse"}),
)


@dataclass(frozen=True)
class Message:
    seconds: float  # since the first
    sender: str
    receiver: str
    kind: str
    phase: str
    size: int  # in bytes
    mw: Floats | None  # of a schedule of the agreed GFUs


@dataclass(frozen=True)
class Round:
    phase: str
    target_mw: Floats
    response_mw: Floats


def rounds_of(messages: Sequence[Message]) -> list[Round]:
    """Each of the power operator's targets, with the gas operator's response."""
    offers = [m for m in messages if m.phase in STAGES]
    return [
        Round(target.phase, target.mw, response.mw)
        for target, response in pairwise(offers)
        if (target.sender, response.sender) == ("power", "gas")
        if target.mw is not None and response.mw is not None
    ]


def energy_by_round(rounds: Sequence[Round]) -> Figure:
    series = [
        Series("Power's target", np.array([r.target_mw.sum() for r in rounds]), POWER),
        Series("Gas's response", np.array([r.response_mw.sum() for r in rounds]), GAS, dashed=True),
    ]
    y = Axis.linear("GFU energy (MWh)", *(line.values for line in series))
    caption = "What all GFUs would make in the day, as each side proposed it."
    return Figure("Target against response", caption, _by_round(rounds, y, series, "MWh"))


def mismatch_by_round(rounds: Sequence[Round], tolerance_mw: float) -> Figure:
    mismatch = np.array([abs(r.target_mw - r.response_mw).max() for r in rounds])
    series = [
        Series("Mismatch", mismatch, INK),
        Series("Tolerance", np.full(len(rounds), tolerance_mw), GREY, dashed=True),
    ]
    y = Axis.log(
        "Mismatch (MW)", np.maximum(mismatch, tolerance_mw / 100), tolerance_mw / 2, tolerance_mw * 2
    )
    caption = "The largest difference between the two, over all GFUs and hours."
    return Figure("Mismatch", caption, _by_round(rounds, y, series, "MW"))


def schedules_by_round(rounds: Sequence[Round], agreement: Agreement) -> Figure:
    shown = np.unique(np.linspace(0, len(rounds) - 1, MOST_FRAMES).round().astype(int))
    gfus = np.sort(np.argsort(-agreement.capacity_mw[:, 0], kind="stable")[:MOST_PANELS])
    columns = min(len(gfus), 3 if len(gfus) in (5, 6, 9) else 4)
    width, height = FULL / columns, 184
    root = canvas(FULL, 22 + height * -(-len(gfus) // columns))
    draw_keys(root, [Key("Power's target", POWER, "line"), Key("Gas's response", GAS, "dashes")], 0, 0, FULL)
    for place, gfu in enumerate(gfus):
        corner = f"translate({width * (place % columns):g} {48 + height * (place // columns)})"
        panel = _gfu_panel([rounds[n] for n in shown], agreement, gfu, width - 8)
        draw(root, "g", transform=corner).append(panel)
    labels = [f"Round {n + 1} of {len(rounds)}, {STAGES[rounds[n].phase]}" for n in shown]
    which = "each GFU" if len(gfus) == len(agreement.gfus) else f"the {len(gfus)} largest GFUs"
    caption = f"Move the slider to watch the two proposals for {which} meet."
    return Figure("Schedules, round by round", caption, root, Slider("round", labels, 0))


def timeline(messages: Sequence[Message]) -> Figure:
    lanes = [lane for lane in LANES if any(lane in (m.sender, m.receiver) for m in messages)]
    x = Axis.linear("Time since the first message (s)", [m.seconds for m in messages], 0, intervals=10)
    y = Axis("", len(lanes) - 0.7, -0.3, {n: lane.capitalize() for n, lane in enumerate(lanes)})
    plot = Plot(x.padded(), y, FULL, 58 * len(lanes) - 20)
    phases = {message.phase for message in messages}
    plot.keys += [Key(label, colour, "line") for label, colour, members in GROUPS if members & phases]
    plot.keys.append(Key("Opening, closing", GREY, "line"))
    colour = GREY
    for message in messages:
        if message.phase != "reserve":  # ceilings belong to the schedule before them
            colour = next((colour for _, colour, members in GROUPS if message.phase in members), GREY)
        _arrow(plot, message, lanes, colour)
    size = number(sum(message.size for message in messages) / 1000, "kB")
    caption = f"{counted(len(messages), 'message')}, {size} in all. Each arrow runs from sender to receiver."
    return Figure("Message timeline", caption, plot.finished())


def _by_round(rounds: Sequence[Round], y: Axis, series: Sequence[Series], unit: str) -> Element:
    plot, start = Plot(Axis.counting("Round", len(rounds)), y), 0.5
    for phase, run in groupby(r.phase for r in rounds):
        end = start + len(list(run))
        if phase in SHADES:
            plot.box((start, end), (y.low, y.high), SHADES[phase], opacity=0.7)
        start = end
    for line in series:
        plot.line(np.arange(1, len(rounds) + 1), line)
    met = {r.phase for r in rounds}
    plot.keys += [Key(STAGES[phase].capitalize(), shade) for phase, shade in SHADES.items() if phase in met]
    plot.slot_tips(len(rounds), lambda n: [(line.label, reading(line.values[n], unit)) for line in series])
    return plot.finished()


def _gfu_panel(rounds: Sequence[Round], agreement: Agreement, gfu: int, width: float) -> Element:
    hours, unit = np.arange(1, agreement.hours + 1), agreement.gfus[gfu]
    x = Axis.counting("Hour", len(hours), 8)
    plot = Plot(x, Axis.linear("Output (MW)", 0, unit.capacity_mw, intervals=4), width, 112)
    write(plot.area, shortened(unit.name, 30), plot.left, -12, fill=INK, font_weight=600)
    edges = np.stack([hours - 0.5, hours + 0.5], axis=1).ravel()
    for side, colour in (("target_mw", POWER), ("response_mw", GAS)):
        steps = [getattr(r, side)[gfu].repeat(2) for r in rounds]
        line = plot.line(edges, Series("", steps[0], colour, dashed=colour == GAS))
        animate(line, 0, d=[plot.trace(edges, mw) for mw in steps])
    return plot.area


def _arrow(plot: Plot, message: Message, lanes: Sequence[str], colour: str) -> None:
    x = float(plot.at_x(message.seconds))
    start, end = plot.at_y([lanes.index(message.sender), lanes.index(message.receiver)])
    back = end + (6 if start > end else -6)
    shape = path([(x, start), (x, back), (x - 2, back), (x, end), (x + 2, back), (x, back)])
    readings = [
        ("Phase", message.phase),
        ("Time", number(message.seconds, "s")),
        ("Size", f"{message.size:,} B"),
    ]
    arrow = draw(plot.area, "path", d=shape, stroke=colour, fill=colour, stroke_width=1.2)
    tip(arrow, f"{message.kind}, {message.sender} to {message.receiver}", readings)

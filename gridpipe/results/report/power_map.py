"""The grid, hour by hour."""

from collections.abc import Sequence

import numpy as np

from gridpipe.results.report.colours import HEAT, INK, MUTED, PAPER, PINK, POWER, SKY, Ramp
from gridpipe.results.report.drawing import Drawing, xy
from gridpipe.results.report.legend import DASHES, Key, marker
from gridpipe.results.report.outages import Outage
from gridpipe.results.report.power_charts import PowerDay
from gridpipe.results.report.svg import Reading, animate, draw, shortened
from gridpipe.results.report.words import number, reading, readings

LOADING = Ramp(HEAT, 0, 100)
GENERATION = "#bfe0f5"
MOST_MARKED = 3
MOST_DETAILED = 50_000
"""Beyond this many line-hours, tooltips give only names, to keep the file small."""


def draw_grid(day: PowerDay, outages: Sequence[Outage], drawing: Drawing, hour: int) -> list[Key]:
    """Draws the grid as it is in one hour, with frames for the others. Returns the legend's keys."""
    detailed = day.lines["loading"].size <= MOST_DETAILED
    _draw_lines(day, drawing, hour, detailed)
    _draw_dc_links(day, drawing)
    _draw_buses(day, drawing, hour, detailed)
    _mark_outages(day, outages[:MOST_MARKED], drawing)
    keys = [Key("Generation, by area", GENERATION, "circle", SKY)]
    keys += [Key("DC link", POWER, "dashes")] * bool(day.case.units.links.names)
    keys += [Key("Load shed", PINK, "circle")] * bool(day.buses["unserved_mw"].max() > 1e-3)
    return (
        keys
        + [Key("Worst outage", INK, "cross")] * bool(outages)
        + [Key("Next worst", PAPER, "cross", INK)] * (len(outages) > 1)
    )


def grid_status(day: PowerDay, outages: Sequence[Outage]) -> list[str]:
    """A line of text for each hour."""
    loading, sentences = day.lines["loading"], []
    for hour in range(day.case.hours):
        parts = [f"load {number(day.system['load_mw'][0, hour], 'MW')}"]
        if (shed := day.system["unserved_mw"][0, hour]) > 1e-3:
            parts.append(f"{number(shed, 'MW')} shed")
        if loading.size and loading[:, hour].max() > 0:
            line = loading[:, hour].argmax()
            parts.append(f"fullest line {shortened(day.case.lines.names[line])} at {loading[line, hour]:.0%}")
        if outages and outages[0].shed_mw is not None:
            parts.append(f"the worst outage would shed {reading(round(outages[0].shed_mw[hour], 2), 'MW')}")
        sentences.append(" · ".join(parts))
    return sentences


def _draw_lines(day: PowerDay, drawing: Drawing, hour: int, detailed: bool) -> None:
    percent, flow = 100 * day.lines["loading"], day.lines["p_from_mw"]
    widths = drawing.radius * (0.11 + 0.5 * np.sqrt(abs(flow) / max(abs(flow).max(initial=0), 1e-9)))
    for line, name in enumerate(day.case.lines.names):
        rated = np.isfinite(day.case.lines.rating_mva[line])
        facts: list[Reading] = [
            ("Flow", readings(flow[line], "MW")),
            ("Loading", readings(percent[line].round(1), "%") if rated else "no rating"),
        ]
        stroke = drawing.edge(line, f"Line {name}", facts if detailed else [])
        animate(stroke, hour, stroke=list(map(LOADING, percent[line])), stroke_width=widths[line].round(1))


def _draw_dc_links(day: PowerDay, drawing: Drawing) -> None:
    links, first = day.case.units.links, len(day.case.lines.names)
    for link, name in enumerate(links.names):
        facts: list[Reading] = [("Flow", readings(-day.dispatch["p_mw"][links.from_unit[link]], "MW"))]
        stroke = drawing.edge(first + link, f"DC link {name}", facts)
        stroke.attrib |= {
            "stroke": POWER,
            "stroke-width": f"{drawing.radius / 4:.1f}",
            "stroke-dasharray": DASHES,
        }


def _draw_buses(day: PowerDay, drawing: Drawing, hour: int, detailed: bool) -> None:
    buses, made = day.buses, np.zeros(day.buses.shape)
    np.add.at(made, day.case.units.bus, day.dispatch["p_mw"])
    halo = drawing.radius * np.sqrt(1 + 7 * np.maximum(made, 0) / max(made.max(), 1e-9))
    shed = buses["unserved_mw"] > 1e-3
    for bus, name in enumerate(day.case.buses.names):
        quantities = [
            ("Load", buses["load_mw"][bus], "MW"),
            ("Unserved", buses["unserved_mw"][bus] * shed[bus], "MW"),
            ("Generation", made[bus], "MW"),
            ("Voltage", buses["v_pu"][bus], "p.u."),
            ("Price", buses["price_per_mwh"][bus], "$/MWh"),
        ]
        facts = [(label, readings(row, unit)) for label, row, unit in quantities if detailed and row.any()]
        circle = drawing.node(bus, f"Bus {name}", facts)
        circle.attrib |= {"stroke": MUTED, "stroke-width": f"{min(drawing.radius / 9, 1):.2f}"}
        animate(circle, hour, fill=np.where(shed[bus], PINK, PAPER))
        if made[bus].max() > 1e-3:
            x, y = xy(drawing.at[bus])
            glow = draw(drawing.below, "circle", cx=x, cy=y, fill=GENERATION, stroke=SKY, stroke_width=0.7)
            animate(glow, hour, r=halo[bus].round(1))
        drawing.label(bus)


def _mark_outages(day: PowerDay, outages: Sequence[Outage], drawing: Drawing) -> None:
    """A cross on each lost line and DC link, and on the bus of each lost unit."""
    case, units = day.case, day.case.units
    places = dict(zip(units.names, drawing.at[units.bus], strict=True))
    places |= zip((*case.lines.names, *units.links.names), drawing.middles, strict=True)
    members = {
        group.name: [
            *(case.lines.names[line] for line in group.lines),
            *(units.names[u] for u in group.units),
        ]
        for group in case.contingencies
    }
    ranks = {
        member: rank
        for rank, outage in reversed(list(enumerate(outages)))
        for name in outage.lines
        for member in members.get(name, [name])
    }
    for name, place in places.items():
        if name in ranks:
            (x, y), worst = xy(place), ranks[name] == 0
            style = {"fill": INK} if worst else {"fill": PAPER, "stroke": INK}
            marker(drawing.above, "cross", x, y, 8.5 if worst else 6, pointer_events="none", **style)

"""GasLib networks (`.net`) and their nominations (`.scn`), as rows of our tables."""

import math
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from statistics import fmean

from gridpipe.cases.files.markup import Element, read_xml
from gridpipe.cases.findings import listed, nearest, quoted
from gridpipe.cases.gas.imported import add_open_link, add_resistor, note_stations, tighten
from gridpipe.cases.tables.draft import Draft
from gridpipe.cases.tables.quantities import HOUR_S, LENGTH, PRESSURE, Quantity, Unit
from gridpipe.cases.tables.rows import Row
from gridpipe.errors import InputError

# The first unit of each holds where the file names none.
_PRESSURE = {"bar": PRESSURE["bar"], **PRESSURE}
_LENGTH = {**LENGTH, "meter": Unit(), "cm": Unit(0.01)}
_FLOW = {
    "1000m_cube_per_hour": Unit(1e3 / HOUR_S),
    "m_cube_per_hour": Unit(1 / HOUR_S),
    "m_cube_per_s": Unit(),
}
_TEMPERATURE = {"k": Unit(), "celsius": Unit(1, 273.15), "fahrenheit": Unit(5 / 9, 459.67 * 5 / 9)}
_GAS = {
    "normDensity": {"kg_per_m_cube": Unit()},
    "molarMass": {"kg_per_kmol": Unit(1e-3)},
    "gasTemperature": _TEMPERATURE,
    "pseudocriticalPressure": _PRESSURE,
    "pseudocriticalTemperature": _TEMPERATURE,
}
_GAS_CONSTANT = 8.314


def import_gaslib(path: Path, draft: Draft) -> None:
    root = read_xml(path, draft.findings)
    nodes, connections = (
        [item for part in root.all(tag) for item in part.children] for tag in ("nodes", "connections")
    )
    if not any(node.tag == "source" for node in nodes):
        raise InputError(
            f"{path}: not a GasLib network, since it has no source among its nodes. Check the file."
        )
    reader = _Reader(draft)
    reader.read_all(nodes, reader.add_node)
    reader.settle_gas([node for node in nodes if node.tag == "source"], str(path))
    reader.read_all([node for node in nodes if node.tag == "source"], reader.add_well)
    reader.read_all(connections, reader.add_connection)

    beside = [other for other in (path.with_suffix(".scn"), path.with_suffix(".SCN")) if other.is_file()]
    nomination = draft.settings["nomination"]
    if nomination or beside:
        reader.nominate(draft.file(nomination) if nomination else beside[0])
    else:
        draft.findings.notice(
            str(path), "no .scn file lies beside it, so it has no loads. Name one as nomination."
        )
    note_stations(draft, str(path))
    if left_out := reader.unread(nodes + connections):
        draft.findings.notice(str(path), f"left out: {listed(left_out, 40)}.")


class _Reader:
    def __init__(self, draft: Draft) -> None:
        self.draft = draft
        self.nodes: dict[str, Row] = {}
        self.asked: set[tuple[str, str]] = set()

    def read_all(self, elements: list[Element], read: Callable[[Element], None]) -> None:
        """Report every element that cannot be read, and stop if there was one."""
        findings, earlier = self.draft.findings, len(self.draft.findings.problems)
        for element in elements:
            with findings.collecting():
                read(element)
        if len(findings.problems) > earlier:
            findings.raise_problems()

    def unread(self, elements: list[Element]) -> list[str]:
        """Such as "source/sink (height)"."""
        owners: dict[str, dict[str, None]] = defaultdict(dict)
        for element in elements:
            for child in element.children:
                if (element.tag, child.tag) not in self.asked:
                    owners[child.spelling][element.spelling] = None
        tags: dict[str, list[str]] = defaultdict(list)
        for tag, names in owners.items():
            tags["/".join(names)].append(tag)
        return [f"{names} ({', '.join(group)})" for names, group in tags.items()]

    def value(self, element: Element, tag: str, units: Quantity, default: float | None = None) -> float:
        self.asked.add((element.tag, tag.lower()))
        if children := element.all(tag):
            return _measure(children[0], units)
        if default is None:
            raise InputError(f"{element.place}: this {element.spelling} has no {tag}. Add it.")
        return default

    def flow_kg_s(self, element: Element, tag: str, default: float) -> float:
        return self.value(element, tag, _FLOW, default) * self.draft.settings["standard_density_kg_m3"]

    def add_node(self, element: Element) -> None:
        limits = {
            f"p_{end.lower()}_pa": self.value(element, f"pressure{end}", _PRESSURE) for end in ("Min", "Max")
        }
        node = self.nodes[_attribute(element, "id")] = Row(
            element.place, {"name": _attribute(element, "id"), **limits}
        )
        self.draft.rows["nodes"].append(node)

    def settle_gas(self, sources: list[Element], where: str) -> None:
        """One gas throughout: the mean of the sources, with Papay's compressibility at mid-pressure."""
        gas = [fmean(self.value(source, tag, units) for source in sources) for tag, units in _GAS.items()]
        if min(gas) < 1e-9:
            raise InputError(
                f"{where}: the sources' {listed(list(_GAS))} must all be positive. Correct them."
            )
        density, molar_mass, kelvin, critical_pa, critical_k = gas
        mean_pa = fmean((node["p_min_pa"] + node["p_max_pa"]) / 2 for node in self.nodes.values())
        p, t = mean_pa / critical_pa, kelvin / critical_k
        z = max(1 - 3.52 * p * math.exp(-2.26 * t) + 0.274 * p**2 * math.exp(-1.878 * t), 0.1)
        settings = self.draft.settings
        settings["standard_density_kg_m3"] = settings["standard_density_kg_m3"] or density
        if settings["sound_speed_m_s"] is None:
            settings["sound_speed_m_s"] = math.sqrt(z * _GAS_CONSTANT * kelvin / molar_mass)
            self.draft.findings.notice(
                where,
                f"one gas is used throughout, with a speed of sound of {settings['sound_speed_m_s']:.0f} "
                "m/s.",
            )

    def add_well(self, element: Element) -> None:
        name, most = _attribute(element, "id"), self.flow_kg_s(element, "flowMax", math.inf)
        self.draft.rows["wells"].append(Row(element.place, {"name": name, "node": name, "max_kg_s": most}))

    def add_connection(self, element: Element) -> None:
        names = {"name": "id", "from_node": "from", "to_node": "to"}
        row = Row(element.place, {ours: _attribute(element, theirs) for ours, theirs in names.items()})
        least = self.flow_kg_s(element, "flowMin", -math.inf)
        if element.tag == "pipe":
            self._add_pipe(element, row, least >= 0)
        elif element.tag == "resistor" and element.all("dragFactor"):
            drag, diameter_m = (
                self.value(element, "dragFactor", {"": Unit()}),
                self.value(element, "diameter", _LENGTH),
            )
            add_resistor(self.draft, row, drag, diameter_m, least >= 0)
        else:
            row.update(flow_min_kg_s=least, flow_max_kg_s=self.flow_kg_s(element, "flowMax", math.inf))
            self._add_station(element, row)

    def _add_pipe(self, element: Element, row: Row, one_way: bool) -> None:
        length_m, diameter_m, roughness_m = (
            self.value(element, tag, _LENGTH) for tag in ("length", "diameter", "roughness")
        )
        if not 0 < roughness_m < diameter_m:
            raise InputError(f"{row.where}: the roughness must lie between 0 and the diameter. Correct one.")
        for end in ("from_node", "to_node"):
            tighten(
                self.nodes.get(row[end]), p_max_pa=self.value(element, "pressureMax", _PRESSURE, math.inf)
            )
        nikuradse = (2 * math.log10(diameter_m / roughness_m) + 1.138) ** -2
        row.update(length_m=length_m, diameter_m=diameter_m, friction=nikuradse, one_way=one_way)
        self.draft.rows["pipes"].append(row)

    def _add_station(self, element: Element, row: Row) -> None:
        if element.tag in ("shortpipe", "resistor", "valve"):
            add_open_link(self.draft, row, "valve" if element.tag == "valve" else "short_pipe", one_way=False)
            return
        if element.tag not in ("compressorstation", "controlvalve"):
            known = ("pipe", "shortPipe", "resistor", "valve", "controlValve", "compressorStation")
            raise InputError(
                f"{row.where}: unknown connection {element.spelling}. "
                f"{nearest(element.tag, known, 'Remove it.')}"
            )
        inlet, outlet = self.nodes.get(row["from_node"]), self.nodes.get(row["to_node"])
        tighten(inlet, p_min_pa=self.value(element, "pressureInMin", _PRESSURE, 0.0))
        tighten(outlet, p_max_pa=self.value(element, "pressureOutMax", _PRESSURE, math.inf))
        row["kind"] = "regulator" if element.tag == "controlvalve" else "compressor"
        if row["kind"] == "compressor" and inlet and outlet and inlet["p_min_pa"] > 0:
            row["ratio_max"] = max(outlet["p_max_pa"] / inlet["p_min_pa"], 1.0)
        if "fuelgasvertex" in element.attributes:
            row["fuel_node"] = element.attributes["fuelgasvertex"]
        self.draft.rows["stations"].append(row)

    def nominate(self, path: Path) -> None:
        scenarios = read_xml(path, self.draft.findings).all("scenario")
        if not scenarios:
            raise InputError(f"{path}: not a GasLib nomination, since it has no scenario. Check the file.")
        self.read_all(scenarios[0].all("node"), self._nominate_node)
        left_out = ["the flows of entries (each well is free up to its flowMax)"]
        left_out += sorted(
            {f"{child.spelling} data" for child in scenarios[0].children if child.tag != "node"}
        )
        left_out += sorted(
            {c.tag for node in scenarios[0].all("node") for c in node.children} - {"flow", "pressure"}
        )
        left_out += ["every scenario but the first"] * (len(scenarios) > 1)
        self.draft.findings.notice(str(path), f"left out: {listed(left_out, 20)}.")

    def _nominate_node(self, element: Element) -> None:
        name = _attribute(element, "id")
        if name not in self.nodes:
            remedy = nearest(name, self.nodes, "Use the nomination that belongs to this network.")
            raise InputError(f"{element.place}: the network has no node {quoted(name)}. {remedy}")
        pressure, flow = _bounds(element, "pressure", _PRESSURE), _bounds(element, "flow", _FLOW)
        tighten(self.nodes[name], pressure.get("lower", 0.0), pressure.get("upper", math.inf))
        if flow and _attribute(element, "type").lower() == "exit":
            load = flow.get("lower", flow.get("upper", 0.0)) * self.draft.settings["standard_density_kg_m3"]
            self.draft.rows["loads"].append(
                Row(element.place, {"name": name, "node": name, "load_kg_s": load})
            )


def _attribute(element: Element, name: str) -> str:
    if not element.attributes.get(name):
        raise InputError(f"{element.place}: this {element.spelling} has no {name}. Add it.")
    return element.attributes[name]


def _bounds(element: Element, tag: str, units: Quantity) -> dict[str, float]:
    bounds: dict[str, float] = {}
    for child in element.all(tag):
        bound = _attribute(child, "bound").lower()
        if bound not in ("lower", "upper", "both"):
            raise InputError(f"{child.place}: bound is {quoted(bound)}. Write lower, upper or both.")
        bounds |= dict.fromkeys(("lower", "upper") if bound == "both" else (bound,), _measure(child, units))
    return bounds


def _measure(element: Element, units: Quantity) -> float:
    unit, text = element.attributes.get("unit", next(iter(units))).lower(), _attribute(element, "value")
    if unit not in units:
        raise InputError(
            f"{element.place}: unknown unit {quoted(unit)}. Use one of {listed(list(units), 10)}."
        )
    try:
        if abs(value := float(text)) < 1e30:
            return units[unit].convert(value)
    except ValueError:
        pass
    raise InputError(
        f"{element.place}: {element.spelling} is {quoted(text)}, which is not a finite number. Give one."
    )

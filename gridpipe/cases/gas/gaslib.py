"""GasLib networks (`.net`) and their nominations (`.scn`), as rows of our tables."""

import math
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from statistics import fmean
from typing import Any

from gridpipe.cases.files.markup import Element, read_xml
from gridpipe.cases.files.records import Record, name_unused
from gridpipe.cases.findings import Findings, listed, nearest, quoted
from gridpipe.cases.gas.imported import add_open_link, add_resistor, add_station, note_fuel, tighten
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
_HEAT = {"mj_per_m_cube": Unit(1e6)}
_GAS = {
    "normDensity": {"kg_per_m_cube": Unit()},
    "molarMass": {"kg_per_kmol": Unit(1e-3)},
    "gasTemperature": _TEMPERATURE,
    "pseudocriticalPressure": _PRESSURE,
    "pseudocriticalTemperature": _TEMPERATURE,
}
_GAS_CONSTANT = 8.314


class _Item(Record[Any]):
    """An XML element, whose attributes and children are its fields."""

    def __init__(self, element: Element) -> None:
        attributes = {
            key: text
            for key, text in element.attributes.items()
            if text and not key.startswith(("xmlns", "xsi:"))
        }
        super().__init__(element.place, attributes | {child.spelling: child for child in element.children})
        self.element, self.tag = element, element.tag

    def all(self, tag: str) -> list[Element]:
        children = self.element.all(tag)
        for child in children:
            self.use(child.spelling)
        return children

    def attribute(self, name: str) -> str:
        self.use(name)
        return _attribute(self.element, name)

    def value(self, tag: str, units: Quantity, default: float | None = None) -> float:
        if children := self.all(tag):
            return _measure(children[0], units)
        if default is None:
            raise InputError(f"{self.place}: this {self.element.spelling} has no {tag}. Add it.")
        return default

    def bounds(self, tag: str, units: Quantity) -> dict[str, float]:
        bounds: dict[str, float] = {}
        for child in self.all(tag):
            bound = _attribute(child, "bound").lower()
            if bound not in ("lower", "upper", "both"):
                raise InputError(f"{child.place}: bound is {quoted(bound)}. Write lower, upper or both.")
            bounds |= dict.fromkeys(
                ("lower", "upper") if bound == "both" else (bound,), _measure(child, units)
            )
        return bounds


def import_gaslib(path: Path, draft: Draft) -> None:
    root = _Item(read_xml(path, draft.findings))
    nodes, connections = (
        [_Item(item) for part in root.all(tag) for item in part.children] for tag in ("nodes", "connections")
    )
    if not (sources := [node for node in nodes if node.tag == "source"]):
        raise InputError(
            f"{path}: not a GasLib network, since it has no source among its nodes. Check the file."
        )
    reader = _Reader(draft)
    reader.read_all(nodes, reader.add_node)
    reader.settle_gas(sources, str(path))
    reader.read_all(sources, reader.add_well)
    reader.read_all(connections, reader.add_connection)

    nomination = draft.settings["nomination"]
    if nomination or (beside := _beside(path, ".scn")):
        reader.nominate(draft.file(nomination) if nomination else beside[0])
    else:
        draft.findings.notice(
            str(path), "no .scn file lies beside it, so it has no loads. Name one as nomination."
        )
    note_fuel(draft, str(path))
    _name_unused([root, *nodes, *connections], str(path), draft.findings)
    for suffix, what in ((".cs", "the compressors' machines and drives"), (".cdf", "the combined decisions")):
        draft.findings.left_out(
            str(path), *(f"{what} in {other.name}" for other in _beside(path, suffix)[:1])
        )


def _beside(path: Path, suffix: str) -> list[Path]:
    return [
        other for other in (path.with_suffix(suffix), path.with_suffix(suffix.upper())) if other.is_file()
    ]


def _name_unused(items: list[_Item], where: str, findings: Findings) -> None:
    kinds = defaultdict(list)
    for item in items:
        kinds[item.element.spelling].append(item)
    for kind, group in kinds.items():
        name_unused(group, kind, {}, where, findings)


class _Reader:
    def __init__(self, draft: Draft) -> None:
        self.draft = draft
        self.nodes: dict[str, Row] = {}

    def read_all(self, items: list[_Item], read: Callable[[_Item], None]) -> None:
        """Report every element that cannot be read, and stop if there was one."""
        findings, earlier = self.draft.findings, len(self.draft.findings.problems)
        for item in items:
            with findings.collecting():
                read(item)
        if len(findings.problems) > earlier:
            findings.raise_problems()

    def flow_kg_s(self, item: _Item, tag: str, default: float) -> float:
        return item.value(tag, _FLOW, default) * self.draft.settings["standard_density_kg_m3"]

    def add_node(self, item: _Item) -> None:
        node = Row(
            item.place, {"name": item.attribute("id"), "elevation_m": item.value("height", _LENGTH, 0.0)}
        )
        node.update(
            p_min_pa=item.value("pressureMin", _PRESSURE), p_max_pa=item.value("pressureMax", _PRESSURE)
        )
        self.nodes[node["name"]] = node
        self.draft.rows["nodes"].append(node)

    def settle_gas(self, sources: list[_Item], where: str) -> None:
        """One gas throughout: the mean of the sources, with Papay's compressibility at mid-pressure."""
        gas = [fmean(source.value(tag, units) for source in sources) for tag, units in _GAS.items()]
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
        heats = [source.value("calorificValue", _HEAT, 0.0) / density for source in sources]
        if settings["heating_value_j_per_kg"] is None and (heats := [x for x in heats if 1e6 <= x <= 2e8]):
            settings["heating_value_j_per_kg"] = fmean(heats)
        if settings["sound_speed_m_s"] is None:
            settings["sound_speed_m_s"] = math.sqrt(z * _GAS_CONSTANT * kelvin / molar_mass)
            self.draft.findings.notice(
                where,
                f"one gas is used throughout, with a speed of sound of {settings['sound_speed_m_s']:.0f} "
                "m/s.",
            )

    def add_well(self, item: _Item) -> None:
        name, most = item.attribute("id"), self.flow_kg_s(item, "flowMax", math.inf)
        self.draft.rows["wells"].append(Row(item.place, {"name": name, "node": name, "max_kg_s": most}))

    def add_connection(self, item: _Item) -> None:
        names = {"name": "id", "from_node": "from", "to_node": "to"}
        row = Row(item.place, {ours: item.attribute(theirs) for ours, theirs in names.items()})
        if item.tag == "pipe":
            self._add_pipe(item, row)
        elif item.tag == "resistor" and item.all("dragFactor"):
            drag = item.value("dragFactor", {"": Unit()})
            diameter_m = item.value("diameter", _LENGTH)
            add_resistor(self.draft, row, drag, diameter_m, self._is_one_way(item))
        else:
            row["flow_min_kg_s"] = self.flow_kg_s(item, "flowMin", -math.inf)
            row["flow_max_kg_s"] = self.flow_kg_s(item, "flowMax", math.inf)
            self._add_station(item, row)

    def _is_one_way(self, item: _Item) -> bool:
        """Of a pipe's flow limits only a minimum of 0 is modelled in full, so any other stays unused."""
        least = [_measure(child, _FLOW) for child in item.element.all("flowMin")[:1]]
        if least == [0]:
            item.all("flowMin")
        return bool(least) and least[0] >= 0

    def _add_pipe(self, item: _Item, row: Row) -> None:
        length_m, diameter_m, roughness_m = (
            item.value(tag, _LENGTH) for tag in ("length", "diameter", "roughness")
        )
        if not 0 < roughness_m < diameter_m:
            raise InputError(f"{row.where}: the roughness must lie between 0 and the diameter. Correct one.")
        for end in ("from_node", "to_node"):
            tighten(self.nodes.get(row[end]), p_max_pa=item.value("pressureMax", _PRESSURE, math.inf))
        nikuradse = (2 * math.log10(diameter_m / roughness_m) + 1.138) ** -2
        row.update(
            length_m=length_m, diameter_m=diameter_m, friction=nikuradse, one_way=self._is_one_way(item)
        )
        self.draft.rows["pipes"].append(row)

    def _add_station(self, item: _Item, row: Row) -> None:
        if item.tag in ("shortpipe", "resistor", "valve"):
            add_open_link(self.draft, row, "valve" if item.tag == "valve" else "short_pipe", one_way=False)
            return
        if item.tag not in ("compressorstation", "controlvalve"):
            known = ("pipe", "shortPipe", "resistor", "valve", "controlValve", "compressorStation")
            raise InputError(
                f"{row.where}: unknown connection {item.element.spelling}. "
                f"{nearest(item.tag, known, 'Remove it.')}"
            )
        row["kind"] = "regulator" if item.tag == "controlvalve" else "compressor"
        row["inlet_min_pa"] = item.value("pressureInMin", _PRESSURE, 0.0)
        row["outlet_max_pa"] = item.value("pressureOutMax", _PRESSURE, math.inf)
        row["bypass"] = (
            "none" if item.get("internalbypassrequired", "1").lower() in ("0", "false") else "both"
        )
        inlet, outlet = self.nodes.get(row["from_node"]), self.nodes.get(row["to_node"])
        if row["kind"] == "compressor" and inlet and outlet:
            lowest = max(inlet["p_min_pa"], row["inlet_min_pa"])
            highest = min(outlet["p_max_pa"], row["outlet_max_pa"])
            if lowest > 0:
                row["ratio_max"] = max(highest / lowest, 1.0)
        if "fuelgasvertex" in item:
            row["fuel_node"] = item["fuelgasvertex"]
        add_station(self.draft, row)

    def nominate(self, path: Path) -> None:
        root, findings = _Item(read_xml(path, self.draft.findings)), self.draft.findings
        if not (scenarios := root.all("scenario")):
            raise InputError(f"{path}: not a GasLib nomination, since it has no scenario. Check the file.")
        scenario = _Item(scenarios[0])
        scenario.use("id")
        nodes = [_Item(node) for node in scenario.all("node")]
        self.read_all(nodes, self._nominate_node)
        if any(node.element.all("flow") and node["type"].lower() != "exit" for node in nodes):
            findings.left_out(str(path), "the flows of entries (each well is free up to its flowMax)")
        findings.left_out(str(path), *["every scenario but the first"] * (len(scenarios) > 1))
        _name_unused([root, scenario, *nodes], str(path), findings)

    def _nominate_node(self, item: _Item) -> None:
        name, density = item.attribute("id"), self.draft.settings["standard_density_kg_m3"]
        if name not in self.nodes:
            remedy = nearest(name, self.nodes, "Use the nomination that belongs to this network.")
            raise InputError(f"{item.place}: the network has no node {quoted(name)}. {remedy}")
        pressure, flow = item.bounds("pressure", _PRESSURE), item.bounds("flow", _FLOW)
        tighten(self.nodes[name], pressure.get("lower", 0.0), pressure.get("upper", math.inf))
        item.use("type")
        if flow and item.attribute("type").lower() == "exit":
            row = Row(item.place, {"name": name, "node": name, "load_kg_s": flow.get("lower", 0.0) * density})
            if "upper" in flow:
                row["max_kg_s"] = flow["upper"] * density
            self.draft.rows["loads"].append(row)


def _attribute(element: Element, name: str) -> str:
    if not element.attributes.get(name):
        raise InputError(f"{element.place}: this {element.spelling} has no {name}. Add it.")
    return element.attributes[name]


def _measure(element: Element, units: Quantity) -> float:
    unit = element.attributes.get("unit", next(iter(units))).lower()
    text = _attribute(element, "value")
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

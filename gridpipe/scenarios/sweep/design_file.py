"""A sweep's design, from its TOML file or from the same keys in Python.

A wrong name is a mistake in the sweep, and is refused here. A wrong value spoils only its own rows.
"""

import math
import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from gridpipe.cases import limits
from gridpipe.cases.agreement import Agreement, Defences
from gridpipe.cases.files.documents import Document, read_toml
from gridpipe.cases.files.text import read_text
from gridpipe.cases.findings import Findings, listed, nearest, quoted
from gridpipe.cases.gas import schema as gas_schema
from gridpipe.cases.power import schema as power_schema
from gridpipe.cases.tables.schema import column_key
from gridpipe.errors import InputError
from gridpipe.scenarios.scenario import BUNDLED, Scenario, bundled_names, load
from gridpipe.scenarios.sweep.design import Design, Settings
from gridpipe.scenarios.sweep.draws import Quantile, distribution

MOST_RUNS = 100_000
VARYING = ("runs", "grid", "random")
OPTIONS = {
    "samples": ("a whole number of 1 or more", lambda value: type(value) is int and value >= 1),
    "seed": ("a whole number", lambda value: type(value) is int),
    "audit": ("true or false", lambda value: type(value) is bool),
    "timeout_s": ("a number of seconds above 0", lambda value: type(value) in (int, float) and value > 0),
}
KEYS = ("scenario", *OPTIONS, "settings", *VARYING)
GROUPS = ("agreement", "defences", "power", "gas")
SCHEMAS = {"power": power_schema, "gas": gas_schema}
SETTINGS = (
    "scenario",
    *(name for name in Agreement.model_fields if name != "defences"),
    *(f"defences.{name}" for name in Defences.model_fields),
    *(
        f"{party}.{name}"
        for party, schema in SCHEMAS.items()
        for name in (
            "case",
            "noise_seed",
            *(column.name for column in schema.SETTINGS.columns.values()),
            *(table.name for table in schema.TABLES),
        )
    ),
)


def read_design(path: Path, replacements: Mapping[str, Any] | None = None) -> Design:
    """`replacements` win over the file's keys. Their `settings` are added to its own."""
    if path.suffix.lower() != ".toml":
        raise InputError(
            f'{path}: a sweep is a TOML file, with scenario = "tiny" and lists of values under [grid].'
        )
    _require_unicode(path)
    document, given = _as_toml(read_toml(path)), _as_toml(replacements or {})
    if "scenario" not in document and {"agreement", "power", "gas"} & document.keys():
        raise InputError(
            f'{path}: this is a scenario. Write a sweep file beside it, with scenario = "{path.name}" and '
            "lists of values under [grid]."
        )
    parts = [document.get("settings", {}), given.pop("settings", {})]
    return _Reader(str(path), path.absolute().parent).design(path.stem, document | given, parts)


def design_of(scenario: Scenario | str | Path, arguments: Mapping[str, Any]) -> Design:
    reader = _Reader("sweep()", Path.cwd())
    if isinstance(scenario, Scenario):
        reader.scenarios[scenario.name] = scenario
    name = scenario.name if isinstance(scenario, Scenario) else str(scenario)
    document = _as_toml(arguments) | {"scenario": name}
    return reader.design(Path(name).stem, document, [document.get("settings", {})])


class _Reader:
    def __init__(self, where: str, home: Path) -> None:
        self.where, self.home = where, home
        self.findings = Findings()
        self.scenarios: dict[str, Scenario] = {}

    def design(self, name: str, document: Document, fixed: list[Any]) -> Design:
        self._check_options(document)
        settings = {"scenario": document["scenario"]} if "scenario" in document else {}
        for part in fixed:
            settings |= self._settings(part, "[settings]")
        runs, grid = self._runs(document.get("runs", [])), self._grid(document.get("grid", {}))
        choices = self._settings(document.get("random", {}), "[random]")
        random = self._random(choices)
        self._check_varied_once({"[[runs]]": set().union(*runs), "[grid]": grid, "[random]": choices})
        self._load_scenarios([settings | run for run in runs or [{}]], grid | choices)
        self.findings.raise_problems()
        design = Design(
            name,
            self.home,
            self.scenarios,
            settings,
            runs,
            grid,
            random,
            samples=document.get("samples", 1),
            seed=document.get("seed", 0),
            audit=document.get("audit", False),
            timeout_s=document.get("timeout_s"),
        )
        if (size := math.prod(map(len, grid.values())) * (len(runs) or 1) * design.samples) > MOST_RUNS:
            raise InputError(
                f"{self.where}: this makes {size:,} runs, over the limit of {MOST_RUNS:,}. Shorten the "
                "lists, or draw fewer samples."
            )
        return design

    def _check_options(self, document: Document) -> None:
        for key, value in document.items():
            if key in SETTINGS[1:] or key in GROUPS:
                self._problem(f"{key} belongs to a run. Move it under [settings] or [grid].")
            elif key not in KEYS:
                self._problem(f"unknown key {quoted(key)}. " + nearest(key, KEYS, f"Use {listed(KEYS, 9)}."))
            elif key in OPTIONS and not OPTIONS[key][1](value):
                bare = ", without quotes" if isinstance(value, str) else ""
                self._problem(f"{key} is {quoted(value)}. Give {OPTIONS[key][0]}{bare}.")
        if not any(document.get(key) for key in VARYING):
            self._problem("nothing is varied. Add [grid], [[runs]] or [random].")
        if document.get("random") and "samples" not in document:
            self._problem("[random] needs a number of samples. Add samples = 20 above the first [heading].")
        if "samples" in document and not document.get("random"):
            self._problem("samples is set, but nothing is drawn. Add [random], or remove samples.")

    def _runs(self, entries: Any) -> list[Settings]:
        if not isinstance(entries, list):
            self._problem("runs is not a list. Head each run with [[runs]], in double brackets.")
            return []
        runs = [
            self._settings(entry, f"[[runs]] entry {number}", also="name")
            for number, entry in enumerate(entries, start=1)
        ]
        return [run | {"name": str(run["name"])} if "name" in run else run for run in runs]

    def _grid(self, section: Any) -> dict[str, list[Any]]:
        grid = self._settings(section, "[grid]")
        for key, values in grid.items():
            if not isinstance(values, list) or not values:
                self._problem(
                    f"{key} under [grid] is {quoted(values)}. Give a list of values in square brackets, or "
                    "move a single value under [settings]."
                )
        return grid

    def _random(self, section: Settings) -> dict[str, Quantile]:
        random = {}
        for key, given in section.items():
            with self.findings.collecting():
                random[key] = distribution(given, f"{self.where}: {key} under [random]")
        return random

    def _settings(self, section: Any, place: str, also: str | None = None) -> Settings:
        if not isinstance(section, dict):
            self._problem(f"{place} is {quoted(section)}. Give a table of settings, each as key = value.")
            return {}
        settings: Settings = {}
        for key, value in _dotted(section):
            if key in settings:
                self._problem(f"{key} stands twice under {place}. Keep one.")
            elif key == also or _is_setting(key):
                settings[key] = value
            else:
                self._problem(f"unknown setting {quoted(key)} under {place}. {_remedy(key)}")
        return settings

    def _check_varied_once(self, sections: Mapping[str, Iterable[str]]) -> None:
        first: dict[str, str] = {}
        for place, keys in sections.items():
            for key in keys:
                if first.setdefault(key, place) != place:
                    self._problem(f"{key} is varied under both {first[key]} and {place}. Keep one.")

    def _load_scenarios(self, runs: list[Settings], varied: Settings) -> None:
        names = varied.get("scenario", [run.get("scenario") for run in runs])
        for name in names if isinstance(names, list) else [names]:
            if name is None:
                self._problem('no scenario is named. Add scenario = "tiny" above the first [heading].')
            elif not isinstance(name, str) or not name:
                self._problem(
                    f"scenario is {quoted(name)}. Give a file or a bundled name in quotes, or a list of "
                    "them under [grid]."
                )
            elif name not in self.scenarios:
                with self.findings.collecting():
                    self.scenarios[name] = load(self._locate(name))

    def _locate(self, name: str) -> Path:
        path, bundled = self.home / name.replace("\\", "/"), bundled_names()
        if name in bundled and not (path / "scenario.toml").exists():
            return BUNDLED / name
        if not os.path.lexists(path):
            remedy = nearest(name, bundled, f"Give a path from {self.home}, or one of {listed(bundled)}.")
            raise InputError(
                f"{self.where}: scenario is {quoted(name)}, but there is no such file or bundled scenario. "
                + remedy
            )
        return path

    def _problem(self, what: str) -> None:
        self.findings.problem(self.where, what)


def _require_unicode(path: Path) -> None:
    """A guessed code page would garble the names of runs without a word."""
    findings = Findings()
    read_text(path, findings, limit=limits.SETTINGS_BYTES)
    if findings.guesses:
        place = findings.guesses[0].rpartition(": ")[0]
        raise InputError(f"{place}: this is not UTF-8 text. Save the file as UTF-8.")


def _dotted(section: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    for key, value in section.items():
        if key in GROUPS and isinstance(value, dict):
            yield from ((f"{key}.{name}".removeprefix("agreement."), item) for name, item in _dotted(value))
        else:
            yield key.removeprefix("agreement."), value


def _is_setting(key: str) -> bool:
    party, _, name = key.partition(".")
    return key in SETTINGS or (party in SCHEMAS and column_key(name) in SCHEMAS[party].SETTINGS.columns)


def _remedy(key: str) -> str:
    if key in KEYS:
        return "Move it above the first [heading]."
    if key in GROUPS:
        return f"Name one setting, as {key}.NAME, or list combinations under [[runs]]."
    if meant := [setting for setting in SETTINGS if setting.partition(".")[2] == key]:
        return f"Did you mean {' or '.join(meant)}?"
    return nearest(key, SETTINGS, "Use a key of [agreement], or power.NAME or gas.NAME for one of a case.")


def _as_toml(value: Any) -> Any:
    """Arrays, ranges and paths, as a file would give them."""
    if hasattr(value, "tolist"):
        return _as_toml(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): _as_toml(item) for key, item in value.items()}
    if isinstance(value, str | int | float | None):
        return value
    return list(map(_as_toml, value)) if isinstance(value, Iterable) else str(value)

"""Which runs a sweep consists of: every listed run, at every point of the grid, with every random sample."""

import hashlib
import json
import re
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any

from gridpipe.scenarios.scenario import Scenario
from gridpipe.scenarios.sweep.draws import Quantile, draw

Settings = dict[str, Any]
"""By dotted name, such as `gas.load_scale`."""


@dataclass(frozen=True)
class Point:
    """One row of the table."""

    labels: dict[str, Any]  # its name and its sample's number, where the sweep has them
    settings: Settings  # those that are varied

    @cached_property
    def id(self) -> str:
        """The name of its folder, which stays the same when rows are added, renamed or reordered."""
        settings = {key: _unified(value) for key, value in sorted(self.settings.items())}
        digest = hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest()
        words = "_".join(re.sub(r"[^A-Za-z0-9.-]", "", str(value)).strip(".-") for value in settings.values())
        return f"{words[:48] or 'run'}-{digest[:10]}"


@dataclass(frozen=True)
class Design:
    name: str
    home: Path  # what the paths in its settings are relative to
    scenarios: dict[str, Scenario]  # by the value of the setting `scenario`
    settings: Settings  # of every run
    runs: list[Settings]
    grid: dict[str, list[Any]]
    random: dict[str, Quantile]
    samples: int
    seed: int
    audit: bool
    timeout_s: float | None

    @cached_property
    def varied(self) -> list[str]:
        keys = (key for part in (*self.runs, self.grid, self.random) for key in part)
        return [key for key in dict.fromkeys(keys) if key != "name"]

    def points(self) -> list[Point]:
        """Every point of the grid gets the same samples, so that their rows can be compared in pairs."""
        nodes = [dict(zip(self.grid, values, strict=True)) for values in product(*self.grid.values())]
        samples = [self._sample(number) for number in range(1, self.samples + 1)]
        are_named = any("name" in run for run in self.runs)
        points = []
        for run, node, (number, sample) in product(self.runs or [{}], nodes, enumerate(samples, start=1)):
            settings = run | node | sample
            labels = {"name": settings.pop("name", None)} if are_named else {}
            points.append(Point(labels | ({"sample": number} if self.random else {}), settings))
        return points

    def scenario(self, point: Point) -> Scenario:
        """Raises InputError if a value is refused."""
        settings = self.settings | point.settings
        for key in {"power.case", "gas.case"} & settings.keys():
            settings[key] = self.home / str(settings[key]).replace("\\", "/")
        return self.scenarios[settings.pop("scenario")].with_settings(settings)

    def shown(self, point: Point) -> dict[str, Any]:
        """The first cells of a row. Where a listed run leaves a setting alone, the scenario's is shown."""
        settings = self.settings | point.settings
        scenario = self.scenarios[settings["scenario"]]
        return point.labels | {
            key: settings[key] if key in settings else _own_value(scenario, key) for key in self.varied
        }

    def _sample(self, number: int) -> Settings:
        return {key: draw(quantile, self.seed, key, number) for key, quantile in self.random.items()}


def _own_value(scenario: Scenario, key: str) -> Any:
    """None where it is left to the case."""
    group, _, name = key.partition(".")
    if group in ("power", "gas"):
        source = getattr(scenario, group)
        return source and source.overrides.get(name)
    value = scenario.agreement.model_dump(mode="json")[group]
    return value[name] if name else value


def _unified(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value

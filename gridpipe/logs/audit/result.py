"""What an audit found, for people and for programs."""

from dataclasses import asdict, fields
from typing import TYPE_CHECKING, Any

import numpy as np

from gridpipe.logs.audit import inventory
from gridpipe.logs.audit.examination import Examination
from gridpipe.logs.audit.findings import findings, verdict
from gridpipe.logs.audit.limits import Leak
from gridpipe.logs.audit.messages import Breach
from gridpipe.logs.audit.scoring import Score
from gridpipe.results.files import plain
from gridpipe.results.hourly import hourly_columns

if TYPE_CHECKING:
    from pandas import DataFrame

FORMAT_VERSION = 1
COLUMNS = {
    "breaches": tuple(field.name for field in fields(Breach)),
    "inventory": inventory.COLUMNS,
    "scores": tuple(field.name for field in fields(Score)),
    "limits": tuple(field.name for field in fields(Leak)),
    "about_gas": (
        "unit",
        "hour",
        "price_per_kg",
        "price_per_mwh",
        "basis",
        "congested",
        "limit_mw",
        "offered_mw",
    ),
    "about_power": (
        "unit",
        "hour",
        "value_per_mwh",
        "basis",
        "on",
        "headroom_mw",
        "load_shape",
        "vulnerable",
    ),
    "supply_curve": ("unit", "hour", "round", "p_mw", "fuel_kg_s", "price_per_kg"),
    "fitted_supply": (
        "unit",
        "hour",
        "fuel_kg_s",
        "price_per_kg",
        "rise_in_hour",
        "rise_all_day",
        "limit_kg_s",
    ),
}
HEADLINES = ("gas_price", "gas_price_level", "gas_price_worst", "supply_curve", "power_value", "load_shape")
"""The scores that are also figures. All are the errors of the best inference, in percent."""

Rows = list[dict[str, Any]]


class Audit:
    """What left each party's process, and what the other side can learn from it.

    A table is empty where the folder holds nothing to fill it with.
    """

    passed: bool
    """Whether the logs are free of breaches. What can be inferred from lawful messages is no breach."""
    complete: bool
    """Whether there are logs, and each reaches the end of the run."""
    verdict: str
    findings: dict[str, tuple[str, ...]]
    """Sentences, by heading."""
    figures: dict[str, Any]
    """The headline figures, under the same keys for every run. One that is not known is None."""

    def __init__(self, found: Examination) -> None:
        self._tables: dict[str, Rows] = {
            "breaches": [asdict(breach) for breach in found.breaches],
            "inventory": inventory.take_inventory(found.logs),
            "scores": [asdict(score) for score in found.scores.values()],
            "limits": [asdict(leak) for leak in found.limits or ()],
            "about_gas": _about_gas(found),
            "about_power": _about_power(found),
            "supply_curve": found.about_gas.supply_curve if found.about_gas else [],
            "fitted_supply": found.about_gas.fitted_supply if found.about_gas else [],
        }
        self.passed = not found.breaches
        self.complete = bool(found.logs) and all(log.concluded for log in found.logs.values())
        self.verdict = verdict(found)
        self.findings = findings(found, self._tables["inventory"])
        errors = {key: score.best for key, score in found.scores.items()}
        self.figures = {
            "audit_passed": self.passed,
            "audit_breaches": len(found.breaches),
            "audit_messages": sum(row["messages"] for row in self._tables["inventory"]),
            "audit_bytes": sum(row["bytes"] for row in self._tables["inventory"]),
            **{f"audit_{key}_error_pct": errors.get(key) for key in HEADLINES},
            "audit_guarantee": found.guarantee.kind if found.guarantee else "none",
            "audit_epsilon": found.guarantee and found.guarantee.epsilon,
        }

    def __repr__(self) -> str:
        return f"<Audit: {self.verdict}>"

    def __str__(self) -> str:
        sections = ("\n- ".join([heading, *sentences]) for heading, sentences in self.findings.items())
        return "\n\n".join([*sections, self.verdict])

    def to_dict(self) -> dict[str, Any]:
        """Everything, as `gridpipe audit --json` prints it. Each table is a list of rows."""
        heading = {"format_version": FORMAT_VERSION, "passed": self.passed, "complete": self.complete}
        words = {"verdict": self.verdict, "findings": self.findings}
        return plain(heading | words | {"figures": self.figures} | self._tables)

    @property
    def breaches(self) -> "DataFrame":
        """Each fault, by party and line of its log."""
        return self._frame("breaches")

    @property
    def inventory(self) -> "DataFrame":
        """What each party sent each other one, by kind of message."""
        return self._frame("inventory")

    @property
    def scores(self) -> "DataFrame":
        """The error of each inference, beside that of a guess from no message and from the final schedule."""
        return self._frame("scores")

    @property
    def limits(self) -> "DataFrame":
        """Each load, line limit and well's size that was tried, by hour, and what gives it away."""
        return self._frame("limits")

    @property
    def about_gas(self) -> "DataFrame":
        """What the power operator can infer, by GFU and hour."""
        return self._frame("about_gas")

    @property
    def about_power(self) -> "DataFrame":
        """What the gas operator can infer, by GFU and hour."""
        return self._frame("about_power")

    @property
    def supply_curve(self) -> "DataFrame":
        """The pairs of fuel and price that the gas operator's responses gave away."""
        return self._frame("supply_curve")

    @property
    def fitted_supply(self) -> "DataFrame":
        """The supply curve that fits those pairs, around the final schedule, by GFU and hour."""
        return self._frame("fitted_supply")

    def _frame(self, name: str) -> "DataFrame":
        import pandas as pd

        return pd.DataFrame(self._tables[name], columns=list(COLUMNS[name]))


def _about_gas(found: Examination) -> Rows:
    if (about := found.about_gas) is None:
        return []
    return _by_gfu_and_hour(found, "about_gas", vars(about) | vars(about.guesses.all_messages))


def _about_power(found: Examination) -> Rows:
    if (about := found.about_power) is None:
        return []
    return _by_gfu_and_hour(found, "about_power", vars(about) | vars(about.guesses.all_messages))


def _by_gfu_and_hour(found: Examination, table: str, arrays: dict[str, np.ndarray]) -> Rows:
    assert found.agreement is not None
    chosen: dict[str, Any] = {column: arrays[column] for column in COLUMNS[table][2:]}
    columns = plain(hourly_columns("unit", found.agreement.gfu_names, found.agreement.hours, **chosen))
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]

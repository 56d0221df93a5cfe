"""Every outage that the adversary lists: that it has a state in each hour, which costs no more than is
stated."""

from collections.abc import Mapping
from itertools import combinations
from math import comb
from pathlib import Path
from typing import Any
from zipfile import BadZipFile
from zlib import error as ZlibError

import numpy as np

from gridpipe.cases.agreement import Agreement
from gridpipe.cases.arrays import Bools, Complexes, Floats
from gridpipe.cases.power.case import PowerCase
from gridpipe.cases.power.outages import Contingency, beyond_margin
from gridpipe.results.checker.core import Checks
from gridpipe.results.checker.grid import FLOW_PU, MISMATCH_PU, line_flows
from gridpipe.results.checker.outages import COST_TOLERANCE, LOAD_TOLERANCE_MW, numbers
from gridpipe.results.checker.power_flow import SetPoints, power_flow
from gridpipe.results.checker.redispatch import Redispatch, islands
from gridpipe.results.checker.units import LIMIT_PU, read_dispatch
from gridpipe.results.files import MISREADINGS, DamagedFile, read_json, read_table
from gridpipe.results.hourly import Hourly

NANO = 1e9


def check_judgement(power: Path, folder: Path, case: PowerCase, agreement: Agreement, checks: Checks) -> None:
    """`folder` is the adversary's. A run that does not name its `security_flow` stored only the ranking."""
    claims, ranking = read_json(power / "summary.json"), folder / "outages.csv"
    if claims.get("worst_case") == "unchecked":
        return
    security_cost = claims.get("security_cost")
    bar = beyond_margin(security_cost) if isinstance(security_cost, int | float) else np.nan
    names, scores = read_table(ranking).get("outage", []), numbers(ranking, "score")
    checks.of("outage", names).at_most("scores above the security cost", scores, bar, COST_TOLERANCE, "$")
    if "security_flow" not in claims:
        return
    listed = list(dict.fromkeys(read_table(folder / "outages_by_hour.csv").get("outage", [])))
    table = Hourly(folder / "outages_by_hour.csv", "outage", listed, case.hours)
    checks.of("outage", listed).at_most(
        "scores above the security cost", table["score"].sum(axis=1), bar, COST_TOLERANCE, "$"
    )
    _check_costliest(read_json(folder / "summary.json"), ranking, table, checks)
    if claims.get("worst_case") == "proven" and (
        agreement.power_flow == "ac" or agreement.adversary != "dual"
    ):
        _check_coverage(case, agreement, set(names), set(listed), checks)
    if agreement.power_flow == "ac":
        witnesses = _Witnesses(power, folder / "set_points.npz", case, table, checks)
        same = [outage.title(case) for outage in witnesses.outages] == listed
        checks.require(same, "adversary/set_points.npz", "is not of the outages in outages_by_hour.csv")
        for number in range(len(listed) * same):
            witnesses.check(number)


def _check_costliest(summary: Mapping[str, Any], ranking: Path, table: Hourly, checks: Checks) -> None:
    if len(costs := numbers(ranking, "cost")):
        checks.figure(summary, "costliest_outage_cost", costs.max(), COST_TOLERANCE, "$")
        checks.figure(
            summary, "costliest_outage_cost", table["cost"].sum(axis=1).max(initial=0.0), COST_TOLERANCE, "$"
        )
        checks.figure(
            summary,
            "costliest_outage_shed_mwh",
            numbers(ranking, "shed_mwh")[costs.argmax()],
            LOAD_TOLERANCE_MW,
            "MWh",
        )


def _check_coverage(
    case: PowerCase, agreement: Agreement, ranked: set[str], listed: set[str], checks: Checks
) -> None:
    fallible = [
        name for name, may_fail in zip(case.lines.names, case.lines.may_fail, strict=True) if may_fail
    ]
    checks.of("line", fallible).never(
        "may fail but was not solved", [name not in listed for name in fallible]
    )
    sizes = range(1, min(agreement.k, len(fallible)) + 1)
    whole = len(ranked) >= sum(comb(len(fallible), size) for size in sizes) and all(
        " + ".join(lines) in ranked for size in sizes for lines in combinations(fallible, size)
    )
    checks.require(
        whole, "summary worst_case", f"is proven, but not every set of up to {agreement.k} lines was solved"
    )


class _Witnesses:
    """The set-points are each unit's move, each bus's shed load, and the voltage of each bus that has a
    unit."""

    def __init__(self, power: Path, path: Path, case: PowerCase, table: Hourly, checks: Checks) -> None:
        self.case, self.table, self.checks, self.path = case, table, checks, path
        self.redispatch = Redispatch(case, read_dispatch(power, case), loads_lost=True)
        buses = Hourly(power / "buses.csv", "bus", case.buses.names, case.hours)
        self.planned = buses["v_pu"] * np.exp(1j * np.radians(buses["angle_deg"]))
        self.has_unit = np.isin(np.arange(len(case.buses.names)), case.units.bus)
        # The stored voltages are rounded, and stiff lines turn that into power.
        stiffest = abs(1 / (case.lines.r_pu + 1j * case.lines.x_pu)).max(initial=0.0)
        self.tolerance_mva = case.base_mva * (MISMATCH_PU + 4 * stiffest / NANO)
        try:
            with np.load(path) as stored:
                self.stored = dict(stored)
            self.outages = [Contingency.of(lines[lines >= 0]) for lines in self.stored["lines"]]
            [outage.title(case) for outage in self.outages]
        except FileNotFoundError:
            raise DamagedFile(path, "the file is missing") from None
        except (OSError, EOFError, BadZipFile, ZlibError, *MISREADINGS):
            raise DamagedFile(path, "the file does not hold set-points of this grid") from None

    def check(self, number: int) -> None:
        case, outage, redispatch = self.case, self.outages[number], self.redispatch
        title, (v_pu, moved_mw, shed_mw) = outage.title(case), self._set_points(number)
        in_service = ~np.isin(np.arange(len(case.lines.names)), outage.lines)
        island = islands(case, in_service)
        with_unit = np.flatnonzero(self.has_unit)
        slack = np.zeros(len(island), dtype=int)
        slack[island[with_unit[::-1]]] = with_unit[::-1]
        lit = np.isin(island, island[with_unit])[:, None] & (v_pu[slack[island]] > 0)
        p_mw = np.where(lit[case.units.bus], redispatch.plan.p_mw + moved_mw, 0.0)
        redispatch.check_output(p_mw, self.checks.of(f"without {title}, unit", case.units.names))

        load_mw = case.buses.load_mw
        rules = self.checks.of(f"without {title}, bus", case.buses.names)
        rules.at_most(
            "sheds what it does not have",
            abs(shed_mw - load_mw.clip(0) / 2),
            load_mw.clip(0) / 2,
            self.tolerance_mva,
            "MW",
        )
        injected = (
            -(load_mw + 1j * case.buses.load_mvar)
            * (1 - shed_mw / np.where(load_mw > 0, load_mw, np.inf))
            * lit
        )
        np.add.at(injected, case.units.bus, p_mw)
        holds, is_slack = (
            np.broadcast_to(which[:, None], lit.shape)
            for which in (self.has_unit, slack[island] == np.arange(len(island)))
        )
        guess = np.where(holds & lit, v_pu * self.planned / abs(self.planned), self.planned)
        closed = in_service[:, None] & lit[case.lines.from_bus]
        voltage, needed = power_flow(
            case, closed, SetPoints(lit, holds, is_slack, injected / complex(case.base_mva), guess)
        )
        self._check_state(title, voltage, lit, closed, case.base_mva * needed - injected, p_mw)
        self._check_cost(number, title, p_mw, np.where(lit, shed_mw, load_mw.clip(0)), lit)

    def _check_state(
        self, title: str, voltage: Complexes, lit: Bools, closed: Bools, lacking: Complexes, p_mw: Floats
    ) -> None:
        case, lines, v_pu = self.case, self.case.lines, np.hypot(voltage.real, voltage.imag)
        rules, lowest, highest = (
            self.checks.of(f"without {title}, bus", case.buses.names),
            *np.zeros((2, *lit.shape)),
        )
        for total, mvar in zip((lowest, highest), self.redispatch.reactive_range(p_mw), strict=True):
            np.add.at(total, case.units.bus, mvar)
        rules.equal("active power does not balance", lacking.real, 0.0, self.tolerance_mva, "MW", lit)
        rules.at_most(
            "needs more reactive power than its units have",
            lacking.imag,
            highest,
            self.tolerance_mva,
            "Mvar",
            lit,
        )
        rules.at_least(
            "has more reactive power than its units absorb",
            lacking.imag,
            lowest,
            self.tolerance_mva,
            "Mvar",
            lit,
        )
        rules.at_least("voltage below its minimum", v_pu, case.buses.v_min_pu[:, None], LIMIT_PU, "p.u.", lit)
        rules.at_most("voltage above its maximum", v_pu, case.buses.v_max_pu[:, None], LIMIT_PU, "p.u.")
        ends = line_flows(lines, v_pu, voltage[lines.from_bus] * voltage[lines.to_bus].conj())
        flow_mva, rating_mva = (
            case.base_mva * np.maximum(*map(abs, ends)),
            lines.emergency_rating_mva[:, None] * lines.emergency_rating_share,
        )
        self.checks.of(f"without {title}, line", lines.names).at_most(
            "flow above its emergency rating", flow_mva, rating_mva, FLOW_PU * case.base_mva, "MVA", closed
        )

    def _check_cost(self, number: int, title: str, p_mw: Floats, shed_mw: Floats, lit: Bools) -> None:
        """Only a solver can find the unavoidable part of a cost. Here it must be for load that is lost."""
        rules, (moving, dropping) = self.checks.of("outage", [title]), self.redispatch.costs(p_mw)
        cost, score, stated_mw, has_state = (
            self.table[key][[number]] for key in ("cost", "score", "shed_mw", "has_state")
        )
        lost = self.case.unserved_cost_per_mwh * shed_mw.sum(axis=0) + dropping
        tolerance = COST_TOLERANCE + 1e-6 * abs(cost)  # the set-points have seven digits
        rules.never("has voltages in an hour without a state", (has_state == 0) & lit.any(axis=0))
        rules.equal("cost does not add up", cost, lost + moving * (has_state != 0), tolerance, "$")
        rules.at_most("leaves more out of its score than the lost load", cost - score, lost, tolerance, "$")
        lost_mw = shed_mw.sum(axis=0) + self.redispatch.dropped_mw(p_mw).sum(axis=0)
        rules.equal("shed_mw does not add up", stated_mw, lost_mw, LOAD_TOLERANCE_MW, "MW")

    def _set_points(self, number: int) -> tuple[Floats, Floats, Floats]:
        v_pu, shed_mw = np.zeros((2, *self.planned.shape))
        moved_mw = np.zeros(self.redispatch.plan.p_mw.shape)
        try:
            v_pu[self.has_unit] = self.stored["v_nano_pu"][number] / NANO
            for name, array in (("moved_mw", moved_mw), ("shed_mw", shed_mw)):
                outage, element, hour = self.stored[f"{name}_at"]
                array[element[outage == number], hour[outage == number]] = self.stored[name][outage == number]
        except MISREADINGS:
            raise DamagedFile(self.path, "the file does not hold set-points of this grid") from None
        return v_pu, moved_mw, shed_mw

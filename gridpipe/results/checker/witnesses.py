"""That each outage that is stored has a state in each hour, which costs what is stated."""

from collections.abc import Mapping
from math import comb
from pathlib import Path
from typing import Any

import numpy as np

from gridpipe.cases.agreement import Agreement
from gridpipe.cases.arrays import Bools, Complexes, Floats
from gridpipe.cases.power.case import PowerCase
from gridpipe.cases.power.outages import beyond_margin, fallible, groups
from gridpipe.results.checker.claims import Claims
from gridpipe.results.checker.core import Checks
from gridpipe.results.checker.grid import FLOW_PU, MISMATCH_PU, line_flows
from gridpipe.results.checker.outages import COST_TOLERANCE, LOAD_TOLERANCE_MW, numbers
from gridpipe.results.checker.path import check_path
from gridpipe.results.checker.ranking import check_totals
from gridpipe.results.checker.redispatch import has_no_state_wrongly
from gridpipe.results.checker.set_points import NANO, StoredOutages
from gridpipe.results.checker.units import LIMIT_PU
from gridpipe.results.files import read_json, read_table
from gridpipe.results.hourly import Hourly


def check_judgement(power: Path, folder: Path, claims: Claims, checks: Checks) -> None:
    """`folder` holds the outages. A run of 0.1 stored only the ranking."""
    case, agreement = claims.case, claims.agreement
    summary, ranking = read_json(power / "summary.json"), folder / "outages.csv"
    if summary.get("worst_case") == "unchecked":
        checks.require(not claims.whole_day, "summary worst_case", "is unchecked, but k is not 0")
        return
    security_cost = summary.get("security_cost")
    bar = beyond_margin(security_cost) if isinstance(security_cost, int | float) else np.nan
    names, scores = read_table(ranking).get("outage", []), numbers(ranking, "score")
    checks.of("outage", names).at_most("scores above the security cost", scores, bar, COST_TOLERANCE, "$")
    if not claims.loads_lost:
        return
    listed = list(dict.fromkeys(read_table(folder / "outages_by_hour.csv").get("outage", [])))
    table = Hourly(folder / "outages_by_hour.csv", "outage", listed, case.hours)
    checks.of("outage", listed).at_most(
        "scores above the security cost", table["score"].sum(axis=1), bar, COST_TOLERANCE, "$"
    )
    _check_costliest(read_json(folder / "summary.json"), ranking, table, checks)
    if claims.whole_day:
        check_totals(ranking, table, listed, checks)
    for title in (outage.title for outage in (*groups(case), *claims.gas_outages)):
        checks.require(title in listed, title, "may happen but was not solved")
    if summary.get("worst_case") == "proven" and (
        agreement.power_flow == "ac" or agreement.adversary != "dual"
    ):
        _check_coverage(case, agreement, set(names), set(listed), checks)
    if agreement.power_flow == "ac":
        stored = StoredOutages(power, folder, claims)
        same = [outage.title for outage in stored.outages] == listed
        checks.require(same, "set_points.npz", "is not of the outages in outages_by_hour.csv")
        for number in range(len(listed) * same):
            _Witness(stored, number, table, checks).check()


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
    events = fallible(case, agreement)
    for event in events.events:
        checks.require(
            event.name in listed, f"{event.kind.name.lower()} {event.name}", "may fail but was not solved"
        )
    sizes = range(1, min(agreement.k, events.size) + 1)
    whole = len(ranked) >= sum(comb(events.size, size) for size in sizes) and all(
        outage.title in ranked for size in sizes for outage in events.subsets(size)
    )
    checks.require(
        whole, "summary worst_case", f"is proven, but not every set of up to {agreement.k} was solved"
    )


class _Witness:
    """One outage's stored state."""

    def __init__(self, stored: StoredOutages, number: int, table: Hourly, checks: Checks) -> None:
        self.case, self.number, self.table, self.checks = stored.case, number, table, checks
        self.title, self.state = stored.outages[number].title, stored.state(number)
        self.claims, self.outage, self.redispatch = (
            stored.claims,
            stored.outages[number],
            stored.redispatch(number),
        )
        # The stored voltages are rounded, and stiff lines turn that into power.
        stiffest = abs(1 / (self.case.lines.r_pu + 1j * self.case.lines.x_pu)).max(initial=0.0)
        self.tolerance_mva = self.case.base_mva * (MISMATCH_PU + 4 * stiffest / NANO)

    def check(self) -> None:
        state, load_mw = self.state, self.case.buses.load_mw.clip(0)
        self.redispatch.check_output(state.p_mw, state.lit, f"without {self.title}, ", self.checks)
        if self.claims.whole_day:
            check_path(self.redispatch, state.p_mw, state.lit, f"without {self.title}, ", self.checks)
        self.checks.of(f"without {self.title}, bus", self.case.buses.names).at_most(
            "sheds what it does not have",
            abs(state.shed_mw - load_mw / 2),
            load_mw / 2,
            self.tolerance_mva,
            "MW",
        )
        self._check_state(self.title, state.voltage, state.lit, state.closed, state.lacking_mva, state.p_mw)
        self._check_cost(
            self.number, self.title, state.p_mw, np.where(state.lit, state.shed_mw, load_mw), state.lit
        )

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
        flow_mva = case.base_mva * np.maximum(*map(abs, ends))
        rating_mva = lines.emergency_rating_mva[:, None] * lines.emergency_rating_share
        self.checks.of(f"without {title}, line", lines.names).at_most(
            "flow above its emergency rating", flow_mva, rating_mva, FLOW_PU * case.base_mva, "MVA", closed
        )

    def _check_cost(self, number: int, title: str, p_mw: Floats, shed_mw: Floats, lit: Bools) -> None:
        """Only a solver can find the unavoidable part of a cost. Here it must be for load that is lost."""
        rules, has_state = self.checks.of("outage", [title]), self.table["has_state"][number] != 0
        cost, score, stated_mw = (self.table[key][[number]] for key in ("cost", "score", "shed_mw"))
        moving, dropping = self.redispatch.costs(p_mw, lit, has_state)
        lost = self.case.unserved_cost_per_mwh * shed_mw.sum(axis=0) + dropping
        tolerance = COST_TOLERANCE + 1e-6 * abs(cost)  # the set-points have seven digits
        rules.never(
            "has voltages in an hour without a state",
            [has_no_state_wrongly(self.claims, self.outage, lit, has_state)],
        )
        rules.equal("cost does not add up", cost, lost + moving, tolerance, "$")
        rules.at_most("leaves more out of its score than the lost load", cost - score, lost, tolerance, "$")
        lost_mw = shed_mw.sum(axis=0) + self.redispatch.dropped_mw(p_mw).sum(axis=0)
        rules.equal("shed_mw does not add up", stated_mw, lost_mw, LOAD_TOLERANCE_MW, "MW")

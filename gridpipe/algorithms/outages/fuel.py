"""Gas outages as the grid sees them: what it tells gas that it needs, and what it makes of the answer."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.optimize import linear_sum_assignment

from gridpipe.algorithms.outages.scoring import AMPLE_GAS, NOTHING_LOST, Scorer
from gridpipe.algorithms.outages.security import SecurityCuts
from gridpipe.algorithms.tuning import ADVERSARY
from gridpipe.cases.arrays import Bools, Floats, Ints
from gridpipe.cases.gfus import CUT_MW, FuelNeed, Schedule
from gridpipe.cases.power.outages import Contingency, Kind, gas_outage, gas_outages
from gridpipe.cases.power.rules import is_load
from gridpipe.models.outages.recourse import REACTIVE, RISE
from gridpipe.models.power.plan import Dispatch
from gridpipe.models.power.storage import level_mwh


def fuel_need(scorer: Scorer, gfus: Ints, dispatch: Dispatch, asked: Schedule) -> FuelNeed:
    """From the redispatch in which the GFUs are the last resort before shed load. Stores keep to their plan,
    since gas that spares them saves load too."""
    case, units, recourse = scorer.case, scorer.case.units, scorer.leeway.at(dispatch)
    start_mva, room_mw, cost = (
        recourse.start_mva.copy(),
        recourse.room_mw.copy(),
        recourse.cost_per_mwh.copy(),
    )
    start_mva[gfus] -= scorer.leeway.direction[RISE, gfus, None] * dispatch.p_mw[gfus]
    room_mw[:REACTIVE, gfus] = room_mw[RISE, units.stores.unit] = 0.0
    room_mw[RISE, gfus] = asked.highest_mw
    dearest = min(cost[RISE, ~is_load(units)].max(), case.unserved_cost_per_mwh)
    cost[RISE, gfus] = (dearest + case.unserved_cost_per_mwh) / 2
    last_resort = replace(recourse, start_mva=start_mva, room_mw=room_mw, cost_per_mwh=cost)
    needed_mw = scorer.redispatcher.day(last_resort, AMPLE_GAS, None).output_mva.real[gfus].round(2)
    return FuelNeed(*(mw.clip(0, asked.highest_mw) for mw in (units.minimum_mw[gfus], needed_mw)))


@dataclass(frozen=True)
class FuelLimits:
    """The gas operator's last answer. Arrays are outage by GFU by hour."""

    gas_mw: Floats  # as sent
    most_mw: Floats  # infinite where the GFU gets all that it asked for
    switched: Bools  # where that is on its second fuel
    outages: tuple[Contingency, ...]
    guides: tuple[Contingency, ...]  # for each, what the next plans guard against; see `guiding`

    @classmethod
    def none(cls) -> Self:
        return cls(np.zeros((0, 0, 0)), np.zeros((0, 0, 0)), np.zeros((0, 0, 0), dtype=bool), (), ())

    @classmethod
    def of(cls, scorer: Scorer, gfus: Ints, dispatch: Dispatch, asked: Schedule, gas_mw: Floats) -> Self:
        """A GFU that gets less than its minimum stops, unless it can switch to a second fuel."""
        on_gas_mw = np.where(gas_mw < scorer.case.units.minimum_mw[gfus] - CUT_MW, 0.0, gas_mw)
        on_gas_mw = np.where(on_gas_mw > 0, np.maximum(on_gas_mw, scorer.case.units.minimum_mw[gfus]), 0.0)
        on_gas_mw[gas_mw >= asked.highest_mw - CUT_MW] = np.inf
        oil_mw = np.reshape(
            [_second_fuel_mw(scorer, gfus, dispatch, asked, mw) for mw in on_gas_mw], gas_mw.shape
        )
        most_mw = np.where(oil_mw > 0, oil_mw, on_gas_mw)
        outages = gas_outages(gfus, most_mw, oil_mw > 0)
        return cls(gas_mw, most_mw, oil_mw > 0, outages, outages)

    def representatives(self, secured: Collection[Contingency]) -> list[Contingency]:
        """The guides to secure beside these, so that a few stand for all in the weighted sum. This is
        scenario reduction by fast forward selection (Heitsch and Römisch, 2003)."""
        chosen, apart_mwh = [n for n, guide in enumerate(self.guides) if guide in secured], self._apart_mwh
        while len(chosen) < min(len(self.guides), ADVERSARY.gas_representatives):
            left_mwh = np.minimum(apart_mwh, apart_mwh[chosen].min(axis=0, initial=np.inf)).sum(axis=1)
            left_mwh[chosen] = np.inf
            chosen.append(int(left_mwh.argmin()))
        return [self.guides[n] for n in chosen]

    def lent(
        self, weights: Mapping[Contingency, float], secured: Collection[Contingency]
    ) -> dict[Contingency, float]:
        """These weights for the plan's models. Each gas outage lends its own to the nearest that is secured,
        and one of an earlier plan counts as much as any."""
        lent = {outage: weight for outage, weight in weights.items() if not outage.is_of(Kind.GAS)}
        if not (gas := [outage for outage in secured if outage.is_of(Kind.GAS)]):
            return lent
        held = [n for n, guide in enumerate(self.guides) if guide in gas]
        counts = dict.fromkeys(gas, 1) | {self.guides[n]: 0 for n in held}
        for nearest in self._apart_mwh[held].argmin(axis=0) if held else ():
            counts[self.guides[held[nearest]]] += 1
        each = next(weight for outage, weight in weights.items() if outage.is_of(Kind.GAS))
        return lent | {outage: float(each * count) for outage, count in counts.items()}

    @property
    def _apart_mwh(self) -> Floats:
        return abs(self.gas_mw[:, None] - self.gas_mw).sum(axis=(2, 3))

    def guiding(self, security: SecurityCuts, gfus: Ints, asked: Schedule) -> Self:
        """Revise the gas outages that are secured already, rather than add their like again.

        Each is taken to be the same failure as the nearest in this answer. Where that cuts a GFU, its limit
        replaces the old one. Elsewhere the old one stays, but no lower than what was asked: the plan may be
        uncut only because it has kept clear of it.
        """
        places = [place for place, outage in enumerate(security.outages) if outage.is_of(Kind.GAS)]
        shape = len(places), *asked.mw.shape
        old_mw, was_switched = np.full(shape, np.inf), np.zeros(shape, dtype=bool)
        for old, outage in enumerate(security.outages[place] for place in places):
            for gfu, unit in enumerate(gfus.tolist()):
                old_mw[old, gfu] = outage.most_mw.get(unit, np.inf)
                was_switched[old, gfu, [hour for each, hour in outage.switched if each == unit]] = True
        met_mw = [np.minimum(mw, asked.highest_mw) for mw in (old_mw[:, None], self.most_mw)]
        same = dict(zip(*linear_sum_assignment(abs(met_mw[0] - met_mw[1]).sum(axis=(2, 3))), strict=True))
        guides = list(self.outages)
        for old, place in enumerate(places):
            most_mw, switched = np.maximum(old_mw[old], asked.highest_mw), was_switched[old] & ~asked.on
            if (new := same.get(old)) is not None:
                cut = np.isfinite(self.most_mw[new])
                most_mw, switched = np.where(cut, self.most_mw[new], most_mw), switched | self.switched[new]
            guide = gas_outage(-place, gfus, most_mw, switched)
            security.revise(place, guide)
            if new is not None:
                guides[new] = guide
        return replace(self, guides=tuple(guides))


def _second_fuel_mw(
    scorer: Scorer, gfus: Ints, dispatch: Dispatch, asked: Schedule, gas_mw: Floats
) -> Floats:
    """The most that each GFU may give on its second fuel, and 0 where it stays on gas.

    It switches where it has no gas, or where that costs less. An hour on the second fuel takes all its output
    from what the plan leaves in the tank. That goes first to save load, and then where it saves most.
    """
    units, oil_mw = scorer.case.units, np.zeros(gas_mw.shape)
    tank_mwh = dict(zip(units.stores.unit, level_mwh(units, dispatch.p_mw)[:, -1], strict=True))
    left_mwh = {unit: tank_mwh[second] for unit, second in zip(*vars(units.dual_fuel).values(), strict=True)}
    if not (short := np.isfinite(gas_mw) & np.isin(gfus, units.dual_fuel.unit)[:, None]).any():
        return oil_mw
    on_gas, on_oil = (
        scorer.redispatcher.day(scorer.leeway.at(dispatch), gas_outage(0, gfus, *limits), None)
        for limits in ((gas_mw, short & False), (np.where(short, asked.highest_mw, gas_mw), short))
    )
    saving, burnt_mw = on_gas.cost - on_oil.cost, on_oil.output_mva.real[gfus] * short
    saved_mw = (scorer.lost_mw(on_gas) - scorer.lost_mw(on_oil)).sum(axis=0)
    hours = np.argsort(-saving / np.maximum(burnt_mw.sum(axis=0), CUT_MW), kind="stable")
    for gfu in np.flatnonzero(short.any(axis=1)):
        least_mw, worth = (
            units.minimum_mw[gfus[gfu]],
            short[gfu] & ((saving > NOTHING_LOST) | (gas_mw[gfu] == 0)),
        )
        needed_mw = np.minimum(burnt_mw[gfu], gas_mw[gfu] + saved_mw) * (saved_mw > CUT_MW)
        for wanted_mw in (needed_mw, burnt_mw[gfu], asked.highest_mw[gfu]):
            for hour in hours[(worth & (wanted_mw > CUT_MW))[hours]]:
                spare_mwh = left_mwh[gfus[gfu]] - oil_mw[gfu].sum() + oil_mw[gfu, hour]
                mw = min(max(wanted_mw[hour], least_mw[hour]), spare_mwh)
                if mw > max(gas_mw[gfu, hour] + CUT_MW, oil_mw[gfu, hour]) and mw >= least_mw[hour]:
                    oil_mw[gfu, hour] = mw
    return oil_mw

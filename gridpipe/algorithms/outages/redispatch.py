"""The cheapest redispatch in single hours of a grid, intact or damaged, on exact AC or on the cone."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from gridpipe.algorithms.outages.cone import ConeSolver
from gridpipe.algorithms.outages.interior_point import InteriorPoint
from gridpipe.algorithms.outages.power_flow import PowerFlow
from gridpipe.algorithms.tuning import INTERIOR_POINT, POWER_FLOW
from gridpipe.cases.arrays import Bools, Complexes, Floats, Ints
from gridpipe.cases.power.outages import INTACT, Contingency
from gridpipe.cases.power.rules import is_kind, is_load
from gridpipe.models.outages import topology
from gridpipe.models.outages.damage import Damage, OutageHour
from gridpipe.models.outages.recourse import MOVES, Recourse, load_mva, lost_load_cost, sheddable
from gridpipe.models.outages.snapshots import Columns, Flows, Snapshots
from gridpipe.models.power import links
from gridpipe.models.power.costs import fall_cost_per_mwh
from gridpipe.models.power.grid import Grid
from gridpipe.models.power.network import IMBALANCE_FACTOR, ratings_mva
from gridpipe.solvers.threads import in_threads

BALANCED_PU = 1e-6
"""A state with more imbalance than this at any bus is no power flow."""


@dataclass(frozen=True)
class Responses(Columns):
    """How the grid gets through each of some hours. An island without a unit is left out, load and all."""

    hour: Ints
    island: Ints
    supplied: Bools  # the buses whose island has a unit
    lit: Bools  # those of them that keep a voltage
    stateless: Bools  # the buses of a main grid that has no AC state, and so loses all of its load
    running: Bools  # the units that are on, and neither stopped nor dark
    output_mva: Complexes
    shed_mw: Floats  # at the supplied buses
    dropped_mw: Floats  # by each unit that is a dispatchable load
    imbalance_mva: Complexes  # what each bus lacks
    cost: Floats  # in $
    lost_cost: Floats  # the part of it that is for shed and dropped load, and for imbalance
    flows: Flows  # as solved, before anything went dark
    damage: Damage

    @property
    def running_mw(self) -> Floats:
        """NaN where a unit does not run."""
        return np.where(self.running, self.output_mva.real, np.nan)

    @property
    def found(self) -> Bools:
        """Whether every main grid has a state."""
        return np.asarray(self.flows.solved & ~self.stateless.any(axis=0))


@dataclass(frozen=True)
class _Islands(Columns):
    in_service: Bools
    island: Ints
    supplied: Bools
    cut_off: Bools
    reference: Bools


class Redispatcher:
    """Under exact AC an island goes dark if no unit in it runs, or if it cannot hold its voltages."""

    def __init__(self, grid: Grid, *, exact: bool) -> None:
        self.grid, self.case, self.exact = grid, grid.case, exact
        self._solver = InteriorPoint(grid) if exact else ConeSolver(grid)
        self.intact = topology.islands(grid.case, INTACT)
        self._known_islands: dict[
            Contingency, _Islands
        ] = {}  # of the last outages, which a path asks for again
        self.batch = int(np.clip(INTERIOR_POINT.buses_per_batch // len(self.intact), 1, 512))

    def solve(
        self,
        recourse: Recourse,
        wanted: Sequence[OutageHour],
        start: Complexes | None,
        *,
        one_way: bool = False,
    ) -> Responses:
        """`start` guesses the voltages of each. The hours are all of the intact grid, or none is.

        Unless `one_way`, a DC link may waste power by carrying it both ways, which keeps the cost convex.
        """
        guess = self._start(start, len(wanted))

        def solved(batch: Ints) -> Responses:
            some = wanted[batch[0] : batch[-1] + 1]
            return self._with_links(recourse, some, guess[:, batch], Damage.of(self.case, some), one_way)

        batches = np.array_split(np.arange(len(wanted)), -(-len(wanted) // self.batch))
        return Responses.joined(in_threads(solved, batches))

    def narrowed(
        self, recourse: Recourse, outage: Contingency, damage: Damage, start: Complexes, *, one_way: bool
    ) -> Responses:
        """Some hours of an outage, with the units held to further limits."""
        wanted = [(outage, hour) for hour in damage.hour.tolist()]
        return self._with_links(recourse, wanted, start, damage, one_way)

    def elastic(self, recourse: Recourse, outage: Contingency, damage: Damage, start: Complexes) -> Responses:
        """The same with the least imbalance in place of a blackout. Its prices make a feasibility cut."""
        wanted = [(outage, hour) for hour in damage.hour.tolist()]
        return self._solve(recourse, wanted, start, damage, self._insisting, blackouts=False)

    def day(self, recourse: Recourse, outage: Contingency, start: Complexes | None) -> Responses:
        return self.solve(recourse, [(outage, hour) for hour in range(self.case.hours)], start)

    def before_outage(self, recourse: Recourse) -> Complexes | None:
        """The voltages of the intact grid, as a start for its outages."""
        return self.day(recourse, INTACT, None).flows.voltage if self.exact else None

    def power_flow(self, recourse: Recourse) -> PowerFlow:
        usual = np.median(fall_cost_per_mwh(self.case.units)) / self.case.unserved_cost_per_mwh
        solver = InteriorPoint(self.grid, POWER_FLOW.barrier * usual)
        wanted = [(INTACT, hour) for hour in range(self.case.hours)]
        middle = self._solve(recourse, wanted, None, Damage.of(self.case, wanted), solver.solve)
        return PowerFlow(self.grid, recourse, self.intact, np.where(middle.lit, middle.flows.voltage, np.nan))

    def by_power_flow(self, flow: PowerFlow, wanted: Sequence[OutageHour]) -> Responses:
        """Only an outage of lines that splits nothing can be `found` this way."""
        damage = Damage.of(self.case, wanted)

        def solve(snapshots: Snapshots) -> Flows:
            whole = (snapshots.lit & ~snapshots.cut_off).all(axis=0)
            unharmed = ~(damage.stopped | np.isfinite(damage.most_mw)).any(axis=0)
            return flow.solve(snapshots, damage.hour, np.asarray(whole & unharmed))

        return self._solve(flow.recourse, wanted, None, damage, solve, blackouts=False)

    def _with_links(
        self,
        recourse: Recourse,
        wanted: Sequence[OutageHour],
        start: Complexes,
        damage: Damage,
        one_way: bool,
    ) -> Responses:
        """An hour is solved again if one end of a DC link went dark, or if its flow went both ways."""
        responses, units = self._solve(recourse, wanted, start, damage, self._solver.solve), self.case.units
        if not recourse.leeway.linked:
            return responses
        ends = links.converters(units)
        (stranded, barred) = np.zeros((2, *damage.stopped.shape), dtype=bool)
        stranded[ends] = responses.lit[units.bus[ends]] != responses.lit[units.bus[links.far_ends(units)]]
        if one_way:
            noise_mw = BALANCED_PU * self.case.base_mva
            barred[ends] = links.against_the_flow(units, responses.output_mva.real, noise_mw)
        again = ((stranded | barred & (damage.most_mw > 0)) & ~damage.stopped).any(axis=0)
        if not again.any():
            return responses
        damage = damage.stopping(stranded).barring(barred).where(again)
        redone = self._with_links(recourse, list(compress(wanted, again)), start[:, again], damage, one_way)
        return responses.patched(again, redone)

    def _solve(
        self,
        recourse: Recourse,
        wanted: Sequence[OutageHour],
        start: Complexes | None,
        damage: Damage,
        solve: Callable[[Snapshots], Flows],
        *,
        blackouts: bool = True,
    ) -> Responses:
        last, outages = self._known_islands, dict.fromkeys(outage for outage, _ in wanted)
        known = self._known_islands = {each: last.get(each) or self._islands(each) for each in outages}
        parts = _Islands.joined([known[outage] for outage, _ in wanted])
        left = recourse.after(damage)
        units = self.case.units
        hours = damage.hour
        lit = parts.supplied
        intact = wanted[0][0] == INTACT
        if self.exact:
            running = np.zeros_like(lit)
            converting = is_kind(units, "converter")[:, None] & ~damage.stopped
            np.logical_or.at(running, units.bus, left.can_give | converting)
            lit = _whole_islands(parts.island, running)
        need_mva, bus, supply_mva, supply_cost = left.supplies(lit, hours)
        far_supply, far_bus, far_mw = left.far_ends(lit)
        snapshots = Snapshots(
            parts.in_service & lit[self.case.lines.from_bus],
            lit,
            parts.cut_off & lit,
            parts.reference,
            ratings_mva(self.case.lines, emergency=not intact)[:, hours],
            need_mva,
            tuple(bus),
            supply_mva,
            supply_cost,
            tuple(far_supply),
            tuple(far_bus),
            far_mw,
            self._start(start, len(wanted)),
            angle_limits=intact,
        )
        flows = solve(snapshots)
        stateless = lit & ~flows.solved
        if self.exact and blackouts and not intact:
            flows, stateless = self._island_by_island(snapshots, flows, parts.island)
            snapshots, flows = self._with_heavier_flows(snapshots, flows)
            # While on/off is fractional, imbalance shows better than a blackout which units would help.
            decided = (left.on % 1 == 0).all(axis=0)
            flows = self._at_any_cost(
                snapshots, flows, decided & flows.solved & self._lacking(snapshots, flows)
            )
            unbalanced = abs(flows.imbalance_mva) > BALANCED_PU * self.case.base_mva
            stateless |= _whole_islands(parts.island, unbalanced & (decided | parts.cut_off))
            lit, stateless = lit & ~stateless, stateless & ~parts.cut_off
        return self._responses(recourse, left, damage, parts, lit & ~stateless, stateless, flows)

    def _island_by_island(self, snapshots: Snapshots, flows: Flows, island: Ints) -> tuple[Flows, Bools]:
        """The solver may fail on one island only. Also returns the buses that are given up."""
        given_up = snapshots.lit & ~flows.solved
        for column in np.flatnonzero(~flows.solved & (island.max(axis=0) > 0)):
            is_it, own = np.arange(len(flows.solved)) == column, island[:, [column]]
            one = snapshots.where(is_it)
            alone = [self._only(one, own == each) for each in range(own.max() + 1)]
            if (works := self._solver.solve(Snapshots.joined(alone)).solved[own]).any():
                rest = self._solver.solve(self._only(one, works))
                flows, given_up[:, is_it] = flows.patched(is_it, rest), one.lit & ~(works & rest.solved)
        return flows, given_up

    def _only(self, snapshots: Snapshots, buses: Bools) -> Snapshots:
        """With all other buses dark."""
        supplies = buses[list(snapshots.supply_bus)]
        return replace(
            snapshots,
            closed=snapshots.closed & buses[self.case.lines.from_bus],
            lit=snapshots.lit & buses,
            need_mva=snapshots.need_mva * buses,
            supply_mva=snapshots.supply_mva * supplies,
            supply_cost=snapshots.supply_cost * supplies,
            far_mw=snapshots.far_mw * supplies[list(snapshots.far_supply)] * buses[list(snapshots.far_bus)],
        )

    def _lacking(self, snapshots: Snapshots, flows: Flows) -> Bools:
        """Whether the main grid is out of balance."""
        return _imbalance_mva(snapshots, flows).max(axis=0) > BALANCED_PU * self.case.base_mva

    def _with_heavier_flows(self, snapshots: Snapshots, flows: Flows) -> tuple[Snapshots, Flows]:
        """A line absorbs reactive power by the square of its flow, so the first MW on an idle one does
        nothing. A surplus can therefore be a local optimum, although a loaded line would take it up. Such
        hours are solved again, from a state in which active power was paid for wherever the surplus hurt.
        """
        noise_mva = BALANCED_PU * self.case.base_mva
        surplus = flows.solved & ((flows.imbalance_mva.imag < -noise_mva) & ~snapshots.cut_off).any(axis=0)
        if not surplus.any():
            return snapshots, flows
        some, first = snapshots.where(surplus), flows.where(surplus)
        reward = (-first.price.imag).clip(0)[list(some.supply_bus)] / IMBALANCE_FACTOR * some.supply_mva.real
        loaded = self._solver.solve(replace(some, supply_cost=some.supply_cost - reward))
        some = replace(some, start_voltage=np.where(loaded.solved, loaded.voltage, np.nan))
        again = self._solver.solve(some)
        before, after = (_imbalance_mva(some, each).sum(axis=0) for each in (first, again))
        better = again.solved & (after < INTERIOR_POINT.other_optimum * before)
        surplus[surplus] = better
        return snapshots.patched(surplus, some.where(better)), flows.patched(surplus, again.where(better))

    def _at_any_cost(self, snapshots: Snapshots, flows: Flows, lacking: Bools) -> Flows:
        """An imbalance may only have been cheaper than the load that would have to go to end it. But it means
        a blackout. So these are solved again, with all else costing next to nothing."""
        if not lacking.any():
            return flows
        again = self._insisting(some := snapshots.where(lacking))
        mended = lacking.copy()
        mended[lacking] = again.solved & ~self._lacking(some, again)
        return flows.patched(mended, again.where(mended[lacking]))

    def _insisting(self, snapshots: Snapshots) -> Flows:
        factor = INTERIOR_POINT.insistence
        flows = self._solver.solve(replace(snapshots, supply_cost=snapshots.supply_cost / factor))
        return replace(flows, price=factor * flows.price, limit_price=factor * flows.limit_price)

    def _responses(
        self,
        recourse: Recourse,
        left: Recourse,
        damage: Damage,
        parts: _Islands,
        lit: Bools,
        stateless: Bools,
        flows: Flows,
    ) -> Responses:
        """`left` is the recourse after the damage."""
        case, units, hours, leeway = self.case, self.case.units, damage.hour, recourse.leeway
        moves, sheds = np.split(flows.share, [len(MOVES) * len(units.bus)])
        moved = leeway.direction[..., None] * left.room_mw * moves.reshape(-1, *left.start_mva.shape)
        output_mva = np.where(lit[units.bus], left.start_mva + leeway.with_far_ends(moved.sum(axis=0)), 0.0)
        shed_mw = sheddable(case).real[:, hours] * np.where(lit, sheds, parts.supplied)
        imbalance_mva = np.where(lit, flows.imbalance_mva, 0.0)
        dropped_mw = is_load(units)[:, None] * (output_mva - left.start_mva).real.clip(0)
        moving = recourse.cost_of(output_mva.real, damage)
        unbalanced = abs(imbalance_mva) > BALANCED_PU * case.base_mva
        lost = lost_load_cost(case, shed_mw, imbalance_mva * unbalanced) + (moving * (dropped_mw > 0)).sum(
            axis=0
        )
        charged = (dropped_mw == 0) & (lit[units.bus] | ~stateless.any(axis=0))
        return Responses(
            hours,
            parts.island,
            parts.supplied,
            lit,
            stateless,
            (left.on > 0) & lit[units.bus] & ~damage.stopped,
            output_mva,
            shed_mw,
            dropped_mw,
            imbalance_mva,
            lost + (moving * charged).sum(axis=0),
            lost,
            flows,
            damage,
        )

    def _start(self, guess: Complexes | None, count: int) -> Complexes:
        return np.full((len(self.intact), count), np.nan + 0j) if guess is None else guess

    def _islands(self, outage: Contingency) -> _Islands:
        case, island = self.case, topology.islands(self.case, outage)
        reference = np.isin(np.arange(len(island)), np.unique(island, return_index=True)[1])
        return _Islands(
            topology.in_service(case, outage)[:, None],
            island[:, None],
            topology.supplied(case, island)[:, None],
            topology.cut_off(case, island, self.intact)[:, None],
            reference[:, None],
        )


def withdrawn_mva(grid: Grid, responses: Responses) -> Complexes:
    """What each lit bus takes out of the lines and shunts."""
    case, hours = grid.case, responses.hour
    load = load_mva(case)[:, hours]
    served = load * (1 - responses.shed_mw / np.where(load.real > 0, load.real, np.inf))
    return (served - responses.imbalance_mva - grid.unit_at_bus @ responses.output_mva) * responses.lit


def _imbalance_mva(snapshots: Snapshots, flows: Flows) -> Floats:
    """Its size at each bus of the main grid."""
    return np.asarray(abs(flows.imbalance_mva) * ~snapshots.cut_off)


def _whole_islands(island: Ints, marked: Bools) -> Bools:
    """The buses whose island has a marked one. Both are bus by snapshot."""
    snapshot, has = np.arange(island.shape[1]), np.zeros_like(marked)
    has[island[marked], np.nonzero(marked)[1]] = True
    return has[island, snapshot]

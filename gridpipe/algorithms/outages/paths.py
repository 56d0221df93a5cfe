"""The response to an outage as one path through the day.

The hours solved apart cost no more than any path, and mostly are one. If they are not, a forward walk solves
again those that break a rule, within the limits that the hours before leave. That always gives a path. While
it costs much more than it might, Benders decomposition by hour (Geoffrion, 1972) improves it: a small program
steers the units whose rules bind, the walk follows it under the real grid, and its prices come back as cuts.
"""

from dataclasses import dataclass, replace

import numpy as np

from gridpipe.algorithms.outages.duals import outage_duals
from gridpipe.algorithms.outages.redispatch import BALANCED_PU, Redispatcher, Responses
from gridpipe.algorithms.tuning import PATHS
from gridpipe.cases.arrays import Bools, Floats, rank_within
from gridpipe.cases.power.outages import Contingency
from gridpipe.models.outages.path import Course, PathRules, Walk, first_course
from gridpipe.models.outages.path_program import HourCuts, PathProgram
from gridpipe.models.outages.recourse import FALL, Recourse
from gridpipe.models.power.plan import Dispatch
from gridpipe.solvers.conic import COST_UNIT
from gridpipe.solvers.integer import Limits
from gridpipe.solvers.linear import least_sum


@dataclass(frozen=True)
class PathModel:
    """What is known of an outage's path, for a `PathProgram`."""

    steered: Bools
    cuts: HourCuts
    directed: Bools  # the hours in which a store must be told to go one way only
    keys: int = 0  # of cuts so far

    @property
    def cells(self) -> int:
        return int(self.steered.sum()) * len(self.directed)


@dataclass(frozen=True)
class Path:
    responses: Responses
    model: PathModel | None = None  # if the rules add notably to the cost
    unseen: float = 0.0  # the part of its cost that the model does not see

    @property
    def cost(self) -> float:
        return float(self.responses.cost.sum())


class PathFinder:
    """For one outage of a dispatch whose units are on or off."""

    def __init__(
        self,
        redispatcher: Redispatcher,
        dispatch: Dispatch,
        recourse: Recourse,
        outage: Contingency,
        *,
        one_way: bool,
    ) -> None:
        self.redispatcher, self.dispatch = redispatcher, dispatch
        self.recourse, self.outage = recourse, outage
        self.rules, self.one_way = PathRules(recourse, outage), one_way
        self._noise_mw = BALANCED_PU * redispatcher.case.base_mva
        self._binding = np.zeros(len(dispatch.on), dtype=bool)  # the units whose rules have held them back
        self._directed = np.zeros(len(self.rules.hours), dtype=bool)
        self._solved: list[Responses] = []  # the hours that cuts are made from
        self.lowered = 0.0  # the most by which an earlier cut was too high

    def is_path(self, running_mw: Floats) -> bool:
        """Of the outputs in the hours solved apart, as `Responses.running_mw`."""
        mw, running = self.rules.whole(np.nan_to_num(running_mw)), self.rules.whole(~np.isnan(running_mw))
        course = first_course(self.rules, mw, running)
        walk = Walk(self.rules, course)
        for hour in self.rules.hours.tolist():
            if self._breaking(mw[:, hour], running[:, hour], *walk.limits(hour)).any():
                return False
            walk.advance(hour, mw[:, hour], running[:, hour])
        return True

    def first(self, apart: Responses) -> Path:
        if self.is_path(apart.running_mw):
            return Path(apart)
        return self._walk(apart, self._course(apart))

    def best(self, apart: Responses, tolerance: float, known: PathModel | None = None) -> Path:
        """To within so many $, as far as the cuts tell. Every hour of `apart` must have its prices."""
        self._solved, best = [apart], None if known else self.first(apart)
        if best and best.cost <= apart.cost.sum() + tolerance:
            return best
        self._directed = self._directed | (known.directed if known else False)
        model, bound, tried = known or self._no_model(), apart.cost.sum(), set()
        for step in range(PATHS.most_steps + 1):
            model = self._learnt(model, tolerance)
            if (proposal := self._proposal(apart, model, tolerance)) is None:
                break
            course, bound, binding = proposal
            key = course.mw.round(3).tobytes() + course.running.tobytes() + course.steered.tobytes()
            if (best and bound >= best.cost - tolerance) or key in tried or step == PATHS.most_steps:
                recent = rank_within(model.cuts.hour, -model.cuts.key - model.keys * binding)
                model = replace(model, cuts=model.cuts.where(recent < PATHS.cuts_per_hour))
                break
            tried.add(key)
            best = min(filter(None, (best, self._walk(apart, course))), key=lambda path: path.cost)
        best = best or self.first(apart)
        return Path(best.responses, replace(model, directed=self._directed), max(best.cost - bound, 0.0))

    def _no_model(self) -> PathModel:
        none = np.zeros(0, dtype=np.int64)
        price, buses = np.zeros((len(self._binding), 0), complex), self.redispatcher.case.buses.names
        cuts = HourCuts(none, none, np.zeros(0), price, np.zeros((len(buses), 0)))
        return PathModel(self._binding.copy(), cuts, self._directed)

    def _learnt(self, model: PathModel, tolerance: float) -> PathModel:
        """With the cuts of the hours solved since, unless their like is known. None is left above those."""
        solved = Responses.joined(self._solved)
        self._solved = [solved.where(slice(0))]
        if not solved.flows.solved.any():
            return model
        duals = outage_duals(self.redispatcher.grid, self.recourse, solved, [self.outage], 0 * solved.hour)
        solved, old = solved.where(solved.flows.solved), len(model.cuts.key)
        new = np.arange(len(solved.hour))
        unbalanced = abs(solved.imbalance_mva).max(axis=0) > self._noise_mw
        dearest = abs(duals.price).max(axis=0)
        margin = PATHS.margin_pu * self.redispatcher.case.base_mva * dearest * unbalanced
        cuts = HourCuts(
            model.keys + new,
            solved.hour,
            duals.constant[solved.hour, new] + margin,
            duals.price,
            duals.by_load,
        )
        cuts, steered = HourCuts.joined([model.cuts, cuts]), model.steered | self._binding
        values = self._values(cuts, steered, solved)
        truth, hourly = values[old + new, new], tolerance / len(self.rules.hours)
        excess = (values - truth - hourly).max(axis=1, where=~unbalanced, initial=0.0)
        self.lowered = max(self.lowered, excess[:old].max(initial=0.0))
        alike = abs(cuts.price[..., None] - duals.price[:, None]).max(axis=0) <= PATHS.alike * dearest
        alike &= cuts.key[:, None] < model.keys + new
        known = (values - excess[:, None]).max(axis=0, where=alike, initial=-np.inf)
        kept = np.append(np.ones(old, dtype=bool), truth > known + hourly / 4)
        cuts = replace(cuts, constant=cuts.constant - excess).where(kept)
        return replace(model, steered=steered, cuts=cuts, keys=model.keys + len(new))

    def _values(self, cuts: HourCuts, steered: Bools, solved: Responses) -> Floats:
        """Cut by solved hour, without the steered units' moves. It is −inf for a cut of another hour."""
        either_fuel = steered | steered[self.rules.row].any(axis=1)
        per_mw, for_running, others = cuts.earnings(self.recourse.leeway, either_fuel)
        idle = cuts.constant - (others * self.dispatch.inputs[..., cuts.hour]).sum(axis=(0, 1))
        values = idle[:, None] - per_mw.T @ solved.output_mva.real - for_running.T @ solved.running
        return np.where(cuts.hour[:, None] == solved.hour, values, -np.inf)

    def _proposal(
        self, apart: Responses, model: PathModel, tolerance: float
    ) -> tuple[Course, float, Bools] | None:
        """The best course by the cuts, its cost by them, and which of them bind."""
        rules, cuts, hours = self.rules, model.cuts, len(self.rules.hours)
        program = PathProgram(self.recourse.leeway, self.outage, model.steered, cuts, np.zeros(hours))
        limits = Limits(PATHS.accuracy / 2, PATHS.nodes, neighbourhoods=())
        while True:
            rows = program.rows(self._directed, self.dispatch.running, apart.running_mw, free=True)
            if not (found := least_sum(rows, hours, self.dispatch.inputs.transpose(0, 2, 1).ravel(), limits)):
                return None
            cost, own, slack = found
            if not (wasteful := (program.both_ways_mw(own) > self._noise_mw) & ~self._directed).any():
                break
            self._directed = self._directed | wasteful
        mw, running = apart.output_mva.real.copy(), apart.running.copy()
        mw[program.own], running[program.own] = program.response(own)
        course = Course(rules.whole(mw), rules.whole(running), np.isin(np.arange(len(mw)), program.own))
        return course, COST_UNIT * cost, COST_UNIT * slack[len(slack) - len(cuts.key) :] < tolerance / hours

    def _course(self, apart: Responses) -> Course:
        return first_course(
            self.rules, self.rules.whole(apart.output_mva.real), self.rules.whole(apart.running)
        )

    def _walk(self, apart: Responses, course: Course) -> Path:
        walk, hours = Walk(self.rules, course), []
        for hour in self.rules.hours.tolist():
            row, own = self.rules.row[:, hour], apart.where(slice(hour, hour + 1))
            least, most, stopped = walk.limits(hour)
            breaking = self._breaking(own.output_mva.real[row, 0], own.running[row, 0], least, most, stopped)
            if breaking.any():
                self._binding |= breaking
                own = self._within(own, least[row], most[row], stopped[row])
            walk.advance(hour, own.output_mva.real[row, 0], own.running[row, 0])
            hours.append(own)
        return Path(Responses.joined(hours))

    def _breaking(self, mw: Floats, running: Bools, least: Floats, most: Floats, stopped: Bools) -> Bools:
        return running & (stopped | (mw < least - self._noise_mw) | (mw > most + self._noise_mw))

    def _within(self, apart: Responses, least: Floats, most: Floats, stopped: Bools) -> Responses:
        """One hour. While a surplus blacks out an island, a unit in it trips: the one that the hour solved
        apart had furthest below its least output, or else the smallest."""
        redispatcher, rules, hour = self.redispatcher, self.rules, int(apart.hour[0])
        damage = rules.damage.where(slice(hour, hour + 1)).within(least[:, None], most[:, None])
        damage, start = damage.stopping(stopped[:, None]), apart.flows.voltage
        excess_mw = least - apart.output_mva.real[:, 0]
        order = np.where(excess_mw > self._noise_mw, excess_mw, -least)
        while True:
            found = priced = redispatcher.narrowed(
                self.recourse, self.outage, damage, start, one_way=self.one_way
            )
            if (dark := apart.running & ~found.running & ~damage.stopped).any():
                priced = redispatcher.elastic(self.recourse, self.outage, damage, start)
            self._solved.append(priced)
            self._binding[rules.row[:, hour]] |= self._held(priced)
            surplus = priced.imbalance_mva.real.min() < -self._noise_mw
            if not (may_trip := dark[:, 0] & rules.thermal & (least > 0) & (surplus | (excess_mw > 0))).any():
                return found
            trips = np.arange(len(least)) == np.where(may_trip, order, -np.inf).argmax()
            damage = damage.stopping(trips[:, None])

    def _held(self, solved: Responses) -> Bools:
        """The units that stand at a limit which only the path sets."""
        damage, hour, mw = solved.damage, solved.hour[0], solved.output_mva.real[:, 0]
        (least, most), near = (damage.least_mw[:, 0], damage.most_mw[:, 0]), 100 * self._noise_mw
        planned_mw, up_mw, down_mw = self.dispatch.inputs[1:, :, hour]
        at_most = (mw > most - near) & (
            most < np.minimum(planned_mw + up_mw, self.rules.damage.most_mw[:, hour])
        )
        at_least = (mw < least + near) & ((least > planned_mw - down_mw + near) | self._pressed(solved)[:, 0])
        return solved.running[:, 0] & (at_most | at_least)

    def _pressed(self, solved: Responses) -> Bools:
        """The units whose output costs more to carry away than to back down."""
        price = solved.flows.price.real[self.rules.units.bus]
        return price < -self.recourse.cost_per_mwh[FALL][:, solved.hour]

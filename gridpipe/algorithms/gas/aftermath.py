"""The rest of the day after a failure, from the plan's state at that hour.

Compiling a model takes longer than solving it. So the failures of one hour share one model of the whole
network, in which parameters take a pipe, a well or a storage out. A failed station changes the model's rules,
and a search for other modes reads the case, so those get a model of the damaged case.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gridpipe.algorithms.gas import margins, orders
from gridpipe.algorithms.gas.linearisation import Linearisation
from gridpipe.algorithms.gas.modes import Effort, first_restrictions, improve
from gridpipe.algorithms.gas.newton import Attempt, Newton
from gridpipe.algorithms.gas.plan import GasPlan
from gridpipe.algorithms.gas.rationing import Rationing, in_fuel
from gridpipe.algorithms.gas.storage import resting
from gridpipe.algorithms.gas.tuning import TUNING
from gridpipe.cases.agreement import Agreement
from gridpipe.cases.arrays import Bools, Floats, Ints
from gridpipe.cases.gas.case import RUNNING, GasCase
from gridpipe.cases.gas.failures import GasFailure, from_hour, without
from gridpipe.cases.gfus import FuelNeed
from gridpipe.cases.tables.quantities import HOUR_S
from gridpipe.errors import SolveError
from gridpipe.models.gas.mesh import Mesh
from gridpipe.models.gas.network import Working
from gridpipe.models.gas.solution import GasSolution, Modes


@dataclass(frozen=True)
class Slopes:
    """By how much the firm gas that is lost changes with the plan's state at the failure."""

    kg_per_pa: Floats  # at each point
    per_drawn: Floats  # for each kg that a storage has given


@dataclass(frozen=True)
class GasOutage:
    """If no flows keep the limits, no GFU counts on any gas, and all firm load counts as lost."""

    failure: GasFailure
    mw: Floats  # GFU by hour, for the whole horizon: the most that each gives, up to what it asked for
    unserved_kg: float  # of firm load; NaN without flows
    lost_kg: float  # that, less what the plan itself sheds in those hours
    flows: dict[str, np.ndarray]  # those that prove it, if it is sent or its element's worst
    slopes: Slopes | None = None  # if it loses any
    number: int | None = None  # from 1, if it is sent


class Aftermath:
    """Of the failures that begin in one hour."""

    def __init__(self, case: GasCase, agreement: Agreement, plan: GasPlan, need: FuelNeed, hour: int) -> None:
        self.agreement, self.plan, self.need, self.later = agreement, plan, need, np.s_[:, hour:]
        self.case = from_hour(plan.case_after(case, hour), hour, agreement.contract_price_per_kg)
        self.mesh = Mesh(self.case, in_fuel(agreement, self.case.hours))

    def solve(
        self, failure: GasFailure, guess: Linearisation | None, *, dive: bool = True
    ) -> tuple[GasOutage, Linearisation | None]:
        """`guess` is from the same element's failure in an earlier hour. Also gives one for a later hour.

        Without the dive, a GFU whose share is below its minimum just gives nothing.
        """
        mw = self.plan.schedule.highest_mw.copy()
        if (found := self._relaxed(failure, guess)) is None:
            mw[self.later] = 0.0
            lost_kg = self._beyond_plan(self._kg(self.case.nodes.load_kg_s.clip(0)))
            return GasOutage(failure, mw, np.nan, lost_kg, {}), None
        network, relaxed = found
        attempt = network.rationing.dive(network.newton, relaxed) if dive else relaxed
        solution, mesh = attempt.solution, network.mesh
        mw[self.later] = network.rationing.mw(solution.mw)
        shed = np.where(solution.shed > TUNING.idle, solution.shed, 0.0)
        unserved_kg = self._kg(mesh.unit_kg_s * shed)
        lost_kg = self._beyond_plan(unserved_kg)
        points, segments = self._remaining(failure)
        whole = mesh.points == len(points) and len(mesh.pipe) == len(segments)
        flows = _flows(mesh, attempt, *((points, segments) if whole else (np.s_[:], np.s_[:])))
        slopes = network.slopes(relaxed.solution, np.ones_like(points) if whole else points)
        outage = GasOutage(failure, mw, unserved_kg, lost_kg, flows, slopes if lost_kg else None)
        return outage, relaxed.point if whole else None

    def _relaxed(self, failure: GasFailure, guess: Linearisation | None) -> "tuple[_Network, Attempt] | None":
        if failure.kind != "station":
            self._shared.working.all_but(self.mesh, failure)
            if attempt := self._shared.relaxed(guess, search=False):
                return self._shared, attempt
        damaged = self._network(Mesh(without(self.case, failure), self.mesh.agreement))
        attempt = damaged.relaxed(None if failure.kind == "pipe" else guess, search=True)
        return (damaged, attempt) if attempt else None

    @cached_property
    def _shared(self) -> "_Network":
        return self._network(self.mesh)

    def _network(self, mesh: Mesh) -> "_Network":
        rationing = Rationing(mesh, self.agreement, self.plan.schedule, self.need)
        return _Network(mesh, rationing, self.plan.station_mode[self.later])

    def _remaining(self, failure: GasFailure) -> tuple[Bools, Bools]:
        """The points and the segments that the damaged case has."""
        mesh, pipe = self.mesh, failure.number if failure.kind == "pipe" else -1
        return np.r_[np.ones(mesh.nodes, dtype=bool), mesh.joint_pipe != pipe], mesh.pipe != pipe

    def _beyond_plan(self, unserved_kg: float) -> float:
        """To the gram, so that losses which a table shows as equal are equal."""
        kg = unserved_kg - self._kg(self.plan.unserved_kg_s[self.later])
        return round(kg, 3) if kg > TUNING.fuel_noise * self.mesh.unit_kg else 0.0

    @staticmethod
    def _kg(hourly_kg_s: Floats) -> float:
        return float(HOUR_S * hourly_kg_s.sum())


class _Network:
    """Stations keep their planned modes, unless others help."""

    def __init__(self, mesh: Mesh, rationing: Rationing, planned: Ints) -> None:
        self.mesh, self.rationing, self.working = mesh, rationing, Working.of(mesh)
        self.firm_price = TUNING.outage_firm_rank * orders.dire_price(mesh)
        restrictions = first_restrictions(mesh)
        restrictions = replace(restrictions, shedding=replace(restrictions.shedding, price=self.firm_price))
        if mesh.starts_outside.any():
            restrictions = margins.while_returning(mesh, restrictions)
        allowed = mesh.case.stations.allowed
        stands = np.take_along_axis(allowed, planned[None], axis=0)[0]
        self.modes = Modes(np.where(stands, planned, RUNNING - allowed[::-1].argmax(axis=0)), *resting(mesh))
        self.newton = Newton(mesh, rationing.order, restrictions, self.working)

    def relaxed(self, guess: Linearisation | None, *, search: bool) -> Attempt | None:
        """With GFUs that may run below their minimums."""
        self.rationing.reset()
        try:
            attempt = self.newton.converge(self._start(guess), self.modes)
            if not attempt.feasible:
                attempt = improve(self.newton, attempt, Effort.SEARCH) if search else attempt
            elif attempt.solution.shed.max() > TUNING.idle or not self.rationing.is_met(attempt.solution.mw):
                attempt = improve(self.newton, attempt, Effort.PIVOTS)
        except SolveError:
            return None
        return attempt if attempt.feasible else None

    def slopes(self, solution: GasSolution, points: Bools) -> Slopes:
        """A slope that the value of the GFUs' fuel could explain is not about firm gas, and is left out.

        `points` are those of the plan that this mesh has.
        """
        mesh, kg_per_pa = self.mesh, np.zeros(len(points))
        least = max(self.rationing.top_rank, TUNING.ration_ranks[-1]) * mesh.usual_price / self.firm_price
        if mesh.time.dynamic:
            saved = solution.shadow_price["start"][:, 0] / self.firm_price
            held = ((mesh.at(mesh.tail) + mesh.at(mesh.head)) @ mesh.volume / 2)[:, 0]
            matters = (abs(saved) > least * held) & (held > 0)
            kg_per_pa[points] = -saved * matters * mesh.unit_kg / mesh.unit_pa
        per_drawn = solution.shadow_price["drawn"].sum(axis=1) / self.firm_price
        return Slopes(kg_per_pa, per_drawn * (abs(per_drawn) > least))

    def _start(self, guess: Linearisation | None) -> Linearisation:
        cold, last = Linearisation.cold(self.mesh), np.s_[:, -self.mesh.time.size :]
        if guess is None:
            return cold
        pipes = replace(cold.pipes.at(guess.pipes.drive[last]), curvature=guess.pipes.curvature[last])
        return replace(
            cold, pipes=pipes, compressors=replace(cold.compressors, ratio=guess.compressors.ratio[last])
        )


def _flows(
    mesh: Mesh, attempt: Attempt, points: Bools | slice, segments: Bools | slice
) -> dict[str, np.ndarray]:
    solution = attempt.solution
    pressure = (
        np.hstack([solution.initial_pressure, solution.pressure]) if mesh.time.dynamic else solution.pressure
    )
    flows = {
        "inflow_kg_s": (solution.flow + solution.packing / 2)[segments],
        "outflow_kg_s": (solution.flow - solution.packing / 2)[segments],
        "flow_kg_s": solution.station_flow,
        "supply_kg_s": solution.supply,
        "draw_kg_s": solution.draw,
        "unserved_kg_s": solution.shed,
    }
    return {name: mesh.unit_kg_s * flow for name, flow in flows.items()} | {
        "pressure_pa": mesh.unit_pa * pressure[points],
        "fuel_kg_s": solution.mw,
        "mode": attempt.modes.station,
    }

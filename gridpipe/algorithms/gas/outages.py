"""What the GFUs could still burn after each element fails, from each hour on.

The network starts from its plan's state. Firm load comes first, then the GFUs' planned output, then their
headroom. An earlier hour comes before a later one, so linepack is used until it runs out, and GFUs that share
a shortage lose equal shares of their fuel.
"""

from dataclasses import dataclass, replace
from itertools import groupby

import cvxpy as cp
import numpy as np

from gridpipe.algorithms.gas import margins, orders
from gridpipe.algorithms.gas.linearisation import Linearisation
from gridpipe.algorithms.gas.modes import Effort, first_restrictions, improve
from gridpipe.algorithms.gas.newton import Attempt, Newton
from gridpipe.algorithms.gas.plan import GasPlan
from gridpipe.algorithms.gas.storage import resting
from gridpipe.algorithms.gas.tuning import TUNING
from gridpipe.cases.agreement import Agreement
from gridpipe.cases.arrays import Floats
from gridpipe.cases.gas.case import RUNNING, GasCase
from gridpipe.cases.gas.failures import GasFailure, failures, rest_of_day
from gridpipe.cases.gfus import CUT_MW, Schedule
from gridpipe.cases.tables.quantities import HOUR_S
from gridpipe.errors import SolveError
from gridpipe.models.gas.mesh import Mesh
from gridpipe.models.gas.solution import Modes
from gridpipe.models.gfus import GfuVariables
from gridpipe.solvers.quadratic import Square
from gridpipe.solvers.terms import Terms, total


@dataclass(frozen=True)
class GasOutage:
    failure: GasFailure
    mw: Floats  # GFU by hour, for the whole horizon: the most that each gives, up to what it asked for
    unserved_kg: float  # of firm load; NaN if no flows keep the limits, so that no GFU counts on any gas
    flows: dict[str, np.ndarray]  # those that prove it, from the failure on, if it is sent
    number: int | None = None  # from 1, if it is sent


def gas_outages(case: GasCase, agreement: Agreement, plan: GasPlan) -> tuple[GasOutage, ...]:
    """Every failure. Sent are those that cut a GFU, unless the same element does so at least as much in every
    hour when it fails at another time. They are numbered by what they cut, which says nothing of the case."""
    asked_mw, found, sent = plan.schedule.highest_mw, [], []
    for _, same in groupby(failures(case), lambda failure: (failure.kind, failure.number)):
        drive = None
        worst: list[GasOutage] = []
        for failure in same:
            outage, drive = _solved(case, agreement, plan, failure, drive)
            found.append(replace(outage, flows={}))
            if not any((mw <= outage.mw + CUT_MW).all() for mw in (asked_mw, *(each.mw for each in worst))):
                worst = [*(each for each in worst if (outage.mw > each.mw + CUT_MW).any()), outage]
        sent += worst
    sent.sort(key=lambda outage: (outage.mw.sum(), outage.mw.tobytes()))
    numbered = {outage.failure: replace(outage, number=n) for n, outage in enumerate(sent, start=1)}
    return tuple(numbered.get(outage.failure, outage) for outage in found)


def to_send(outages: tuple[GasOutage, ...], agreement: Agreement) -> Floats:
    """Outage by GFU by hour."""
    sent = sorted((outage for outage in outages if outage.number), key=lambda outage: outage.number or 0)
    return np.array([outage.mw for outage in sent]).reshape(-1, len(agreement.gfus), agreement.hours)


def _solved(
    case: GasCase, agreement: Agreement, plan: GasPlan, failure: GasFailure, drive: Floats | None
) -> tuple[GasOutage, Floats | None]:
    """`drive` guesses the flows, from the same element's failure in an earlier hour. Also returns its own."""
    schedule, fuel, later = plan.schedule, agreement.fuel, np.s_[:, failure.hour :]
    rest = rest_of_day(plan.case_after(case, failure.hour), failure, agreement.contract_price_per_kg)
    mesh, mw = Mesh(rest, _in_fuel(agreement, rest.hours)), schedule.highest_mw.copy()
    output_kg_s, asked_kg_s = (fuel.kg_s(each, schedule.on)[later] for each in (schedule.mw, mw))
    attempt = _best(mesh, output_kg_s, asked_kg_s, plan.station_mode[later], drive)
    if attempt is None:
        mw[later] = 0.0
        return GasOutage(failure, mw, np.nan, {}), None
    solution = attempt.solution
    left_mw = fuel.mw(solution.mw)
    mw[later] = np.where(
        left_mw < CUT_MW, 0.0, np.where(left_mw > mw[later] - CUT_MW / 5, mw[later], left_mw)
    )
    pressure = (
        np.hstack([solution.initial_pressure, solution.pressure]) if mesh.time.dynamic else solution.pressure
    )
    flows: dict[str, np.ndarray] = {
        "inflow_kg_s": solution.flow + solution.packing / 2,
        "outflow_kg_s": solution.flow - solution.packing / 2,
        "flow_kg_s": solution.station_flow,
        "supply_kg_s": solution.supply,
        "draw_kg_s": solution.draw,
        "unserved_kg_s": solution.shed,
    }
    flows = {name: mesh.unit_kg_s * flow for name, flow in flows.items()}
    flows |= {"pressure_pa": mesh.unit_pa * pressure, "fuel_kg_s": solution.mw, "mode": attempt.modes.station}
    unserved_kg = HOUR_S * flows["unserved_kg_s"].sum(where=solution.shed > TUNING.idle)
    return GasOutage(failure, mw, float(unserved_kg), flows), attempt.point.pipes.drive


def _in_fuel(agreement: Agreement, hours: int) -> Agreement:
    """With each GFU measured in the kg/s that it burns, so that it can also lose its no-load fuel."""
    full_kg_s = agreement.fuel.kg_s(agreement.capacity_mw, np.ones(1))[:, 0].tolist()
    straight = {"no_load_kg_s": 0.0, "kg_s_per_mw": 1.0, "kg_s_per_mw2": 0.0}
    gfus = (
        gfu.model_copy(update=straight | {"capacity_mw": kg_s})
        for gfu, kg_s in zip(agreement.gfus, full_kg_s, strict=True)
    )
    return agreement.model_copy(update={"hours": hours, "k": 0, "gfus": tuple(gfus)})


def _best(
    mesh: Mesh, output_kg_s: Floats, asked_kg_s: Floats, planned: np.ndarray, drive: Floats | None
) -> Attempt | None:
    """Stations keep their planned modes, unless others help."""
    restrictions = first_restrictions(mesh)
    point = Linearisation.cold(mesh)
    allowed = mesh.case.stations.allowed
    if mesh.starts_outside.any():
        restrictions = margins.while_returning(mesh, restrictions)
    if drive is not None:
        point = replace(point, pipes=point.pipes.at(drive[:, -mesh.time.size :]))
    stands = np.take_along_axis(allowed, planned[None], axis=0)[0]
    modes = Modes(np.where(stands, planned, RUNNING - allowed[::-1].argmax(axis=0)), *resting(mesh))
    newton = Newton(mesh, _order(mesh, output_kg_s, asked_kg_s - output_kg_s), restrictions)
    try:
        attempt = newton.converge(point, modes)
        if (
            not attempt.feasible
            or (attempt.solution.mw < asked_kg_s - TUNING.fuel_noise * mesh.unit_kg_s).any()
        ):
            attempt = improve(newton, attempt, Effort.PIVOTS if attempt.feasible else Effort.SEARCH)
    except SolveError:
        return None
    return attempt if attempt.feasible else None


def _order(mesh: Mesh, output_kg_s: Floats, headroom_kg_s: Floats) -> orders.Order:
    step = TUNING.outage_haste / mesh.time.hours
    price = TUNING.outage_rank * orders.dire_price(mesh) / mesh.unit_kg_s
    haste, on = 1 + step * np.arange(mesh.time.hours)[::-1], output_kg_s + headroom_kg_s > 0
    terms, squares, fuel_kg_s = Terms(), [], cp.Constant(output_kg_s + headroom_kg_s)
    for kg_s, rank in ((output_kg_s, 1.0), (headroom_kg_s, TUNING.outage_headroom_rank)):
        cut = cp.Variable(kg_s.shape)
        terms += Terms(total(rank * price * haste * kg_s, cut), [cut >= 0, cut <= 1])
        squares.append(Square(cp.Constant(rank * price * step / 4 * kg_s), cut))
        fuel_kg_s -= cp.multiply(kg_s, cut)
    gfus = GfuVariables(fuel_kg_s, cp.Constant(on.astype(float)), None)
    return orders.Order(gfus, terms, lambda: Schedule(output_kg_s + headroom_kg_s, on), tuple(squares))

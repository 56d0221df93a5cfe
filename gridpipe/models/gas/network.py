"""The gas network over the horizon and its reserve calls, as a convex model around one linearisation."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from gridpipe.cases.arrays import Floats
from gridpipe.cases.gas.failures import GasFailure
from gridpipe.models.gas.demands import bids, firm_loads, gfu_fuel
from gridpipe.models.gas.guard import expected_loss
from gridpipe.models.gas.limit import Limit
from gridpipe.models.gas.mesh import Mesh
from gridpipe.models.gas.part import Part
from gridpipe.models.gas.pipes import pipes
from gridpipe.models.gas.pressures import Pressures, day_ends, pressure_limits
from gridpipe.models.gas.solution import GasSolution, Modes, Restrictions
from gridpipe.models.gas.stations import Indicators, stations
from gridpipe.models.gas.supplies import storages, wells
from gridpipe.models.gas.tangent import Tangent
from gridpipe.models.gfus import GfuVariables
from gridpipe.solvers.terms import Terms


@dataclass(frozen=True)
class Elastic:
    """Lets a model break its limits, at `price` for each unit of pressure or gas."""

    price: float
    balance: bool  # whether gas may also appear and vanish at nodes


@dataclass(frozen=True)
class Working:
    """Columns of 1, with 0 for what has failed. They let one compiled model serve many failures."""

    segments: cp.Parameter
    wells: cp.Parameter
    storages: cp.Parameter

    @classmethod
    def of(cls, mesh: Mesh) -> "Working":
        rows = len(mesh.pipe), len(mesh.case.wells.names), len(mesh.case.storages.names)
        return cls(*(cp.Parameter((count, 1), value=np.ones((count, 1))) for count in rows))

    def all_but(self, mesh: Mesh, failure: GasFailure) -> None:
        for kind, works in (("pipe", self.segments), ("well", self.wells), ("storage", self.storages)):
            number = mesh.pipe if kind == "pipe" else np.arange(works.size)
            works.value = 1.0 - ((number == failure.number) & (kind == failure.kind))[:, None]


class GasModel:
    """The model is `linear` plus `squares` and `proximal`.

    Stations are held to `modes`, unless `choice` gives binary variables for them.
    """

    def __init__(
        self,
        mesh: Mesh,
        gfus: GfuVariables,
        tangent: Tangent,
        modes: Modes,
        restrictions: Restrictions,
        elastic: Elastic | None = None,
        choice: Indicators | None = None,
        working: Working | None = None,
    ) -> None:
        p = Pressures.of(mesh, elastic=elastic is not None)
        stored = storages(mesh, modes, restrictions.drawn, working and working.storages)
        parts = self._parts = [
            pressure_limits(mesh, p, restrictions),
            day_ends(mesh, p),
            pipes(mesh, p, tangent.weymouth, working and working.segments),
            stations(mesh, p, tangent.power, choice or Indicators.fixed(mesh, modes.station)),
            wells(mesh, working and working.wells),
            stored,
            firm_loads(mesh, restrictions.shedding),
            bids(mesh),
            gfu_fuel(mesh, gfus, tangent.output, tangent.ceiling),
            imbalance(mesh) if elastic and elastic.balance else Part(),
        ]
        self.limits = {name: limit for part in parts for name, limit in part.limits.items()}
        self.limits["balance"] = Limit(-sum(part.injection for part in parts), 0.0, 0.0)
        self.squares = [square for part in parts for square in part.squares]
        self.proximal = [square for part in parts for square in part.proximal]
        self._cost = cp.sum(sum(x.cost for x in parts))
        self._slack = cp.sum(sum(x.slack for x in parts))
        self._guard = expected_loss(mesh, p, stored.values["hourly_draw"], restrictions.guard)
        self.linear = self._guard + Terms(
            self._cost + (elastic.price * self._slack if elastic else 0.0),
            [constraint for limit in self.limits.values() for constraint in limit.constraints],
        )

    @property
    def terms(self) -> Terms:
        squares = self.squares + self.proximal
        return self.linear + Terms(sum(square.cost for square in squares if square.weight.value.any()))

    def solution(self) -> GasSolution:
        """That of the last solve."""
        return GasSolution(
            **{name: _value(value) for part in self._parts for name, value in part.values.items()},
            shadow_price={name: limit.shadow_price() for name, limit in self.limits.items()},
            cost=float(self._cost.value) + sum(square.value for square in self.squares),
            guard_cost=float(cp.sum(self._guard.cost).value),
            slack=float(self._slack.value),
        )


def imbalance(mesh: Mesh) -> Part:
    """Gas that appears or vanishes at nodes, which shows where a network without a solution fails."""
    lacking, surplus = (cp.Variable((mesh.nodes, mesh.time.size), nonneg=True) for _ in range(2))
    return Part(
        injection=mesh.at(np.arange(mesh.nodes)) @ (lacking - surplus),
        slack=cp.sum(lacking + surplus) / mesh.time.steps_per_hour,
    )


def _value(expression: cp.Expression) -> Floats:
    if not expression.size:
        return np.zeros(expression.shape)
    return np.array(expression.value, dtype=float).reshape(expression.shape)

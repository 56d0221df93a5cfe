"""The master with its hours cut apart.

Ramps and the worst outage, which is that of the whole day, tie the hours together. Here they are replaced by
*tolls* on each hour's outputs and outage scores.
"""

from dataclasses import dataclass, fields

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from gridpipe.cases.arrays import Bools, Floats, Ints
from gridpipe.models.power.fleet import Fleet
from gridpipe.models.power.plan import Dispatch
from gridpipe.models.power.scheduler import Security
from gridpipe.solvers.conic import COST_UNIT
from gridpipe.solvers.linear import WarmProgram
from gridpipe.solvers.terms import Terms, flat

NOTABLE = 3.0
"""In $: a cut joins the model if it raises an hour's cost by this much."""
MOST_SOLVES = 3
NEAR_MW = 0.02


@dataclass(frozen=True)
class Tolls:
    weights: Floats  # how much each outage's score counts; they add up to 1
    per_mwh: Floats  # unit by hour, in $

    def toward(self, other: "Tolls", share: float) -> "Tolls":
        return Tolls(
            self.weights + share * (other.weights - self.weights),
            self.per_mwh + share * (other.per_mwh - self.per_mwh),
        )


@dataclass(frozen=True)
class Ways:
    """Ways to run one hour, each of which is a column."""

    hour: Ints
    cost: Floats  # without tolls, in $
    scores: Floats  # outage by way, in $
    inputs: Floats  # on, p, up and down, by unit by way

    def __add__(self, other: "Ways") -> "Ways":
        parts = (field.name for field in fields(self))
        return Ways(*(np.concatenate([getattr(self, name), getattr(other, name)], axis=-1) for name in parts))

    def where(self, kept: Bools | Ints) -> "Ways":
        return Ways(*(getattr(self, field.name)[..., kept] for field in fields(self)))

    def distinct(self) -> "Ways":
        rounded = np.vstack([self.hour, self.inputs.reshape(-1, len(self.hour)).round(1)])
        return self.where(np.unique(rounded, axis=1, return_index=True)[1])

    @property
    def on(self) -> Bools:
        return self.inputs[0] > 0.5

    @property
    def p_mw(self) -> Floats:
        return self.inputs[1]

    def tolled(self, tolls: Tolls) -> Floats:
        return self.cost + tolls.weights @ self.scores + (tolls.per_mwh[:, self.hour] * self.p_mw).sum(axis=0)


class HourlyCosts:
    """What each hour costs under any commitment in a range, with its tolls and without start-ups."""

    def __init__(self, fleet: Fleet, terms: Terms, security: Security, tolls: Tolls) -> None:
        self._open, self._security = fleet.allowed.open, security
        scores, cuts = security.scores(fleet)
        shown = cp.hstack([flat(part) for part in (scores, fleet.on, fleet.p_mw, fleet.up_mw, fleet.down_mw)])
        self._program = WarmProgram(terms + Terms(0.0, cuts), fleet.on.variables()[0], shown)
        self._ways: list[Ways] = []
        self.charge(tolls)

    @property
    def ways(self) -> Ways:
        """All that `at` has found."""
        return sum(self._ways[1:], self._ways[0])

    def charge(self, tolls: Tolls) -> None:
        self.tolls, none = tolls, np.zeros(self._open.size)
        on_scores = COST_UNIT * np.tile(tolls.weights, self._open.shape[1])
        self._program.charge(np.concatenate([on_scores, none, tolls.per_mwh.ravel(order="F"), none, none]))

    def at(self, on: Bools) -> tuple[Floats, Floats]:
        """The cost of each hour, and its slope in on/off."""
        cost, slope, ways = self.between(on, on)
        self._ways.append(ways)
        return cost, slope

    def include(self, dispatch: Dispatch) -> None:
        """Add the ways of a dispatch that is known to keep to the ramps, and to balance the outages."""
        p_mw, before = (
            dispatch.p_mw.ravel(order="F"),
            self._open.size + len(self.tolls.weights) * self._open.shape[1],
        )
        (entries,) = np.nonzero(dispatch.running.ravel(order="F"))
        with self._program.pinned(before + entries, p_mw[entries] - NEAR_MW, p_mw[entries] + NEAR_MW):
            self.at(dispatch.running)

    def between(self, lowest: Bools, highest: Bools) -> tuple[Floats, Floats, Ways]:
        """The same for the best fractional on/off within these limits, and the ways to it.

        The model holds only the cuts that recent dispatches needed. Others are recalled as they are broken.
        """
        where, weights = self._open.T, self.tolls.weights
        for left in reversed(range(MOST_SOLVES)):
            found = self._program.solve(lowest.T[where].astype(float), highest.T[where].astype(float))
            scores, inputs = np.split(found.shown, [len(weights) * len(where)])
            scores = COST_UNIT * scores.reshape(len(where), -1).T
            inputs = inputs.reshape(4, *where.shape).swapaxes(1, 2)
            recalled, planes, constant = self._security.recalled(
                Dispatch(*inputs), scores + NOTABLE / np.maximum(weights[:, None], 1e-9)
            )
            if not left or not len(constant):
                break
            self._program.require(sp.csr_array(planes / COST_UNIT), constant / COST_UNIT)
        hours, slope = np.arange(len(where)), np.zeros(lowest.shape)
        slope.T[where] = found.slope
        cost = Ways(hours, found.parts, scores, inputs).tolled(self.tolls)
        return cost, slope, Ways(hours, found.parts, np.maximum(scores, recalled), inputs)

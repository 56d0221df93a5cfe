"""The cheapest way through one hour on a grid that has lost some lines."""

from dataclasses import dataclass

import numpy as np

from gridpipe.cases.arrays import Bools, Floats
from gridpipe.cases.power.case import Outage
from gridpipe.errors import SolveError
from gridpipe.models.outages import topology
from gridpipe.models.outages.program import ATTEMPTS, FASTEST, Program, Solution
from gridpipe.models.outages.recourse import Loads, Recourse, imbalance_cost_per_mwh
from gridpipe.models.outages.rows import NetworkRows
from gridpipe.models.outages.supplies import Supplies

NEAR_LIMIT = 0.85
"""A line's rating enters the model once the line has been loaded this far."""


@dataclass(frozen=True)
class Response:
    """A solved hour. The grid's limits are the same in every hour, so both halves say something of all."""

    state: Floats  # see `Grid`
    output_mva: np.ndarray  # complex, for each unit
    delivered_mva: np.ndarray  # complex, to each bus's load
    flow_mva: Floats  # at the busier end of each line
    price: np.ndarray  # complex, in $/MWh at each bus
    rent: float  # the most that any state of the grid earns by buying and selling at these prices, in $


class DamagedGrid:
    """An island without a unit is left out, load and all. One with a unit may go dark, so only the main grid
    keeps its lowest voltages.

    Ratings and imbalance double the size of the problem and seldom matter, so each is added when a solution
    shows that it does.
    """

    def __init__(
        self, rows: NetworkRows, outage: Outage, watched: Bools | None = None, dark: Bools | None = None
    ) -> None:
        """`dark` are the buses of further islands to leave out."""
        self.rows, self.outage = rows, outage
        self.watched = rows.unwatched if watched is None else watched
        self.case = case = rows.grid.case
        self.island = topology.islands(case, outage)
        self.supplied = topology.supplied(case, self.island) & (True if dark is None else ~dark)
        self.lines = topology.in_service(case, outage) & self.supplied[case.lines.from_bus]
        self.loads = Loads(case, self.supplied)
        self.cut_off = self._unbalanced = topology.cut_off(case, self.island, rows.island) & self.supplied
        self._programs: dict[Recourse, Program] = {}

    def solve(self, recourse: Recourse, hour: int) -> Response:
        rating = self.case.lines.emergency_rating_mva
        while True:
            response = self._balanced(recourse, hour)
            overloaded = (response.flow_mva > rating) & ~self.watched
            if not overloaded.any():
                return response
            self.watched, self._programs = self.watched | (response.flow_mva > NEAR_LIMIT * rating), {}

    def _balanced(self, recourse: Recourse, hour: int) -> Response:
        if (self.supplied & ~self._unbalanced).any():
            if solution := self._program(recourse).solve(hour, FASTEST):
                response = self._response(recourse, hour, solution)
                if abs(response.price.view(float)).max() <= 1.000001 * imbalance_cost_per_mwh(self.case):
                    return response
            self._unbalanced, self._programs = self.supplied, {}
        for settings in ATTEMPTS:
            if solution := self._program(recourse).solve(hour, settings):
                return self._response(recourse, hour, solution)
        lines = ", ".join(self.case.lines.names[line] for line in self.outage)
        raise SolveError(
            f"Clarabel could not solve hour {hour + 1} without {lines}, even on its safest settings."
        )

    def _program(self, recourse: Recourse) -> Program:
        if recourse not in self._programs:
            self._programs[recourse] = self._new_program(Supplies.of(recourse, self.loads, self._unbalanced))
        return self._programs[recourse]

    def _new_program(self, supplies: Supplies) -> Program:
        return Program(
            self.rows, self.rows.part(self.supplied, self.lines, self.watched, self.cut_off), supplies
        )

    def _response(self, recourse: Recourse, hour: int, solution: Solution) -> Response:
        base, buses, program = self.case.base_mva, len(self.supplied), self._program(recourse)
        supplies, moves = program.supplies, program.supplies.unit >= 0
        output, delivered = recourse.start_mva[:, hour].copy(), self.loads.mva[:, hour].copy()
        np.add.at(output, supplies.unit[moves], solution.added_mva[moves])
        np.subtract.at(delivered, supplies.bus[~moves], solution.added_mva[~moves])
        flow = base * abs(self.rows.ends @ solution.state).reshape(2, -1).max(axis=0) * self.lines
        price = (solution.dual[:buses] + 1j * solution.dual[buses : 2 * buses]) / base
        return Response(
            solution.state, output, delivered, flow, price, float(program.part.limit @ solution.dual)
        )

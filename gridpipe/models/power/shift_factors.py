"""The DC approximation: how injections, and lost lines, move active power over the grid."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from gridpipe.cases.arrays import Floats, Ints
from gridpipe.cases.power.case import PowerCase
from gridpipe.solvers.terms import placement


class ShiftFactors:
    """What an island's injections do not add up to is taken from its buses in proportion to their load."""

    def __init__(self, case: PowerCase) -> None:
        self.case, lines, buses = case, case.lines, len(case.buses.names)
        self._ends = sp.csr_array(placement(lines.from_bus, buses) - placement(lines.to_bus, buses))
        susceptance = np.copysign(1 / np.hypot(lines.r_pu, lines.x_pu), lines.x_pu) / lines.tap
        self._flow = sp.csr_array(sp.diags_array(susceptance) @ self._ends.T)
        count, self._island = connected_components(self._ends @ self._ends.T, directed=False)
        self._in_island = placement(self._island, count)
        weight = case.buses.load_mw.clip(0).sum(axis=1) + 1e-9
        self._slack = (weight / (self._in_island @ weight)[self._island])[:, None]
        grounded = np.isin(np.arange(buses), np.unique(self._island, return_index=True)[1])
        self._matrix = sp.csc_array(self._ends @ self._flow + sp.diags_array(grounded.astype(float)))

    def flow_mw(self, injected_mw: Floats) -> Floats:
        """Line by column, from the from bus to the to bus."""
        balanced = injected_mw - self._slack * (self._in_island @ injected_mw)[self._island]
        return self._flow @ splu(self._matrix).solve(balanced)

    def of_lines(self, lines: Ints) -> Floats:
        """Line by bus: the flow that one MW of injection causes."""
        factors = splu(self._matrix).solve(self._flow[lines].toarray().T)
        return (factors - (self._in_island @ (self._slack * factors))[self._island]).T

    def transfers(self) -> Floats:
        """Line by line: the flow that sending one MW from one end of the second to its other end causes."""
        return self.flow_mw(self._ends.toarray())

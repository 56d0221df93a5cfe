"""What the plan expects to pay for the firm gas that failures would leave unserved."""

import cvxpy as cp
import numpy as np

from gridpipe.models.gas.mesh import Mesh
from gridpipe.models.gas.pressures import Pressures
from gridpipe.models.gas.solution import Guard
from gridpipe.solvers.terms import Terms, hourly_planes, placement, total


def expected_loss(mesh: Mesh, p: Pressures, hourly_draw: cp.Expression, guard: Guard | None) -> Terms:
    """One epigraph variable for each element: its loss, less that of the plan that was last examined."""
    if guard is None:
        return Terms()
    time, (elements, own) = mesh.time, np.unique(guard.element, return_inverse=True)
    drawn = hourly_draw @ np.triu(np.ones((time.hours, time.hours)), k=1)
    pressure = p.states[:, : time.plan_steps : time.steps_per_hour]
    in_its_hour = placement(guard.hour, time.hours).T.toarray()[:, None, :]
    base = guard.base_kg[elements] / mesh.unit_kg
    cuts = guard.constant_kg / mesh.unit_kg - base[own]
    for slope, state in ((guard.kg_per_pa * mesh.unit_pa / mesh.unit_kg, pressure), (guard.per_drawn, drawn)):
        if slope.any():
            cuts = cuts + cp.sum(hourly_planes(slope[:, :, None] * in_its_hour, state), axis=1)
    rise = cp.Variable(len(elements))
    return Terms(total(guard.price_per_kg[elements] * mesh.unit_kg, rise), [rise >= -base, rise[own] >= cuts])

"""Steps for the variational equations that span several short stochastic batches.

The trajectory stops at each batch's edge, but its transition matrix Φ does not feel them. Nor does R, the response to a
unit acceleration that lasts a whole step. From the state x at an edge a inside the step, and that batch's u,

    δx(t) = Φ(t) Φ(a)⁻¹ (x - R(a) u) + R(t) u
"""

from typing import NamedTuple

import numpy as np

from odp.core.arrays import Floats, Ints
from odp.core.maths.chebyshev import Piecewise
from odp.core.parameters import Values
from odp.dynamics.forces.total import ForceSum
from odp.dynamics.model import Dynamics
from odp.dynamics.partials.variational import StepTransitions, stochastic_axes
from odp.dynamics.propagation.collocation import LEGENDRE, NODES, STAGES, TERMS
from odp.dynamics.propagation.propagator import impulse_time_s
from odp.dynamics.trajectory import Trajectory

_REACH = 0.5
"""A merged step lasts at most this part of the time in which a body could be reached."""
_LOOSER = 10.0
"""Than the integrator's tolerance."""
_WORTHWHILE = 0.7


def merged_knots_s(dynamics: Dynamics, values: Values, trajectory: Trajectory) -> Floats:
    """The trajectory's knots, less those at which only a stochastic batch changes and the forces are smooth."""
    knots_s = trajectory.spacecraft.knots_s
    edges_s = np.concatenate([np.empty(0), *(each.edges_s[1:-1] for each in dynamics.stochastics)])
    if len(edges_s) < (1 - _WORTHWHILE) * len(knots_s):
        return knots_s
    # An edge that is also another kind of break is listed more often among the breaks than among the edges.
    breaks_s = np.concatenate(
        [
            ForceSum(dynamics.forces, values).breaks_s,
            dynamics.attitude.breaks_s,
            trajectory.environment.mass_times_s,
            [impulse_time_s(each, values, trajectory.epoch_tdb_s) for each in dynamics.impulses],
        ]
    )
    as_edge, as_break = _occurrences(knots_s, edges_s), _occurrences(knots_s, breaks_s)
    kept = (as_edge == 0) | (as_break > as_edge)
    kept[[0, -1]] = True
    scene, states, _ = trajectory.nodes(knots_s)
    distances_km, speeds_km_s = (
        np.linalg.norm(own[:, None] - bodies.reshape(len(own), -1, 3), axis=2)
        for own, bodies in ((states[:, :3], scene.positions_km), (states[:, 3:], scene.velocities_km_s))
    )
    moon_step_s = np.diff(trajectory.environment.bodies.knots_s).max()
    longest_s = np.minimum(_REACH * (distances_km / speeds_km_s).min(axis=1), moon_step_s)
    kept[1:] |= np.diff(np.floor(np.append(0.0, np.cumsum(np.diff(knots_s) / longest_s[1:])))) > 0
    if kept.mean() > _WORTHWHILE:
        return knots_s
    smooth = {**values, **{each.path: np.zeros(each.shape) for each in dynamics.stochastics}}
    starts, ends = np.flatnonzero(kept)[:-1], np.flatnonzero(kept)[1:]
    while (merged := ends - starts > 1).any():
        starts, ends = starts[merged], ends[merged]
        errors_km_s = _inner_errors_km_s(dynamics, smooth, trajectory, knots_s[starts], knots_s[ends])
        rough = ~(errors_km_s < _LOOSER * dynamics.arc.integrator.tolerance)
        middles = (starts + ends)[rough] // 2
        kept[middles] = True
        order = np.argsort(halves := np.append(starts[rough], middles))
        starts, ends = halves[order], np.append(middles, ends[rough])[order]
    return knots_s[kept]


def _occurrences(knots_s: Floats, times_s: Floats) -> Ints:
    times_s = np.sort(times_s)
    return np.searchsorted(times_s, knots_s, "right") - np.searchsorted(times_s, knots_s, "left")


def _inner_errors_km_s(
    dynamics: Dynamics, values: Values, trajectory: Trajectory, starts_s: Floats, ends_s: Floats
) -> Floats:
    """As the integrator has them, for the forces and for one sigma on each stochastic axis."""
    nodes = trajectory.nodes((starts_s[:, None] + (ends_s - starts_s)[:, None] * NODES).ravel())
    forces = np.sum([force.accelerations(force.model(values), nodes) for force in dynamics.forces], axis=0)
    sigmas_km_s2 = np.concatenate([each.sigmas_km_s2 for each in dynamics.stochastics])
    both = np.concatenate([forces[..., None], stochastic_axes(dynamics, values, nodes) * sigmas_km_s2], axis=2)
    tails = np.linalg.norm(LEGENDRE[-2:] @ both.reshape(len(starts_s), STAGES, -1), axis=2)
    return np.asarray(np.hypot(0.2 * tails[:, 0], tails[:, 1]) * (ends_s - starts_s) / (2 * STAGES))


class BatchSteps(NamedTuple):
    """The trajectory's own steps, each within one batch. Their inputs are the first state and the stochastic axes."""

    knots_s: Floats
    ends: Floats
    """(steps, 6, inputs): the state's response at each one's end."""
    to_merged: Floats | None
    """(steps, inputs, inputs): to the inputs of the merged step that holds it. None if no steps were merged."""

    @classmethod
    def of(cls, knots_s: Floats, transitions: StepTransitions) -> "BatchSteps":
        merged_s, inputs = transitions.table.knots_s, transitions.ends.shape[2] - len(transitions.columns)
        if len(merged_s) == len(knots_s):
            return cls(knots_s, transitions.ends[:, :, :inputs], None)
        origins, series = (
            np.ascontiguousarray(each.reshape(*each.shape[:-1], 3, -1)[..., :inputs]) for each in transitions.table[1:]
        )
        table = Piecewise(merged_s, origins.reshape(len(origins), -1), series.reshape(len(series), TERMS, -1))
        at_starts = np.hstack(table.at(knots_s[:-1])).reshape(-1, 6, inputs)
        firsts = np.searchsorted(knots_s, merged_s)
        at_starts[firsts[:-1]] = np.eye(6, inputs)
        at_ends = np.roll(at_starts, -1, axis=0)
        at_ends[firsts[1:] - 1] = transitions.ends[:, :, :inputs]
        to_merged = np.tile(np.eye(inputs), (len(at_starts), 1, 1))
        to_merged[:, :6, 6:] = -at_starts[:, :, 6:]
        to_merged[:, :6] = np.linalg.solve(at_starts[:, :, :6], to_merged[:, :6])
        return cls(knots_s, at_ends @ to_merged, to_merged)

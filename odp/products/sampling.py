"""A trajectory as a table of states, dense enough that Hermite interpolation of degree 7 gives it back."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from numpy.polynomial import chebyshev

from odp.core.arrays import Floats
from odp.core.maths.chebyshev import Piecewise
from odp.core.maths.interpolation import interpolate_states
from odp.dynamics.initial_state import SPACECRAFT
from odp.dynamics.trajectory import Trajectory

_ERROR_KM, _ERROR_KM_S = 2e-6, 5e-9
_JUMP_KM_S, _JUMP_KM_S2 = 1e-9, 1e-9
"""A larger jump in the velocity or the acceleration starts a new segment."""
_SHORTEST_S = 1.0
"""Between closer states, the rounding of the positions would show in the velocity."""
_LONGEST_S = 6 * 3600.0
_NODES = 4
_PROBES = np.array([0.2, 0.5, 0.8])


def sample_states(trajectory: Trajectory, body: str, center: str) -> tuple[Floats, Floats]:
    """`tdb_s` and states. The time of a jump comes twice, with the states before and after it."""
    epoch_s, table = trajectory.epoch_tdb_s, trajectory.spacecraft
    jumps_s = _jumps_s(table) if body == SPACECRAFT else []
    times, states = [], []
    for start_s, end_s in pairwise([0.0, *jumps_s, trajectory.end_s]):

        def states_at(tdb_s: Floats, span_s: tuple[float, float] = (start_s, np.nextafter(end_s, 0))) -> Floats:
            inside_s = np.clip(tdb_s - epoch_s, *span_s)
            found = trajectory.states(body, inside_s, center)
            found[:, :3] += (tdb_s - epoch_s - inside_s)[:, None] * found[:, 3:]
            return found

        if epoch_s + end_s > epoch_s + start_s:
            times.append(_refined(states_at, epoch_s + start_s, epoch_s + end_s))
            states.append(states_at(times[-1]))
    return np.concatenate(times), np.vstack(states)


def _jumps_s(table: Piecewise) -> list[float]:
    jumped = np.zeros(len(table.knots_s) - 2, dtype=bool)
    for order, least in ((1, _JUMP_KM_S), (2, _JUMP_KM_S2)):
        series = chebyshev.chebder(table.series, order, axis=1) * (2 / np.diff(table.knots_s))[:, None, None] ** order
        starts, ends = (np.asarray(chebyshev.chebval(side, series.transpose(1, 0, 2))) for side in (-1.0, 1.0))
        jumped |= np.linalg.norm(starts[1:] - ends[:-1], axis=1) > least
    return table.knots_s[1:-1][jumped].tolist()


def _refined(states_at: Callable[[Floats], Floats], start_tdb_s: float, end_tdb_s: float) -> Floats:
    """Halve each interval in which a reader would go astray."""
    nodes_s = np.linspace(start_tdb_s, end_tdb_s, 2 + int((end_tdb_s - start_tdb_s) / _LONGEST_S))
    while True:
        probes_s = nodes_s[:-1, None] + np.diff(nodes_s)[:, None] * _PROBES
        read = interpolate_states(nodes_s, states_at(nodes_s), probes_s.ravel(), min(_NODES, len(nodes_s)), True)
        errors = np.linalg.norm((read - states_at(probes_s.ravel())).reshape(-1, len(_PROBES), 2, 3), axis=3)
        coarse = (errors > [_ERROR_KM, _ERROR_KM_S]).any(axis=(1, 2)) & (np.diff(nodes_s) > _SHORTEST_S)
        # An interval far longer than its neighbour would magnify rounding.
        lengths_s = np.pad(np.diff(nodes_s), 1, constant_values=np.inf)
        coarse |= lengths_s[1:-1] > 3 * np.minimum(lengths_s[:-2], lengths_s[2:])
        if not coarse.any():
            return nodes_s
        nodes_s = np.union1d(nodes_s, probes_s[coarse, 1])

"""The manoeuvres in a given trajectory: where its velocity departs from a short propagation of its own state."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from odp.core.arrays import Floats
from odp.dynamics.model import Dynamics

_STEP_S, _MOST_STEPS = 3600.0, 500
_LEAST_KM_S, _NOISE_FACTOR = 2e-6, 5.0
_BODY_ERROR_KM, _SHAPE_ERROR = 5.0, 1e-3
"""What the trajectory's maker may have had otherwise: a body's place, and its harmonics."""


class FoundBurn(NamedTuple):
    time_s: float
    dv_km_s: Floats


def find_burns(dynamics: Dynamics, given: Callable[[Floats], Floats], end_s: float) -> list[FoundBurn]:
    """Each as one impulse at its centroid. `given` has barycentric states, at seconds from the epoch.

    An impulse Δv at a time τ before the end of a step leaves that step's position off by τ Δv.
    """
    times_s = np.linspace(0.0, end_s, 2 + min(int(end_s / _STEP_S), _MOST_STEPS))
    states, values = given(times_s), dynamics.prior_values()
    reached = [
        dynamics.state_after(values, state, *span) for state, span in zip(states, pairwise(times_s), strict=False)
    ]
    misses = states[1:] - reached
    sizes_km_s = np.linalg.norm(misses[:, 3:], axis=1)
    least_km_s = max(_LEAST_KM_S, _NOISE_FACTOR * float(np.median(sizes_km_s)))
    steps = np.flatnonzero(sizes_km_s > least_km_s + _gravity_errors_km_s(dynamics, given, times_s))
    burns = []
    for run in np.split(steps, np.flatnonzero(np.diff(steps) > 1) + 1) if len(steps) else ():
        ago_s = np.clip(np.sum(misses[run, :3] * misses[run, 3:], axis=1) / sizes_km_s[run] ** 2, 0.0, times_s[1])
        time_s = np.average(times_s[run + 1] - ago_s, weights=sizes_km_s[run])
        burns.append(FoundBurn(float(time_s), misses[run, 3:].sum(axis=0)))
    return burns


def _gravity_errors_km_s(dynamics: Dynamics, given: Callable[[Floats], Floats], knots_s: Floats) -> Floats:
    """For each step, the Δv that a moon's place or a body's shape could explain."""
    values, system = dynamics.prior_values(), dynamics.system
    times_s = (knots_s[:-1, None] + np.linspace(0.0, knots_s[1], 13)).clip(max=knots_s[-1])
    bodies_km = dynamics.moons(values, dynamics.end_s).table.at(times_s.ravel())[0].reshape(times_s.size, -1, 3)
    distances_km = np.linalg.norm(given(times_s.ravel())[:, None, :3] - bodies_km[:, : len(system.names)], axis=2)
    radii_km, is_moon = np.array([system.radii_km[name] for name in system.names]), np.arange(len(system.names)) > 0
    shares = 2 * is_moon * _BODY_ERROR_KM / distances_km + _SHAPE_ERROR * (radii_km / distances_km) ** 3
    errors_km_s2 = (shares / distances_km**2) @ system.gms_km3_s2(values)
    return errors_km_s2.reshape(times_s.shape).max(axis=1) * knots_s[1]

"""Gauss collocation for r'' = a(t, r, r'): the weights, and a step's polynomial as dense output.

Over a step of length h the acceleration is the polynomial through its values a_j at the nodes, so

    r(t_i) = r0 + c_i h v0 + h² Σ_j POSITION[i, j] a_j        v(t_i) = v0 + h Σ_j VELOCITY[i, j] a_j

The last row of each table is the step's end, where the order is twice the number of nodes.
Reference: Hairer, Lubich and Wanner (2006), Geometric Numerical Integration.
"""

import numpy as np
from numpy.polynomial import chebyshev, legendre

from odp.core.arrays import Floats
from odp.core.compiled import compiled
from odp.core.maths.chebyshev import Piecewise
from odp.core.maths.lanes import WIDTH, load, store, total

STAGES = WIDTH
TERMS = STAGES + 2

_ROOTS, _GAUSS_WEIGHTS = legendre.leggauss(STAGES)
NODES = (_ROOTS + 1) / 2
"""As fractions of the step."""
WEIGHTS = _GAUSS_WEIGHTS / 2
LEGENDRE = np.ascontiguousarray((legendre.legvander(_ROOTS, STAGES - 1) * (2 * np.arange(STAGES) + 1)).T * WEIGHTS)
"""From values at the nodes to Legendre coefficients."""

_FIT = np.linalg.inv(chebyshev.chebvander(_ROOTS, STAGES - 1))
_ONCE = chebyshev.chebint(_FIT, lbnd=-1, scl=0.5)
SERIES = chebyshev.chebint(_ONCE, lbnd=-1, scl=0.5)
"""From accelerations at the nodes to the Chebyshev series of (r - r0 - v0 τ) / h²."""

FRACTIONS = np.append(NODES, 1.0)
VELOCITY = np.vstack([chebyshev.chebvander(_ROOTS, STAGES) @ _ONCE, WEIGHTS])
POSITION = np.vstack([chebyshev.chebvander(_ROOTS, STAGES + 1) @ SERIES, WEIGHTS * (1 - NODES)])
_BY_STAGE = np.vstack([POSITION[:STAGES].T, VELOCITY[:STAGES].T, NODES]).copy()


def node_times_s(knots_s: Floats) -> Floats:
    """(steps, STAGES)"""
    return knots_s[:-1, None] + np.diff(knots_s)[:, None] * NODES


def step_series(steps_s: Floats, velocities: Floats, accelerations: Floats) -> Floats:
    """Each step's r - r0 as a series, from its first (steps, n) velocities and (steps, STAGES, n) accelerations."""
    series = SERIES @ accelerations
    series *= steps_s[:, None, None] ** 2
    series[:, :2] += (steps_s[:, None] / 2 * velocities)[:, None]
    return series


def dense_output(knots_s: Floats, starts: Floats, accelerations: Floats) -> Piecewise:
    """The table of a run of steps, from the (steps, 2n) positions and velocities that start them."""
    positions, velocities = np.hsplit(starts, 2)
    series = step_series(np.diff(knots_s), velocities, accelerations)
    return Piecewise(knots_s, np.ascontiguousarray(positions), series)


@compiled
def advance(start: Floats, step_s: float, accelerations: Floats, states: Floats) -> None:
    """Fill (2n, STAGES) `states`, positions and then velocities, from (n, STAGES) accelerations."""
    size, nodes = len(accelerations), load(_BY_STAGE, 2 * STAGES, 0)
    for i in range(size):
        twice = once = 0.0 * nodes
        for stage in range(STAGES):
            twice += load(_BY_STAGE, stage, 0) * accelerations[i, stage]
            once += load(_BY_STAGE, STAGES + stage, 0) * accelerations[i, stage]
        store(states, i, 0, start[i] + step_s * (nodes * start[size + i] + step_s * twice))
        store(states, size + i, 0, start[size + i] + step_s * once)


@compiled
def finish(start: Floats, step_s: float, accelerations: Floats, end: Floats) -> None:
    """Fill the state at the step's end."""
    size = len(accelerations)
    for i in range(size):
        stages = load(accelerations, i, 0)
        twice, once = total(stages * load(POSITION, STAGES, 0)), total(stages * load(VELOCITY, STAGES, 0))
        end[i], end[size + i] = start[i] + step_s * (start[size + i] + step_s * twice), start[size + i] + step_s * once


@compiled
def has_settled(change: float, change_before: float) -> bool:
    """Whether a fixed-point iteration has reached rounding error, or would change by less if it went on as it has."""
    return change < 1e-16 or change * change < 1e-17 * change_before or change_before <= change < 1e-10

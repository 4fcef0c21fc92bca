"""The moons' equations of motion, and their integration. Saturn follows from the barycentre condition."""

import numpy as np

from odp.core.arrays import Floats
from odp.core.compiled import compiled
from odp.core.vectors import Vector, accumulate, add, subtract, times, vector
from odp.dynamics.collocation import NODES, STAGES, advance, has_settled, replace_guess
from odp.dynamics.gravity import Gravity, far_pull, point_pull, saturn_pole, saturn_pull

_MOST_ITERATIONS = 40


@compiled
def _saturn(gms_km3_s2: Floats, state: Floats, first: int) -> Vector:
    """-Σ μ_i x_i / μ_Saturn, over the moons' vectors that start at `first`."""
    moment = (0.0, 0.0, 0.0)
    for moon in range(len(gms_km3_s2) - 1):
        moment = add(moment, times(gms_km3_s2[moon + 1], vector(state, first + 3 * moon)))
    return times(-1.0 / gms_km3_s2[0], moment)


@compiled
def accelerate_moons(gravity: Gravity, times_s: Floats, far_km: Floats, states: Floats, out: Floats) -> None:
    """Fill (times, 3 moons) accelerations, from states that hold all positions and then all velocities."""
    gms, size = gravity.gms_km3_s2, out.shape[1]
    for row in range(len(out)):
        state, pulls = states[row], out[row]
        pole = saturn_pole(gravity, times_s[row])
        saturn, saturn_velocity = _saturn(gms, state, np.int64(0)), _saturn(gms, state, size)
        for i in range(size):
            pulls[i] = 0.0
        for moon in range(size // 3):
            position = vector(state, 3 * moon)
            pull = far_pull(gravity, far_km[row], position)
            for other in range(moon + 1, size // 3):
                field = point_pull(1.0, subtract(position, vector(state, 3 * other)))
                pull = add(pull, times(gms[other + 1], field))
                accumulate(pulls, 3 * other, times(-gms[moon + 1], field))
            velocity = subtract(vector(state, size + 3 * moon), saturn_velocity)
            accumulate(pulls, 3 * moon, add(pull, saturn_pull(gravity, pole, subtract(position, saturn), velocity)))


@compiled
def integrate_moons(gravity: Gravity, knots_s: Floats, far_km: Floats, starts: Floats, accelerations: Floats) -> int:
    """Fill the states at the knots, from `starts[0]`, and the (steps, STAGES, 3 moons) accelerations.

    Return how many steps converged.
    """
    states = np.empty((STAGES + 1, starts.shape[1]))
    better = np.empty((STAGES, accelerations.shape[2]))
    times_s = np.empty(STAGES)
    for step in range(len(knots_s) - 1):
        step_s = knots_s[step + 1] - knots_s[step]
        for stage in range(STAGES):
            times_s[stage] = knots_s[step] + step_s * NODES[stage]
        change, settled = np.inf, False
        for _ in range(_MOST_ITERATIONS):
            advance(starts[step], step_s, accelerations[step], states)
            if settled:
                break
            accelerate_moons(gravity, times_s, far_km[step], states, better)
            change, change_before = replace_guess(accelerations[step], better), change
            settled = has_settled(change, change_before)
        if not settled:
            return step
        for i in range(starts.shape[1]):
            starts[step + 1, i] = states[STAGES, i]
    return len(knots_s) - 1

"""The moons' equations of motion and of variation, and their integration. The planet follows from the barycentre.

    r_i'' = g(r_i - r_0) - Σ_j μ_j (r_i - r_j) / |r_i - r_j|³ + third bodies        r_0 = -Σ μ_i r_i / μ_0

g is the planet's field. Frame: J2000 axes, about the system's barycentre. Units: km and s.

A step is solved by Gauss-Seidel sweeps over its nodes. Each node depends almost only on the earlier ones, so a sweep
gains two digits, where updating all the nodes at once gains one.
"""

import numpy as np

from odp.core.arrays import Floats, Ints
from odp.core.compiled import any_int, compiled
from odp.core.vectors import Vector, accumulate, add, subtract, times, vector
from odp.dynamics.gravity.central import (
    Gravity,
    planet_acceleration,
    planet_pole,
    point_mass_acceleration,
    third_body_acceleration,
)
from odp.dynamics.propagation.collocation import FRACTIONS, NODES, POSITION, STAGES, VELOCITY

_MOST_SWEEPS = 40
_SETTLED, _PARTIALS_SETTLED = 1e-14, 1e-5
"""A sweep that changes the accelerations by this fraction leaves a hundredth of that."""


@compiled
def _planet(gms_km3_s2: Floats, state: Floats, first: int) -> Vector:
    """-Σ μ_i x_i / μ_0, over the moons' vectors that start at `first`."""
    moment = (0.0, 0.0, 0.0)
    for moon in range(len(gms_km3_s2) - 1):
        moment = add(moment, times(gms_km3_s2[moon + 1], vector(state, first + 3 * moon)))
    return times(-1.0 / gms_km3_s2[0], moment)


@compiled
def _accelerate(gravity: Gravity, time_s: float, far_km: Floats, state: Floats, stages: Floats) -> None:
    gms, size, pole = gravity.gms_km3_s2, len(stages), planet_pole(gravity, time_s)
    planet, planet_velocity = _planet(gms, state, any_int(0)), _planet(gms, state, size)
    for i in range(size):
        stages[i] = 0.0
    for moon in range(size // 3):
        position = vector(state, 3 * moon)
        total = third_body_acceleration(gravity, far_km, position)
        for other in range(moon + 1, size // 3):
            field = point_mass_acceleration(1.0, subtract(position, vector(state, 3 * other)))
            total = add(total, times(gms[other + 1], field))
            accumulate(stages, 3 * other, times(-gms[moon + 1], field))
        velocity = subtract(vector(state, size + 3 * moon), planet_velocity)
        accumulate(
            stages, 3 * moon, add(total, planet_acceleration(gravity, pole, subtract(position, planet), velocity))
        )


@compiled
def accelerate_moons(gravity: Gravity, times_s: Floats, far_km: Floats, states: Floats, out: Floats) -> None:
    """Fill (times, 3 moons) accelerations, from states that hold all positions and then all velocities."""
    for row in range(len(out)):
        _accelerate(gravity, times_s[row], far_km[row], states[row], out[row])


@compiled
def _state_at(start: Floats, step_s: float, accelerations: Floats, node: int, state: Floats) -> None:
    """Fill the positions at a node, or at the step's end, and the velocities too if `state` has room for them."""
    size = accelerations.shape[1]
    positions, velocities, first_velocities = state[:size], state[size:], start[size:]
    np.dot(POSITION[node], accelerations, positions)
    for i in range(size):
        positions[i] = start[i] + step_s * (FRACTIONS[node] * first_velocities[i] + step_s * positions[i])
    if len(velocities):
        np.dot(VELOCITY[node], accelerations, velocities)
        for i in range(size):
            velocities[i] = first_velocities[i] + step_s * velocities[i]


@compiled
def _change(before: Floats, after: Floats) -> float:
    """As a fraction of the size; NaN if they hold one."""
    change, size = 0.0, 1e-300
    for i in range(len(after)):
        change += abs(after[i] - before[i])
        size += abs(after[i])
        before[i] = after[i]
    return change / size


@compiled
def integrate_moons(gravity: Gravity, knots_s: Floats, far_km: Floats, starts: Floats, accelerations: Floats) -> int:
    """Fill the states at the knots, from `starts[0]`, and the (steps, STAGES, 3 moons) accelerations, from zeros.

    Return how many steps converged.
    """
    state, last = np.empty(starts.shape[1]), np.zeros(accelerations.shape[2])
    for step in range(len(knots_s) - 1):
        step_s, stages = knots_s[step + 1] - knots_s[step], accelerations[step]
        for _ in range(_MOST_SWEEPS):
            for node in range(STAGES):
                _state_at(starts[step], step_s, stages, node, state)
                _accelerate(gravity, knots_s[step] + step_s * NODES[node], far_km[step, node], state, stages[node])
            if _change(last, stages[-1]) < _SETTLED:
                break
        else:
            return step
        _state_at(starts[step], step_s, stages, any_int(STAGES), starts[step + 1])
    return len(knots_s) - 1


@compiled
def vary_moons(knots_s: Floats, jacobians: Floats, slots: Ints, forced_by: Floats, starts: Floats, out: Floats) -> None:
    """The same for δr'' = J δr + forced_by, with δr as (3 moons, columns). `forced_by` act on the columns `slots`."""
    shape = (jacobians.shape[2], out.shape[2] // jacobians.shape[2])
    shifts, last = np.empty(out.shape[2]), np.zeros(out.shape[2])
    for step in range(len(knots_s) - 1):
        step_s, stages = knots_s[step + 1] - knots_s[step], out[step]
        for _ in range(_MOST_SWEEPS):
            for node in range(STAGES):
                _state_at(starts[step], step_s, stages, node, shifts)
                total = np.dot(jacobians[step, node], shifts.reshape(shape), stages[node].reshape(shape))
                for row in range(shape[0]):
                    for slot in range(len(slots)):
                        total[row, slots[slot]] += forced_by[step, node, row, slot]
            if _change(last, stages[-1]) < _PARTIALS_SETTLED:
                break
        _state_at(starts[step], step_s, stages, any_int(STAGES), starts[step + 1])

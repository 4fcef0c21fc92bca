"""The moons' variational equations, for twelve columns at a time.

    δr'' = J δr + ∂a/∂p

A moon's own block of J is far the largest. So each moon is solved with the others held, by sweeps over a step's nodes
after Gauss and Seidel, and passes over the moons then bring in their coupling.
Frame: J2000 axes, about the system's barycentre. Units: km and s.
Reference: Tapley, Schutz and Born (2004), Statistical Orbit Determination.
"""

from typing import NamedTuple

import numpy as np

from odp.core.arrays import Floats, Ints
from odp.core.compiled import compiled
from odp.core.maths.lanes import WIDTH, load, load_vector, store, store_vector, total
from odp.core.vectors import Vector, add, subtract, times
from odp.dynamics.propagation.collocation import FRACTIONS, POSITION, SERIES, STAGES, TERMS, VELOCITY

_MOST_SWEEPS = 30
_FIRST_SETTLED, _SETTLED, _COUPLED = 1e-3, 1e-6, 1e-8
"""A sweep leaves a hundredth of its change. The last is what a pass may leave."""


class LinearMoons(NamedTuple):
    knots_s: Floats
    jacobians: Floats
    """(steps, STAGES, 3 moons, 3 moons)"""
    forcing: Floats
    """(steps, STAGES, 3 moons, slots)"""
    slots: Ints
    """The columns that are forced."""
    planet_shares: Floats
    """-μ_i / μ_0, by moon."""


class LaneWork(NamedTuple):
    """Rows of lanes. The first three are by node, and then by moon and axis."""

    positions: Floats
    accelerations: Floats
    held: Floats
    """One moon's accelerations from the others and from the forcing."""


def vary_moons(moons: LinearMoons, start: Floats) -> tuple[Floats, Floats]:
    """The origins and series of the planet's and the moons' partials, from (6 moons, columns) at the first knot."""
    steps, size, width = len(moons.knots_s) - 1, len(start) // 2, start.shape[1]
    padded = np.pad(start, ((0, 0), (0, max(0, WIDTH - width))))
    # The last group of columns overlaps the one before.
    firsts = np.minimum(np.arange(0, width, WIDTH), padded.shape[1] - WIDTH)
    states = np.ascontiguousarray(padded[:, firsts[:, None] + np.arange(WIDTH)].swapaxes(0, 1))
    origins, series = (np.empty((steps, *each, size + 3, padded.shape[1])) for each in ((), (TERMS,)))
    vary_in_lanes(moons, firsts, states, LaneWork(*np.zeros((3, STAGES * size, WIDTH))), origins, series)
    origins, series = (np.ascontiguousarray(each[..., :width]) for each in (origins, series))
    return origins.reshape(steps, -1), series.reshape(steps, TERMS, -1)


@compiled
def vary_in_lanes(
    moons: LinearMoons, firsts: Ints, states: Floats, work: LaneWork, origins: Floats, series: Floats
) -> None:
    size = states.shape[1] // 2
    for step in range(len(origins)):
        step_s = moons.knots_s[step + 1] - moons.knots_s[step]
        for group in range(len(firsts)):
            state, first = states[group], firsts[group]
            for row in range(size):
                position, velocity = load(state, row, 0), load(state, size + row, 0)
                for node in range(STAGES):
                    store(work.positions, node * size + row, 0, position + step_s * FRACTIONS[node] * velocity)
                    store(work.accelerations, node * size + row, 0, 0.0 * position)
            _solve(moons, step, step_s, first, state, work)
            _record(moons.planet_shares, step_s, first, state, work.accelerations, origins[step], series[step])


@compiled
def _solve(moons: LinearMoons, step: int, step_s: float, first: int, state: Floats, work: LaneWork) -> None:
    size, before, goal = len(state) // 2, 1.0, _FIRST_SETTLED
    scale = 0.0 * load(state, 0, 0) + 1e-300
    for _ in range(_MOST_SWEEPS):
        moved = 0.0
        for row in range(size - 3, -1, -3):  # the outer moons are the heavy ones
            _hold_others(moons, step, first, row, work)
            for sweep in range(_MOST_SWEEPS):
                last = (STAGES - 1) * size + row
                earlier = load_vector(work.accelerations, last)
                _sweep(moons.jacobians[step], step_s, row, state, work)
                later = load_vector(work.accelerations, last)
                if goal == _FIRST_SETTLED and sweep == 0:
                    scale += _length(later)
                change = total(_length(subtract(later, earlier)) / scale) / WIDTH
                if sweep == 0 and change > moved:
                    moved = change
                if not change > goal:
                    break
        if goal == _SETTLED and not moved * moved > _COUPLED * before:
            return
        before, goal = moved, _SETTLED


@compiled
def _length(a: Vector) -> float:
    return abs(a[0]) + abs(a[1]) + abs(a[2])


@compiled
def _plus_column(total: Vector, jacobian: Floats, row: int, column: int, shift: float) -> Vector:
    return add(total, times(shift, (jacobian[row, column], jacobian[row + 1, column], jacobian[row + 2, column])))


@compiled
def _hold_others(moons: LinearMoons, step: int, first: int, row: int, work: LaneWork) -> None:
    size, zero = moons.jacobians.shape[2], times(0.0, load_vector(work.positions, 0))
    for node in range(STAGES):
        jacobian, others = moons.jacobians[step, node], zero
        for column in range(size):
            if column < row or column > row + 2:
                others = _plus_column(others, jacobian, row, column, load(work.positions, node * size + column, 0))
        store_vector(work.held, 3 * node, others)
    for slot in range(len(moons.slots)):
        lane = moons.slots[slot] - first
        if lane >= 0 and lane < WIDTH:
            for node in range(STAGES):
                for axis in range(3):
                    work.held[3 * node + axis, lane] += moons.forcing[step, node, row + axis, slot]


@compiled
def _sweep(jacobians: Floats, step_s: float, row: int, state: Floats, work: LaneWork) -> None:
    size = len(state) // 2
    for node in range(STAGES):
        position = add(
            times(FRACTIONS[node], load_vector(state, size + row)),
            times(step_s, _sum(POSITION[node], row, size, work.accelerations)),
        )
        position = add(load_vector(state, row), times(step_s, position))
        acceleration = load_vector(work.held, 3 * node)
        for axis in range(3):
            acceleration = _plus_column(acceleration, jacobians[node], row, row + axis, position[axis])
        store_vector(work.positions, node * size + row, position)
        store_vector(work.accelerations, node * size + row, acceleration)


@compiled
def _sum(weights: Floats, row: int, size: int, accelerations: Floats) -> Vector:
    """Over the nodes, of one moon's."""
    found = times(weights[0], load_vector(accelerations, row))
    for node in range(1, STAGES):
        found = add(found, times(weights[node], load_vector(accelerations, node * size + row)))
    return found


@compiled
def _record(
    shares: Floats, step_s: float, first: int, state: Floats, accelerations: Floats, origins: Floats, series: Floats
) -> None:
    """Write a step's polynomials, with the planet's from the barycentre, and move the state to its end."""
    size = len(state) // 2
    zero = times(0.0, load_vector(state, 0))
    for term in range(TERMS + 1):
        planet, table = zero, origins if term == TERMS else series[term]
        for row in range(0, size, 3):
            own = load_vector(state, row)
            if term < TERMS:
                drift = times(step_s / 2 * (term < 2), load_vector(state, size + row))
                own = add(drift, times(step_s * step_s, _sum(SERIES[term], row, size, accelerations)))
            planet = add(planet, times(shares[row // 3], own))
            for axis in range(3):
                store(table, 3 + row + axis, first, own[axis])
        for axis in range(3):
            store(table, axis, first, planet[axis])
    for row in range(0, size, 3):
        velocity = load_vector(state, size + row)
        mean = add(velocity, times(step_s, _sum(POSITION[STAGES], row, size, accelerations)))
        store_vector(state, row, add(load_vector(state, row), times(step_s, mean)))
        store_vector(state, size + row, add(velocity, times(step_s, _sum(VELOCITY[STAGES], row, size, accelerations))))

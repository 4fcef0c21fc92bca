"""The spacecraft's integrator: collocation on adaptive steps that stop at every discontinuity."""

import math
from typing import NamedTuple

import numpy as np

from odp.core.arrays import Floats
from odp.core.compiled import compiled
from odp.core.lanes import gather_vector, least
from odp.core.vectors import Vector, add, dot, norm, subtract, times, to_axes, vector
from odp.dynamics.environment.attitude import AttitudeModel, orient
from odp.dynamics.forces.total import Models, accelerate
from odp.dynamics.propagation.collocation import LEGENDRE, NODES, STAGES, advance, has_settled, replace_guess
from odp.dynamics.scene import Environment, Scene, air_velocity, body_axes, relative_state, sample

RUNNING, FAILED = -1, -2
"""How a run of steps ends, if not on the body of that index. It fails if a force is not a number."""

_SHORTEST_STEP_S = 1e-3
_MOST_ITERATIONS = 20
_SPANS = np.concatenate([[0.0], (NODES[1:] + NODES[:-1]) / 2, [1.0]])
"""The parts of a step that are nearest to each node."""


class Propagator(NamedTuple):
    environment: Environment
    models: Models
    attitude: AttitudeModel
    surfaces_km: Floats
    """(bodies, 3): the radii of their ellipsoids."""
    tolerance_km_s: float


class Steps(NamedTuple):
    """Room for a run of steps. The first knot and state are given."""

    knots_s: Floats
    states: Floats
    accelerations: Floats
    """(steps, STAGES, 3)"""


@compiled
def _solve(
    propagator: Propagator, scene: Scene, start: Floats, step_s: float, accelerations: Floats, states: Floats
) -> bool:
    """Iterate one step's accelerations to their fixed point. Say whether they got there."""
    better, attitudes = np.zeros((STAGES, 3)), np.empty((STAGES, 9))
    replace_guess(accelerations, better)
    change, settled = np.inf, False
    for _ in range(_MOST_ITERATIONS):
        advance(start, step_s, accelerations, states)
        if settled or math.isnan(change):
            break
        orient(propagator.attitude, scene, states, attitudes)
        better.fill(0.0)
        accelerate(propagator.models, scene, states, attitudes, better)
        change, change_before = replace_guess(accelerations, better), change
        settled = has_settled(change, change_before)
    return settled


@compiled
def _inner_error_km_s(accelerations: Floats, step_s: float) -> float:
    """The velocity error inside a step, from the last two Legendre terms of its acceleration.

    Doppler reads the polynomial there, where it is far less accurate than at the ends.
    """
    tail = 0.0
    for axis in range(3):
        last, before = 0.0, 0.0
        for stage in range(STAGES):
            last += LEGENDRE[STAGES - 1, stage] * accelerations[stage, axis]
            before += LEGENDRE[STAGES - 2, stage] * accelerations[stage, axis]
        tail += last * last + 0.04 * before * before
    return math.sqrt(tail) * abs(step_s) / (2 * STAGES)


@compiled
def _may_enter(radii_km: Vector, scene: Scene, states: Floats, body: int, step_s: float, size_km_s2: float) -> bool:
    """Whether the path may pass inside a body's ellipsoid, at a node or between two.

    About each node it is a straight line on the body's axes, but for what an acceleration of that size could add.
    """
    for row in range(STAGES):
        axes = body_axes(scene, row, body)
        position = _scaled(to_axes(axes, relative_state(scene, states, row, body)[0]), radii_km)
        chord = times(step_s, _scaled(to_axes(axes, air_velocity(scene, states, row, body)), radii_km))
        before, after = _SPANS[row] - NODES[row], _SPANS[row + 1] - NODES[row]
        nearest = min(max(-dot(position, chord) / (dot(chord, chord) + 1e-300), before), after)
        span_s = step_s * max(-before, after)
        if norm(add(position, times(nearest, chord))) < 1.0 + size_km_s2 * span_s * span_s / radii_km[2]:
            return True
    return False


@compiled
def _scaled(a: Vector, radii_km: Vector) -> Vector:
    return a[0] / radii_km[0], a[1] / radii_km[1], a[2] / radii_km[2]


@compiled
def _survey(
    propagator: Propagator, scene: Scene, states: Floats, step_s: float, size_km_s2: float
) -> tuple[int, float]:
    """The body that the step may enter, or RUNNING; and the least time in which any body could be reached."""
    hit, least_s = RUNNING, math.inf
    position, velocity = gather_vector(states, 0, 0), gather_vector(states, 0, 3)
    for body in range(len(propagator.surfaces_km)):
        distance_km = norm(subtract(position, gather_vector(scene.positions_km, 0, 3 * body)))
        speed_km_s = norm(subtract(velocity, gather_vector(scene.velocities_km_s, 0, 3 * body)))
        least_s, radii_km = min(least_s, least(distance_km / speed_km_s)), vector(propagator.surfaces_km[body], 0)
        is_near = least(distance_km - 0.1 * abs(step_s) * speed_km_s) < max(radii_km[0], radii_km[1], radii_km[2])
        if is_near and _may_enter(radii_km, scene, states, body, step_s, size_km_s2):
            hit = body
    return hit, least_s


@compiled
def integrate(propagator: Propagator, stops_s: Floats, step_s: float, steps: Steps) -> tuple[int, float, int]:
    """Step through each of `stops_s` in turn, forward or back, until the last or until `steps` is full.

    Return the number of steps taken, the length to try next, and RUNNING, FAILED or the body hit.
    """
    states = np.empty((STAGES + 1, 6))
    shifts_s = np.empty(STAGES)
    taken, stop = 0, 0
    while stop < len(stops_s) and taken < len(steps.accelerations):
        now_s = steps.knots_s[taken]
        left_s = stops_s[stop] - now_s
        # Equal steps to the stop leave no sliver.
        end_s = stops_s[stop] if abs(left_s) <= step_s else now_s + left_s / math.ceil(abs(left_s) / step_s)
        length_s = end_s - now_s
        for stage in range(STAGES):
            shifts_s[stage] = length_s * NODES[stage]
        scene = sample(propagator.environment, now_s, shifts_s)
        accelerations = steps.accelerations[taken]
        shortest = abs(length_s) <= _SHORTEST_STEP_S
        if not _solve(propagator, scene, steps.states[taken], length_s, accelerations, states):
            if shortest:
                return taken, step_s, FAILED
            step_s = 0.4 * abs(length_s)
            continue
        hit, reach_s = _survey(propagator, scene, states, length_s, norm(vector(accelerations[STAGES // 2], 0)))
        if hit != RUNNING and abs(length_s) < 1.0:
            return taken, step_s, hit
        excess = _inner_error_km_s(accelerations, length_s) / propagator.tolerance_km_s
        factor = min(3.0, max(0.2, 0.85 * math.pow(excess, -1.0 / STAGES)))
        # A step no longer than the way to a moon cannot leap over its flyby.
        if not shortest and (excess > 1.0 or hit != RUNNING or abs(length_s) > 3.0 * reach_s):
            step_s = min(abs(length_s) * min(factor, 0.7), max(reach_s, 0.2 * abs(length_s)))
            continue
        taken += 1
        steps.knots_s[taken] = end_s
        for i in range(6):
            steps.states[taken, i] = states[STAGES, i]
        if end_s == stops_s[stop]:
            stop += 1
        wanted_s = abs(length_s) * factor
        step_s = max(_SHORTEST_STEP_S, min(max(wanted_s, step_s) if factor == 3.0 else wanted_s, 2.0 * reach_s))
    return taken, step_s, RUNNING

"""The spacecraft's integrator: collocation on adaptive steps that stop at every discontinuity."""

import math
from typing import NamedTuple

import numpy as np

from odp.core.arrays import Floats, Ints
from odp.core.compiled import compiled
from odp.core.maths.lanes import gather, gather_vector, least, load, load_vector, put, put_vector, store, total
from odp.core.vectors import Vector, add, dot, norm, subtract, times, to_axes, vector
from odp.dynamics.environment.attitude import AttitudeModel, orient
from odp.dynamics.forces.total import ForceSum, accelerate
from odp.dynamics.propagation.collocation import LEGENDRE, NODES, STAGES, advance, finish, has_settled
from odp.dynamics.scene import Environment, Scene, air_velocity, blank_scene, body_axes, fill_scene, relative_state

RUNNING, FAILED = -1, -2
"""How a run of steps ends, if not on the body of that index. It fails if a force is not a number."""

_SHORTEST_STEP_S = 1e-3
_MOST_ITERATIONS = 20
_SPANS = np.concatenate([[0.0], (NODES[1:] + NODES[:-1]) / 2, [1.0]])
"""The parts of a step that are nearest to each node."""


class Propagator(NamedTuple):
    environment: Environment
    forces: ForceSum
    attitude: AttitudeModel
    surfaces_km: Floats
    """(bodies, 3): the radii of their ellipsoids."""
    tolerance_km_s: float


class Stepper(NamedTuple):
    """A propagator as compiled code takes it, with room for one step's work."""

    environment: Environment
    addresses: Ints
    attitude: AttitudeModel
    surfaces_km: Floats
    tolerance_km_s: float
    fractions: Floats
    scene: Scene
    states: Floats
    """(STAGES, 6)"""
    attitudes: Floats
    accelerations: Floats
    """(STAGES, 3)"""
    guess: Floats
    """(3, STAGES): accelerations."""
    guessed_states: Floats
    """(6, STAGES)"""

    @classmethod
    def of(cls, propagator: Propagator) -> "Stepper":
        environment, forces, attitude, surfaces_km, tolerance_km_s = propagator
        shapes = (STAGES, 6), (STAGES, 9), (STAGES, 3), (3, STAGES), (6, STAGES)
        scene = blank_scene(environment, STAGES)
        return cls(
            environment, forces.addresses, attitude, surfaces_km, tolerance_km_s, NODES, scene, *map(np.zeros, shapes)
        )


class Steps(NamedTuple):
    """Room for a run of steps. The first knot and state are given."""

    knots_s: Floats
    states: Floats
    accelerations: Floats
    """(steps, STAGES, 3)"""


@compiled
def _solve(stepper: Stepper, start: Floats, step_s: float) -> bool:
    """Iterate one step's accelerations to their fixed point, from the guess. Say whether they got there."""
    guess, states, better, before = stepper.guess, stepper.states, stepper.accelerations, 1.0
    for _ in range(_MOST_ITERATIONS):
        advance(start, step_s, guess, stepper.guessed_states)
        for column in range(6):
            put(states, 0, column, load(stepper.guessed_states, column, 0))
        change = whole = zero = 0.0 * load(LEGENDRE, 0, 0)
        put_vector(better, 0, 0, (zero, zero, zero))
        orient(stepper.attitude, stepper.scene, states, stepper.attitudes)
        accelerate(stepper.addresses, stepper.scene, states, stepper.attitudes, better)
        for axis in range(3):
            new = gather(better, 0, axis)
            change, whole = change + abs(new - load(guess, axis, 0)), whole + abs(new)
            store(guess, axis, 0, new)
        share = total(change) / total(whole)
        if math.isnan(share) or has_settled(share, before):
            return not math.isnan(share)
        before = share
    return False


@compiled
def _inner_error_km_s(accelerations: Floats, step_s: float) -> float:
    """The velocity error inside a step, from the last two Legendre terms of its (3, STAGES) acceleration.

    Doppler reads the polynomial there, where it is far less accurate than at the ends.
    """
    tail = 0.0
    for axis in range(3):
        last = total(load(LEGENDRE, STAGES - 1, 0) * load(accelerations, axis, 0))
        before = total(load(LEGENDRE, STAGES - 2, 0) * load(accelerations, axis, 0))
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
def _survey(stepper: Stepper, step_s: float) -> tuple[int, float]:
    """The body that the step may enter, or RUNNING; and the least time in which any body could be reached."""
    hit, least_s, scene, states = RUNNING, math.inf, stepper.scene, stepper.states
    size_km_s2 = norm(vector(stepper.accelerations[STAGES // 2], 0))
    position, velocity = gather_vector(states, 0, 0), gather_vector(states, 0, 3)
    for body in range(len(stepper.surfaces_km)):
        distance_km = norm(subtract(position, gather_vector(scene.positions_km, 0, 3 * body)))
        speed_km_s = norm(subtract(velocity, gather_vector(scene.velocities_km_s, 0, 3 * body)))
        least_s, radii_km = min(least_s, least(distance_km / speed_km_s)), vector(stepper.surfaces_km[body], 0)
        is_near = least(distance_km - 0.1 * abs(step_s) * speed_km_s) < max(radii_km[0], radii_km[1], radii_km[2])
        if is_near and _may_enter(radii_km, scene, states, body, step_s, size_km_s2):
            hit = body
    return hit, least_s


@compiled
def _hold(guess: Floats, x: float, y: float, z: float) -> None:
    """Guess a steady acceleration."""
    for stage in range(STAGES):
        guess[0, stage], guess[1, stage], guess[2, stage] = x, y, z


@compiled
def integrate(stepper: Stepper, stops_s: Floats, step_s: float, steps: Steps) -> tuple[int, float, int]:
    """Step through each of `stops_s` in turn, forward or back, until the last or until `steps` is full.

    Return the number of steps taken, the length to try next, and RUNNING, FAILED or the body hit.
    """
    taken, stop, guess = 0, 0, stepper.guess
    while stop < len(stops_s) and taken < len(steps.accelerations):
        now_s = steps.knots_s[taken]
        left_s = stops_s[stop] - now_s
        # Equal steps to the stop leave no sliver.
        end_s = stops_s[stop] if abs(left_s) <= step_s else now_s + left_s / math.ceil(abs(left_s) / step_s)
        length_s = end_s - now_s
        fill_scene(stepper.environment, now_s, length_s, stepper.fractions, stepper.scene)
        shortest = abs(length_s) <= _SHORTEST_STEP_S
        if not _solve(stepper, steps.states[taken], length_s):
            _hold(guess, 0.0, 0.0, 0.0)
            if shortest:
                return taken, step_s, FAILED
            step_s = 0.4 * abs(length_s)
            continue
        hit, reach_s = _survey(stepper, length_s)
        if hit != RUNNING and abs(length_s) < 1.0:
            return taken, step_s, hit
        excess = _inner_error_km_s(guess, length_s) / stepper.tolerance_km_s
        factor = min(3.0, max(0.2, 0.85 * math.pow(excess, -1.0 / STAGES)))
        # A step no longer than the way to a moon cannot leap over its flyby.
        if not shortest and (excess > 1.0 or hit != RUNNING or abs(length_s) > 3.0 * reach_s):
            step_s = min(abs(length_s) * min(factor, 0.7), max(reach_s, 0.2 * abs(length_s)))
            continue
        finish(steps.states[taken], length_s, guess, steps.states[taken + 1])
        put_vector(steps.accelerations[taken], 0, 0, load_vector(guess, 0))
        _hold(guess, guess[0, STAGES - 1], guess[1, STAGES - 1], guess[2, STAGES - 1])
        taken += 1
        steps.knots_s[taken] = end_s
        if end_s == stops_s[stop]:
            stop += 1
        wanted_s = abs(length_s) * factor
        step_s = max(_SHORTEST_STEP_S, min(max(wanted_s, step_s) if factor == 3.0 else wanted_s, 2.0 * reach_s))
    return taken, step_s, RUNNING

"""The spacecraft's variational equations, solved step by step along a propagated trajectory.

    δr'' = (∂a/∂r) δr + (∂a/∂v) δv + Σ (∂a/∂r_body) δr_body + (∂a/∂p) δp

Each step gives its own response: to the state that starts it, to a unit acceleration on each stochastic
axis, and to each parameter that forces it. Partials are products of these, so no matrix is ever inverted.
Frame: J2000 axes, about the system's barycentre. Units: km and s.
Reference: Tapley, Schutz and Born (2004), Statistical Orbit Determination.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from odp.core.arrays import Floats, Ints, Mask
from odp.core.maths.chebyshev import Piecewise
from odp.core.parameters import ParameterSet, Values
from odp.dynamics.environment.attitude import to_j2000
from odp.dynamics.force import Force, Nodes, differentiate
from odp.dynamics.gravity.central import Places
from odp.dynamics.gravity.linearization import LinearGravity
from odp.dynamics.model import Dynamics
from odp.dynamics.propagation.collocation import NODES, POSITION, STAGES, TERMS, VELOCITY, node_times_s, step_series
from odp.dynamics.propagation.moons import MoonPartials
from odp.dynamics.trajectory import Trajectory, oriented

_CHUNK_STEPS, _BLOCK_ROWS = 128, 24
_SLOPES = chebyshev.chebder(np.eye(TERMS))
_SPREAD = np.array([np.kron([POSITION[stage], VELOCITY[stage]], np.eye(3)) for stage in range(STAGES)])
"""(STAGES, 6, 3 STAGES): from the accelerations at all nodes to the state at each, in a step of unit length."""
_SPREAD_SIZES = np.abs(_SPREAD).sum(axis=2, keepdims=True)
_WEAK = 0.01
"""The fourth power of a coupling this small is under 1e-10, since it is nearly triangular."""
_FELT = 1e-8
"""A force that is a smaller part of gravity than this leaves no mark on the gradients."""
_FELT_IF_EVEN = 3e-6


@dataclass(frozen=True)
class StepTransitions:
    """A step's inputs are its first state (6), the stochastic axes, and then the parameters in `columns`."""

    columns: Ints
    table: Piecewise
    """The position's response inside each step, with components laid out as (3, inputs)."""
    ends: Floats
    """(steps, 6, inputs): the state's response at each step's end."""


def step_transitions(
    dynamics: Dynamics,
    values: Values,
    parameters: ParameterSet,
    trajectory: Trajectory,
    moons: MoonPartials,
    knots_s: Floats,
) -> StepTransitions:
    nodes = trajectory.nodes(node_times_s(knots_s).ravel())
    gravity = LinearGravity(dynamics.system, values, parameters)
    small = [force for force in dynamics.forces if force.acts and not force.analytic]
    forcings = [each for force in small for each in force.forcing(values, parameters, nodes)]
    every = [*moons.columns.tolist(), *gravity.columns.tolist(), *(each.column for each in forcings)]
    columns = {column: slot for slot, column in enumerate(dict.fromkeys(every))}
    axes = stochastic_axes(dynamics, values, nodes)
    first = 6 + axes.shape[2]
    forced_by = np.zeros((len(nodes.states), 3, first + len(columns)))
    forced_by[:, :, 6:first] = axes
    for each in forcings:
        forced_by[each.rows, :, first + columns[each.column]] += each.partial
    own: Floats = np.zeros((len(nodes.states), 3, 6))
    slots = slice(first, first + len(moons.columns))
    scene, gravity_slots = nodes.scene, [first + columns[column] for column in gravity.columns.tolist()]
    for start in range(0, len(own), _CHUNK_STEPS * STAGES):  # a few at a time, so that they stay in the cache
        part = slice(start, start + _CHUNK_STEPS * STAGES)
        places = Places(scene.positions_km[part], scene.angles_rad[part], scene.far_km[part])
        own[part, :, :3], by_bodies, by_parameters = gravity.at(places, nodes.states[part, :3])
        forced_by[part, :, slots] += through_bodies(moons, scene.times_s[part], by_bodies[None])
        forced_by[part, :, gravity_slots] += by_parameters
    for rows, by_own, by_bodies in _small_forces_gradients(dynamics, values, nodes):
        own[rows] += by_own
        forced_by[rows, :, slots] += through_bodies(moons, scene.times_s[rows], by_bodies)
    steps, inputs = len(knots_s) - 1, forced_by.shape[2]
    own, forced_by = own.reshape(steps, STAGES, 3, 6), forced_by.reshape(steps, STAGES, 3, inputs)
    series, ends = np.empty((steps, TERMS, 3 * inputs)), np.empty((steps, 6, inputs))
    for start in range(0, steps, _CHUNK_STEPS):
        chunk = slice(start, start + _CHUNK_STEPS)
        series[chunk], ends[chunk] = _solve_steps(np.diff(knots_s)[chunk], own[chunk], forced_by[chunk])
    table = Piecewise(knots_s, np.tile(np.eye(3, inputs).ravel(), (steps, 1)), series)
    return StepTransitions(np.array(list(columns), dtype=np.int64), table, ends)


def through_bodies(moons: MoonPartials, times_s: Floats, others: Floats) -> Floats:
    """(times, 3, moon columns): partials for the bodies' states, carried on to their parameters. Times ascend."""
    table, width = moons.table, len(moons.columns)
    out = np.zeros((len(times_s), 3, width))
    pieces = np.clip(np.searchsorted(table.knots_s, times_s, "right") - 1, 0, len(table.origins) - 1)
    scales = 2 / np.diff(table.knots_s)[pieces]
    basis = chebyshev.chebvander((times_s - table.knots_s[pieces]) * scales - 1, TERMS - 1)
    bases = [basis, basis[:, :-1] @ _SLOPES * scales[:, None]] if others[1:].any() else [basis]
    starts = np.searchsorted(pieces, np.arange(len(table.origins) + 1))
    shifts = np.empty((_BLOCK_ROWS, others.shape[-1] * width))  # used again and again, so that it stays in the cache
    for piece in np.unique(pieces).tolist() if width else ():
        for first in range(starts[piece], starts[piece + 1], _BLOCK_ROWS):
            rows = slice(first, min(first + _BLOCK_ROWS, starts[piece + 1]))
            for half, each in enumerate(bases):
                some = np.matmul(each[rows], table.series[piece], out=shifts[: rows.stop - first])
                if not half:
                    some += table.origins[piece]
                out[rows] += others[half, rows] @ some.reshape(len(some), -1, width)
    return out


def _small_forces_gradients(dynamics: Dynamics, values: Values, nodes: Nodes) -> Iterator[tuple[Ints, Floats, Floats]]:
    """For each force that has no closed form: the nodes where it is felt, and what `differentiate` gives there."""
    main = dynamics.forces[0]
    gravity_km_s2 = np.linalg.norm(main.accelerations(main.model(values), nodes), axis=1)
    for force in (each for each in dynamics.forces if each.acts and not each.analytic):
        floor_km_s2 = (_FELT_IF_EVEN if force.even else _FELT) * gravity_km_s2
        rows = np.flatnonzero(np.linalg.norm(force.accelerations(force.model(values), nodes), axis=1) > floor_km_s2)
        if rows.size:
            yield rows, *_small_gradients(dynamics, force, values, nodes.rows(rows))


def _small_gradients(dynamics: Dynamics, force: Force, values: Values, nodes: Nodes) -> tuple[Floats, Floats]:
    model = force.model(values)

    def acceleration(moved: Nodes) -> Floats:
        return force.accelerations(
            model, oriented(dynamics.attitude, moved.scene, moved.states) if force.uses_attitude else moved
        )

    bodies = {*force.bodies, *(dynamics.attitude.bodies if force.uses_attitude else ())}
    return differentiate(acceleration, nodes, sorted(bodies))


def stochastic_axes(dynamics: Dynamics, values: Values, nodes: Nodes) -> Floats:
    """(nodes, 3, axes): each set's unit accelerations, inside its span."""
    blocks = [np.empty((len(nodes.states), 3, 0))]
    for each in dynamics.stochastics:
        rows = slice(*np.searchsorted(nodes.scene.times_s, each.edges_s[[0, -1]]))
        blocks.append(np.zeros((len(nodes.states), 3, each.shape[1])))
        blocks[-1][rows] = to_j2000(each.axes.frame, each.axes.center, *nodes.rows(rows)) @ each.axes.of(values).T
    return np.concatenate(blocks, axis=2)


def _solve_steps(steps_s: Floats, own: Floats, forced_by: Floats) -> tuple[Floats, Floats]:
    """Solve δa_i = A_i δr_i + B_i δv_i + f_i at the nodes of each step. Return the series and the ends."""
    count, inputs = len(steps_s), forced_by.shape[-1]
    h = steps_s[:, None, None, None]
    by_position, by_velocity = own[..., :3], own[..., 3:]
    forced_by[..., :3] = by_position
    forced_by[..., 3:6] = by_position * (h * NODES[:, None, None]) + by_velocity
    scaled = own * h ** np.repeat([2, 1], 3)
    coupling = (scaled @ _SPREAD).reshape(count, 3 * STAGES, -1)
    strong = (np.abs(scaled) @ _SPREAD_SIZES).reshape(count, -1).max(axis=1) > _WEAK
    stages = _resolve(coupling, forced_by.reshape(count, 3 * STAGES, inputs), strong)
    stages = stages.reshape(count, STAGES, -1)
    position, velocity, h = np.eye(3, inputs), np.eye(3, inputs, 3), h[:, 0]
    ends = [
        position + h * (velocity + h * (POSITION[-1] @ stages).reshape(count, 3, inputs)),
        velocity + h * (VELOCITY[-1] @ stages).reshape(count, 3, inputs),
    ]
    return step_series(steps_s, velocity.reshape(1, -1), stages), np.concatenate(ends, axis=1)


def _resolve(coupling: Floats, forced_by: Floats, strong: Mask) -> Floats:
    """(I - C)⁻¹ forced_by, for each step. C is small in most, and then (I + C²)(I + C) is as good and much faster."""
    stages = forced_by + coupling @ forced_by
    stages += coupling @ (coupling @ stages)
    stages[strong] = np.linalg.solve(np.eye(coupling.shape[1]) - coupling[strong], forced_by[strong])
    return stages

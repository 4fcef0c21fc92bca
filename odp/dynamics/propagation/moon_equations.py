"""The moons' equations of motion, and their integration. The planet follows from the barycentre.

    r_i'' = g(r_i - r_0) - Σ_j μ_j (r_i - r_j) / |r_i - r_j|³ + third bodies        r_0 = -Σ μ_i r_i / μ_0

g is the planet's whole field. Frame: J2000 axes, about the system's barycentre. Units: km and s.

The motion is iterated at all of a step's nodes at once, in lanes.
"""

from typing import NamedTuple

from odp.core.arrays import Floats
from odp.core.compiled import compiled
from odp.core.maths.lanes import add_to_rows, gather_vector, load, load_vector, store, total
from odp.core.vectors import Vector, add, subtract, times
from odp.dynamics.gravity.central import (
    Gravity,
    planet_acceleration,
    planet_pole,
    point_mass_acceleration,
    solar_share,
    third_body_acceleration,
)
from odp.dynamics.gravity.harmonics import Fields, field_acceleration, field_axes
from odp.dynamics.propagation.collocation import STAGES, advance, finish

_MOST_SWEEPS = 60
_SETTLED = 1e-14


class MoonModel(NamedTuple):
    gravity: Gravity
    field: Fields
    """The planet's, or none."""
    angles_rad: Floats
    """(nodes, 3): the planet's."""
    far_km: Floats
    """(nodes, 3 third bodies)"""


@compiled
def _planet(gms_km3_s2: Floats, states: Floats, first: int) -> Vector:
    """-Σ μ_i x_i / μ_0, over the moons' vectors that start at row `first`."""
    moment = times(gms_km3_s2[1], load_vector(states, first))
    for moon in range(1, len(gms_km3_s2) - 1):
        moment = add(moment, times(gms_km3_s2[moon + 1], load_vector(states, first + 3 * moon)))
    return times(-1.0 / gms_km3_s2[0], moment)


@compiled
def _add_third_bodies(model: MoonModel, node: int, planet: Vector, states: Floats, out: Floats) -> None:
    gravity = model.gravity
    for body in range(len(gravity.third_body_gms_km3_s2)):
        gm, body_km = gravity.third_body_gms_km3_s2[body], gather_vector(model.far_km, node, 3 * body)
        if gm == 0.0:
            continue
        indirect = point_mass_acceleration(gm, body_km)
        for each in range(len(gravity.gms_km3_s2) if gravity.double_planet and body == 0 else 0):
            place = load_vector(states, 3 * each - 3) if each else planet
            indirect = subtract(indirect, third_body_acceleration(solar_share(gravity, each), body_km, place))
        for row in range(0, len(out), 3):
            direct = point_mass_acceleration(gm, subtract(load_vector(states, row), body_km))
            add_to_rows(out, row, add(direct, indirect))


@compiled
def _accelerate(model: MoonModel, node: int, pole: Vector, states: Floats, out: Floats) -> None:
    """Add to (3 moons, STAGES) accelerations, from all positions and then all velocities. `node` is the first."""
    gms, size = model.gravity.gms_km3_s2, len(out)
    planet, planet_velocity = _planet(gms, states, 0), _planet(gms, states, size)
    _add_third_bodies(model, node, planet, states, out)
    for field in range(len(model.field.bodies)):
        axes = field_axes(model.field, field, model.angles_rad, node)
        for row in range(0, size, 3):
            position = subtract(load_vector(states, row), planet)
            add_to_rows(out, row, field_acceleration(model.field, field, axes, position))
    for moon in range(size // 3):
        position = load_vector(states, 3 * moon)
        mutual = times(0.0, position)
        for other in range(moon + 1, size // 3):
            per_gm = point_mass_acceleration(1.0, subtract(position, load_vector(states, 3 * other)))
            mutual = add(mutual, times(gms[other + 1], per_gm))
            add_to_rows(out, 3 * other, times(-gms[moon + 1], per_gm))
        velocity = subtract(load_vector(states, size + 3 * moon), planet_velocity)
        add_to_rows(out, 3 * moon, mutual)
        add_to_rows(out, 3 * moon, planet_acceleration(model.gravity, pole, subtract(position, planet), velocity))


@compiled
def integrate_moons(model: MoonModel, knots_s: Floats, starts: Floats, accelerations: Floats, work: Floats) -> int:
    """Fill the states at the knots, from `starts[0]`, and the (steps, 3 moons, STAGES) accelerations, from zeros.

    `work` is (2, 6 moons, STAGES) zeros. Return how many steps converged.
    """
    size, states, better = accelerations.shape[1], work[0], work[1][: accelerations.shape[1]]
    for step in range(len(knots_s) - 1):
        step_s, guess = knots_s[step + 1] - knots_s[step], accelerations[step]
        pole, before = planet_pole(model.gravity, model.angles_rad, step * STAGES), 1.0
        for _ in range(_MOST_SWEEPS):
            advance(starts[step], step_s, guess, states)
            _accelerate(model, step * STAGES, pole, states, better)
            change = whole = 0.0 * pole[0]
            for row in range(size):
                new = load(better, row, 0)
                change, whole = change + abs(new - load(guess, row, 0)), whole + abs(new)
                store(guess, row, 0, new)
                store(better, row, 0, 0.0 * new)
            share = total(change) / total(whole)
            if 10.0 * share < _SETTLED or before < _SETTLED:
                break
            before = share
        else:
            return step
        finish(starts[step], step_s, guess, starts[step + 1])
    return len(knots_s) - 1

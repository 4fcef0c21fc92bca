"""What surrounds the spacecraft at a run of times: all that a force needs, but its own state."""

import math
from typing import NamedTuple

import numpy as np

from odp.core.arrays import Floats
from odp.core.compiled import compiled
from odp.core.maths.chebyshev import Piecewise, find_piece, locate
from odp.core.maths.lanes import WIDTH, gather, put_vector
from odp.core.vectors import Axes, Vector, add, cross, subtract, times, vector

# Where each distant body starts in a row of `Scene.far_km`. The Moon and the other third bodies follow.
FAR_SUN, FAR_EARTH = 0, 3


class Environment(NamedTuple):
    bodies: Piecewise
    """The planet and then the moons, about their barycentre: km, J2000."""
    rotations: Piecewise
    """Each one's pole right ascension, pole declination and prime meridian, in radians."""
    planets: Piecewise
    mass_times_s: Floats
    masses_kg: Floats
    """The spacecraft's mass, linear between those times."""


class Scene(NamedTuple):
    """One row for each time. Body k's vectors start at column 3k, and all are about the barycentre."""

    times_s: Floats
    positions_km: Floats
    velocities_km_s: Floats
    angles_rad: Floats
    angle_rates_rad_s: Floats
    far_km: Floats
    masses_kg: Floats


def scene_rows(scene: Scene, rows: np.ndarray | slice) -> Scene:
    return Scene(*(np.ascontiguousarray(part[rows]) for part in scene))


def blank_scene(environment: Environment, count: int) -> Scene:
    positions, velocities, angles, rates = np.empty((4, count, environment.bodies.origins.shape[1]))
    far_km = np.empty((count, environment.planets.origins.shape[1] - 3))
    return Scene(np.empty(count), positions, velocities, angles, rates, far_km, np.empty(count))


def sample(environment: Environment, base_s: float, shifts_s: Floats) -> Scene:
    """The scene at base + each shift."""
    scene = blank_scene(environment, len(shifts_s))
    fill_scene(environment, float(base_s), 1.0, np.ascontiguousarray(shifts_s), scene)
    return scene


def far_bodies_km(planets: Piecewise, times_s: Floats) -> Floats:
    """Every other body of the planet table, from the system's barycentre, which is its first."""
    places_km = planets.at(times_s)[0].reshape(len(times_s), -1, 3)
    return (places_km[:, 1:] - places_km[:, :1]).reshape(len(times_s), -1)


@compiled
def fill_scene(environment: Environment, base_s: float, step_s: float, fractions: Floats, scene: Scene) -> None:
    """At base + each fraction of the step."""
    known_s, known_kg = environment.mass_times_s, environment.masses_kg
    for row in range(len(fractions)):
        time_s = scene.times_s[row] = base_s + step_s * fractions[row]
        at = find_piece(known_s, time_s)
        used = (time_s - known_s[at]) / (known_s[at + 1] - known_s[at])
        scene.masses_kg[row] = known_kg[at] + used * (known_kg[at + 1] - known_kg[at])
    _fill(environment.bodies, base_s, step_s, fractions, scene.positions_km, scene.velocities_km_s)
    _fill(environment.rotations, base_s, step_s, fractions, scene.angles_rad, scene.angle_rates_rad_s)
    _fill(environment.planets, base_s, step_s, fractions, scene.far_km, scene.far_km)


@compiled
def _fill(table: Piecewise, base_s: float, step_s: float, fractions: Floats, values: Floats, rates: Floats) -> None:
    """A table's values and rates, in lanes of times that lie in one piece.

    If `values` has three columns too few, it gets the other vectors about the first, and there are no rates.
    """
    skipped, row = table.origins.shape[1] - values.shape[1], 0
    while row < len(fractions):
        piece, _, scale = locate(table.knots_s, base_s, step_s * fractions[row])
        x = ((base_s - table.knots_s[piece]) + step_s * gather(fractions, row, 0)) * scale - 1.0
        first = zero = times(0.0, (x, x, x))
        for column in range(0, table.origins.shape[1], 3):
            offset, rate = zero, zero
            before, term, slope_before, slope = x, zero[0] + 1.0, zero[0] + scale, zero[0]
            for degree in range(table.series.shape[1]):
                coefficients = vector(table.series[piece, degree], column)
                offset, rate = add(offset, times(term, coefficients)), add(rate, times(slope, coefficients))
                slope_before, slope = slope, 2.0 * (scale * term + x * slope) - slope_before
                before, term = term, 2.0 * x * term - before
            value = add(offset, add(zero, vector(table.origins[piece], column)))
            if column < skipped:
                first = value
            else:
                put_vector(rates, row, column - skipped, rate)
                put_vector(values, row, column - skipped, subtract(value, first))
        # The lanes that lie in another piece are filled again.
        last, row = row + WIDTH, row + 1
        while row < last and row < len(fractions) and _holds(table.knots_s, piece, base_s + step_s * fractions[row]):
            row += 1


@compiled
def _holds(knots_s: Floats, piece: int, time_s: float) -> bool:
    return bool(knots_s[piece] <= time_s < knots_s[piece + 1])


@compiled
def relative_state(scene: Scene, states: Floats, row: int, body: int) -> tuple[Vector, Vector]:
    """The spacecraft's position and velocity about a body."""
    return (
        subtract(vector(states[row], 0), vector(scene.positions_km[row], 3 * body)),
        subtract(vector(states[row], 3), vector(scene.velocities_km_s[row], 3 * body)),
    )


@compiled
def pole_vector(ra_rad: float, dec_rad: float) -> Vector:
    return math.cos(dec_rad) * math.cos(ra_rad), math.cos(dec_rad) * math.sin(ra_rad), math.sin(dec_rad)


@compiled
def iau_axes(ra: float, dec: float, meridian: float) -> Axes:
    """A body's rotating IAU axes: the rows of R₃(W) R₁(90° - δ) R₃(90° + α), from J2000.

    Reference: Archinal et al. (2011), the report of the IAU's working group on rotational elements for 2009.
    """
    pole = pole_vector(ra, dec)
    node = (-math.sin(ra), math.cos(ra), 0.0 * ra)
    x_axis = add(times(math.cos(meridian), node), times(math.sin(meridian), cross(pole, node)))
    return x_axis, cross(pole, x_axis), pole


@compiled
def body_axes(scene: Scene, row: int, body: int) -> Axes:
    ra, dec, meridian = vector(scene.angles_rad[row], 3 * body)
    return iau_axes(ra, dec, meridian)


@compiled
def air_velocity(scene: Scene, states: Floats, row: int, body: int) -> Vector:
    """The spacecraft's velocity through air that turns with a body: v - ω × r, in km/s on J2000 axes."""
    position, velocity = relative_state(scene, states, row, body)
    pole = pole_vector(scene.angles_rad[row, 3 * body], scene.angles_rad[row, 3 * body + 1])
    return subtract(velocity, times(scene.angle_rates_rad_s[row, 3 * body + 2], cross(pole, position)))

"""What surrounds the spacecraft at a run of times: all that a force needs, but its own state."""

import math
from typing import NamedTuple

import numpy as np

from odp.core.arrays import Floats
from odp.core.compiled import any_int, compiled
from odp.core.maths.chebyshev import Piecewise, evaluate, find_piece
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


@compiled
def sample(environment: Environment, base_s: float, shifts_s: Floats) -> Scene:
    """The scene at base + each shift."""
    count, width = len(shifts_s), environment.bodies.origins.shape[1]
    times_s, masses_kg = np.empty(count), np.empty(count)
    known_s, known_kg = environment.mass_times_s, environment.masses_kg
    positions, velocities = np.empty((count, width)), np.empty((count, width))
    angles, rates = np.empty((count, width)), np.empty((count, width))
    for row in range(count):
        times_s[row] = base_s + shifts_s[row]
        evaluate(environment.bodies, base_s, shifts_s[row], any_int(0), positions[row], velocities[row])
        evaluate(environment.rotations, base_s, shifts_s[row], any_int(0), angles[row], rates[row])
        at = find_piece(known_s, times_s[row])
        used = (times_s[row] - known_s[at]) / (known_s[at + 1] - known_s[at])
        masses_kg[row] = known_kg[at] + used * (known_kg[at + 1] - known_kg[at])
    return Scene(times_s, positions, velocities, angles, rates, far_bodies_km(environment.planets, times_s), masses_kg)


@compiled
def far_bodies_km(planets: Piecewise, times_s: Floats) -> Floats:
    """Every other body of the planet table, from the system's barycentre, which is its first."""
    width = planets.origins.shape[1]
    far_km, offsets_km, terms = np.empty((len(times_s), width - 3)), np.empty(width), planets.series.shape[1]
    for row in range(len(times_s)):
        piece = find_piece(planets.knots_s, times_s[row])
        start_s, end_s = planets.knots_s[piece], planets.knots_s[piece + 1]
        x, series = 2.0 * (times_s[row] - start_s) / (end_s - start_s) - 1.0, planets.series[piece]
        before, chebyshev = x, 1.0
        offsets_km[:] = 0.0
        for term in range(terms):
            for column in range(width):
                offsets_km[column] += chebyshev * series[term, column]
            before, chebyshev = chebyshev, 2.0 * x * chebyshev - before
        origins_km = planets.origins[piece]
        for column in range(3, width):
            axis = column % 3
            far_km[row, column - 3] = (origins_km[column] - origins_km[axis]) + (offsets_km[column] - offsets_km[axis])
    return far_km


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

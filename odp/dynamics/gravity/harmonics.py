"""The bodies' spherical harmonics, but for the planet's low zonals, which `central` has.

    a = (μ / R²) Aᵀ ∇U(A r / R)

U is the series of `core.maths.harmonics`, R its reference radius, and A the rotation to the body's IAU axes.
Frame: J2000 axes. Units: km and s.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from odp.core.arrays import Floats, Ints
from odp.core.compiled import compiled
from odp.core.maths.harmonics import Complexes, derivatives
from odp.core.maths.lanes import WIDTH, gather_vector, least, scatter_vector
from odp.core.parameters import Values
from odp.core.vectors import Axes, Vector, dot, from_axes, subtract, times, to_axes
from odp.dynamics.environment.system import CelestialBody, System
from odp.dynamics.force import Force
from odp.dynamics.gravity.central import ZONAL_DEGREE
from odp.dynamics.gravity.synthesis import Series, synthesize
from odp.dynamics.scene import Scene, iau_axes

MOON_REACH_RADII = 500.0
"""Beyond this a moon's harmonics give about 1e-16 km/s² or less."""
_ACCELERATION_SHARE, _GRADIENT_SHARE = 1e-16, 1e-11
"""A degree is left out where it is a smaller part than this of the point mass's."""


class Expansion:
    """The series of one field's first and second derivatives."""

    def __init__(self, coefficients: Complexes) -> None:
        self._first = derivatives(coefficients)
        self.acceleration = Series.of(self._first, 1, _ACCELERATION_SHARE)
        self._second: list[Series] = []

    def gradients(self, positions: Floats) -> Floats:
        """(points, 3, 3): ∇∇U, on the body's axes and in reference radii."""
        if not self._second:
            by_x, by_y, by_z = map(derivatives, self._first)
            halves = by_x, np.stack([by_y[1], by_y[2], by_z[2]])
            self._second = [Series.of(each, 2, _GRADIENT_SHARE) for each in halves]
        return np.hstack([each.at(positions) for each in self._second])[:, [[0, 1, 2], [1, 3, 4], [2, 4, 5]]]


def expansion_of(system: System, body: int, values: Values) -> Expansion | None:
    """None if nothing is left to sum."""
    own = system.bodies[body]
    return _expansion(own, body == 0, tuple(float(values[each.path][0]) for each in own.harmonics.values()))


@lru_cache(maxsize=32)
def _expansion(body: CelestialBody, is_planet: bool, numbers: tuple[float, ...]) -> Expansion | None:
    values = {each.path: np.array([number]) for each, number in zip(body.harmonics.values(), numbers, strict=True)}
    coefficients = body.coefficients(values)
    if is_planet:
        coefficients[: ZONAL_DEGREE + 1, 0] = 0.0
    size = np.flatnonzero(coefficients.any(axis=1)).max(initial=0) + 1
    return Expansion(coefficients[:size, :size]) if size > 1 else None


class Fields(NamedTuple):
    bodies: Ints
    constants: Floats
    """(fields, 5): μ / R², 1 / R, the square of the reach in radii, and the offsets of the pole's α and δ."""
    series: Series


def fields_of(system: System, bodies: Sequence[int], values: Values) -> Fields:
    """Of those among these bodies that have any."""
    found = {body: each for body in bodies if (each := expansion_of(system, body, values))}
    constants = np.zeros((len(found), 5))
    for row, body in zip(constants, found, strict=True):
        gm, radius_km = values[system.bodies[body].gm.path][0], system.bodies[body].gravity_radius_km
        row[:3] = gm / radius_km**2, 1 / radius_km, MOON_REACH_RADII**2 if body else np.inf
        row[3:] = 0.0 if body else system.pole_offset_rad(values)
    series = Series.joined([each.acceleration for each in found.values()])
    return Fields(np.array(list(found), dtype=np.int64), constants, series)


@compiled
def field_axes(fields: Fields, field: int, angles_rad: Floats, row: int) -> Axes:
    ra, dec, meridian = gather_vector(angles_rad, row, 3 * fields.bodies[field])
    return iau_axes(ra + fields.constants[field, 3], dec + fields.constants[field, 4], meridian)


@compiled
def field_acceleration(fields: Fields, field: int, axes: Axes, position: Vector) -> Vector:
    """At lanes of J2000 positions about the body."""
    own = synthesize(fields.series, field, to_axes(axes, times(fields.constants[field, 1], position)))
    return times(fields.constants[field, 0], from_axes(axes, own))


@compiled
def accelerate(fields: Fields, scene: Scene, states: Floats, attitudes: Floats, out: Floats) -> None:
    for field in range(len(fields.bodies)):
        scale, reach_squared = fields.constants[field, 1], fields.constants[field, 2]
        for row in range(0, len(out), WIDTH):
            body_km = gather_vector(scene.positions_km, row, 3 * fields.bodies[field])
            position = subtract(gather_vector(states, row, 0), body_km)
            if least(dot(position, position)) * scale * scale < reach_squared:
                axes = field_axes(fields, field, scene.angles_rad, row)
                scatter_vector(out, row, 0, field_acceleration(fields, field, axes, position))


class Harmonics(Force):
    kernel = accelerate
    analytic = True

    def __init__(self, system: System) -> None:
        self._system = system
        self.bodies = [index for index, body in enumerate(system.bodies) if body.has_harmonics]
        own = [system.bodies[body] for body in self.bodies]
        self.parameters = [*(body.gm for body in own), *(term for body in own for term in body.harmonics.values())]
        planet_has_more = expansion_of(system, 0, {each.path: each.value for each in system.parameters}) is not None
        self.acts = bool(self.bodies)
        self.name = "harmonics" if planet_has_more else "moons' harmonics"

    def model(self, values: Values) -> Fields:
        return fields_of(self._system, self.bodies, values)

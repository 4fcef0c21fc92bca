"""Point masses, the planet's low zonals and relativistic term, and the third bodies.

The same kernels serve the moons and the spacecraft, and each works on lanes of times.
Frame: J2000 axes, about the system's barycentre. Units: km and s.
References: Moyer (2003), Formulation for Observed and Computed Values of Deep Space Network Data Types for
Navigation; Montenbruck and Gill (2000), Satellite Orbits.
"""

import math
from typing import NamedTuple

import numpy as np

from odp.core.arrays import Floats
from odp.core.compiled import compiled
from odp.core.constants import LIGHT_KM_S
from odp.core.maths.lanes import WIDTH, gather, gather_vector, scatter_vector
from odp.core.parameters import Values
from odp.core.vectors import Axes, Vector, add, dot, subtract, times
from odp.dynamics.environment.system import System
from odp.dynamics.scene import FAR_SUN, Scene, pole_vector

ZONAL_DEGREE = 12
"""The planet's zonals to this degree are summed here: they need only its pole, and are most of a giant's field."""
_DOUBLE_PLANET = 1e-3
"""Moons with this part of the planet's mass move their barycentre by over 1e-15 km/s², at the Earth."""


class Gravity(NamedTuple):
    gms_km3_s2: Floats
    """The planet's, and then the moons'."""
    zonals: Floats
    """The planet's J_n, by degree. J_0 = -1 is its point mass."""
    radius_km: float
    pole_offset_rad: Floats
    """From the right ascension and declination of the planet's rotation model."""
    third_body_gms_km3_s2: Floats
    """The Sun's first; 0 for one that is left out."""
    relativity: bool
    double_planet: bool = False
    """Whether the Sun attracts the system unlike a point at its barycentre."""
    heliocentric: bool = False
    """Whether the origin is body 0 itself, which the other bodies accelerate."""


def gravity_of(system: System, values: Values) -> Gravity:
    planet, gms = system.bodies[0], system.gms_km3_s2(values)
    normalized = planet.coefficients(values)[: ZONAL_DEGREE + 1, 0].real
    zonals = -normalized * np.sqrt(2 * np.arange(len(normalized)) + 1)
    zonals[0] = -1.0
    return Gravity(
        gms,
        zonals[: np.flatnonzero(zonals)[-1] + 1],
        float(planet.gravity_radius_km),
        system.pole_offset_rad(values),
        system.third_body_gms_km3_s2,
        system.relativity,
        bool(gms[1:].sum() > _DOUBLE_PLANET * gms[0]),
        system.heliocentric,
    )


@compiled
def planet_pole(gravity: Gravity, angles_rad: Floats, row: int) -> Vector:
    offset = gravity.pole_offset_rad
    return pole_vector(gather(angles_rad, row, 0) + offset[0], gather(angles_rad, row, 1) + offset[1])


@compiled
def point_mass_acceleration(gm: float, position: Vector) -> Vector:
    """-μ r / r³, at r from the mass."""
    squared = dot(position, position)
    return times(-gm / (squared * math.sqrt(squared)), position)


@compiled
def zonal_acceleration(zonals: Floats, gm: float, radius_km: float, pole: Vector, position: Vector) -> Vector:
    """Σ (μ / r²) J_n (R / r)ⁿ (P'_{n+1} r̂ - P'_n p̂), with P of the sine of latitude, about the planet."""
    inverse = 1.0 / math.sqrt(dot(position, position))
    sine, ratio = dot(position, pole) * inverse, radius_km * inverse
    outward = poleward = slope = 0.0 * sine
    legendre, size = slope + 1.0, gm * inverse * inverse
    for degree in range(len(zonals)):
        next_slope = sine * slope + (degree + 1) * legendre
        outward += size * zonals[degree] * next_slope
        poleward -= size * zonals[degree] * slope
        legendre = sine * legendre + (sine * sine - 1.0) * slope * (1.0 / (degree + 1))
        slope, size = next_slope, size * ratio
    return add(times(outward * inverse, position), times(poleward, pole))


@compiled
def planet_acceleration(gravity: Gravity, pole: Vector, position: Vector, velocity: Vector) -> Vector:
    """Its zonal field and, with relativity, (μ / c² r³) ((4μ / r - v²) r + 4 (r·v) v)."""
    gm, inverse = gravity.gms_km3_s2[0], 1.0 / math.sqrt(dot(position, position))
    small = gravity.relativity * gm / (LIGHT_KM_S * LIGHT_KM_S) * inverse * inverse * inverse
    radial = times(small * (4.0 * gm * inverse - dot(velocity, velocity)), position)
    along = times(4.0 * small * dot(position, velocity), velocity)
    return add(add(radial, along), zonal_acceleration(gravity.zonals, gm, gravity.radius_km, pole, position))


@compiled
def third_body_acceleration(gm: float, body_km: Vector, position: Vector) -> Vector:
    """-μ ((r - d) / |r - d|³ + d / d³): the attraction of a body at d, less that on the barycentre."""
    return add(point_mass_acceleration(gm, subtract(position, body_km)), point_mass_acceleration(gm, body_km))


@compiled
def accelerate(gravity: Gravity, scene: Scene, states: Floats, attitudes: Floats, out: Floats) -> None:
    """Add all of this gravity to the spacecraft's accelerations."""
    gms, third_gms = gravity.gms_km3_s2, gravity.third_body_gms_km3_s2
    for row in range(0, len(out), WIDTH):
        position = gather_vector(states, row, 0)
        total = times(0.0, position)
        for body in range(len(third_gms)):
            if third_gms[body] != 0.0:
                body_km = gather_vector(scene.far_km, row, 3 * body)
                total = add(total, third_body_acceleration(third_gms[body], body_km, position))
        for body in range(len(gms) - 1, -1, -1):
            body_km = gather_vector(scene.positions_km, row, 3 * body)
            if gravity.double_planet and third_gms[0] != 0.0:
                sun_km = gather_vector(scene.far_km, row, FAR_SUN)
                total = subtract(total, third_body_acceleration(solar_share(gravity, body), sun_km, body_km))
            if body > 0:
                total = add(total, point_mass_acceleration(gms[body], subtract(position, body_km)))
                if gravity.heliocentric:
                    total = add(total, point_mass_acceleration(gms[body], body_km))
            else:
                velocity = subtract(gather_vector(states, row, 3), gather_vector(scene.velocities_km_s, row, 0))
                pole = planet_pole(gravity, scene.angles_rad, row)
                total = add(total, planet_acceleration(gravity, pole, subtract(position, body_km), velocity))
        scatter_vector(out, row, 0, total)


@compiled
def solar_share(gravity: Gravity, body: int) -> float:
    """The Sun's GM times a body's part of the system's mass. The barycentre's acceleration is the sum over such."""
    system_gm = 0.0
    for each in range(len(gravity.gms_km3_s2)):
        system_gm += gravity.gms_km3_s2[each]
    return float(gravity.third_body_gms_km3_s2[0] * gravity.gms_km3_s2[body] / system_gm)


@compiled
def _plus_outer(matrix: Axes, a: Vector, b: Vector, diagonal: float) -> Axes:
    """The rows of M + a bᵀ + d I."""
    x, y, z = add(matrix[0], times(a[0], b)), add(matrix[1], times(a[1], b)), add(matrix[2], times(a[2], b))
    return (x[0] + diagonal, x[1], x[2]), (y[0], y[1] + diagonal, y[2]), (z[0], z[1], z[2] + diagonal)


@compiled
def _plus_point_gradient(matrix: Axes, gm: float, position: Vector) -> Axes:
    """M + μ (3 r rᵀ / r² - I) / r³"""
    inverse_square = 1.0 / dot(position, position)
    size = gm * inverse_square * math.sqrt(inverse_square)
    return _plus_outer(matrix, times(3.0 * size * inverse_square, position), position, -size)


@compiled
def _plus_planet_gradient(matrix: Axes, gravity: Gravity, pole: Vector, position: Vector) -> Axes:
    """M + Σ (μ / r³) J_n (R / r)ⁿ (P'_{n+1} I - P''_{n+2} r̂ r̂ᵀ + P''_{n+1} (r̂ p̂ᵀ + p̂ r̂ᵀ) - P''_n p̂ p̂ᵀ)"""
    inverse = 1.0 / math.sqrt(dot(position, position))
    up = times(inverse, position)
    sine, size = dot(up, pole), gravity.gms_km3_s2[0] * inverse * inverse * inverse
    diagonal = radial = mixed = polar = slope = curve = 0.0 * sine
    legendre = slope + 1.0
    for degree in range(len(gravity.zonals)):
        next_slope = sine * slope + (degree + 1) * legendre
        next_curve = sine * curve + (degree + 2) * slope
        weight = size * gravity.zonals[degree]
        diagonal += weight * next_slope
        radial -= weight * (sine * next_curve + (degree + 3) * next_slope)
        mixed += weight * next_curve
        polar -= weight * curve
        legendre = sine * legendre + (sine * sine - 1.0) * slope * (1.0 / (degree + 1))
        slope, curve, size = next_slope, next_curve, size * gravity.radius_km * inverse
    matrix = _plus_outer(matrix, up, add(times(radial, up), times(mixed, pole)), diagonal)
    return _plus_outer(matrix, pole, add(times(mixed, up), times(polar, pole)), 0.0 * sine)


class Places(NamedTuple):
    """Where everything that attracts is, by time. The columns are those of a `Scene`."""

    bodies_km: Floats
    angles_rad: Floats
    far_km: Floats


@compiled
def add_gradients(
    gravity: Gravity,
    places: Places,
    positions_km: Floats,
    itself: int,
    zonal_units: Floats,
    gradients: Floats,
    by_gms: Floats,
) -> None:
    """Add each body's gradient to (times, 9 (bodies + 1)), with all third bodies' last. Add to `by_gms` each body's
    acceleration over its GM, and then the planet's with each row of `zonal_units` as its zonals.

    `itself` is the moon that is accelerated, or -1. Relativity, 1e-9 of the rest, is left out.
    """
    gms, third_gms = gravity.gms_km3_s2, gravity.third_body_gms_km3_s2
    for row in range(0, len(positions_km), WIDTH):
        position = gather_vector(positions_km, row, 0)
        zero = times(0.0, position)
        for body in range(len(gms) + 1):
            if body == itself:
                continue
            matrix = zero, zero, zero
            if body == len(gms):
                for third in range(len(third_gms)):
                    if third_gms[third] != 0.0:
                        apart = subtract(position, gather_vector(places.far_km, row, 3 * third))
                        matrix = _plus_point_gradient(matrix, third_gms[third], apart)
            else:
                apart = subtract(position, gather_vector(places.bodies_km, row, 3 * body))
                if body == 0:
                    pole = planet_pole(gravity, places.angles_rad, row)
                    matrix = _plus_planet_gradient(matrix, gravity, pole, apart)
                    by_gm = zonal_acceleration(gravity.zonals, 1.0, gravity.radius_km, pole, apart)
                    for each in range(len(zonal_units)):
                        by_zonal = zonal_acceleration(zonal_units[each], gms[0], gravity.radius_km, pole, apart)
                        scatter_vector(by_gms, row, 3 * (len(gms) + each), by_zonal)
                else:
                    matrix, by_gm = _plus_point_gradient(matrix, gms[body], apart), point_mass_acceleration(1.0, apart)
                scatter_vector(by_gms, row, 3 * body, by_gm)
            for axis in range(3):
                scatter_vector(gradients, row, 9 * body + 3 * axis, matrix[axis])

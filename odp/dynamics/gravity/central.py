"""Point masses, the planet's zonal field and relativistic term, and the third bodies.

The same kernels serve the moons and the spacecraft.
Frame: J2000 axes, about the system's barycentre. Units: km and s.
References: Moyer (2003), Formulation for Observed and Computed Values of Deep Space Network Data Types for
Navigation; Montenbruck and Gill (2000), Satellite Orbits.
"""

from typing import NamedTuple

import numpy as np

from odp.core.arrays import Floats
from odp.core.compiled import any_int, compiled
from odp.core.constants import CENTURY_S, LIGHT_KM_S
from odp.core.parameters import Values
from odp.core.vectors import Vector, accumulate, add, dot, norm, subtract, times, vector
from odp.dynamics.environment.system import System
from odp.dynamics.scene import Scene, pole_vector, relative_state


class Gravity(NamedTuple):
    gms_km3_s2: Floats
    """The planet's, and then the moons'."""
    zonals: Floats
    """The planet's J_n, by degree. J_0 = -1 is its point mass."""
    radius_km: float
    pole_rad: Floats
    """Right ascension and declination at the epoch, and then their rates."""
    third_body_gms_km3_s2: Floats
    """The Sun's first; 0 for one that is left out."""
    relativity: bool


def gravity_of(system: System, values: Values) -> Gravity:
    planet = system.names[0]
    terms = {int(key[1:]): values[term.path][0] for key, term in system.harmonics[planet].items()}
    zonals = np.array([-1.0, *(terms.get(degree, 0.0) for degree in range(1, max(terms, default=0) + 1))])
    rates = np.radians([system.kernels.body(planet, item)[1] for item in ("POLE_RA", "POLE_DEC")]) / CENTURY_S
    pole = np.concatenate([values[f"bodies.{planet}.pole_ra"], values[f"bodies.{planet}.pole_dec"]])
    return Gravity(
        system.gms_km3_s2(values),
        zonals,
        system.gravity_radii_km[planet],
        np.concatenate([pole + rates * system.epoch_tdb_s, rates]),
        system.third_body_gms_km3_s2,
        system.relativity,
    )


@compiled
def planet_pole(gravity: Gravity, time_s: float) -> Vector:
    pole = gravity.pole_rad
    return pole_vector(pole[0] + pole[2] * time_s, pole[1] + pole[3] * time_s)


@compiled
def point_mass_acceleration(gm: float, position: Vector) -> Vector:
    """-μ r / r³, at r from the mass."""
    distance = norm(position)
    return times(-gm / (distance * distance * distance), position)


@compiled
def planet_acceleration(gravity: Gravity, pole: Vector, position: Vector, velocity: Vector) -> Vector:
    """Σ (μ / r²) J_n (R / r)ⁿ (P'_{n+1} r̂ - P'_n p̂), with P of the sine of latitude, about the planet.

    With relativity, plus (μ / c² r³) ((4μ / r - v²) r + 4 (r·v) v).
    """
    gm, distance = gravity.gms_km3_s2[0], norm(position)
    sine, ratio = dot(position, pole) / distance, gravity.radius_km / distance
    legendre, slope, size = 1.0, 0.0, gm / (distance * distance)
    outward, poleward = 0.0, 0.0
    for degree in range(len(gravity.zonals)):
        next_slope = sine * slope + (degree + 1) * legendre
        outward += size * gravity.zonals[degree] * next_slope
        poleward -= size * gravity.zonals[degree] * slope
        legendre = sine * legendre + (sine * sine - 1.0) * slope / (degree + 1)
        slope, size = next_slope, size * ratio
    total = add(times(outward / distance, position), times(poleward, pole))
    if gravity.relativity:
        radial = times(4.0 * gm / distance - dot(velocity, velocity), position)
        along = times(4.0 * dot(position, velocity), velocity)
        total = add(total, times(gm / (LIGHT_KM_S * LIGHT_KM_S * distance * distance * distance), add(radial, along)))
    return total


@compiled
def third_body_acceleration(gravity: Gravity, far_km: Floats, position: Vector) -> Vector:
    """-Σ μ ((r - d) / |r - d|³ + d / d³): the attraction of bodies at d, less that on the barycentre."""
    total = (0.0, 0.0, 0.0)
    for body in range(len(gravity.third_body_gms_km3_s2)):
        gm, body_km = gravity.third_body_gms_km3_s2[body], vector(far_km, 3 * body)
        if gm:
            direct = point_mass_acceleration(gm, subtract(position, body_km))
            total = add(total, add(direct, point_mass_acceleration(gm, body_km)))
    return total


@compiled
def accelerate(gravity: Gravity, scene: Scene, states: Floats, attitudes: Floats, out: Floats) -> None:
    """Add all of this gravity to the spacecraft's accelerations."""
    for row in range(len(out)):
        position = vector(states[row], 0)
        total = third_body_acceleration(gravity, scene.far_km[row], position)
        for moon in range(1, len(gravity.gms_km3_s2)):
            apart = subtract(position, vector(scene.positions_km[row], 3 * moon))
            total = add(total, point_mass_acceleration(gravity.gms_km3_s2[moon], apart))
        about, velocity = relative_state(scene, states, row, any_int(0))
        accumulate(
            out[row],
            0,
            add(total, planet_acceleration(gravity, planet_pole(gravity, scene.times_s[row]), about, velocity)),
        )


@compiled
def _add_point_gradient(gm: float, position: Vector, out: Floats) -> None:
    """μ (3 r rᵀ / r² - I) / r³"""
    squared = dot(position, position)
    size = gm / (squared * norm(position))
    stretch = times(3.0 * size / squared, position)
    for i in range(3):
        for j in range(3):
            out[i, j] += stretch[i] * position[j]
        out[i, i] -= size


@compiled
def _add_planet_gradient(gravity: Gravity, pole: Vector, position: Vector, out: Floats) -> None:
    """Σ (μ / r³) J_n (R / r)ⁿ (P'_{n+1} I - P''_{n+2} r̂ r̂ᵀ + P''_{n+1} (r̂ p̂ᵀ + p̂ r̂ᵀ) - P''_n p̂ p̂ᵀ)"""
    distance = norm(position)
    up = times(1.0 / distance, position)
    sine, size = dot(up, pole), gravity.gms_km3_s2[0] / (distance * distance * distance)
    legendre, slope, curve = 1.0, 0.0, 0.0
    diagonal, radial, mixed, polar = 0.0, 0.0, 0.0, 0.0
    for degree in range(len(gravity.zonals)):
        next_slope = sine * slope + (degree + 1) * legendre
        next_curve = sine * curve + (degree + 2) * slope
        weight = size * gravity.zonals[degree]
        diagonal += weight * next_slope
        radial -= weight * (sine * next_curve + (degree + 3) * next_slope)
        mixed += weight * next_curve
        polar -= weight * curve
        legendre = sine * legendre + (sine * sine - 1.0) * slope / (degree + 1)
        slope, curve, size = next_slope, next_curve, size * gravity.radius_km / distance
    for i in range(3):
        for j in range(3):
            out[i, j] += up[i] * (radial * up[j] + mixed * pole[j]) + pole[i] * (mixed * up[j] + polar * pole[j])
        out[i, i] += diagonal


@compiled
def gradients(
    gravity: Gravity, times_s: Floats, bodies_km: Floats, far_km: Floats, positions_km: Floats, itself: int
) -> tuple[Floats, Floats]:
    """How the acceleration at each position changes with it, (times, 3, 3), and with the bodies', (times, 3, 3 bodies).

    `itself` is the moon that is accelerated, or -1. The relativistic term, 1e-9 of the rest, is left out.
    """
    own = np.zeros((len(times_s), 3, 3))
    others = np.zeros((len(times_s), 3, bodies_km.shape[1]))
    block = np.zeros((3, 3))
    for row in range(len(times_s)):
        position = vector(positions_km[row], 0)
        for body in range(len(gravity.third_body_gms_km3_s2)):
            apart = subtract(position, vector(far_km[row], 3 * body))
            _add_point_gradient(gravity.third_body_gms_km3_s2[body], apart, own[row])
        for body in range(len(gravity.gms_km3_s2)):
            apart = subtract(position, vector(bodies_km[row], 3 * body))
            if body == 0:
                _add_planet_gradient(gravity, planet_pole(gravity, times_s[row]), apart, block)
            elif body != itself:
                _add_point_gradient(gravity.gms_km3_s2[body], apart, block)
            for i in range(3):
                for j in range(3):
                    own[row, i, j] += block[i, j]
                    others[row, i, 3 * body + j] = -block[i, j]
                    block[i, j] = 0.0
    return own, others

"""When things happen along a trajectory: apsides, close approaches, crossings, occultations and conjunctions.

Times are TDB seconds from the trajectory's epoch, at the spacecraft.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy  # which loads scipy.optimize only when it is used

from odp.core.arrays import Floats
from odp.core.constants import BARYCENTER, DAY_S, EARTH, LIGHT_KM_S, SUN
from odp.core.maths.chebyshev import Piecewise
from odp.core.maths.frames import unit_vectors
from odp.core.maths.roots import root_between
from odp.dynamics.initial_state import SPACECRAFT
from odp.dynamics.trajectory import Trajectory

CONJUNCTION_RAD = np.radians(15.0)
"""Inside this Sun-Earth-probe angle, plasma spoils X-band tracking (Antreasian et al., Table 2)."""
_SAMPLES_PER_STEP = 4
_LONGEST_SAMPLE_S = 3600.0
_TOLERANCE_S = 1e-4

Curve = Callable[[Floats], Floats]
"""A smooth function of time."""


class TimeSpan(NamedTuple):
    start_s: float
    end_s: float


def search_times_s(trajectory: Trajectory) -> Floats:
    """The integrator's steps are short wherever the geometry changes quickly, so they guide the search."""
    knots_s = trajectory.spacecraft.knots_s
    inside_s = knots_s[:-1, None] + np.diff(knots_s)[:, None] * np.arange(_SAMPLES_PER_STEP) / _SAMPLES_PER_STEP
    evenly_s = np.linspace(knots_s[0], knots_s[-1], 2 + int((knots_s[-1] - knots_s[0]) / _LONGEST_SAMPLE_S))
    return np.union1d(inside_s, evenly_s)


def crossings(curve: Curve, times_s: Floats) -> list[tuple[float, bool]]:
    """Each time at which a curve passes zero between samples, and whether it rises there."""
    above = curve(times_s) > 0
    return [
        (root_between(curve, times_s[i], times_s[i + 1], _TOLERANCE_S), not above[i])
        for i in np.flatnonzero(above[:-1] != above[1:])
    ]


def least_s(curve: Curve, span: TimeSpan) -> float:
    found = scipy.optimize.minimize_scalar(
        lambda shift_s: curve(np.array([span.start_s + shift_s]))[0],
        bounds=(0.0, span.end_s - span.start_s),
        options={"xatol": 100 * _TOLERANCE_S},
    )
    return span.start_s + float(found.x)


def spans_below_zero(curve: Curve, times_s: Floats) -> list[TimeSpan]:
    """A dip that lies wholly between two samples is found too. A span may be cut short by the first or last time."""
    values = curve(times_s)
    before, here, after = values[:-2], values[1:-1], values[2:]
    gaps_s = np.diff(times_s)
    steepest = np.maximum((before - here) / gaps_s[:-1], (after - here) / gaps_s[1:])
    may_dip = (here > 0) & (here <= before) & (here <= after) & (here < 2 * steepest * (gaps_s[:-1] + gaps_s[1:]))
    dips_s = [least_s(curve, TimeSpan(times_s[i], times_s[i + 2])) for i in np.flatnonzero(may_dip)]
    edges_s = [time_s for time_s, _ in crossings(curve, np.union1d(times_s, dips_s))]
    edges_s = [float(times_s[0])] * bool(values[0] <= 0) + edges_s + [float(times_s[-1])] * bool(values[-1] <= 0)
    return [TimeSpan(*pair) for pair in zip(edges_s[::2], edges_s[1::2], strict=True)]


def apsides(trajectory: Trajectory, body: str, times_s: Floats) -> list[tuple[float, bool]]:
    """Each time at which r · v about a body is zero, and whether the distance is then least."""

    def opening(at_s: Floats) -> Floats:
        states = trajectory.states(SPACECRAFT, at_s, body)
        return np.sum(states[:, :3] * states[:, 3:], axis=1)

    return crossings(opening, times_s)


def equator_crossings(trajectory: Trajectory, times_s: Floats) -> list[tuple[float, bool]]:
    """Each passage through the planet's equatorial plane, where any rings lie, and whether it is northward."""
    planet = trajectory.system.names[0]

    def height_km(at_s: Floats) -> Floats:
        poles = trajectory.body_axes(planet, at_s)[:, 2]
        return np.sum(trajectory.states(SPACECRAFT, at_s, planet)[:, :3] * poles, axis=1)

    return crossings(height_km, times_s)


def spacecraft_km(trajectory: Trajectory, times_s: Floats) -> Floats:
    """About the solar system's barycentre."""
    return trajectory.environment.planets.at(times_s, BARYCENTER, 3)[0] + trajectory.states(SPACECRAFT, times_s)[:, :3]


def light_path_km(planets: Piecewise, far: int, here_km: Floats, times_s: Floats, sign: float = -1.0) -> Floats:
    """From `here` to the Sun or the Earth at t + sign × the light time: -1 for light that comes, +1 for what goes."""
    path_km = np.zeros_like(here_km)
    for _ in range(3):
        path_km = planets.at(times_s + sign * np.linalg.norm(path_km, axis=1) / LIGHT_KM_S, far, 3)[0] - here_km
    return path_km


def hidden_spans(trajectory: Trajectory, body: str, far: int, times_s: Floats, sign: float = -1.0) -> list[TimeSpan]:
    """When a body's ellipsoid hides the centre of the Sun or of the Earth. `sign` is that of `light_path_km`.

    Each body is where the ray passes it. On axes scaled by the radii the body is the unit sphere, so the ray is
    blocked while its least distance from the centre is under 1. No atmosphere or ring is counted.
    """
    planets, first = trajectory.environment.planets, 3 * trajectory.system.names.index(body)

    def clearance(at_s: Floats) -> Floats:
        here_km = spacecraft_km(trajectory, at_s)
        path_km = light_path_km(planets, far, here_km, at_s, sign)
        position_km, velocity_km_s = np.add(
            planets.at(at_s, BARYCENTER, 3), trajectory.environment.bodies.at(at_s, first, 3)
        )
        delays_s = sign * np.linalg.norm(position_km - here_km, axis=1) / LIGHT_KM_S
        scaled = trajectory.body_axes(body, at_s) / trajectory.system.ellipsoids_km[body][:, None]
        start = np.einsum("tij,tj->ti", scaled, here_km - position_km - delays_s[:, None] * velocity_km_s)
        ray = np.einsum("tij,tj->ti", scaled, path_km)
        part = np.clip(-np.sum(start * ray, axis=1) / np.sum(ray**2, axis=1), 0.0, 1.0)
        return np.linalg.norm(start + part[:, None] * ray, axis=1) - 1

    return spans_below_zero(clearance, times_s)


def sun_earth_probe_rad(planets: Piecewise, times_s: Floats, offsets_km: Floats | float = 0.0) -> Floats:
    """The angle at the Earth between the Sun and a probe that lies `offsets_km` from the system's barycentre."""
    earth_km = planets.at(times_s, EARTH, 3)[0]
    sun = unit_vectors(planets.at(times_s, SUN, 3)[0] - earth_km)
    probe = unit_vectors(planets.at(times_s, BARYCENTER, 3)[0] + offsets_km - earth_km)
    return np.arctan2(np.linalg.norm(np.cross(sun, probe), axis=1), np.sum(sun * probe, axis=1))


class Conjunction(NamedTuple):
    span: TimeSpan
    nearest_s: float
    least_angle_rad: float
    superior: bool
    """Whether the probe is beyond the Sun."""


def conjunctions(planets: Piecewise, span: TimeSpan, offsets_km: Curve | None = None) -> list[Conjunction]:
    """When the Sun-Earth-probe angle is under 15°. Without `offsets_km`, the probe is the system's barycentre."""

    def offsets(at_s: Floats) -> Floats | float:
        return offsets_km(at_s) if offsets_km else 0.0

    def excess_rad(at_s: Floats) -> Floats:
        return sun_earth_probe_rad(planets, at_s, offsets(at_s)) - CONJUNCTION_RAD

    found = []
    for each in spans_below_zero(excess_rad, np.linspace(*span, 3 + int((span.end_s - span.start_s) / DAY_S))):
        at_s = np.array([least_s(excess_rad, each)])
        earth_km, sun_km, system_km = (planets.at(at_s, body, 3)[0] for body in (EARTH, SUN, BARYCENTER))
        beyond = np.linalg.norm(system_km + offsets(at_s) - earth_km) > np.linalg.norm(sun_km - earth_km)
        found.append(Conjunction(each, float(at_s[0]), float(excess_rad(at_s)[0] + CONJUNCTION_RAD), bool(beyond)))
    return found

"""The osculating orbit about the planet, and the point on a body that lies under the spacecraft."""

from typing import NamedTuple

import numpy as np

from odp.core.arrays import Floats
from odp.core.maths.frames import ra_dec_rad, unit_vectors
from odp.dynamics.initial_state import SPACECRAFT
from odp.dynamics.trajectory import Trajectory


class Elements(NamedTuple):
    """One value for each state."""

    period_s: Floats
    """NaN for a hyperbola."""
    inclination_rad: Floats
    mean_anomaly_rad: Floats
    """In [0, 2π); NaN for a hyperbola."""


def osculating_elements(states: Floats, gm_km3_s2: float, poles: Floats) -> Elements:
    """Of (rows, 6) states about a body, with the inclination to the plane normal to `poles`.

        1/a = 2/r - v²/μ      P = 2π √(a³/μ)      cos i = ĥ · pole
        e cos E = 1 - r/a     e sin E = r·v / √(μa)      M = E - e sin E

    Units: km, s and rad. Reference: Tapley, Schutz and Born (2004), Statistical Orbit Determination.
    """
    position, velocity = states[:, :3], states[:, 3:]
    distance_km = np.linalg.norm(position, axis=1)
    inverse_axis = 2 / distance_km - np.sum(velocity**2, axis=1) / gm_km3_s2
    axis_km = 1 / np.where(inverse_axis > 0, inverse_axis, np.nan)
    normal = unit_vectors(np.cross(position, velocity))
    inclination_rad = np.arctan2(np.linalg.norm(np.cross(normal, poles), axis=1), np.sum(normal * poles, axis=1))
    e_sin = np.sum(position * velocity, axis=1) / np.sqrt(gm_km3_s2 * axis_km)
    mean_anomaly_rad = (np.arctan2(e_sin, 1 - distance_km / axis_km) - e_sin) % (2 * np.pi)
    return Elements(2 * np.pi * np.sqrt(axis_km**3 / gm_km3_s2), inclination_rad, mean_anomaly_rad)


def planet_elements(trajectory: Trajectory, gm_km3_s2: float, times_s: Floats | float) -> Elements:
    """The spacecraft's, about the planet's centre and its equator of date."""
    planet = trajectory.system.names[0]
    poles = trajectory.body_axes(planet, times_s)[:, 2]
    return osculating_elements(trajectory.states(SPACECRAFT, times_s, planet), gm_km3_s2, poles)


class GroundPoints(NamedTuple):
    """Planetocentric, on the body's rotating IAU axes."""

    latitude_deg: Floats
    longitude_deg: Floats
    """East, in [0, 360)."""
    altitude_km: Floats
    """Above the body's sphere."""


def ground_points(trajectory: Trajectory, body: str, times_s: Floats | float) -> GroundPoints:
    """Where the line from the body's centre to the spacecraft meets the surface, with no light time."""
    position_km = trajectory.states(SPACECRAFT, times_s, body)[:, :3]
    longitude_rad, latitude_rad = ra_dec_rad(np.einsum("tij,tj->ti", trajectory.body_axes(body, times_s), position_km))
    altitude_km = np.linalg.norm(position_km, axis=1) - trajectory.system.radii_km[body]
    return GroundPoints(np.degrees(latitude_rad), np.degrees(longitude_rad) % 360, altitude_km)


def flyby_times_s(
    trajectory: Trajectory, body: str, closest_s: float, span_s: tuple[float, float], count: int
) -> Floats:
    """Times over a span that crowd about a closest approach, where the direction to the body turns fastest."""
    state = trajectory.states(SPACECRAFT, closest_s, body)[0]
    distance_km = float(np.linalg.norm(state[:3]))
    altitude_km = max(distance_km - trajectory.system.radii_km[body], 0.02 * distance_km)
    scale_s = altitude_km / float(np.linalg.norm(state[3:]))
    first, last = np.arcsinh((np.array(span_s) - closest_s) / scale_s)
    even = np.linspace(first, last, count)
    even[np.argmin(np.abs(even))] = 0.0
    return np.clip(closest_s + scale_s * np.sinh(even), *span_s)

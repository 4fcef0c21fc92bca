"""Two published models of Enceladus's plume: cones, and jets.

Frame: the moon's rotating IAU axes. Units: km, and kg/m³.
Reference: both are the Cassini attitude-control team's, with the sources of Spitale and Porco (2007).
"""

import math
from typing import NamedTuple

import numpy as np

from odp.core.arrays import Floats
from odp.core.compiled import compiled
from odp.core.maths.frames import direction
from odp.core.vectors import Vector, cross, dot, norm, subtract, times, vector

PLUME_TOP_KM = 8000.0
_RADII_KM = (256.6, 251.4, 248.3)
_APEX_DEPTH_KM = 1.0
_CONE_OFFSET_KM = 20.0
_JET_REFERENCE_KM = 252.3
_JET_NEAREST_KM = 50.0


class ConeLaw(NamedTuple):
    coefficient_kg_m3: float
    epsilon: float
    far_coefficient_kg_m3: float
    far_epsilon: float
    far_distance_km: float
    cos_half_angle: float
    overlap_discount: float
    jet_radius_km: float


def source_row(latitude_rad: float, east_longitude_rad: float, density_kg_m3: float, width_rad: float) -> Floats:
    """A source's radial axis, its distance from the centre in km, and a jet's K and K_θ."""
    axis = direction(east_longitude_rad, latitude_rad)
    return np.array([*axis, 1 / np.linalg.norm(axis / _RADII_KM), density_kg_m3, width_rad])


@compiled
def cones_density_kg_m3(law: ConeLaw, sources: Floats, position_km: Vector, planet_distance_km: float) -> float:
    """ρ = C (z + 20)^(ε - 2) for each cone that holds the point, with z the altitude over the ellipsoid in km."""
    inside = 0
    for row in range(len(sources)):
        axis = vector(sources[row], 0)
        offset = subtract(position_km, times(sources[row, 3] - _APEX_DEPTH_KM, axis))
        along_km = dot(offset, axis)
        in_jet = along_km > 0.0 and norm(cross(offset, axis)) < law.jet_radius_km
        if in_jet or along_km > law.cos_half_angle * norm(offset):
            inside += 1
    if inside == 0:
        return 0.0
    radii = norm((position_km[0] / _RADII_KM[0], position_km[1] / _RADII_KM[1], position_km[2] / _RADII_KM[2]))
    altitude_km = max(norm(position_km) * (1.0 - 1.0 / radii), 0.0)
    far = planet_distance_km > law.far_distance_km
    coefficient = law.far_coefficient_kg_m3 if far else law.coefficient_kg_m3
    epsilon = law.far_epsilon if far else law.epsilon
    cones = 1.0 + (inside - 1) * (1.0 - law.overlap_discount)
    return cones * coefficient * (altitude_km + _CONE_OFFSET_KM) ** (epsilon - 2.0)


@compiled
def jet_density_kg_m3(axis_density_kg_m3: float, width_rad: float, distance_km: float, angle_rad: float) -> float:
    """ρ = K (252.3 km / r)^1.5 exp(-θ / K_θ). The law holds from 50 km out; nearer, r counts as 50 km."""
    spread = (_JET_REFERENCE_KM / max(distance_km, _JET_NEAREST_KM)) ** 1.5
    return axis_density_kg_m3 * spread * math.exp(-angle_rad / width_rad)


@compiled
def jets_density_kg_m3(sources: Floats, position_km: Vector) -> float:
    density = 0.0
    for row in range(len(sources)):
        axis = vector(sources[row], 0)
        offset = subtract(position_km, times(sources[row, 3], axis))
        angle_rad = math.atan2(norm(cross(offset, axis)), dot(offset, axis))
        density += jet_density_kg_m3(sources[row, 4], sources[row, 5], norm(offset), angle_rad)
    return density

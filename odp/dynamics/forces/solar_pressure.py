"""The pressure of sunlight on an absorbing area, with shadows.

    a = -ν k (Φ / c) (A / m) (1 au / d)² ŝ

Here ŝ and d are the direction and distance of the Sun, ν the part of its disc that shows, and k a scale factor.
Frame: J2000. Units: A in m², m in kg and a in km/s². Φ = 1361 W/m² and the Sun's radius are the IAU's of 2015.
Reference: Montenbruck and Gill (2000), Satellite Orbits.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from odp.core.arrays import Floats, Ints
from odp.core.compiled import compiled
from odp.core.constants import AU_KM, LIGHT_KM_S
from odp.core.parameters import Parameter, Values
from odp.core.vectors import Vector, accumulate, add, cross, dot, norm, subtract, times, vector
from odp.dynamics.force import Force
from odp.dynamics.scene import FAR_SUN, Scene, pole_vector, relative_state

_SUN_RADIUS_KM = 695700.0
_FORCE_PER_M2 = 1361.0 / LIGHT_KM_S * 1e-6
"""At 1 au, in kg km/s²: the solar constant over the speed of light."""


class SolarPressureModel(NamedTuple):
    area_m2: float
    bodies: Ints
    radii_km: Floats
    """(bodies, 2): equatorial and polar."""


@compiled
def lit_fraction(position: Vector, to_sun: Vector, pole: Vector, equator_km: float, polar_km: float) -> float:
    """How much of the Sun's disc shows past a spheroid, whose limb is taken as straight across it."""
    stretch = equator_km / polar_km - 1.0
    position = add(position, times(stretch * dot(position, pole), pole))
    to_sun = add(to_sun, times(stretch * dot(to_sun, pole), pole))
    apart_rad = math.atan2(norm(cross(position, to_sun)), -dot(position, to_sun))
    body_rad, sun_rad = math.asin(min(1.0, equator_km / norm(position))), _SUN_RADIUS_KM / norm(to_sun)
    clear = min(1.0, max(-1.0, (apart_rad - body_rad) / sun_rad))
    hidden = (math.acos(clear) - clear * math.sqrt(1.0 - clear * clear)) / math.pi
    return 1.0 - min(hidden, (body_rad / sun_rad) * (body_rad / sun_rad))


@compiled
def accelerate(light: SolarPressureModel, scene: Scene, states: Floats, attitudes: Floats, out: Floats) -> None:
    for row in range(len(out) if light.area_m2 else 0):
        to_sun = subtract(vector(scene.far_km[row], FAR_SUN), vector(states[row], 0))
        distance_km = norm(to_sun)
        size = _FORCE_PER_M2 * light.area_m2 / scene.masses_kg[row] * AU_KM * AU_KM / (distance_km * distance_km)
        for shade, body in enumerate(light.bodies):
            pole = pole_vector(scene.angles_rad[row, 3 * body], scene.angles_rad[row, 3 * body + 1])
            position = relative_state(scene, states, row, body)[0]
            size *= lit_fraction(position, to_sun, pole, light.radii_km[shade, 0], light.radii_km[shade, 1])
        accumulate(out[row], 0, times(-size / distance_km, to_sun))


class Shadow(NamedTuple):
    """A spheroid that casts one."""

    body: int
    equator_km: float
    polar_km: float


class SolarPressure(Force):
    name = "sunlight"
    even = True
    kernel = accelerate

    def __init__(self, area_m2: float = 0.0, scale: Parameter | None = None, shadows: Sequence[Shadow] = ()) -> None:
        self._unscaled = SolarPressureModel(
            float(area_m2),
            np.array([each.body for each in shadows], dtype=np.int64),
            np.array([(each.equator_km, each.polar_km) for each in shadows], dtype=float).reshape(-1, 2),
        )
        self.acts, self.parameters = bool(area_m2), [scale] if scale else []

    def model(self, values: Values) -> SolarPressureModel:
        scale = math.prod(float(values[each.path][0]) for each in self.parameters)
        return self._unscaled._replace(area_m2=self._unscaled.area_m2 * scale)

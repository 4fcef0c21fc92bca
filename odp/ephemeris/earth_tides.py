"""The solid Earth tide (IERS Conventions 2010, section 7.1.1), to about 1 mm.

For each of the Moon and the Sun, of mass m in Earth masses, at a distance R and an angle ψ from the zenith r̂:

    Δr = m Rₑ⁴ / R³ [h₂ P₂(cos ψ) r̂ + 3 l₂ cos ψ (R̂ - cos ψ r̂)] + the like term of degree 3
"""

import numpy as np

from odp.core.arrays import Floats
from odp.core.maths.frames import unit_vectors

_EARTH_RADIUS_KM = 6378.1366
_MOON_MASS, _SUN_MASS = 0.0123000371, 332946.0482  # in Earth masses
_H3, _L3 = 0.292, 0.015
_K1_KM = 12.0e-6


def tide_km(station_km: Floats, moon_km: Floats, sun_km: Floats) -> Floats:
    """A station's displacement. All are geocentric (times, 3), on axes with Z at the pole and X at the equinox."""
    up = unit_vectors(station_km)
    latitude_term = 1.5 * up[:, 2:] ** 2 - 0.5
    h2, l2 = 0.6078 - 0.0006 * latitude_term, 0.0847 + 0.0002 * latitude_term
    # The Earth's core resonates with the K1 tide, which lowers the response at that one frequency.
    displacement = -2 * _K1_KM * up[:, 2:] * up[:, 1:2] * up
    for body_km, mass in ((moon_km, _MOON_MASS), (sun_km, _SUN_MASS)):
        distance_km = np.linalg.norm(body_km, axis=1, keepdims=True)
        cosine = np.sum(up * body_km, axis=1, keepdims=True) / distance_km
        level = body_km / distance_km - cosine * up
        second = h2 * (1.5 * cosine**2 - 0.5) * up + 3 * l2 * cosine * level
        third = _H3 * (2.5 * cosine**3 - 1.5 * cosine) * up + _L3 * (7.5 * cosine**2 - 1.5) * level
        displacement += mass * _EARTH_RADIUS_KM**4 / distance_km**3 * (second + third * _EARTH_RADIUS_KM / distance_km)
    return displacement

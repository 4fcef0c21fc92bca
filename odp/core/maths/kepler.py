"""From classical orbital elements to a state, on an ellipse or a hyperbola.

Reference: Vallado, Fundamentals of Astrodynamics and Applications.
"""

import math

import numpy as np

from odp.core.arrays import Floats
from odp.core.errors import InputError


def state_from_elements(
    gm_km3_s2: float, periapsis_km: float, eccentricity: float, angles_rad: tuple[float, float, float, float]
) -> Floats:
    """Position and velocity, in km and km/s, on the axes that the angles refer to.

    The angles are the inclination i, the ascending node Ω, the argument of periapsis ω and the true anomaly ν.

        p = q (1 + e),   r = p / (1 + e cos ν) (cos ν, sin ν, 0),   v = √(μ / p) (−sin ν, e + cos ν, 0)

    Both are then turned by R₃(−Ω) R₁(−i) R₃(−ω).
    """
    inclination, node, argument, anomaly = angles_rad
    semilatus_km, cos, sin = periapsis_km * (1 + eccentricity), math.cos(anomaly), math.sin(anomaly)
    if 1 + eccentricity * cos <= 1e-12:
        limit_deg = math.degrees(math.acos(-1 / eccentricity)) if eccentricity >= 1 else 180
        raise InputError(f"this true anomaly is beyond the asymptotes. Give one within ±{limit_deg:.2f} deg.")
    position = semilatus_km / (1 + eccentricity * cos) * np.array([cos, sin, 0.0])
    velocity = math.sqrt(gm_km3_s2 / semilatus_km) * np.array([-sin, eccentricity + cos, 0.0])
    turn = _about(2, node) @ _about(0, inclination) @ _about(2, argument)
    return np.concatenate([turn @ position, turn @ velocity])


def true_anomaly_rad(mean_anomaly_rad: float, eccentricity: float) -> float:
    """By Kepler's equation: M = E − e sin E on an ellipse, and M = e sinh H − H on a hyperbola."""
    from scipy.optimize import brentq

    e = eccentricity
    if e == 1:
        raise InputError("a parabola has no mean anomaly. Give the true anomaly.")
    if e < 1:
        mean = math.remainder(mean_anomaly_rad, math.tau)
        half = brentq(lambda anomaly: anomaly - e * math.sin(anomaly) - mean, -4.5, 4.5, xtol=1e-15) / 2
        return 2 * math.atan2(math.sqrt(1 + e) * math.sin(half), math.sqrt(1 - e) * math.cos(half))
    reach = math.asinh(abs(mean_anomaly_rad) / (e - 1)) + 1
    half = brentq(lambda anomaly: e * math.sinh(anomaly) - anomaly - mean_anomaly_rad, -reach, reach, xtol=1e-15) / 2
    return 2 * math.atan(math.sqrt((e + 1) / (e - 1)) * math.tanh(half))


def _about(axis: int, angle_rad: float) -> Floats:
    turn, (i, j) = np.eye(3), ((axis + 1) % 3, (axis + 2) % 3)
    turn[i, i] = turn[j, j] = math.cos(angle_rad)
    turn[j, i], turn[i, j] = math.sin(angle_rad), -math.sin(angle_rad)
    return turn

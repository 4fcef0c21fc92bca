"""The B-plane of an osculating hyperbola, and the way back to a state.

    S = (e + (V∞ / μ) h × e) / e²        B = S × h / V∞        r_p = (μ / V∞²) (e - 1)

S is the incoming asymptote, h = r × v, and e the eccentricity vector.
Frame: any inertial one, about the body. Units: km and s.
Reference: Kizner (1961), A method of describing miss distances for lunar and interplanetary trajectories.
"""

from typing import NamedTuple

import numpy as np

from odp.core.arrays import Floats
from odp.core.errors import InputError
from odp.core.maths.frames import unit_vectors

_LEAST_ANGLE_RAD = 1e-4
"""T is undefined when the asymptote lies along the pole, and wild when it lies this near."""


class Hyperbola(NamedTuple):
    axes: Floats
    """S, T and R, as rows."""
    b_km: Floats
    """The B vector."""
    v_inf_km_s: float
    periapsis_km: float
    eccentricity: float
    time_to_periapsis_s: float

    def linearized_time_s(self, gm_km3_s2: float) -> float:
        """The time to go on a path aimed at the centre: that to periapsis, plus (μ / V∞³) ln e."""
        return self.time_to_periapsis_s + gm_km3_s2 / self.v_inf_km_s**3 * float(np.log(self.eccentricity))


def _cross(a: Floats, b: Floats) -> Floats:
    """Of two single vectors, for which np.cross takes ten times as long. A B-plane's partials need a hundred."""
    return np.array([a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]])


def b_plane_axes(asymptote: Floats, pole: Floats) -> Floats:
    """S, T = S × N / |S × N| and R = S × T, as rows."""
    t_axis = _cross(asymptote, pole)
    if np.linalg.norm(t_axis) < _LEAST_ANGLE_RAD:
        raise InputError("the asymptote lies along the B-plane's pole, so T is undefined. Choose the other `pole`.")
    t_axis = unit_vectors(t_axis)
    return np.array([asymptote, t_axis, _cross(asymptote, t_axis)])


def osculating_hyperbola(state: Floats, gm_km3_s2: float, pole: Floats) -> Hyperbola:
    """The conic through a body-centred state."""
    position, velocity = state[:3], state[3:]
    distance_km = np.linalg.norm(position)
    v_inf_squared = velocity @ velocity - 2 * gm_km3_s2 / distance_km
    if v_inf_squared <= 0:
        raise InputError("the spacecraft is bound to the body, so it has no asymptote and no B-plane. Check its state.")
    v_inf_km_s = np.sqrt(v_inf_squared)
    momentum = _cross(position, velocity)
    apse = _cross(velocity, momentum) / gm_km3_s2 - position / distance_km
    eccentricity = np.linalg.norm(apse)
    asymptote = (apse + v_inf_km_s / gm_km3_s2 * _cross(momentum, apse)) / eccentricity**2
    sinh_anomaly = position @ velocity * v_inf_km_s / (gm_km3_s2 * eccentricity)
    return Hyperbola(
        b_plane_axes(asymptote, pole),
        _cross(asymptote, momentum) / v_inf_km_s,
        float(v_inf_km_s),
        float(gm_km3_s2 / v_inf_squared * (eccentricity - 1)),
        float(eccentricity),
        float(-gm_km3_s2 / v_inf_km_s**3 * (eccentricity * sinh_anomaly - np.arcsinh(sinh_anomaly))),
    )


def ellipse_axes(covariance_km2: Floats) -> tuple[float, float, float]:
    """One-sigma SMAA and SMIA in km, and θ in [0°, 180°) from T toward R. The first two rows are B·T and B·R."""
    plane = np.asarray(covariance_km2)[:2, :2]
    minor_km, major_km = np.sqrt(np.maximum(np.linalg.eigvalsh(plane), 0.0))
    theta_deg = np.degrees(np.arctan2(2 * plane[0, 1], plane[0, 0] - plane[1, 1]) / 2)
    return float(major_km), float(minor_km), float(theta_deg % 180 % 180)  # -1e-20 % 180 is 180


def impact_radius_km(radius_km: float, gm_km3_s2: float, v_inf_km_s: float) -> float:
    """The length of B whose periapsis is at a radius."""
    return radius_km * float(np.sqrt(1 + 2 * gm_km3_s2 / (radius_km * v_inf_km_s**2)))


def periapsis_state(asymptote: Floats, b_km: Floats, v_inf_km_s: float, gm_km3_s2: float) -> Floats:
    """The body-centred state at periapsis, from the incoming asymptote and the B vector."""
    b_length_km, axis_km = np.linalg.norm(b_km), gm_km3_s2 / v_inf_km_s**2
    focus_km = np.hypot(axis_km, b_length_km)
    periapsis_km = focus_km - axis_km
    outward = (axis_km * asymptote + b_km) / focus_km
    forward = (b_length_km * asymptote - axis_km * b_km / b_length_km) / focus_km
    return np.concatenate([periapsis_km * outward, b_length_km * v_inf_km_s / periapsis_km * forward])

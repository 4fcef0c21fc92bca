"""The error in pointing an instrument with a trajectory that is wrong.

    ε = |δr - (δr · û) û| / ρ

Here û and ρ are the direction and range to the point looked at, and δr is the error in the spacecraft's position
about the body. Light time and aberration turn the right and the wrong direction alike, so both are left out.
Frame: J2000. Units: km, s and rad.
Reference: Antreasian et al., "Cassini orbit determination results: January 2006 - end of prime mission".
"""

from dataclasses import dataclass

import numpy as np

from odp.core.arrays import Floats, Mask
from odp.core.maths.frames import direction, unit_vectors
from odp.dynamics.initial_state import SPACECRAFT
from odp.dynamics.trajectory import Trajectory

_ANGLES_RAD = (np.arange(48) + 0.5) * np.pi / 96


@dataclass(frozen=True)
class Sightline:
    """From the spacecraft to a body's centre, or to a place on its ellipsoid."""

    trajectory: Trajectory
    body: str
    place_rad: tuple[float, float] | None = None
    """Planetocentric latitude and east longitude."""

    def vectors_km(self, times_s: Floats) -> Floats:
        return self.place_km(times_s) - self.trajectory.states(SPACECRAFT, times_s, self.body)[:, :3]

    def rates_km_s(self, times_s: Floats) -> Floats:
        turning_km_s = self.place_km(times_s + 0.5) - self.place_km(times_s - 0.5)
        return turning_km_s - self.trajectory.states(SPACECRAFT, times_s, self.body)[:, 3:]

    def place_km(self, times_s: Floats) -> Floats:
        """From the body's centre."""
        return self._fixed_km @ self.trajectory.body_axes(self.body, times_s)

    def in_view(self, times_s: Floats) -> Mask:
        """Whether the spacecraft is above the place's horizon."""
        normal = self._fixed_km / self.trajectory.system.ellipsoids_km[self.body] ** 2
        return np.sum(normal @ self.trajectory.body_axes(self.body, times_s) * self.vectors_km(times_s), axis=1) <= 0

    @property
    def _fixed_km(self) -> Floats:
        if self.place_rad is None:
            return np.zeros(3)
        outward = direction(self.place_rad[1], self.place_rad[0])
        return outward / np.linalg.norm(outward / self.trajectory.system.ellipsoids_km[self.body])


def angles_rad(first: Floats, second: Floats) -> Floats:
    return np.arctan2(np.linalg.norm(np.cross(first, second), axis=1), np.sum(first * second, axis=1))


def principal_sigmas_rad(vectors_km: Floats, sqrt_covariances_km: Floats) -> Floats:
    """(times, 2): the axes of the pointing error's ellipse, from (times, 3, n) square roots of δr's covariance."""
    toward = unit_vectors(vectors_km)
    across = sqrt_covariances_km - toward[:, :, None] * np.einsum("ti,tin->tn", toward, sqrt_covariances_km)[:, None]
    variances = np.linalg.eigvalsh(across @ across.transpose(0, 2, 1))[:, 1:]
    return np.sqrt(np.maximum(variances, 0.0)) / np.linalg.norm(vectors_km, axis=1)[:, None]


def probability_beyond(sigmas_rad: Floats, radii_rad: Floats | float) -> Floats:
    """That a normal error with axes a and b exceeds r: the mean over θ of exp(-r² / 2(a² cos²θ + b² sin²θ))."""
    variances = sigmas_rad**2 @ np.array([np.cos(_ANGLES_RAD), np.sin(_ANGLES_RAD)]) ** 2
    return np.mean(np.exp(-(np.reshape(radii_rad, (-1, 1)) ** 2) / (2 * np.maximum(variances, 1e-60))), axis=1)


def error_radii_rad(sigmas_rad: Floats, confidence: float) -> Floats:
    """The radius that holds each error with this probability."""
    low, high = np.zeros(len(sigmas_rad)), sigmas_rad.max(axis=1) * np.sqrt(-2 * np.log1p(-confidence))
    for _ in range(30):
        middle = (low + high) / 2
        too_small = probability_beyond(sigmas_rad, middle) > 1 - confidence
        low, high = np.where(too_small, middle, low), np.where(too_small, high, middle)
    return high

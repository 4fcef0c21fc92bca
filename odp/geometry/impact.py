"""The part of a B-plane whose hyperbolas meet a body's ellipsoid.

    r(ν) = r_p (1 + e) / (1 + e cos ν)        e = 1 + r_p V∞² / μ        |B| = r_p √(1 + 2μ / (r_p V∞²))

For each direction of B, r_p is found at which the least of r(ν) over the ellipsoid's radius beneath is 1. The body is
held as it is turned at the closest approach.
Frame: S, T and R. Units: km and s.
"""

from dataclasses import dataclass

import numpy as np

from odp.core.arrays import Floats

_SAMPLES, _VERTICES = 64, 1 << 14
_GRID = np.linspace(-1.0, 1.0, 33)


@dataclass(frozen=True)
class ImpactRegion:
    to_unit_sphere: Floats
    """(3, 3): from km on S, T and R to the body's axes, each in its own radius."""
    axis_km: float
    """μ / V∞²"""

    def holds(self, b_km: Floats) -> bool:
        """Whether a B·T and B·R hit the body."""
        return bool(np.hypot(*b_km) <= self.length_km(b_km))

    def length_km(self, b_km: Floats) -> float:
        """Of the B in this direction that grazes the body."""
        return float(self._lengths_km(np.array([np.arctan2(b_km[1], b_km[0])]))[0])

    def outline_km(self) -> Floats:
        """(points, 2): B·T and B·R around it, so close that their polygon is true to 2e-8 of its size."""
        lengths_km = self._lengths_km(2 * np.pi * np.arange(_SAMPLES) / _SAMPLES)
        lengths_km = np.fft.irfft(np.fft.rfft(lengths_km), _VERTICES) * (_VERTICES / _SAMPLES)
        angles_rad = 2 * np.pi * np.arange(_VERTICES) / _VERTICES
        return lengths_km[:, None] * np.column_stack([np.cos(angles_rad), np.sin(angles_rad)])

    def _lengths_km(self, angles_rad: Floats) -> Floats:
        along = self.to_unit_sphere[:, 0]
        across = np.column_stack([np.cos(angles_rad), np.sin(angles_rad)]) @ self.to_unit_sphere[:, 1:].T
        periapses_km = 1 / np.linalg.norm(across, axis=1, keepdims=True)
        anomalies_rad, span_rad = np.zeros_like(periapses_km), 1.4
        for _ in range(12):
            eccentricities, tried_rad = 1 + periapses_km / self.axis_km, anomalies_rad + span_rad * _GRID
            from_s_rad = np.arccos(1 / eccentricities) - tried_rad
            directions = np.cos(from_s_rad)[..., None] * along + np.sin(from_s_rad)[..., None] * across[:, None]
            distances_km = (
                periapses_km * (1 + eccentricities) / np.maximum(1 + eccentricities * np.cos(tried_rad), 1e-9)
            )
            heights = distances_km * np.linalg.norm(directions, axis=2)
            anomalies_rad = np.take_along_axis(tried_rad, heights.argmin(axis=1)[:, None], axis=1)
            periapses_km, span_rad = periapses_km / heights.min(axis=1, keepdims=True), span_rad / 3
        return np.asarray(np.sqrt(periapses_km * (periapses_km + 2 * self.axis_km))[:, 0])

"""The Shapiro delay by bodies outside the arc's system, but for the Sun, which is in the light-time solution.

    delay = (2 GM / c³) ln((r₁ + r₂ + r) / (r₁ + r₂ - r))

for each leg of length r, whose ends are r₁ and r₂ from the body when the signal is nearest to it. The largest is
Jupiter's, a few metres, so the first trajectory gives them well enough. Frame: barycentric J2000. Units: km and s.
Reference: Moyer (2003), section 8.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from odp.core.arrays import Floats
from odp.core.constants import BARYCENTER, EARTH, LIGHT_KM_S
from odp.dynamics.initial_state import SPACECRAFT
from odp.dynamics.trajectory import Trajectory

_STEP_S = 600.0
"""Their delays change over days, so they are found this often and interpolated."""
_EARTH_RADIUS_KM = 6371.0


@dataclass(frozen=True)
class DistantMasses:
    bodies: Sequence[tuple[int, float]] = ()
    """Where each starts among the components of the planet table, and its GM."""
    earth_gm_km3_s2: float = 0.0

    def delays_s(self, trajectory: Trajectory, bounces_s: Floats, sines: Sequence[Floats]) -> Floats:
        """Of signals that left the spacecraft at these times. `sines` are of each leg's elevation, down and then up."""
        delays_s = np.zeros_like(bounces_s)
        if not (self.bodies or self.earth_gm_km3_s2):
            return delays_s
        cells = np.unique(np.floor(bounces_s / _STEP_S))
        nodes_s = np.unique(np.clip(np.append(cells, cells + 1) * _STEP_S, 0.0, trajectory.end_s))
        planets = trajectory.environment.planets
        craft_km = planets.at(nodes_s, BARYCENTER, 3)[0] + trajectory.states(SPACECRAFT, nodes_s)[:, :3]
        light_s = np.linalg.norm(craft_km - planets.at(nodes_s, EARTH, 3)[0], axis=1) / LIGHT_KM_S
        positions_km, velocities_km_s = planets.at(nodes_s)
        for sense, leg_sines in zip((1.0, -1.0), sines, strict=False):
            line_km = planets.at(nodes_s + sense * light_s, EARTH, 3)[0] - craft_km
            length_km = np.linalg.norm(line_km, axis=1)
            # The Earth's depends on the station: r₁ + r₂ - r = R (1 + sin E).
            at_nodes_s = _per_log_s(self.earth_gm_km3_s2) * np.log(2 * length_km / _EARTH_RADIUS_KM)
            delays_s -= _per_log_s(self.earth_gm_km3_s2) * np.log1p(np.maximum(leg_sines, 0.0))
            for first, gm_km3_s2 in self.bodies:
                body_km = positions_km[:, first : first + 3] - craft_km
                share = np.clip(np.sum(body_km * line_km, axis=1) / length_km**2, 0.0, 1.0)
                body_km += velocities_km_s[:, first : first + 3] * (sense * share * light_s)[:, None]
                ends_km = np.linalg.norm(body_km, axis=1) + np.linalg.norm(body_km - line_km, axis=1)
                ratio = (ends_km + length_km) / np.maximum(ends_km - length_km, 1e-3)
                at_nodes_s += _per_log_s(gm_km3_s2) * np.log(ratio)
            delays_s += np.interp(bounces_s, nodes_s, at_nodes_s)
        return delays_s


def _per_log_s(gm_km3_s2: float) -> float:
    return 2 * gm_km3_s2 / LIGHT_KM_S**3

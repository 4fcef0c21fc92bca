"""A star's line of sight past a body's limb.

It is worked about the solar system's barycentre, where the ray has the catalogue's direction and the body is where
the ray passed it. That holds both light time and aberration, since aberration turns the star and the limb alike.
Frame: J2000 axes, and the sky's east and north. Units: km, s and radians.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy  # which loads scipy.optimize only when it is used
from scipy import sparse

from odp.core.arrays import Floats
from odp.core.constants import AU_KM, BARYCENTER, LIGHT_KM_S
from odp.core.epochs import format_time
from odp.core.errors import InputError
from odp.core.maths.frames import direction, unit_vectors
from odp.dynamics.partials.gradient import CRAFT, Gradient
from odp.dynamics.trajectory import Trajectory

_SAMPLES = 241
_LIMB_ANGLES_RAD = np.linspace(0.0, 2 * np.pi, 180, endpoint=False)
_RATE_STEP_S = 0.01


@dataclass(frozen=True)
class Star:
    """A catalogue entry: ICRF, as seen from the solar system's barycentre. Pairs are east and north."""

    ra_rad: float
    dec_rad: float
    sigmas_rad: tuple[float, float] = (0.0, 0.0)
    proper_motion_rad_s: tuple[float, float] = (0.0, 0.0)
    parallax_rad: float = 0.0
    epoch_tdb_s: float = 0.0


@dataclass(frozen=True)
class StellarOccultation:
    """A star that is looked for behind a body, or near its limb."""

    name: str
    body: str
    star: Star
    near_tdb_s: float
    window_s: float
    limb_sigma_km: float = 0.0
    """Of the true limb's height above the ellipsoid."""
    ellipsoid_sigmas_km: tuple[float, float, float] = (0.0, 0.0, 0.0)


class Sight(NamedTuple):
    """The ray at some times, in the plane of the sky through the body's centre. Its axes are east and north."""

    places_km: Floats
    """(times, 2): the ray from the centre."""
    outlines_km2: Floats
    """(times, 2, 2): M, for which the limb is xᵀ M⁻¹ x = 1."""
    distances_km: Floats
    """From the limb; negative while the star is hidden."""
    normals: Floats
    """(times, 2): out of the limb, at its nearest point."""
    by_radii: Floats
    """(times, 3): the distance's partials for the ellipsoid's radii."""
    ranges_km: Floats
    """Along the ray to the body; negative if the body is behind the spacecraft."""


def sky_axes(star: Star, tdb_s: float, observer_km: Floats) -> Floats:
    """Toward the star, east and north, as rows. The observer is about the solar system's barycentre."""
    east, north = direction(star.ra_rad + np.pi / 2, 0.0), direction(star.ra_rad, star.dec_rad + np.pi / 2)
    moved = (tdb_s - star.epoch_tdb_s) * (star.proper_motion_rad_s[0] * east + star.proper_motion_rad_s[1] * north)
    toward = unit_vectors(direction(star.ra_rad, star.dec_rad) + moved - star.parallax_rad * observer_km / AU_KM)
    east = unit_vectors(np.cross(north, toward))
    return np.array([toward, east, np.cross(toward, east)])


def limb_distances(places_km: Floats, outlines_km2: Floats) -> tuple[Floats, Floats]:
    """Signed distances from ellipses, and the normals there: the most of n·x - √(nᵀMn) over unit vectors n."""

    def clearances(angles_rad: Floats) -> Floats:
        normals = np.stack([np.cos(angles_rad), np.sin(angles_rad)], axis=-1)
        reaches_km = np.sqrt(np.einsum("tai,tij,taj->ta", normals, outlines_km2, normals))
        return np.einsum("tai,ti->ta", normals, places_km) - reaches_km

    angles_rad, step_rad = np.tile(_LIMB_ANGLES_RAD, (len(places_km), 1)), _LIMB_ANGLES_RAD[1]
    for _ in range(5):
        best_rad = np.take_along_axis(angles_rad, clearances(angles_rad).argmax(axis=1)[:, None], axis=1)
        angles_rad, step_rad = best_rad + np.linspace(-step_rad, step_rad, 33), step_rad / 16
    return clearances(best_rad)[:, 0], np.hstack([np.cos(best_rad), np.sin(best_rad)])


@dataclass(frozen=True)
class Ray:
    """The light from a star to the spacecraft."""

    trajectory: Trajectory
    occultation: StellarOccultation
    body: str
    """The occultation's own, or another that may be in the way."""
    axes: Floats
    """Toward the star, east and north, as rows."""

    @classmethod
    def of(cls, trajectory: Trajectory, occultation: StellarOccultation) -> "Ray":
        trajectory.system.index(occultation.body, f"occultations.{occultation.name}.body")
        near_s = occultation.near_tdb_s - trajectory.epoch_tdb_s
        system_km = trajectory.environment.planets.at(near_s, BARYCENTER, 3)[0][0]
        axes = sky_axes(occultation.star, occultation.near_tdb_s, system_km)
        return cls(trajectory, occultation, occultation.body, axes)

    def at(self, times_s: Floats | float, *, instant: bool = False) -> Sight:
        """What arrives at these times. With `instant`, what would if light took no time."""
        times_s, trajectory = np.array(times_s, dtype=float, ndmin=1), self.trajectory
        craft_km, planets = trajectory.states("spacecraft", times_s)[:, :3], trajectory.environment.planets
        drift_km_s, delays_s = planets.at(times_s, BARYCENTER, 3)[1], np.zeros(len(times_s))
        for _ in range(1 if instant else 3):
            passed_s = times_s - delays_s
            body_km = trajectory.environment.bodies.at(passed_s, 3 * trajectory.system.names.index(self.body), 3)[0]
            apart_km = (craft_km - body_km + delays_s[:, None] * drift_km_s) @ self.axes.T
            delays_s = np.maximum(-apart_km[:, 0], 0.0) / LIGHT_KM_S
        radii_km = trajectory.system.ellipsoids_km[self.body]
        turns = trajectory.body_axes(self.body, passed_s) @ self.axes[1:].T
        outlines_km2 = np.einsum("tki,k,tkj->tij", turns, radii_km**2, turns)
        distances_km, normals = limb_distances(apart_km[:, 1:], outlines_km2)
        squares = np.einsum("tki,ti->tk", turns, normals) ** 2
        by_radii = -squares * radii_km / np.sqrt(squares @ radii_km**2)[:, None]
        return Sight(apart_km[:, 1:], outlines_km2, distances_km, normals, by_radii, -apart_km[:, 0])

    def distance_km(self, time_s: float) -> float:
        return float(self.at(time_s).distances_km[0])

    def velocity_km_s(self, time_s: float) -> Floats:
        """Of the ray across the body, east and north."""
        before, after = self.at(time_s + np.array([-_RATE_STEP_S, _RATE_STEP_S])).places_km
        return (after - before) / (2 * _RATE_STEP_S)

    def gradient(self, time_s: float, weights: Floats, width: int) -> Gradient:
        """For rows that are (rows, 2) weights on the ray's place."""
        on_states = np.hstack([weights @ self.axes[1:], np.zeros((len(weights), 3))])
        passed_s = max(time_s - self.at(time_s).ranges_km[0] / LIGHT_KM_S, 0.0)
        return Gradient(
            np.tile([CRAFT, self.trajectory.system.names.index(self.body)], (len(weights), 1)),
            np.tile([time_s, passed_s], (len(weights), 1)),
            np.stack([on_states, -on_states], axis=1),
            sparse.csr_array((len(weights), width)),
        )

    def star_sqrt_covariance_km(self, time_s: float) -> Floats:
        """(2, 2): a square root of the covariance that the star's own error gives the ray's place."""
        return np.diag(self.occultation.star.sigmas_rad) * self.at(time_s).ranges_km[0]

    def shape_sigma_km(self, time_s: float) -> float:
        """Of the limb's height, from the radii and from the relief."""
        radii_km = np.linalg.norm(self.at(time_s).by_radii[0] * self.occultation.ellipsoid_sigmas_km)
        return float(np.hypot(radii_km, self.occultation.limb_sigma_km))

    def nearest_s(self) -> float:
        """When the distance from the limb is least."""
        times_s = self._window_s()
        sight = self.at(times_s)
        if sight.ranges_km.max() <= 0:
            raise self._error(f"{self.body} is on the far side of the sky from the star. Check the star and `near`.")
        best = int(np.argmin(np.where(sight.ranges_km > 0, sight.distances_km, np.inf)))
        if best in (0, len(times_s) - 1) or sight.ranges_km[best - 1 : best + 2].min() <= 0:
            raise self._error(
                f"the star does not pass {self.body} between {self._text(times_s[0])} and {self._text(times_s[-1])}: "
                f"it is nearest, {sight.distances_km[best]:.0f} km off, at {self._text(times_s[best])}. "
                "Check `near` and the star, or widen `window`."
            )
        step_s = times_s[1] - times_s[0]
        found = scipy.optimize.minimize_scalar(
            lambda shift_s: self.distance_km(times_s[best] + shift_s), bounds=(-step_s, step_s), options={"xatol": 1e-5}
        )
        return float(times_s[best] + found.x)

    def contacts_s(self, nearest_s: float) -> tuple[float, float]:
        """Ingress and egress, about a time at which the star is hidden."""
        times_s = self._window_s()
        clear_s = times_s[self.at(times_s).distances_km > 0]
        before_s, after_s = clear_s[clear_s < nearest_s], clear_s[clear_s > nearest_s]
        if not len(before_s) or not len(after_s):
            edge = self._text(times_s[-1 if len(before_s) else 0])
            raise self._error(f"the star is hidden at {edge}, where the search ends. Widen `window`.")
        ingress_s = scipy.optimize.brentq(self.distance_km, before_s[-1], nearest_s, xtol=1e-6)
        return ingress_s, scipy.optimize.brentq(self.distance_km, nearest_s, after_s[0], xtol=1e-6)

    def _window_s(self) -> Floats:
        trajectory, window_s = self.trajectory, self.occultation.window_s
        near_s, impact = self.occultation.near_tdb_s - trajectory.epoch_tdb_s, trajectory.impact
        if impact is not None and impact.time_s < near_s:
            raise self._error(f"the trajectory hits {impact.body} first, at {self._text(impact.time_s)}.")
        return np.linspace(max(near_s - window_s, 0.0), min(near_s + window_s, trajectory.end_s), _SAMPLES)

    def _text(self, time_s: float) -> str:
        return format_time(self.trajectory.epoch_tdb_s + time_s, decimals=0)

    def _error(self, message: str) -> InputError:
        return self.trajectory.system.provenance.error(f"occultations.{self.occultation.name}", message)

"""Directions of the moons from the Earth: absolute, or from another body of the system.

A direction is astrometric. It runs from the observer at the time of the tag to the body when its light left it, on
ICRF axes, with no aberration or bending of light, as a place measured against catalogue stars does.
Reference: Urban and Seidelmann (2013), Explanatory Supplement to the Astronomical Almanac, chapter 7.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from odp.core.arrays import Floats, Ints
from odp.core.constants import BARYCENTER, EARTH, LIGHT_KM_S
from odp.core.maths.frames import ARCSEC_PER_RAD
from odp.core.parameters import ParameterSet, Values
from odp.dynamics.partials.gradient import NOBODY, Gradient
from odp.dynamics.trajectory import Trajectory
from odp.measurements.base import Evaluation, Measurements


class EarthAstrometry(Measurements):
    """Each point is α and δ; or, about a reference body, Δα cos δ and Δδ, with that body's δ."""

    kind, unit = "astrometry", "arcsec"
    components = ("east", "north")

    def __init__(
        self,
        times_s: Floats,
        bodies: Ints,
        angles_rad: Floats,
        sigmas_rad: Floats,
        sites_km: Floats,
        sources: Ints,
        source_names: Sequence[str],
    ) -> None:
        """`bodies` is (points, 2): the body, and its reference or NOBODY. `sites_km` is geocentric."""
        self.times_s, self.sigmas = np.repeat(times_s, 2), sigmas_rad.ravel() * ARCSEC_PER_RAD
        self.sources = self.passes = np.repeat(sources, 2)
        self.observed, self.source_names = angles_rad.ravel() * ARCSEC_PER_RAD, source_names
        self._bodies, self._sites_km = bodies, sites_km
        self._is_relative = bodies[:, 1] != NOBODY
        self._shrinks = np.column_stack(
            [np.where(self._is_relative, 1.0, np.cos(angles_rad[:, 1])), np.ones(len(bodies))]
        )

    def observed_per_unit(self) -> Floats:
        return 1 / self._shrinks.ravel()

    def evaluate(self, trajectory: Trajectory, values: Values, parameters: ParameterSet) -> Evaluation:
        (own, own_s, own_slopes), (other, other_s, other_slopes) = (
            sight(trajectory, bodies.clip(0), self.times_s[::2], self._sites_km) for bodies in self._bodies.T
        )
        offsets = _wrapped(own - other) * np.column_stack([np.cos(other[:, 1]), np.ones(len(own))])
        computed = np.where(self._is_relative[:, None], offsets, own)
        misses = _wrapped(self.observed.reshape(-1, 2) / ARCSEC_PER_RAD - computed) * self._shrinks
        weights = np.zeros((len(self), 2, 6))
        weights[:, 0, :3], weights[:, 1, :3] = own_slopes.reshape(-1, 3), -other_slopes.reshape(-1, 3)
        gradient = Gradient(
            np.repeat(self._bodies, 2, axis=0),
            np.repeat(np.column_stack([own_s, other_s]), 2, axis=0),
            weights * ARCSEC_PER_RAD,
            sparse.csr_array((len(self), parameters.width)),
        )
        return Evaluation(misses.ravel() * ARCSEC_PER_RAD, gradient)


def sight(trajectory: Trajectory, bodies: Ints, times_s: Floats, sites_km: Floats) -> tuple[Floats, Floats, Floats]:
    """α and δ in radians; when the light left; and the (points, 2, 3) partials of east and north for the position."""
    planets, sent_s = trajectory.environment.planets, times_s
    observer_km = planets.at(times_s, EARTH, 3)[0] + sites_km
    for _ in range(4):
        moons_km = trajectory.environment.bodies.vectors_at(sent_s.clip(0.0), bodies)[:, :3]
        sight_km = planets.at(sent_s, BARYCENTER, 3)[0] + moons_km - observer_km
        ranges_km = np.linalg.norm(sight_km, axis=1)
        sent_s = times_s - ranges_km / LIGHT_KM_S
    ra, dec = np.arctan2(sight_km[:, 1], sight_km[:, 0]), np.arcsin(sight_km[:, 2] / ranges_km)
    east = np.column_stack([-np.sin(ra), np.cos(ra), 0 * ra])
    axes = np.stack([east, np.cross(sight_km / ranges_km[:, None], east)], axis=1)
    return np.column_stack([ra, dec]), sent_s, axes / ranges_km[:, None, None]


def _wrapped(angles_rad: Floats) -> Floats:
    return angles_rad - 2 * np.pi * np.round(angles_rad / (2 * np.pi))

"""How the moons look from the spacecraft."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from odp.core.arrays import Floats, Ints, Mask
from odp.core.constants import BARYCENTER, LIGHT_KM_S, SUN
from odp.core.maths.frames import rtn_axes, unit_vectors
from odp.dynamics.initial_state import SPACECRAFT
from odp.dynamics.trajectory import Trajectory
from odp.measurements.optical.camera import retarded_km, sunward


@dataclass(frozen=True)
class Views:
    """One row for each sighting of a moon. States are J2000, about the system's barycentre."""

    bodies: Ints
    """Places in the System."""
    craft: Floats
    light_s: Floats
    moon: Floats
    """When the light left it."""
    planet: Floats
    system_km_s: Floats
    """The barycentre's own velocity, in the solar system."""
    sun: Floats
    """The direction from the moon to the Sun."""
    radii_km: Floats
    """The mean of the moon's three."""

    @classmethod
    def of(cls, trajectory: Trajectory, moons: Iterable[str], times_s: Floats) -> "Views":
        system, environment = trajectory.system, trajectory.environment
        bodies = np.array([system.index(name, "opnav") for name in moons], dtype=np.int64)
        craft = trajectory.states(SPACECRAFT, times_s)
        system_km, system_km_s = environment.planets.at(times_s, BARYCENTER, 3)
        now = environment.bodies.vectors_at(times_s, bodies)
        sight_km = retarded_km(now[:, :3] - craft[:, :3], now[:, 3:] + system_km_s)
        light_s = np.linalg.norm(sight_km, axis=1) / LIGHT_KM_S
        moon, planet = (environment.bodies.vectors_at(times_s - light_s, each) for each in (bodies, 0 * bodies))
        sun = unit_vectors(environment.planets.at(times_s, SUN, 3)[0] - system_km - moon[:, :3])
        radii_km = np.array([system.ellipsoids_km[name].mean() for name in system.names])[bodies]
        return cls(bodies, craft, light_s, moon, planet, system_km_s, sun, radii_km)

    def sight_km(self, offsets_km: Floats | None = None) -> Floats:
        """From the spacecraft to the moon, with light time. `offsets_km` stands in for `self.offsets_km`."""
        velocities_km_s = self.moon[:, 3:] + self.system_km_s
        offsets_km = self.offsets_km if offsets_km is None else offsets_km
        return retarded_km(offsets_km + self.moon[:, 3:] * self.light_s[:, None], velocities_km_s)

    @property
    def offsets_km(self) -> Floats:
        return self.moon[:, :3] - self.craft[:, :3]

    @property
    def ranges_km(self) -> Floats:
        return self.light_s * LIGHT_KM_S

    @property
    def diameters_rad(self) -> Floats:
        return 2 * np.arcsin(np.minimum(self.radii_km / self.ranges_km, 1.0))

    @property
    def phases_rad(self) -> Floats:
        return np.arccos(np.clip(-np.sum(unit_vectors(self.sight_km()) * self.sun, axis=1), -1, 1))

    @property
    def rtn_axes(self) -> Floats:
        """(rows, 3, 3): radial, transverse and normal in the moon's orbit about the planet."""
        return rtn_axes(self.moon - self.planet)

    @property
    def sun_axes(self) -> Floats:
        """(rows, 2, 3), on the sky: toward the Sun, and a quarter turn clockwise from there in the image."""
        sight_km = self.sight_km()
        toward = sunward(sight_km, self.sun)
        return np.stack([toward, np.cross(unit_vectors(sight_km), toward)], axis=1)

    @property
    def seen_fractions(self) -> Floats:
        """(rows, 3): how much of a radial, transverse or normal shift lies across the line of sight."""
        along = np.einsum("rij,rj->ri", self.rtn_axes, unit_vectors(self.sight_km()))
        return np.sqrt(np.maximum(1 - along**2, 0.0))

    def obscured(self, trajectory: Trajectory, times_s: Floats) -> Mask:
        """Whether another body, taken as a sphere, hides or shades the moon; or the planet lies behind it."""
        system, hit = trajectory.system, np.zeros(len(times_s), dtype=bool)
        for body, name in enumerate(system.names):
            place_km = trajectory.environment.bodies.at(times_s - self.light_s, 3 * body, 3)[0]
            clear_km = system.ellipsoids_km[name].max() + self.radii_km
            rays = (
                (self.craft[:, :3], unit_vectors(self.sight_km()), self.ranges_km if body else np.inf),
                (self.moon[:, :3], self.sun, np.inf),
            )
            for start_km, way, reach_km in rays:
                along_km = np.sum((place_km - start_km) * way, axis=1)
                aside_km = np.linalg.norm(np.cross(place_km - start_km, way), axis=1)
                hit |= (self.bodies != body) & (along_km > 0) & (along_km < reach_km) & (aside_km < clear_km)
        return hit

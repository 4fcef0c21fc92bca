"""Moons and stars in images: residuals and partials, in pixels or in seconds of arc.

A moon is taken where it was when its light left, shifted toward the Sun by its phase bias. It and the stars are then
aberrated by the spacecraft's velocity, turned to the camera's axes with the image's pointing correction, and projected.
Reference: Owen (2011), Methods of Optical Navigation, AAS 11-215.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from odp.core.arrays import Floats, Mask, Records
from odp.core.constants import BARYCENTER
from odp.core.maths.frames import ARCSEC_PER_RAD, direction
from odp.core.parameters import Parameter, ParameterKind, ParameterSet, Values
from odp.dynamics.initial_state import SPACECRAFT
from odp.dynamics.partials.gradient import CRAFT, NOBODY, Gradient
from odp.dynamics.trajectory import Trajectory
from odp.formats.images import STAR, target_names
from odp.measurements.base import Evaluation, Measurements
from odp.measurements.optical.camera import (
    Camera,
    aberrated,
    camera_axes,
    on_axes,
    phase_shift,
    pixel_and_line,
    repointed,
    with_partials,
)
from odp.measurements.optical.views import Views


@dataclass(frozen=True)
class MoonImageModel:
    """A moon's sigma is √(sigma_px² + (diameter_factor × its diameter in pixels)²)."""

    sigma_px: float
    diameter_factor: float
    phase_bias: Sequence[Parameter]
    """The three terms of `phase_shift`."""


@dataclass(frozen=True)
class ImageModel:
    camera: Camera
    moons: Mapping[str, MoonImageModel]
    """In the order of the sightings' `target` codes."""
    sigma_scale: float
    star_sigma_px: float
    pointing_sigma_rad: float
    apparent: bool = True
    """Whether a moon's right ascension and declination include stellar aberration."""


def pointing_path(image: str) -> str:
    return f"opnav.pointing.{image}"


def moon_sigmas_px(model: ImageModel, rows: Records, views: Views) -> Floats:
    """(rows, 2): each sighting's own sigma, or else the floor, with the part that grows with the moon's size."""
    size_rad = model.camera.pixel_rad
    moons = [model.moons[name] for name in rows["target"]]
    floors, factors = np.reshape([(moon.sigma_px, moon.diameter_factor) for moon in moons], (-1, 2)).T
    own = np.where(rows["radec"][:, None], rows["sky_sigma_rad"] / size_rad, np.nan)
    own = np.where(np.isnan(own), rows["sigma_px"][:, None], own)
    own = np.where(np.isnan(own), floors[:, None], own)
    return model.sigma_scale * np.hypot(own, (factors * views.diameters_rad / size_rad)[:, None])


class SkyMeasurements(Measurements):
    """Two numbers for each thing seen: where it lies on a plane across the line of sight."""

    unit = "px"
    components = ("pixel", "line")

    def __init__(self, model: ImageModel, rows: Records, trajectory: Trajectory) -> None:
        self.model, self.rows = model, rows
        self._times_s = rows["tdb_s"] - trajectory.epoch_tdb_s
        self.times_s = np.repeat(self._times_s, 2)
        names, sources = np.unique(target_names(rows), return_inverse=True)
        self.source_names, self.sources = names.tolist(), np.repeat(sources, 2)
        self.passes = self.sources
        self.observed = rows["pixel"].ravel()
        self._axes = camera_axes(rows["pointing_rad"])
        sigmas_rad = np.full(3, model.pointing_sigma_rad)
        self._pointings = [
            [Parameter(pointing_path(image), np.zeros(3), sigmas_rad, False, "urad", 1e-6, ParameterKind.POINTING)]
            for image in rows["image"]
        ]
        """For each row, the parameters that make up its three angles."""

    def _on_plane(self, directions: Floats, corrections_rad: Floats) -> Floats:
        return pixel_and_line(self.model.camera, repointed(on_axes(self._axes, directions), corrections_rad))


def _stacked(owners: Sequence[Sequence[Parameter]], values: Values) -> Floats:
    """(rows, 3): the values of each row's parameters; zero for a row with none."""
    return np.array([np.concatenate([values[each.path] for each in row] or [np.zeros(3)]) for row in owners])


def _direct(owners: Sequence[Sequence[Parameter]], partials: Floats, parameters: ParameterSet) -> sparse.csr_array:
    """Put (rows, 2, 3) partials for each row's three numbers into their columns."""
    columns = np.full((len(owners), 1, 3), -1)
    for row, own in enumerate(owners):
        if own and own[0].path in parameters:
            columns[row] = np.concatenate([parameters.columns(each.path) for each in own])
    lines, columns = np.broadcast_arrays(np.arange(2 * len(owners)).reshape(-1, 2, 1), columns)
    free = columns >= 0
    return sparse.csr_array((partials[free], (lines[free], columns[free])), shape=(2 * len(owners), parameters.width))


def _distinct(*owners: Sequence[Sequence[Parameter]]) -> list[Parameter]:
    return list({each.path: each for rows in owners for row in rows for each in row}.values())


class Stars(SkyMeasurements):
    """Stars fix each image's pointing. They depend on the trajectory only through aberration."""

    kind = "opnav_stars"

    def __init__(self, model: ImageModel, rows: Records, trajectory: Trajectory) -> None:
        super().__init__(model, rows, trajectory)
        self.sigmas = np.repeat(np.fmax(rows["sigma_px"], model.star_sigma_px), 2)
        self.parameters = _distinct(self._pointings)

    def evaluate(self, trajectory: Trajectory, values: Values, parameters: ParameterSet) -> Evaluation:
        catalogue = direction(*self.rows["sky_rad"].T)
        system_km_s = trajectory.environment.planets.at(self._times_s, BARYCENTER, 3)[1]
        computed, (by_velocity, by_pointing) = with_partials(
            lambda velocity, pointing: self._on_plane(aberrated(catalogue, velocity + system_km_s), pointing),
            [trajectory.states(SPACECRAFT, self._times_s)[:, 3:], _stacked(self._pointings, values)],
        )
        weights = np.pad(by_velocity.reshape(-1, 3), ((0, 0), (3, 0)))
        gradient = Gradient.relative(CRAFT, NOBODY, self.times_s, weights, parameters.width)
        direct = _direct(self._pointings, by_pointing, parameters)
        return Evaluation(self.observed - computed.ravel(), replace(gradient, direct=direct))


class MoonPixels(SkyMeasurements):
    """A moon's centre, in pixel and line."""

    kind = "opnav"
    _aberration = 1.0

    def __init__(self, model: ImageModel, rows: Records, trajectory: Trajectory) -> None:
        super().__init__(model, rows, trajectory)
        self.sigmas = moon_sigmas_px(model, rows, self.views(trajectory)).ravel()
        phases = {name: model.moons[name].phase_bias for name in self.source_names}
        self._phases = [phases[name] for name in target_names(rows)]
        self.parameters = _distinct(self._phases, self._pointings)

    def views(self, trajectory: Trajectory) -> Views:
        return Views.of(trajectory, self.rows["target"], self._times_s)

    def misses_rad(self, trajectory: Trajectory) -> Floats:
        """How far each moon lies from where the camera is said to point."""
        sight_km = on_axes(self._axes, self.views(trajectory).sight_km())
        return np.arctan2(np.linalg.norm(sight_km[:, :2], axis=1), sight_km[:, 2])

    def predict(self, views: Views, values: Values) -> tuple[Floats, list[Floats]]:
        """(rows, 2) values, and their partials for the moon's offset, the observer's velocity, pointing and phase."""

        def place(offsets_km: Floats, velocities_km_s: Floats, pointing_rad: Floats, terms: Floats) -> Floats:
            sight_km = views.sight_km(offsets_km)
            centres_km = sight_km + views.radii_km[:, None] * phase_shift(sight_km, views.sun, terms)
            observer_km_s = self._aberration * (velocities_km_s + views.system_km_s)
            return self._on_plane(aberrated(centres_km, observer_km_s), pointing_rad)

        own = _stacked(self._pointings, values), _stacked(self._phases, values)
        return with_partials(place, [views.offsets_km, views.craft[:, 3:], *own])

    def evaluate(self, trajectory: Trajectory, values: Values, parameters: ParameterSet) -> Evaluation:
        views = self.views(trajectory)
        computed, (by_offset, by_velocity, by_pointing, by_phase) = self.predict(views, values)
        weights = np.stack([np.dstack([-by_offset, by_velocity]), np.dstack([by_offset, 0 * by_offset])], axis=2)
        gradient = Gradient(
            np.repeat(np.column_stack([np.full(len(self.rows), CRAFT), views.bodies]), 2, axis=0),
            np.repeat(np.column_stack([self._times_s, self._times_s - views.light_s]), 2, axis=0),
            weights.reshape(-1, 2, 6),
            _direct(self._pointings, by_pointing, parameters) + _direct(self._phases, by_phase, parameters),
        )
        return Evaluation(self.observed - computed.ravel(), gradient)


class MoonDirections(MoonPixels):
    """A moon's right ascension and declination, as offsets east and north on the plane that touches the sky there."""

    kind = "radec"
    unit = "arcsec"
    components = ("ra", "dec")

    def __init__(self, model: ImageModel, rows: Records, trajectory: Trajectory) -> None:
        super().__init__(model, rows, trajectory)
        self._aberration = float(model.apparent)
        self._axes = camera_axes(np.column_stack([rows["sky_rad"], np.full(len(rows), np.pi / 2)]))
        self._pointings = [[] for _ in rows]
        self.observed = np.zeros(len(self))
        self.sigmas *= model.camera.pixel_rad * ARCSEC_PER_RAD
        self.parameters = _distinct(self._phases)

    def _on_plane(self, directions: Floats, corrections_rad: Floats) -> Floats:
        local = on_axes(self._axes, directions)
        return ARCSEC_PER_RAD * local[..., :2] / local[..., 2:]


def split_sightings(model: ImageModel, rows: Records, trajectory: Trajectory) -> list[tuple[SkyMeasurements, Mask]]:
    """Each kind of data among the rows, with the mask of its own."""
    star = rows["target"] == STAR
    kinds: list[type[MoonPixels | Stars]] = [MoonPixels, Stars, MoonDirections]
    masks = ~star & ~rows["radec"], star, rows["radec"]
    return [(kind(model, rows[own], trajectory), own) for kind, own in zip(kinds, masks, strict=True) if own.any()]

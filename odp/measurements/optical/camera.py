"""From a moon or a star to its place in an image.

All of this is analytic, with no `abs` or `norm`, so that a complex step gives its exact partials.
Vectors are J2000, and lie along the last axis.
Reference: Owen (2011), Methods of Optical Navigation, AAS 11-215.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from odp.core.arrays import Floats
from odp.core.constants import LIGHT_KM_S

_COMPLEX_STEP = 1e-30
_LIGHT_TIME_ROUNDS = 3
"""Each gains a factor of v/c, about 1e-4."""


@dataclass(frozen=True)
class Camera:
    """A gnomonic projection with distortion. A direction (X, Y, Z) on the camera's axes falls at

    (x, y) = f (X, Y) / Z,    (pixel, line) = center + scale (x, y) (1 + a r² + b y + c x)
    """

    focal_length_mm: float
    scale_px_mm: tuple[float, float]
    center_px: tuple[float, float]
    size_px: tuple[float, float]
    distortion: tuple[float, float, float]
    """a, b and c, for x and y in mm."""

    @property
    def pixel_rad(self) -> float:
        return 1 / (self.focal_length_mm * float(np.mean(self.scale_px_mm)))


def with_partials(function: Callable[..., Floats], inputs: Sequence[Floats]) -> tuple[Floats, list[Floats]]:
    """A function's (rows, m) values, and its (rows, m, n) partials for each (rows, n) input."""
    cuts = np.cumsum([each.shape[1] for each in inputs])
    stepped = np.hstack(inputs) + 1j * _COMPLEX_STEP * np.eye(cuts[-1])[:, None]
    results = function(*np.split(stepped, cuts[:-1], axis=-1))
    return results[0].real, np.split(np.moveaxis(results.imag, 0, -1) / _COMPLEX_STEP, cuts[:-1], axis=-1)


def _dot(first: Floats, second: Floats) -> Floats:
    return np.sum(first * second, axis=-1, keepdims=True)


def _unit(vectors: Floats) -> Floats:
    """A zero vector stays zero."""
    return vectors / np.sqrt(_dot(vectors, vectors) + 1e-40)


def turned(vectors: Floats, axis: int, angles_rad: Floats) -> Floats:
    """The components on axes that are turned about one of their own: R₁, R₂ or R₃ for 0, 1 or 2."""
    parts = list(np.moveaxis(vectors, -1, 0))
    first, second, cos, sin = (axis + 1) % 3, (axis + 2) % 3, np.cos(angles_rad), np.sin(angles_rad)
    parts[first], parts[second] = cos * parts[first] + sin * parts[second], cos * parts[second] - sin * parts[first]
    return np.stack(np.broadcast_arrays(*parts), axis=-1)


def camera_axes(pointing_rad: Floats) -> Floats:
    """(images, 3, 3), whose rows are pixel (right), line (down) and boresight: R₃(twist) R₂(90° - δ) R₃(α)."""
    ra, dec, twist = pointing_rad.T[:, :, None]
    return turned(turned(turned(np.eye(3), 2, ra), 1, np.pi / 2 - dec), 2, twist).swapaxes(-1, -2)


def on_axes(axes: Floats, vectors: Floats) -> Floats:
    return np.sum(axes * vectors[..., None, :], axis=-1)


def repointed(vectors: Floats, corrections_rad: Floats) -> Floats:
    """Camera components, after the camera turns about its pixel axis, its line axis and its boresight."""
    for axis in range(3):
        vectors = turned(vectors, axis, corrections_rad[..., axis])
    return vectors


def pixel_and_line(camera: Camera, vectors: Floats) -> Floats:
    """Where directions, given on the camera's axes, fall in the image."""
    plane_mm = camera.focal_length_mm * vectors[..., :2] / vectors[..., 2:]
    radial, along_y, along_x = camera.distortion
    stretch = 1 + radial * _dot(plane_mm, plane_mm) + along_y * plane_mm[..., 1:] + along_x * plane_mm[..., :1]
    return np.array(camera.center_px) + np.array(camera.scale_px_mm) * plane_mm * stretch


def aberrated(directions: Floats, velocities_km_s: Floats) -> Floats:
    """Where an observer who moves so, about the solar system's barycentre, sees these. Good to (v/c)², or 1e-8."""
    return _unit(_unit(directions) + velocities_km_s / LIGHT_KM_S)


def retarded_km(offsets_km: Floats, velocities_km_s: Floats) -> Floats:
    """From the observer to where a body was when its light left, if it has since moved straight to `offsets_km`."""
    sight_km = offsets_km
    for _ in range(_LIGHT_TIME_ROUNDS):
        sight_km = offsets_km - velocities_km_s * np.sqrt(_dot(sight_km, sight_km)) / LIGHT_KM_S
    return sight_km


def sunward(sight_km: Floats, sun: Floats) -> Floats:
    """The direction on the sky from a moon toward the Sun, which `sun` points to."""
    toward = _unit(sight_km)
    return _unit(sun - _dot(sun, toward) * toward)


def phase_shift(sight_km: Floats, sun: Floats, terms: Floats) -> Floats:
    """How far a measured centre lies toward the Sun, as a vector in radii: Σ terms_k sinᵏ(phase / 2)."""
    chord = _unit(sight_km) + sun
    half_sine = np.sqrt(_dot(chord, chord)) / 2
    return (terms[..., :1] + half_sine * (terms[..., 1:2] + half_sine * terms[..., 2:])) * sunward(sight_km, sun)

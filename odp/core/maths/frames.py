"""Rotations between the frames that states and vectors are written in."""

import numpy as np

from odp.core.arrays import Floats

ARCSEC_PER_RAD = 180 * 3600 / np.pi
_OBLIQUITY_RAD = np.radians(84381.448 / 3600)

J2000_FROM_ECLIPTIC = np.array(
    [
        [1.0, 0.0, 0.0],
        [0.0, np.cos(_OBLIQUITY_RAD), -np.sin(_OBLIQUITY_RAD)],
        [0.0, np.sin(_OBLIQUITY_RAD), np.cos(_OBLIQUITY_RAD)],
    ]
)
ECLIPTIC_POLE = J2000_FROM_ECLIPTIC[:, 2]


def unit_vectors(vectors: Floats) -> Floats:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def direction(ra_rad: float | Floats, dec_rad: float | Floats) -> Floats:
    """The unit vector at a right ascension and declination."""
    return np.stack([np.cos(dec_rad) * np.cos(ra_rad), np.cos(dec_rad) * np.sin(ra_rad), np.sin(dec_rad)], axis=-1)


def rotating_axes(ra_rad: Floats, dec_rad: Floats, meridian_rad: Floats) -> Floats:
    """A body's IAU axes, as the rows of (times, 3, 3): Rz(W) Rx(90° - δ) Rz(90° + α), from J2000."""
    pole, node = direction(ra_rad, dec_rad), direction(ra_rad + np.pi / 2, 0 * dec_rad)
    x_axis = np.cos(meridian_rad)[:, None] * node + np.sin(meridian_rad)[:, None] * np.cross(pole, node)
    return np.stack([x_axis, np.cross(pole, x_axis), pole], axis=1)


def ra_dec_rad(vectors: Floats) -> tuple[Floats, Floats]:
    x, y, z = np.moveaxis(vectors, -1, 0)
    return np.arctan2(y, x) % (2 * np.pi), np.arctan2(z, np.hypot(x, y))


def rtn_axes(states: Floats) -> Floats:
    """The radial, transverse and normal unit vectors of (..., 6) states, as the rows of (..., 3, 3)."""
    radial = unit_vectors(states[..., :3])
    normal = unit_vectors(np.cross(states[..., :3], states[..., 3:]))
    return np.stack([radial, np.cross(normal, radial), normal], axis=-2)

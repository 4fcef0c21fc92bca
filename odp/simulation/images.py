"""Campaigns of images: when each can be taken, and what a simulation's truth puts in it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from odp.core.arrays import Floats, Mask, Records
from odp.core.constants import DAY_S
from odp.core.maths.frames import ARCSEC_PER_RAD, ra_dec_rad, unit_vectors
from odp.dynamics.trajectory import Trajectory
from odp.formats.images import STAR, blank_sightings
from odp.measurements.optical.camera import Camera, aberrated, camera_axes
from odp.measurements.optical.views import Views

LONGEST_WAIT_S = 5 * DAY_S
_WAIT_STEP_S = 900.0
_LARGEST_MOON = 0.6
"""Of the frame's width. A larger moon leaves no room for stars."""
_STAR_FIELD = 0.8
"""Of the frame's width."""


@dataclass(frozen=True)
class ImageCampaign:
    """Images of one moon. Each is taken at its time, or as soon after it as the moon can be seen."""

    name: str
    moon: str
    wanted_tdb_s: Floats
    end_tdb_s: float
    max_phase_rad: float
    min_along_track: float
    key: str
    file: str
    """Where it is written, for messages."""


@dataclass(frozen=True)
class ImageNoise:
    stars: int
    pointing_sigma_rad: float
    scale: float
    """Multiplies each sighting's sigma."""
    radec: bool
    """Whether the moon is given by right ascension and declination, with no stars."""


class BlankImage(NamedTuple):
    rows: Records
    """Without their values."""
    normals: Floats
    """(rows, 2): the noise on each, in sigmas."""
    pointing_error_rad: Floats


def schedule_images(
    campaigns: Sequence[ImageCampaign], camera: Camera, trajectory: Trajectory, last_tdb_s: float
) -> tuple[Records, int]:
    """A row for each image, with the camera aimed at its moon; and how many could not be taken.

    An image waits only forward in time, so a longer arc has all the images of a shorter one.
    """
    parts, missed = [blank_sightings(0)], 0
    for campaign in campaigns:
        wanted = campaign.wanted_tdb_s
        limits = np.minimum(np.append(wanted[1:], campaign.end_tdb_s), wanted + LONGEST_WAIT_S)
        for number in np.flatnonzero((wanted >= trajectory.epoch_tdb_s) & (wanted <= last_tdb_s)):
            trajectory.system.index(campaign.moon, f"{campaign.key}.moon")
            tries = wanted[number] + np.arange(0.0, max(limits[number] - wanted[number], 1.0), _WAIT_STEP_S)
            row = _first_chance(campaign, camera, trajectory, tries[tries <= last_tdb_s])
            row["image"], row["origin"] = f"{campaign.name}_{number + 1:03d}", f"{campaign.file}: {campaign.key}"
            parts.append(row)
            missed += not len(row) and limits[number] <= last_tdb_s
    rows = np.concatenate(parts)
    return rows[np.argsort(rows["tdb_s"], kind="stable")], missed


def _first_chance(campaign: ImageCampaign, camera: Camera, trajectory: Trajectory, tdb_s: Floats) -> Records:
    """One row, or none."""
    rows = blank_sightings(len(tdb_s))
    rows["tdb_s"], rows["target"] = tdb_s, campaign.moon
    views = Views.of(trajectory, rows["target"], tdb_s - trajectory.epoch_tdb_s)
    usable = (
        (views.phases_rad <= campaign.max_phase_rad)
        & (views.seen_fractions[:, 1] >= campaign.min_along_track)
        & (views.diameters_rad <= _LARGEST_MOON * min(camera.size_px) * camera.pixel_rad)
        & ~views.obscured(trajectory, tdb_s - trajectory.epoch_tdb_s)
    )
    aim = aberrated(views.sight_km(), views.craft[:, 3:] + views.system_km_s)
    rows["pointing_rad"] = np.column_stack([*ra_dec_rad(aim), np.zeros(len(rows))])
    return rows[usable][:1]


def blank_image(moon: Records, camera: Camera, noise: ImageNoise, random: np.random.Generator) -> BlankImage:
    """A scheduled row, with a drawn twist, stars and pointing error."""
    rows, error_rad = np.repeat(moon, 1 if noise.radec else 1 + noise.stars), np.zeros(3)
    if noise.radec:
        rows["radec"], rows["sky_rad"] = True, rows["pointing_rad"][:, :2]
        rows["pointing_rad"] = np.nan
    else:
        error_rad = noise.pointing_sigma_rad * random.standard_normal(3)
        rows["pixel"], rows["pointing_rad"][:, 2] = 0.0, random.uniform(0, 2 * np.pi)
        field_rad = _STAR_FIELD * np.array(camera.size_px) * camera.pixel_rad
        places = field_rad * random.uniform(-0.5, 0.5, (noise.stars, 2))
        rows["target"][1:], rows["sky_rad"][1:] = STAR, _sky_rad(camera_axes(rows["pointing_rad"][1:]), places)
    return BlankImage(rows, noise.scale * random.standard_normal((len(rows), 2)), error_rad)


def fill_sightings(rows: Records, own: Mask, observed: Floats) -> None:
    """Write the values of one kind of sighting: pixels, or arcseconds from each row's direction."""
    if rows["radec"][own].any():
        axes = camera_axes(np.column_stack([rows["sky_rad"][own], np.full(len(observed), np.pi / 2)]))
        rows["sky_rad"][own] = _sky_rad(axes, observed / ARCSEC_PER_RAD)
    else:
        rows["pixel"][own] = observed


def _sky_rad(axes: Floats, tangents: Floats) -> Floats:
    """The right ascension and declination of points on the planes that touch the sky at the axes' boresights."""
    directions = axes[:, 2] + tangents[:, :1] * axes[:, 0] + tangents[:, 1:] * axes[:, 1]
    return np.column_stack(ra_dec_rad(unit_vectors(directions)))

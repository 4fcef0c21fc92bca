"""Campaigns of images: when each can be taken, and what a simulation's truth puts in it."""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from odp.arc.tables.optical import MAX_CAMPAIGN_IMAGES, Campaign, Opnav, SimulatedCampaign
from odp.core.arrays import Floats, Records
from odp.core.constants import DAY_S, MOONS
from odp.core.maths.frames import ra_dec_rad, unit_vectors
from odp.core.parameters import ParameterKind, ParameterSet
from odp.dynamics.trajectory import Trajectory
from odp.formats.images import STAR, blank_sightings
from odp.measurements.optical.camera import aberrated, camera_axes, pixel_rad
from odp.measurements.optical.observables import ARCSEC_PER_RAD, pointing_path, split_sightings
from odp.measurements.optical.views import Views
from odp.simulation.truth import Truth

_WAIT_STEP_S, _LONGEST_WAIT_S = 900.0, 5 * DAY_S
_LARGEST_MOON = 0.6
"""Of the frame's width. A larger moon leaves no room for stars."""
_STAR_FIELD = 0.8
"""Of the frame's width."""


def wanted_tdb_s(campaign: Campaign, first_tdb_s: float, last_tdb_s: float) -> Floats:
    """When the campaign asks for images. The two times stand in for a `start` or `end` that it leaves out."""
    if campaign.times is not None:
        return np.unique(campaign.times)
    start, end = campaign.start or first_tdb_s, campaign.end or last_tdb_s
    step_s = campaign.interval or (end - start) / (campaign.count or 1)
    return start + step_s * np.arange(campaign.count or min(np.ceil((end - start) / step_s), MAX_CAMPAIGN_IMAGES + 1))


def last_chance_tdb_s(campaign: Campaign) -> float | None:
    """When its last image is taken at the latest; None if it runs to the end of the arc."""
    return campaign.end or (max(campaign.times) + _LONGEST_WAIT_S if campaign.times else None)


def schedule(
    key: str, campaigns: Mapping[str, Campaign], table: Opnav, trajectory: Trajectory, last_tdb_s: float
) -> tuple[Records, int]:
    """A row for each image, with the camera aimed at its moon; and how many could not be taken.

    An image waits only forward in time, so a longer arc has all the images of a shorter one.
    """
    arc, parts, missed = trajectory.system.arc, [blank_sightings(0)], 0
    for name, campaign in campaigns.items():
        wanted = wanted_tdb_s(campaign, arc.epoch, last_tdb_s)
        if len(wanted) > MAX_CAMPAIGN_IMAGES:
            raise arc.error(f"{key}.{name}", f"has over {MAX_CAMPAIGN_IMAGES} images, the limit. Take them less often.")
        limits = np.minimum(np.append(wanted[1:], campaign.end or np.inf), wanted + _LONGEST_WAIT_S)
        for number in np.flatnonzero((wanted >= arc.epoch) & (wanted <= last_tdb_s)):
            trajectory.system.index(campaign.moon, f"{key}.{name}.moon")
            tries = wanted[number] + np.arange(0.0, max(limits[number] - wanted[number], 1.0), _WAIT_STEP_S)
            row = _first_chance(campaign, table, trajectory, tries[tries <= last_tdb_s])
            row["image"], row["origin"] = f"{name}_{number + 1:03d}", f"{arc.source.path}: {key}.{name}"
            parts.append(row)
            missed += not len(row) and limits[number] <= last_tdb_s
    rows = np.concatenate(parts)
    return rows[np.argsort(rows["tdb_s"], kind="stable")], missed


def _first_chance(campaign: Campaign, table: Opnav, trajectory: Trajectory, tdb_s: Floats) -> Records:
    """One row, or none."""
    rows = blank_sightings(len(tdb_s))
    rows["tdb_s"], rows["target"] = tdb_s, MOONS.index(campaign.moon)
    views = Views.of(trajectory, rows["target"], tdb_s - trajectory.epoch_tdb_s)
    usable = (
        (views.phases_rad <= campaign.max_phase)
        & (views.seen_fractions[:, 1] >= campaign.min_along_track)
        & (views.diameters_rad <= _LARGEST_MOON * min(table.camera.size) * pixel_rad(table.camera))
        & ~views.obscured(trajectory.system.ellipsoids_km["saturn"].max())
    )
    aim = aberrated(views.sight_km(), views.craft[:, 3:] + views.system_km_s)
    rows["pointing_rad"] = np.column_stack([*ra_dec_rad(aim), np.zeros(len(rows))])
    return rows[usable][:1]


@lru_cache(maxsize=4)
def simulate_images(truth: Truth) -> tuple[Records, int]:
    """The sightings of the truth's campaigns, and how many images could not be taken."""
    table, campaigns = truth.arc.opnav or Opnav(), truth.simulation.images
    first_tdb_s, last_tdb_s = truth.simulation.limits_s()
    moons, missed = schedule("simulation.images", campaigns, table, truth.trajectory, last_tdb_s)
    images = [
        _blank_image(truth, table, campaigns[moon["image"][0].rpartition("_")[0]], moon)
        for moon in moons[moons["tdb_s"] >= first_tdb_s, None]
    ]
    rows = np.concatenate([blank_sightings(0), *(rows for rows, _ in images)])
    normals = np.concatenate([np.empty((0, 2)), *(normals for _, normals in images)])
    for data, own in split_sightings(table, rows, truth.trajectory):
        truth.draw(each for each in data.parameters if each.kind is not ParameterKind.POINTING)
        misses = data.evaluate(truth.trajectory, truth.values, ParameterSet([])).residuals
        observed = data.shifted(normals[own].ravel() * data.sigmas - misses).observed.reshape(-1, 2)
        if data.kind == "radec":
            axes = camera_axes(np.column_stack([rows["sky_rad"][own], np.full(len(observed), np.pi / 2)]))
            rows["sky_rad"][own] = _sky_rad(axes, observed / ARCSEC_PER_RAD)
        else:
            rows["pixel"][own] = observed
    return rows, missed


def _sky_rad(axes: Floats, tangents: Floats) -> Floats:
    """The right ascension and declination of points on the planes that touch the sky at the axes' boresights."""
    directions = axes[:, 2] + tangents[:, :1] * axes[:, 0] + tangents[:, 1:] * axes[:, 1]
    return np.column_stack(ra_dec_rad(unit_vectors(directions)))


def _blank_image(truth: Truth, table: Opnav, campaign: SimulatedCampaign, moon: Records) -> tuple[Records, Floats]:
    """An image's rows without their values, and the noise on each, in sigmas. This draws its true pointing."""
    path = pointing_path(moon["image"][0])
    random, rows = truth.random(path), np.repeat(moon, 1 if campaign.radec else 1 + campaign.stars)
    if campaign.radec:
        rows["radec"], rows["sky_rad"] = True, rows["pointing_rad"][:, :2]
        rows["pointing_rad"] = np.nan
    else:
        truth.values[path] = campaign.pointing_error * random.standard_normal(3) * truth.simulation.draw
        rows["pixel"], rows["pointing_rad"][:, 2] = 0.0, random.uniform(0, 2 * np.pi)
        field_rad = _STAR_FIELD * np.array(table.camera.size) * pixel_rad(table.camera)
        places = field_rad * random.uniform(-0.5, 0.5, (campaign.stars, 2))
        rows["target"][1:], rows["sky_rad"][1:] = STAR, _sky_rad(camera_axes(rows["pointing_rad"][1:]), places)
    return rows, campaign.noise_scale * random.standard_normal((len(rows), 2))

"""Choosing among radio points by their geometry, which takes a first trajectory."""

import numpy as np

from odp.core.arrays import Floats, Mask, Records
from odp.core.maths.frames import unit_vectors
from odp.dynamics.trajectory import Trajectory
from odp.formats.tracking import sift, taken
from odp.measurements.base import EditLog, SkipReason
from odp.measurements.radio.corrections import sun_from_earth_km
from odp.measurements.radio.ground import PART_POINTS, Ground, is_ramped
from odp.measurements.radio.selection import Selection, edited, is_doppler

_EPOCH_MARGIN_S = 1.0
"""A signal must leave the spacecraft this long after the epoch, so that the fit cannot move it to before."""


def usable_points(
    selection: Selection, ground: Ground, trajectory: Trajectory, points: Records, log: EditLog
) -> Records:
    """The points that can be modelled, and that clear the masks. The rest are counted in the log."""
    kept = []
    for chunk in np.array_split(points, len(points) // PART_POINTS + 1):
        usable, skipped = sift(len(chunk), _reasons(selection, ground, trajectory, chunk))
        log.skip(skipped)
        kept.append(usable)
    return taken(points, np.concatenate(kept))


def _reasons(selection: Selection, ground: Ground, trajectory: Trajectory, points: Records) -> dict[str, Mask]:
    links = ground.links(points)
    trips = ground.solve_light_time(trajectory, links)
    round_trips_s = trips.round_trips_s + points["uplink_delay_s"] + points["downlink_delay_s"]
    sent_hz = ground.uplink_hz(points, links, round_trips_s, trips.changes_s, 0.0)[:, 0]
    down, up = ground.legs(points, links, trips, sent_hz)
    first_s, last_s = trajectory.environment.planets.knots_s[[0, -1]]
    reasons: dict[str, Mask] = {
        **edited(selection, points, links.times_s),  # some points have only now been given their type
        SkipReason.SENT_BEFORE_EPOCH: trips.bounces_s[:, 0] < _EPOCH_MARGIN_S,
        SkipReason.OUTSIDE_EPHEMERIS: (up.times_s[:, 0] < first_s) | (down.times_s[:, 1] > last_s),
        SkipReason.NO_RAMP: is_ramped(points) & np.isnan(sent_hz),
    }
    if selection.min_elevation_rad is not None:
        lowest = np.minimum(down.sines.mean(axis=1), up.sines.mean(axis=1))
        reasons[SkipReason.LOW_ELEVATION] = lowest < np.sin(selection.min_elevation_rad)
    least_rad = np.where(is_doppler(points), selection.doppler.min_sun_angle_rad, selection.range.min_sun_angle_rad)
    if least_rad.any():
        reasons[SkipReason.NEAR_SUN] = sun_angles_rad(trajectory, links.times_s, down.directions[:, 0]) < least_rad
    return reasons


def sun_angles_rad(trajectory: Trajectory, times_s: Floats, directions: Floats) -> Floats:
    """Sun-Earth-probe angles."""
    return np.arccos(
        np.sum(unit_vectors(sun_from_earth_km(trajectory.environment.planets, times_s)) * directions, axis=1)
    )

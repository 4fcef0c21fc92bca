"""Uplinks that a file does not give as ramps: those that the arc states, and those that were never ramped."""

from dataclasses import replace

import numpy as np

from odp.core.arrays import Mask, Records
from odp.core.epochs import DAY_NS, NS_PER_S
from odp.dynamics.trajectory import Trajectory
from odp.formats.tracking import ONE_WAY, Kind, Tracking, Turnarounds, one_way_points
from odp.measurements.base import EditLog, SkipReason
from odp.measurements.radio.ground import Ground


def is_unnamed(points: Records) -> Mask:
    """Which points have an uplink, and no word of who sent it."""
    return np.asarray((points["transmitter"] == 0) & (points["kind"] != Kind.ONE_WAY_DOPPLER))


def as_one_way(tracking: Tracking) -> Tracking:
    """With the points that name no transmitter taken for one-way data, against the file's base frequency."""
    unnamed = tracking.points[is_unnamed(tracking.points)]
    skipped = tracking.skipped.copy()
    skipped[ONE_WAY] += len(unnamed)
    one_way = np.concatenate([tracking.one_way, one_way_points(unnamed, unnamed["reference_hz"])])
    return replace(tracking, points=tracking.points[~is_unnamed(tracking.points)], one_way=one_way, skipped=+skipped)


def settle_steady_uplinks(points: Records, ramps: Records, log: EditLog) -> Records:
    """A record's own frequency stands for its uplink only if nothing else has ramps of that station within a day."""
    steady = points["uplink_hz"] > 0
    if not steady.any():
        return points
    points = points.copy()
    for station in np.unique(points["transmitter"][steady]):
        rows, own = np.flatnonzero(steady & (points["transmitter"] == station)), ramps[ramps["station"] == station]
        begun = np.searchsorted(np.sort(own["start_tai_ns"]), points["tai_ns"][rows] + DAY_NS)
        over = np.searchsorted(np.sort(own["end_tai_ns"]), points["tai_ns"][rows] - DAY_NS)
        points["uplink_hz"][rows[begun > over]] = 0.0
    if count := np.count_nonzero(points["uplink_hz"]):
        log.notes.append(f"{count} points have no ramps, so their uplink is the constant frequency in their records.")
    lost = points["follows_exciter"] & (points["uplink_hz"] == 0)
    log.skip({SkipReason.RAMPED_RECEIVER: int(lost.sum())})
    return points[~lost]


def assign_transmitters(
    points: Records, stated: Records, ground: Ground, trajectory: Trajectory, turnarounds: Turnarounds, log: EditLog
) -> Records:
    """Give each unnamed point the stated uplink that was on when its signal was sent: of two, the later begun."""
    rows = np.flatnonzero(is_unnamed(points))
    if not len(rows):
        return points
    points, trips = points.copy(), ground.solve_light_time(trajectory, ground.links(points[rows]))
    sent_ns = points["tai_ns"][rows] - np.rint(trips.round_trips_s * NS_PER_S).astype(np.int64)
    for uplink in np.sort(stated, order="start_tai_ns"):
        own = rows[(sent_ns >= uplink["start_tai_ns"]) & (sent_ns < uplink["end_tai_ns"])]
        points["transmitter"][own], points["uplink_band"][own] = uplink["station"], uplink["band"]
        points["turnaround"][own] = turnarounds.ratios(0, uplink["band"], points["downlink_band"][own])
    log.skip({SkipReason.OUTSIDE_UPLINKS: int(is_unnamed(points).sum())})
    return points[~is_unnamed(points)]

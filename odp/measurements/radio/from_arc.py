"""An arc's radio tracking, from files or a simulation to Doppler and range that are ready to fit."""

from collections.abc import Sequence

import numpy as np

from odp.arc.schema import Arc
from odp.core.arrays import Floats, Mask, Records
from odp.core.epochs import clock_s
from odp.core.maths.frames import unit_vectors
from odp.dynamics.trajectory import Trajectory
from odp.formats.tracking import Tracking, join, sift
from odp.measurements.base import EditLog, Measurements
from odp.measurements.radio.corrections import sun_from_earth_km
from odp.measurements.radio.ground import Ground, is_ramped
from odp.measurements.radio.observables import Doppler, Radio, Range
from odp.measurements.radio.selection import Passes, is_doppler, kind_masks, select

_EPOCH_MARGIN_S = 1.0
"""A signal must leave the spacecraft this long after the epoch, so that the fit cannot move it to before."""
_CHUNK_POINTS = 100_000


class RadioSource:
    def __init__(self, arc: Arc, files: Sequence[Tracking], tally: EditLog) -> None:
        self._arc, self._tally, self._ramps = arc, tally, np.concatenate([join([]).ramps, *(f.ramps for f in files)])
        self._points, self._passes = select(arc, files, tally)
        if arc.tracking.km_convention is None and not is_ramped(self._points).all():
            raise arc.error(
                "tracking.km_convention",
                "the data hold range in km or s, or range rate in km/s, and a TDM does not say whether that is "
                'one-way or round-trip. Set this key to "one-way" or "round-trip".',
            )
        ends_s = clock_s(self._points["tai_ns"], arc.epoch) + self._points["count_s"] / 2
        self.end_s = float(ends_s.max()) if len(ends_s) else None

    def measurements(self, trajectory: Trajectory) -> list[Measurements]:
        if not len(self._points):
            return []
        stations = np.union1d(self._points["receiver"], self._points["transmitter"]).tolist()
        ground = Ground.of(self._arc, trajectory, stations, self._ramps)
        chunks = np.array_split(self._points, len(self._points) // _CHUNK_POINTS + 1)
        points = np.concatenate([chunk[self._usable(ground, trajectory, chunk)] for chunk in chunks])
        return [*split_by_kind(ground, points, self._passes, trajectory, self._tally)]

    def _usable(self, ground: Ground, trajectory: Trajectory, points: Records) -> Mask:
        table, links = self._arc.tracking, ground.links(points)
        trips = ground.trace(trajectory, links)
        round_trips_s = trips.round_trips_s + points["uplink_delay_s"] + points["downlink_delay_s"]
        sent_hz = ground.uplink_hz(points, links, round_trips_s, trips.changes_s, 0.0)[:, 0]
        down, up = ground.legs(points, links, trips, sent_hz)
        first_s, last_s = trajectory.world.planets.knots_s[[0, -1]]
        reasons = {
            "sent before the epoch": trips.bounces_s[:, 0] < _EPOCH_MARGIN_S,
            "outside the planets' ephemeris": (up.times_s[:, 0] < first_s) | (down.times_s[:, 1] > last_s),
            "without an uplink ramp": is_ramped(points) & np.isnan(sent_hz),
        }
        if table.min_elevation is not None:
            lowest = np.minimum(down.sines.mean(axis=1), up.sines.mean(axis=1))
            reasons["below the elevation mask"] = lowest < np.sin(table.min_elevation)
        if table.doppler.min_sun_angle or table.range.min_sun_angle:
            least_rad = np.where(is_doppler(points), table.doppler.min_sun_angle or 0, table.range.min_sun_angle or 0)
            reasons["too near the Sun"] = sun_angles_rad(trajectory, links.times_s, down.directions[:, 0]) < least_rad
        kept, skipped = sift(len(points), reasons)
        self._tally.skipped += skipped
        return kept


def sun_angles_rad(trajectory: Trajectory, times_s: Floats, directions: Floats) -> Floats:
    """Sun-Earth-probe angles."""
    return np.arccos(np.sum(unit_vectors(sun_from_earth_km(trajectory.world.planets, times_s)) * directions, axis=1))


def split_by_kind(
    ground: Ground, points: Records, passes: Passes, trajectory: Trajectory, tally: EditLog
) -> list[Radio]:
    return [
        (Range if kind == "range" else Doppler)(kind, ground, points[rows], passes, trajectory, tally)
        for kind, rows in kind_masks(points).items()
        if rows.any()
    ]

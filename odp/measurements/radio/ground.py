"""The ground's side of radio tracking: stations, ramps and calibrations, and the legs of each point."""

from dataclasses import dataclass

import numpy as np

from odp.core.arrays import Floats, Ints, Mask, Records
from odp.core.epochs import calendar_ns_from_tai_ns, clock_s
from odp.dynamics.trajectory import Trajectory
from odp.ephemeris.stations import Network
from odp.formats.tracking import Kind
from odp.measurements.radio.light_time import NO_UPLINK, Geometry, Links, RoundTrips, solve_light_time
from odp.measurements.radio.media import MediaModel, SignalLeg
from odp.measurements.radio.ramps import Ramps, uplink_code, uplink_hz
from odp.measurements.radio.selection import is_doppler, is_one_way
from odp.measurements.radio.shapiro import DistantMasses

PART_POINTS = 16384
"""How many points are worked on at once."""
_INSTANT_S = 1.0
"""The count that stands for an instantaneous range rate."""
# By band code. They scale the plasma's delay for data in km, which come with no frequencies.
_USUAL_UPLINK_HZ = np.array([7.175e9, 2.11e9, 7.175e9, 34.3e9])
_USUAL_DOWNLINK_HZ = np.array([8.43e9, 2.295e9, 8.43e9, 32.0e9])


@dataclass(frozen=True)
class Ground:
    epoch_tdb_s: float
    network: Network
    codes: Ints
    """By which records name the network's stations, in its order. They ascend."""
    ramps: Ramps
    media: MediaModel
    shapiro_gms_km3_s2: tuple[float, float]
    """Of the Sun and of the arc's system, which delay the signal."""
    distant_masses: DistantMasses

    def links(self, points: Records) -> Links:
        """Until a point's transmitter is known, its receiver stands in."""
        receivers = np.searchsorted(self.codes, points["receiver"])
        transmitters = np.where(points["transmitter"], np.searchsorted(self.codes, points["transmitter"]), receivers)
        transmitters[is_one_way(points)] = NO_UPLINK
        counts_s = np.where(points["count_s"] > 0, points["count_s"], _INSTANT_S) * is_doppler(points)
        delays_s = (points[key].copy() for key in ("downlink_delay_s", "transponder_delay_s"))
        return Links(clock_s(points["tai_ns"], self.epoch_tdb_s), counts_s, receivers, transmitters, *delays_s)

    def solve_light_time(self, trajectory: Trajectory, links: Links, with_directions: bool = True) -> RoundTrips:
        tables = trajectory.environment.planets, trajectory.spacecraft, self.network.positions, self.network.clocks
        return solve_light_time(Geometry(*tables, *self.shapiro_gms_km3_s2), links, with_directions)

    def uplink_hz(
        self, points: Records, links: Links, round_trips_s: Floats, changes_s: Floats, slack_s: float
    ) -> Floats:
        """(points, 3): the mean, first and last frequency sent for a count, or while a range code was in flight."""
        lengths_s = np.where(links.counts_s > 0, links.counts_s - changes_s, round_trips_s)
        uplinks = uplink_code(points["transmitter"], points["uplink_band"])
        sent_hz = uplink_hz(self.ramps, uplinks, links.times_s, -links.counts_s / 2 - round_trips_s, lengths_s, slack_s)
        steady = np.flatnonzero(points["uplink_hz"])
        sent_hz[steady] = points["uplink_hz"][steady, None]
        return sent_hz

    def legs(self, points: Records, links: Links, trips: RoundTrips, uplinks_hz: Floats) -> tuple[SignalLeg, SignalLeg]:
        """The down leg at the receiver, and the up leg at the transmitter. One-way, the second repeats the first."""
        ramped = is_ramped(points)
        down_hz = np.where(
            ramped & (points["turnaround"] > 0),
            uplinks_hz * points["turnaround"],
            _USUAL_DOWNLINK_HZ[points["downlink_band"]],
        )
        one_way = links.transmitters == NO_UPLINK
        down_hz[one_way] = points["reference_hz"][one_way] + points["value"][one_way]
        senders, earlier_s = np.where(one_way, links.receivers, links.transmitters), trips.round_trips_s * ~one_way
        up_hz = np.where(ramped, uplinks_hz, _USUAL_UPLINK_HZ[points["uplink_band"]])
        ends_s = np.outer(links.counts_s, [-0.5, 0.5])
        calendar_s = calendar_ns_from_tai_ns(points["tai_ns"])[:, None] * 1e-9
        legs = []
        for leg, (stations, shifts_s, hertz) in enumerate(
            [(links.receivers, ends_s, down_hz), (senders, ends_s - earlier_s[:, None], up_hz)]
        ):
            times_s, directions = links.times_s[:, None] + shifts_s, trips.directions[:, :, leg]
            zeniths = self.network.zeniths.vectors_at(times_s.ravel(), np.repeat(stations, 2))[:, :3]
            sines = np.einsum("nei,nei->ne", directions, zeniths.reshape(-1, 2, 3))
            legs.append(SignalLeg(stations, times_s, calendar_s + shifts_s, directions, sines, hertz))
        return legs[0], legs[1]


def is_ramped(points: Records) -> Mask:
    """Which points are counted in cycles of the uplink, and not in km."""
    return np.isin(points["kind"], (Kind.DOPPLER, Kind.RANGE))

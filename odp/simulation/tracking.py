"""Simulated two-way X-band tracking: its time tags, its noise and its uplink."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from odp.catalog.stations import dsn_number
from odp.core.arrays import Floats, Records
from odp.core.constants import DAY_S, M_PER_KM, MM_PER_KM
from odp.core.epochs import tai_ns_from_tdb_s
from odp.dynamics.trajectory import Trajectory
from odp.ephemeris.stations import Network
from odp.formats.tracking import BANDS, POINT, RAMP, Kind, StationCodes, records
from odp.simulation.schedule import Pass, TrackingSchedule, is_tracked, plan_passes

_UPLINK_HZ, _RAMP_RATE_HZ_S, _RAMP_NS = 7175025000.0, 0.25, 4 * 3600 * 10**9
_X_BAND = {"uplink_band": BANDS["X"], "downlink_band": BANDS["X"]}
_DOPPLER = {"kind": Kind.DOPPLER, "reference_hz": 8.43e9}
_RANGE = {"kind": Kind.RANGE, "units_per_cycle": 221 / 1498, "modulus": 2.0**26}


Seeded = Callable[[str], np.random.Generator]
"""A generator for each name, the same every time."""


@dataclass(frozen=True)
class TrackingSimulator:
    schedule: TrackingSchedule
    doppler_noise_km_s: float
    """White, at the schedule's count time. It falls with the square root of the count."""
    range_noise_km: float
    range_interval_s: float
    random: Seeded
    stations: StationCodes
    spacecraft: int = 0
    """Its DSN number."""
    turnaround: float = 880 / 749

    def blank_points(self, trajectory: Trajectory, network: Network) -> tuple[Records, Floats]:
        """The points without their values, and the noise on each, in mm/s or m."""
        plans = plan_passes(self.schedule, trajectory, network)
        parts = [self._blank_pass(trajectory, network, plan, doppler) for plan in plans for doppler in (True, False)]
        points = np.concatenate([np.empty(0, POINT), *(blank for blank, _ in parts)])
        return points, np.concatenate([np.empty(0), *(noise for _, noise in parts)])

    def _blank_pass(
        self, trajectory: Trajectory, network: Network, plan: Pass, doppler: bool
    ) -> tuple[Records, Floats]:
        step_s, count_s = (plan.count_s, plan.count_s) if doppler else (self.range_interval_s, 0.0)
        offsets_s = step_s * (np.arange((plan.end_s - plan.start_s + 1e-6) // step_s) + 0.5)
        start_ns = tai_ns_from_tdb_s(np.array([trajectory.epoch_tdb_s + plan.start_s]))[0] // 10**9 * 10**9
        sigma = self.range_noise_km * M_PER_KM
        if doppler:
            sigma = self.doppler_noise_km_s * MM_PER_KM * np.sqrt(self.schedule.count_s / count_s)
        noise = sigma * self.random(f"{dsn_number(plan.station) or plan.station} {start_ns} {doppler}").standard_normal(
            len(offsets_s)
        )
        ends_s = plan.start_s + offsets_s[:, None] + [-count_s / 2, count_s / 2]
        kept = is_tracked(self.schedule, trajectory, network, plan, ends_s)
        tags = start_ns + np.rint(offsets_s[kept] * 1e9).astype(np.int64)
        station = self.stations.code(plan.station)
        link = {
            "receiver": station,
            "transmitter": station,
            "spacecraft": self.spacecraft,
            "turnaround": self.turnaround,
        }
        link |= _X_BAND | (_DOPPLER if doppler else _RANGE)
        return records(POINT, len(tags), tai_ns=tags, count_s=count_s, **link), noise[kept]


def simulated_ramps(stations: list[int], start_tdb_s: float, end_tdb_s: float) -> Records:
    """Each station sweeps its uplink up and down, without a break."""
    first, last = tai_ns_from_tdb_s(np.array([start_tdb_s - DAY_S / 4, end_tdb_s])) // _RAMP_NS
    index = np.tile(np.arange(first, last + 2), len(stations))
    sense = 1 - 2 * (index % 2)
    return records(
        RAMP,
        len(index),
        station=np.repeat(stations, len(index) // len(stations)),
        band=BANDS["X"],
        start_tai_ns=index * _RAMP_NS,
        end_tai_ns=(index + 1) * _RAMP_NS,
        frequency_hz=_UPLINK_HZ - sense * _RAMP_RATE_HZ_S * _RAMP_NS / 2e9,
        rate_hz_s=sense * _RAMP_RATE_HZ_S,
    )

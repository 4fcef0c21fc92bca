"""Simulated two-way X-band tracking of a truth."""

from functools import lru_cache

import numpy as np

from odp.core.arrays import Floats, Records
from odp.core.constants import DAY_S, M_PER_KM, MM_PER_KM
from odp.core.epochs import tai_ns_from_tdb_s
from odp.core.parameters import ParameterSet
from odp.formats.tracking import BANDS, POINT, RAMP, Kind, Tracking, records
from odp.measurements.base import EditLog
from odp.measurements.radio.from_arc import split_by_kind
from odp.measurements.radio.ground import Ground
from odp.measurements.radio.selection import Passes, kind_masks
from odp.simulation.schedule import Pass, is_tracked, plan_passes
from odp.simulation.truth import Truth

_UPLINK_HZ, _RAMP_RATE_HZ_S, _RAMP_NS = 7175025000.0, 0.25, 4 * 3600 * 10**9
_X_BAND = {"spacecraft": 82, "uplink_band": BANDS["X"], "downlink_band": BANDS["X"], "turnaround": 880 / 749}
_DOPPLER = {"kind": Kind.DOPPLER, "reference_hz": 8.43e9}
_RANGE = {"kind": Kind.RANGE, "units_per_cycle": 221 / 1498, "modulus": 2.0**26}


@lru_cache(maxsize=4)
def simulate_tracking(truth: Truth) -> Tracking:
    simulation, trajectory = truth.simulation, truth.trajectory
    stations = sorted({*simulation.stations, *(extra.station for extra in simulation.passes.values())})
    if not stations:
        return Tracking(np.empty(0, POINT), np.empty(0, RAMP))
    ramps = _ramps(truth, stations)
    ground = Ground.of(truth.arc, trajectory, stations, ramps)
    plans = plan_passes(simulation, trajectory, ground.network)
    parts = [_blank_points(truth, ground, plan, doppler) for plan in plans for doppler in (True, False)]
    points = np.concatenate([np.empty(0, POINT), *(blank for blank, _ in parts)])
    noise = np.concatenate([np.empty(0), *(noise for _, noise in parts)])
    passes = Passes.of(points, truth.arc.tracking.pass_gap)
    for data in split_by_kind(ground, points, passes, trajectory, EditLog()):
        truth.draw(data.parameters)
        rows = kind_masks(points)[data.kind]
        misses = data.evaluate(trajectory, truth.values, ParameterSet([])).residuals
        points["value"][rows] = data.shifted(noise[rows] - misses).observed
    ranges = points["kind"] == Kind.RANGE
    points["value"][ranges] %= points["modulus"][ranges]
    return Tracking(points[np.argsort(points["tai_ns"], kind="stable")], ramps)


def _blank_points(truth: Truth, ground: Ground, plan: Pass, doppler: bool) -> tuple[Records, Floats]:
    """A pass's points without their values, and the noise on each, in mm/s or m."""
    simulation = truth.simulation
    step_s, count_s = (plan.count_s, plan.count_s) if doppler else (simulation.range_interval, 0.0)
    offsets_s = step_s * (np.arange((plan.end_s - plan.start_s + 1e-6) // step_s) + 0.5)
    start_ns = tai_ns_from_tdb_s(np.array([truth.arc.epoch + plan.start_s]))[0] // 10**9 * 10**9
    sigma = simulation.range_noise * M_PER_KM
    if doppler:
        sigma = simulation.doppler_noise * MM_PER_KM * np.sqrt(simulation.doppler_count / count_s)
    noise = sigma * truth.random(f"{plan.station} {start_ns} {doppler}").standard_normal(len(offsets_s))
    ends_s = plan.start_s + offsets_s[:, None] + [-count_s / 2, count_s / 2]
    kept = is_tracked(simulation, truth.trajectory, ground.network, plan, ends_s)
    tags = start_ns + np.rint(offsets_s[kept] * 1e9).astype(np.int64)
    link = {"receiver": plan.station, "transmitter": plan.station, **_X_BAND, **(_DOPPLER if doppler else _RANGE)}
    return records(POINT, len(tags), tai_ns=tags, count_s=count_s, **link), noise[kept]


def _ramps(truth: Truth, stations: list[int]) -> Records:
    """Each station sweeps its uplink up and down, without a break."""
    span_tdb_s = truth.arc.epoch - DAY_S / 4, truth.simulation.limits_s()[1]
    first, last = tai_ns_from_tdb_s(np.array(span_tdb_s)) // _RAMP_NS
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

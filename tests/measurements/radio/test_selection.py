"""Which points are fitted, and that all the others are counted. The data are simulated."""

from dataclasses import replace

import numpy as np
import pytest

from odp.core.parameters import ParameterSet
from odp.dynamics.model import Dynamics
from odp.formats.tracking import BANDS, Kind
from odp.measurements.base import EditLog
from odp.measurements.radio.from_arc import RadioSource
from tests.support import SIMULATED, at, flyby_arc, simulated_tracking

HOUR_NS = 3600 * 10**9


@pytest.fixture(scope="module")
def tracking():
    return simulated_tracking(
        {"simulation": {"doppler_noise": "0 mm/s", "range_noise": "0 m", "doppler_count": "60 s"}}
    )


@pytest.fixture(scope="module")
def choose():
    """Give the data that an arc takes from some files, and what it left out. Whatever is taken must fit."""
    trajectory = Dynamics(flyby_arc()).propagate()

    def choose(files, changes=None):
        edit_log, arc = EditLog(), flyby_arc({"tracking": SIMULATED["tracking"]}, changes or {})
        data = RadioSource(arc, files, edit_log).measurements(trajectory)
        for each in data:
            values = {parameter.path: parameter.value for parameter in each.parameters}
            assert np.abs(each.evaluate(trajectory, values, ParameterSet([])).residuals).max() < 0.005
        return np.concatenate([each.points for each in data]), edit_log.skipped

    return choose


def test_pitfall_4_the_later_of_overlapping_ramps_wins_and_empty_ones_do_nothing(tracking, choose):
    never_closed, empty, wrong = tracking.ramps.copy(), tracking.ramps.copy(), tracking.ramps.copy()
    never_closed["end_tai_ns"] += 10_000 * HOUR_NS
    empty["start_tai_ns"] = empty["end_tai_ns"] = empty["start_tai_ns"] + HOUR_NS
    empty["frequency_hz"] = wrong["frequency_hz"] = 7.1e9
    points, skipped = choose([replace(tracking, ramps=np.concatenate([wrong, never_closed[::-1], empty]))])
    assert (len(points), skipped) == (len(tracking.points), {})


def test_pitfall_4_ramps_may_sit_in_an_earlier_file(tracking, choose):
    files = [replace(tracking, points=tracking.points[:0]), replace(tracking, ramps=tracking.ramps[:0])]
    assert len(choose(files)[0]) == len(tracking.points)


def test_pitfall_4_points_that_need_a_missing_ramp_are_dropped_and_counted(tracking, choose):
    point, ramps = tracking.points[len(tracking.points) // 2], tracking.ramps
    sent_ns = point["tai_ns"] - 9850 * 10**9
    needed = (
        (ramps["station"] == point["transmitter"]) & (ramps["start_tai_ns"] < sent_ns) & (sent_ns < ramps["end_tai_ns"])
    )
    points, skipped = choose([replace(tracking, ramps=ramps[~needed])])
    assert point["tai_ns"] not in points["tai_ns"]
    assert skipped == {"without an uplink ramp": len(tracking.points) - len(points)}
    assert len(points) > 0.6 * len(tracking.points)


def test_pitfall_5_compression_never_averages_across_a_missing_row_or_a_change_of_count(tracking, choose):
    doppler = tracking.points[tracking.points["kind"] == Kind.DOPPLER]
    holed = replace(tracking, points=np.delete(doppler, np.arange(7, len(doppler), 31)))
    counts = {"tracking.doppler": {"count": "300 s", "counts.fine": {"start": at(150000), "count": "120 s"}}}
    points, skipped = choose([holed], counts)
    assert {120, 300} <= set(points["count_s"])
    assert points["count_s"].sum() / 60 + skipped["left over from compression"] == len(holed.points)


def test_pitfall_16_no_point_counts_twice_across_files_or_bands(tracking, choose):
    third = len(tracking.points) // 3
    ka = tracking.points.copy()
    ka["downlink_band"], ka["value"] = BANDS["Ka"], ka["value"] + 100
    parts = [tracking.points[: 2 * third], ka, tracking.points[third:]]
    points, skipped = choose([replace(tracking, points=part) for part in parts])
    assert len(points) == len(tracking.points)
    assert skipped == {"repeated in another band or file": len(ka) + third}


def test_an_edit_takes_only_its_station_type_and_span(tracking, choose):
    station = int(tracking.points["receiver"][0])
    points, skipped = choose([tracking], {"tracking.edits.a": {"stations": [f"DSS-{station}"], "types": ["range"]}})
    edited = (tracking.points["receiver"] == station) & (tracking.points["kind"] == Kind.RANGE)
    assert skipped == {"in the edit a": edited.sum()}
    assert len(points) == np.count_nonzero(~edited)
    early, _ = choose([tracking], {"cutoff": at(100000)})
    late, _ = choose([tracking], {"tracking.edits.a.end": at(100000)})
    assert early["tai_ns"].max() < late["tai_ns"].min()
    assert len(early) + len(late) == len(tracking.points)


def test_the_elevation_mask_and_the_suns_angle_leave_out_and_count(tracking, choose):
    points, skipped = choose([tracking], {"tracking.min_elevation": "40 deg"})
    assert 0 < skipped["below the elevation mask"] == len(tracking.points) - len(points)
    # Saturn was in conjunction on 2005-07-23, and stood 38° to 40° from the Sun in these days.
    assert choose([tracking], {"tracking.range.min_sun_angle": "36 deg"})[1] == {}
    points, skipped = choose([tracking], {"tracking.range.min_sun_angle": "42 deg"})
    assert skipped == {"too near the Sun": np.count_nonzero(tracking.points["kind"] == Kind.RANGE)}

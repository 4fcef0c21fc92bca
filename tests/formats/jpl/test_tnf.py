"""All but the first test use made-up records: they show that the layout is read as documented, and no more."""

import re

import numpy as np
import pytest

from odp.core.epochs import format_tags
from odp.core.errors import InputError
from odp.formats.read import read_tracking
from odp.formats.tracking import Kind
from tests.formats.samples import TNF, tnf_carrier, tnf_phase, tnf_ramp, tnf_range


def clock(tai_ns):
    return [text[11:] for text in format_tags(tai_ns, decimals=0)]


def test_a_real_vlbi_file_is_framed_and_lies_in_its_labels_span(outside):
    path = outside("151161600sc236dss15ddor_234.dat")
    tracking = read_tracking(path)
    assert tracking.skipped == {"VLBI": path.read_bytes().count(b"NJPL2I00C126")}
    assert len(tracking.raw) == 12
    assert all(re.match("2015-04-26T(1[6-9]|2)", text) for text in format_tags(tracking.raw["tai_ns"]))


def test_carrier_phase_and_range(saved):
    tracking = read_tracking(saved(TNF))
    points, doppler = tracking.points, tracking.points[tracking.points["kind"] == Kind.DOPPLER]
    assert format_tags(points["tai_ns"][:1], decimals=0) == ["2005-04-16T13:00:00"]
    assert clock(points["tai_ns"]) == ["13:00:00", "13:00:10", "13:01:30", "13:03:25"]
    assert set(doppler["reference_hz"]) == {8.43e9}
    assert doppler["value"].tolist() == [1234.5, 1240.25, 1234.45]
    link = ["count_s", "turnaround", "uplink_delay_s", "downlink_delay_s", "transponder_delay_s"]
    assert set(doppler[link].tolist()) == {(10, 880 / 749, 77e-6, 78e-6, 4e-7)}
    assert tracking.skipped == {"phase that starts a count": 1}

    units_per_s = 7175e6 * 221 / 1498
    assert points[2][["value", "modulus", "units_per_cycle"]].tolist() == (1234567.125, 2**25, 221 / 1498)
    assert points[2]["uplink_delay_s"] == pytest.approx(5000 / units_per_s + 2.0**-23, rel=1e-12)
    assert points[2]["downlink_delay_s"] == pytest.approx(7000 / units_per_s, rel=1e-12)


def test_phase_is_not_differenced_across_a_gap_or_a_restart_nor_counted_twice(saved):
    times = [(100, 0.0), (110, 0.0), (130, 0.0), (140, 135.0), (150, 135.0), (160, 135.0)]
    phases = [tnf_phase(time, time * 8430000000, 0, start) for time, start in times]
    tracking = read_tracking(saved(b"".join([*phases, tnf_carrier(155, 8430000001.0)])))
    assert clock(tracking.points["tai_ns"]) == ["00:01:45", "00:02:25", "00:02:35"]
    assert tracking.points["value"].tolist() == [0, 0, 1]
    assert tracking.skipped == {"phase that starts a count": 3, "phase that repeats a carrier frequency": 1}


def test_ways_and_flags(saved):
    carriers = [tnf_carrier(1, 8.43e9, ways=1), tnf_carrier(2, 8.43e9, ways=3, transmitter=63)]
    carriers += [tnf_carrier(3, 8.43e9, ways=0, transmitter=0), tnf_carrier(4, np.nan)]
    tracking = read_tracking(saved(b"".join([*carriers, tnf_range(5, 1.0, valid=0), tnf_range(6, -1.0)])))
    assert tracking.points["transmitter"].tolist() == [63, 14]
    assert tracking.skipped == {"one-way Doppler": 1, "flagged invalid": 3}


def test_a_ramp_ends_at_the_next_record_and_an_open_one_with_its_pass(saved):
    ramps = [tnf_ramp(7200), tnf_ramp(0), tnf_ramp(3600, 0.0, kind=4), tnf_ramp(7200, day=107)]
    ramps = np.sort(read_tracking(saved(b"".join([*ramps, tnf_carrier(18000, 8.43e9)]))).ramps, order="start_tai_ns")
    assert clock(ramps["start_tai_ns"]) == ["00:00:00", "02:00:00", "02:00:00"]
    assert clock(ramps["end_tai_ns"]) == ["01:00:00", "05:00:05", "02:00:00"]


@pytest.mark.parametrize(
    "data", [TNF[:-1], TNF[:150], TNF[:144] + b"X" + TNF[145:], TNF[:100] + TNF[110:]], ids=range(4)
)
def test_a_damaged_file_is_refused(saved, data):
    with pytest.raises(InputError, match="at byte"):
        read_tracking(saved(data))

import gzip
import re
from collections import Counter

import numpy as np
import pytest

from odp.core.epochs import calendar_ns_from_tai_ns, format_tags
from odp.core.errors import InputError
from odp.formats.jpl.odf import groups, orbit_fields
from odp.formats.read import read_tracking
from odp.formats.tracking import Kind, RawType
from tests.formats.samples import APRIL_16_S, ODF, odf, odf_point, odf_ramp

T11 = "S18TIGM2006_058_0005X25MV1.ODF"


def seconds_from_1950(tai_ns):
    return calendar_ns_from_tai_ns(tai_ns) / 1e9 + 18262.5 * 86400


def dumped(path, columns):
    rows = (line.split() for line in path.read_text().splitlines() if re.search(r"\b\d{10}\.\d{3}", line))
    return np.array([row for row in rows if len(row) == columns], float)


def test_every_messenger_record_matches_its_dump(outside):
    path, dump = outside("odf07155.odf"), dumped(outside("odf07155.txt"), 19)
    assert len(dump) == 2228
    (fields,) = (orbit_fields(words) for key, _, _, words in groups(path.read_bytes(), path) if key == 109)
    fields["reference"] = (fields["reference_high"] << 32 | fields["reference_low"]) / 1000
    fields["item_21"] = fields["count_high"] << 10 | fields["count_low"]
    signed = {name: fields[name].astype(np.int32) for name in ("whole", "billionths")}
    assert np.array_equal(fields["seconds"] + fields["milliseconds"] / 1000, dump[:, 0])
    assert np.array_equal(fields["downlink_delay_ns"] / 1e9, dump[:, 1])
    np.testing.assert_allclose(signed["whole"] + signed["billionths"] / 1e9, dump[:, 2], rtol=3e-16)
    names = """format receiver transmitter network type downlink_band uplink_band reference_band invalid
        last_component spacecraft constant_reference reference item_20 item_21 uplink_delay_ns"""
    for name, column in zip(names.split(), dump[:, 3:].T, strict=True):
        assert np.array_equal(fields[name], column), name


def test_messenger_points_and_ramps_mean_what_the_dump_says(outside):
    tracking, dump = read_tracking(outside("odf07155.odf")), dumped(outside("odf07155.txt"), 19)
    assert tracking.skipped == {"one-way Doppler": np.count_nonzero(dump[:, 7] == 11)}
    points, dump = tracking.points, dump[dump[:, 7] != 11]
    doppler = dump[:, 7] != 37
    assert np.array_equal(seconds_from_1950(points["tai_ns"]), dump[:, 0])
    np.testing.assert_allclose(points["value"], np.where(doppler, -1, 1) * dump[:, 2], rtol=3e-16)
    np.testing.assert_allclose(points["reference_hz"], doppler * dump[:, 15] * 880 / 749, rtol=4e-16)
    assert np.array_equal(points["count_s"], doppler * dump[:, 17] / 100)
    assert np.array_equal(points["modulus"], ~doppler * 2 ** (dump[:, 12] + 6))

    ramps = tracking.ramps
    start_s, end_s = (seconds_from_1950(ramps[name]) for name in ("start_tai_ns", "end_tai_ns"))
    ours = np.column_stack([ramps["station"], start_s, ramps["rate_hz_s"], ramps["frequency_hz"], end_s])
    np.testing.assert_allclose(ours, dumped(outside("odf07155.txt"), 5), rtol=3e-16)


def test_near_counts_match_its_label_and_its_own_summary(outside):
    path, label = outside("8338339a_odf.dat"), outside("8338339a_odf.lbl").read_text()
    rows = {name: int(count) for name, count in re.findall(r"(?s)\nOBJECT += ODF(\w+)_TABLE.*?ROWS += (\d+)", label)}
    tracking = read_tracking(path)
    assert len(tracking.points) == rows["3C"] == 842
    assert Counter(tracking.ramps["station"].tolist()) == {int(k[2:]): n for k, n in rows.items() if k[:2] == "4B"}
    first, last = format_tags(tracking.points["tai_ns"][[0, -1]], decimals=0)
    assert re.search(rf"START_TIME += {first}Z\s+STOP_TIME += {last}Z", label)
    (summary,) = (words for key, _, _, words in groups(path.read_bytes(), path) if key == 105)
    expected = {(row[2], Kind.RANGE if row[5] == 37 else Kind.DOPPLER): row[6] for row in summary.tolist()}
    assert Counter(tracking.points[["receiver", "kind"]].tolist()) == expected
    # Its X-band uplink is counted against an S-band reference.
    doppler = tracking.points[tracking.points["kind"] == Kind.DOPPLER]
    assert np.abs(doppler["reference_hz"] - 8.438e9).max() < 1e6


def test_titan_11(outside):
    tracking = read_tracking(outside(T11))
    counts = Counter(tracking.raw[["type", "band"]].tolist())
    assert [counts[kind, band] for kind in (2, 3) for band in (2, 3)] == [20224, 20090, 19782, 19743]
    assert (counts[RawType.RANGE, 2], len(tracking.ramps), tracking.skipped) == (64, 36, {})
    first, first_range = tracking.points[0], tracking.points[tracking.points["kind"] == Kind.RANGE][0]
    assert format_tags(np.array([first["tai_ns"]]), decimals=0) == ["2006-02-27T03:05:39"]
    assert (first["value"], first["count_s"], first["uplink_delay_s"]) == (73.031441688, 1, 77e-6)
    assert first_range[["value", "modulus", "units_per_cycle"]].tolist() == (15553368.39072923, 2**25, 221 / 1498)


def test_what_is_not_modelled_is_counted(saved):
    rows = [odf_point(APRIL_16_S, kind) for kind in (12, 11, 11, 5, 51, 22, 41, 63)]
    rows += [odf_point(APRIL_16_S, **fault) for fault in ({"invalid": 1}, {"count_s": 0}, {"constant_reference": 0})]
    tracking = read_tracking(saved(odf((109, 0, rows), (2030, 14, [odf_ramp(APRIL_16_S, APRIL_16_S - 1)]))))
    assert len(tracking.points) == 1
    assert tracking.skipped["one-way Doppler"] == 2
    assert (len(tracking.skipped), tracking.skipped.total()) == (10, 11)


def test_count_times_come_from_records_and_a_pass_may_cross_a_leap_second(saved):
    new_year_s = APRIL_16_S + 260 * 86400
    rows = [odf_point(new_year_s + shift, count_s=count) for shift, count in ((-125, 10), (-5, 10), (30, 60))]
    points = read_tracking(saved(gzip.compress(odf((109, 0, rows))))).points
    assert points["count_s"].tolist() == [10, 10, 60]
    assert (np.diff(points["tai_ns"]) / 1e9).tolist() == [120, 36]


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (ODF[:200], "cut short"),
        (ODF[:36] + ODF[72:], "cut short or damaged"),
        (ODF + ODF, "joined"),
        (odf((109, 0, [odf_point(APRIL_16_S, format_id=1)])), "format 1"),
        (odf((109, 0, []), (2030, 15, [odf_ramp(APRIL_16_S, APRIL_16_S)])), "record 2 is no ramp of station 15"),
    ],
    ids=range(5),
)
def test_a_damaged_file_is_refused(saved, data, cause):
    with pytest.raises(InputError, match=cause):
        read_tracking(saved(data))

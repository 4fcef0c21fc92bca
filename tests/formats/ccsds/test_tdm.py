import gzip
import re
from dataclasses import replace

import ccsds_ndm
import numpy as np
import pytest

from odp.core.constants import LIGHT_KM_S
from odp.core.epochs import format_tags
from odp.core.errors import InputError
from odp.formats.ccsds.tdm_writer import tdm_text
from odp.formats.read import read_tracking
from odp.formats.tracking import Kind
from tests.formats.samples import ODF, TDM, TNF, tdm_as_xml


def same(a, b):
    return np.array_equal(np.sort(a.points), np.sort(b.points)) and np.array_equal(np.sort(a.ramps), np.sort(b.ramps))


def with_meta(*lines, text=TDM):
    return text.replace("META_STOP", "\n".join([*lines, "META_STOP"]))


def segment(*data, stop=None):
    """The sample's metadata over other data, each given as (keyword, day and time, value)."""
    meta = TDM[TDM.index("META_START") : TDM.index("DATA_START")]
    meta = with_meta(f"STOP_TIME = 2005-04-{stop}", text=meta) if stop else meta
    return meta + "\n".join(["DATA_START", *(f"{k} = 2005-04-{t} {v}" for k, t, v in data), "DATA_STOP\n"])


def spans(saved, *segments):
    ramps = read_tracking(saved("CCSDS_TDM_VERS = 2.0\n" + "".join(segments))).ramps
    ends = (format_tags(ramps[name], decimals=0) for name in ("start_tai_ns", "end_tai_ns"))
    return [(start[8:16], end[8:16]) for start, end in zip(*ends, strict=True)]


def test_the_sample(saved):
    tracking = read_tracking(saved(TDM))
    points, ramps = tracking.points, tracking.ramps
    assert points["value"].tolist() == [-1234.5625, -1240.1875, 1234567.125, -1245.75]
    assert points[0].tolist()[1:] == (
        Kind.DOPPLER,
        82,
        14,
        14,
        2,
        2,
        -1234.5625,
        8.43e9,
        60,
        880 / 749,
        0,
        0,
        77e-6,
        0,
        0,
        0,
        False,
    )
    assert points[2][["kind", "count_s", "units_per_cycle", "modulus"]].tolist() == (Kind.RANGE, 0, 221 / 1498, 2**25)
    assert ramps[["frequency_hz", "rate_hz_s"]].tolist() == [(7175000000.25, 0.5), (7175001800.25, -0.25)]
    assert format_tags(ramps["end_tai_ns"], decimals=0) == ["2005-04-16T11:00:00", "2005-04-16T13:02:30"]


FORMS = {
    "XML": tdm_as_xml(TDM),
    "XML with namespaces": tdm_as_xml(TDM).replace("<tdm", '<n:tdm xmlns:n="urn:x"').replace("</tdm", "</n:tdm"),
    "UTF-16 XML": tdm_as_xml(TDM).replace("UTF-8", "UTF-16").encode("utf-16"),
    "gzip": gzip.compress(TDM.encode()),
    "Windows": TDM.replace("\n", "\r\n").encode("utf-16"),
    "lower case": TDM.lower(),
    "title": "Tracking for T5\n\n" + TDM,
    "tabs": TDM.replace(" ", "\t").rstrip(),
    "day of year": TDM.replace("2005-04-16", "2005-106").replace(".000 ", "Z "),
    "other dates": TDM.replace("2005-04-16T", "16-APR-2005 "),
    "DSS 14": TDM.replace("DSS-14", "DSS 14"),
    "14": TDM.replace("DSS-14", "14"),
    "decimal commas": TDM.replace(".", ","),
    "no bands": TDM.replace("TRANSMIT_BAND = X\nRECEIVE_BAND = X\n", ""),
    "no index": TDM.replace("RECEIVE_FREQ_1", "RECEIVE_FREQ"),
    "TAI": TDM.replace("UTC", "TAI").replace(":00.000", ":32.000").replace("13:01:30.000", "13:02:02.000"),
}


@pytest.mark.parametrize("form", FORMS)
def test_other_forms_read_like_the_clean_one(saved, form):
    assert same(read_tracking(saved(FORMS[form])), read_tracking(saved(TDM)))


@pytest.mark.parametrize(("reference", "shift_s"), [("START", 30), ("END", -30)])
def test_doppler_tags_move_to_the_middle_of_the_count(saved, reference, shift_s):
    moved, middle = (
        np.sort(read_tracking(saved(t)).points, order="value") for t in (TDM.replace("MIDDLE", reference), TDM)
    )
    assert ((moved["tai_ns"] - middle["tai_ns"]) / 1e9).tolist() == [shift_s, shift_s, shift_s, 0]


def test_pitfall_5_the_count_time_is_not_the_spacing(saved):
    points = read_tracking(saved(TDM.replace("RECEIVE_FREQ_1 = 2005-04-16T13:01", "COMMENT "))).points
    assert points["count_s"].tolist() == [60, 0, 60]


@pytest.mark.parametrize(
    ("unit", "kind", "factor"),
    [("RU", Kind.RANGE, 1), ("ru", Kind.RANGE, 1), ("KM", Kind.DISTANCE, 1), ("s", Kind.DISTANCE, LIGHT_KM_S)],
)
@pytest.mark.parametrize(("applied", "added"), [("NO", 2.5), ("yes", 0), ("", 2.5)])
def test_pitfall_10_a_range_correction_is_in_the_ranges_own_unit(saved, unit, kind, factor, applied, added):
    text = with_meta("CORRECTION_RANGE = 2.5", f"CORRECTIONS_APPLIED = {applied}").replace("= RU", f"= {unit}")
    point = read_tracking(saved(text)).points[2]
    assert point[["kind", "value", "modulus"]].tolist() == (kind, (1234567.125 + added) * factor, 2**25 * factor)


@pytest.mark.parametrize(("keyword", "count_s"), [("DOPPLER_INTEGRATED", 60), ("DOPPLER_INSTANTANEOUS", 0)])
def test_range_rate_is_kept_as_written(saved, keyword, count_s):
    tracking = read_tracking(saved(with_meta("CORRECTION_DOPPLER = 0.5").replace("RECEIVE_FREQ_1", keyword)))
    assert tracking.points[0][["kind", "value", "count_s"]].tolist() == (Kind.RANGE_RATE, -1234.0625, count_s)
    assert same(read_tracking(saved(tdm_text(tracking))), tracking)


def test_a_last_ramp_holds_through_its_own_pass_and_no_further(saved):
    ramp, today, tomorrow = ("TRANSMIT_FREQ_1", "16T10:00", 7175e6), ("RANGE", "16T15:00", 1), ("RANGE", "17T15:00", 1)
    assert spans(saved, segment(ramp, today), segment(tomorrow)) == [("16T10:00", "16T15:00")]
    assert spans(saved, segment(ramp), segment(today), segment(tomorrow)) == [("16T10:00", "16T15:00")]
    assert spans(saved, segment(ramp, stop="16T11:00"), segment(today)) == [("16T10:00", "16T11:00")]


def test_a_last_ramp_gives_way_to_a_later_one_in_another_segment(saved):
    later = segment(("TRANSMIT_FREQ_1", "16T12:00", 7176e6), ("RANGE", "16T13:00", 1))
    earlier = segment(("TRANSMIT_FREQ_1", "16T10:00", 7175e6), ("RANGE", "16T15:00", 1))
    assert spans(saved, later, earlier) == [("16T12:00", "16T15:00"), ("16T10:00", "16T12:00")]


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (with_meta("TIMETAG_REF = TRANSMIT"), "tagged at transmission"),
        (TDM.replace("1,2,1", "2,1"), "one-way Doppler"),
        (TDM.replace("SEQUENTIAL", "SINGLE_DIFF"), "differenced data"),
    ],
    ids=range(3),
)
def test_what_is_not_modelled_is_counted(saved, text, reason):
    tracking = read_tracking(saved(text))
    assert not len(tracking.points)
    assert tracking.skipped[reason] >= 3


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("DATA_STOP\n", "", "cut short"),
        ("META_STOP\n", "", "line 21: META_STOP is missing"),
        ("TIME_SYSTEM", "SYSTEM TIME", "line 7: 'SYSTEM TIME' does not belong"),
        ("= UTC", "= UT1", "line 7: the time scale 'UT1' is not supported"),
        ("FREQ_OFFSET", "FREQ_OFSET", "Did you mean FREQ_OFFSET"),
        ("FREQ_OFFSET", "COMMENT", "must be the sky frequency"),
        ("INTEGRATION_INTERVAL", "COMMENT", "INTEGRATION_INTERVAL is missing"),
        ("INTEGRATION_REF", "COMMENT", "INTEGRATION_REF is missing"),
        ("= RU", "= m", "RANGE_UNITS = 'm' is not supported"),
        ("0.000077", "77 [km]", "wrong kind of unit"),
        ("0.000077", "77000", "in seconds"),
        ("-1240.1875", "NaN", "line 27: 'NaN' is not a number"),
        ("-1240.1875", "-1,240", "line 27: '-1,240' is not a number"),
        ("T13:01:00.000", "", "line 27: '2005-04-16' has no time of day"),
        ("04-16T13:01:00", "04-31T13:01:00", "line 27: .* no such date"),
        ("CCSDS_TDM_VERS", "CCSDS_OEM_VERS", "not a tracking file .its content: OEM"),
    ],
)
def test_a_fault_is_named_with_its_line(saved, old, new, cause):
    with pytest.raises(InputError, match=cause):
        read_tracking(saved(TDM.replace(old, new)))


def test_xml_entities_are_never_expanded(saved):
    text = tdm_as_xml(TDM).replace("<tdm", '<!DOCTYPE tdm [<!ENTITY craft "CASSINI">]>\n<tdm')
    with pytest.raises(InputError, match="line 2: a DOCTYPE is not supported"):
        read_tracking(saved(text.replace(">CASSINI<", ">&craft;<")))


@pytest.mark.parametrize("example", ["2", "4", "6", "8", "AllKeywordsSequential"])
def test_the_standards_examples_agree_in_kvn_and_xml_and_lose_no_line(outside, example):
    kvn, xml = (read_tracking(outside(f"TDMExample{example}.{ending}")) for ending in ("txt", "xml"))
    assert same(kvn, xml)
    assert kvn.skipped == xml.skipped
    text = outside(f"TDMExample{example}.xml").read_text()
    # A frequency and a rate at one time are one ramp.
    distinct = set(
        re.findall(
            r"<EPOCH>(.*)</EPOCH>\s*<(\w+)>(.*)<", re.sub(r"FREQ(?:_RATE)?_(.)>.*(</TRANSMIT)", r"FREQ_\1>\2", text)
        )
    )
    assert len(kvn.points) + len(kvn.ramps) + kvn.skipped.total() == len(distinct)


def test_the_standards_range_and_clock_examples(outside):
    points = read_tracking(outside("TDMExample4.txt")).points
    assert set(points[["kind", "receiver", "uplink_band", "modulus"]].tolist()) == {(Kind.RANGE, 24, 2, 2**26)}
    assert read_tracking(outside("TDMExample15.txt")).skipped == {"clock offsets": 21}


@pytest.mark.parametrize("name", ["S18TIGM2006_058_0005X25MV1.ODF", "odf07155.odf", "8338339a_odf.dat"])
def test_real_odfs_survive_conversion_bit_for_bit(outside, saved, name):
    tracking = read_tracking(outside(name))
    lasting = tracking.ramps[tracking.ramps["end_tai_ns"] > tracking.ramps["start_tai_ns"]]
    assert same(read_tracking(saved(tdm_text(tracking))), replace(tracking, ramps=lasting))


def test_pitfall_11_close_tags_and_overlapping_ramps_survive_conversion(saved):
    tracking = read_tracking(saved(ODF))
    tracking.points["tai_ns"][1] = tracking.points["tai_ns"][0] + 4000
    tracking.ramps["end_tai_ns"][0] += 10**12
    again = read_tracking(saved(tdm_text(tracking)))
    assert same(again, tracking)
    assert np.array_equal(again.ramps, tracking.ramps)


@pytest.mark.parametrize("data", [ODF, TNF], ids=["ODF", "TNF"])
def test_an_independent_library_reads_what_is_written(saved, data):
    tracking = read_tracking(saved(data))
    text = tdm_text(tracking, ["Rhéa\nDATA_STOP"])
    assert same(read_tracking(saved(text)), tracking)
    observations = [each for part in ccsds_ndm.from_str(text).segments for each in part.data.observations]
    values = [each.value for each in observations if not each.keyword.startswith("TRANSMIT")]
    assert sorted(values) == sorted(tracking.points["value"])

"""Every keyword of the TDM does what its table says, and the DSN's ways of writing one are read."""

import re

import pytest

from odp.catalog.files import built_in
from odp.core.epochs import format_tags
from odp.core.errors import InputError
from odp.formats.ccsds.tdm_keywords import DATA, HEADER, METADATA
from odp.formats.keywords import Use
from odp.formats.read import read_tracking
from odp.formats.tracking import BANDS, joined_ramps
from tests.formats.samples import TDM

NOON = "2005-04-16T12:00:00"
MORE = "TURNAROUND_NUMERATOR = 880\nTURNAROUND_DENOMINATOR = 749\nCORRECTION_RANGE = 1\nCORRECTIONS_APPLIED = NO\n"
WHOLE = TDM.replace("DATA_STOP", f"DOPPLER_INTEGRATED = {NOON} 1.5\nDATA_STOP").replace("META_STOP", MORE + "META_STOP")
OTHER_VALUES = {
    "TIME_SYSTEM": "TAI",
    "STOP_TIME": "2005-04-17T00:00:00",
    "MODE": "SINGLE_DIFF",
    "PATH": "2,1",
    "TRANSMIT_BAND": "S",
    "TIMETAG_REF": "TRANSMIT",
    "INTEGRATION_REF": "END",
    "RANGE_MODE": "ONE_WAY",
    "RANGE_UNITS": "km",
    "CORRECTIONS_APPLIED": "YES",
    "FREQ_OFFSET": 8.4e9,
    "TURNAROUND_NUMERATOR": 3344,
    "TURNAROUND_DENOMINATOR": 221,
}


def with_metadata(text, key, value):
    return re.sub(rf"(?m)^{key} = .*\n", "", text).replace("META_STOP", f"{key} = {value}\nMETA_STOP")


def as_participant(key):
    """The sample, with the station given the number that the keyword ends in."""
    number = key[-1] if key[-1] in "345" else "1"
    return re.sub(r"(?<=_)1(?= =)", number, WHOLE).replace("1,2,1", f"{number},2,{number}")


def outcome(saved, text):
    tracking = read_tracking(saved(text))
    return (tracking.points.tobytes(), tracking.ramps.tobytes()), tracking.warnings


@pytest.mark.parametrize("key", [*HEADER, *METADATA])
def test_each_keyword_of_the_header_and_metadata_does_as_its_table_says(saved, key):
    text, value = as_participant(key), OTHER_VALUES.get(key, "63" if key.startswith("PARTICIPANT") else 0.5)
    if key == "RECEIVE_BAND":  # Doppler would contradict it
        text, value = re.sub("RECEIVE_FREQ.*\n", "", text), "Ka"
    changed = text.replace("ORIGINATOR", f"{key} = 1\nORIGINATOR") if key in HEADER else with_metadata(text, key, value)
    (before, _), (after, warnings) = outcome(saved, text), outcome(saved, changed)
    assert (after != before, warnings) == ({**HEADER, **METADATA}[key].use is Use.USED, ())


@pytest.mark.parametrize("key", DATA)
def test_each_data_keyword_does_as_its_table_says(saved, key):
    text = as_participant(key)
    if key.endswith("_2"):  # the spacecraft and the station change numbers
        text = re.sub(r"(?<=_)[12](?= =)", lambda digit: str(3 - int(digit[0])), text).replace("1,2,1", "2,1,2")
    value = 7.18e9 if re.fullmatch(r"TRANSMIT_FREQ_\d", key) else 1
    changed = text.replace("DATA_STOP", f"{key} = {NOON} {value}\nDATA_STOP")
    (before, _), (after, warnings) = outcome(saved, text), outcome(saved, changed)
    assert (after != before) == (DATA[key].use is Use.USED)
    assert [key in warning for warning in warnings] == [True] * (DATA[key].use is Use.WARNED)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("DSS-14", '"DSS-14"'),
        ("= CASSINI", "= 'Cassini Orbiter'"),
        ("= UTC", '= "UTC"'),
        ("TRANSMIT_BAND = X", "TRANSMIT_BAND = UNKNOWN"),
        ("RECEIVE_BAND = X", "RECEIVE_BAND = n/a"),
        ("60.0", "1 [min]"),
        ("0.000077", "0.000077 seconds"),
        ("8430000000.0", "8430 [MHz]"),
        ("7175000000.25", "7175000000.25 [Hz]"),
        (" 1.5\n", " 1500 [m/s]\n"),
        ("CORRECTION_RANGE = 1", "CORRECTION_RANGE = 1 [RU]"),
    ],
)
def test_another_spelling_reads_alike(saved, old, new):
    assert outcome(saved, WHOLE.replace(old, new)) == outcome(saved, WHOLE)


def test_an_unknown_band_is_that_of_the_ratio_even_with_no_ramps(saved):
    text = re.sub("TRANSMIT_FREQ.*\n", "", with_metadata(WHOLE, "TRANSMIT_BAND", "UNKNOWN"))
    assert set(read_tracking(saved(text)).points["uplink_band"]) == {BANDS["X"]}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (with_metadata(WHOLE, "CORRECTION_RANGE", "0.5 [km]"), "CORRECTION_RANGE is in 'km', and the data in RU"),
        (WHOLE.replace("1234567.125", "1234567.125 [km]"), "RANGE is in 'km'"),
        (with_metadata(WHOLE, "CORRECTION_RECEIVE", "0.5 [km/s]"), "wrong kind of unit"),
        (with_metadata(WHOLE, "INTEGRATION_REF", "MIDLE"), "Did you mean 'MIDDLE'"),
    ],
)
def test_a_value_that_cannot_be_converted_is_refused(saved, text, cause):
    with pytest.raises(InputError, match=cause):
        read_tracking(saved(text))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (re.sub("RANGE_MODULUS.*\n", "", TDM), "left out. Give RANGE_MODULUS"),
        (with_metadata(TDM, "RANGE_MODULUS", "0.0"), "taken as whole"),
        (with_metadata(TDM, "CORRECTION_RANGE", 5), "no CORRECTIONS_APPLIED"),
        (
            re.sub("DOPPLER_INT.*\n", "", with_metadata(WHOLE, "CORRECTION_DOPPLER", 1)),
            "CORRECTION_DOPPLER is not used",
        ),
        (TDM.replace("TRANSMIT_FREQ_1 = 2005-04-16T10:00", "TRANSMIT_FREQ_1 = 2005-04-16T10:30"), "RATE_1 is not used"),
        (TDM.replace("CASSINI", "HUYGENS"), "data of 'HUYGENS' are taken for Cassini's"),
    ],
)
def test_what_may_mislead_draws_one_warning(saved, text, words):
    (warning,) = read_tracking(saved(text)).warnings_as(built_in().spacecraft, "pass.tdm")
    assert words in warning


@pytest.mark.parametrize(
    ("first_has_data", "hours", "end"),
    [(True, ["14", "15", "19"], "15:02:30"), (True, ["17"], "13:02:30"), (False, ["17", "18"], "18:02:30")],
)
def test_a_last_ramp_holds_through_its_pass_in_other_files(saved, first_has_data, hours, end):
    ramps_alone = with_metadata(re.sub(".*T13:.*\n", "", TDM), "STOP_TIME", "2005-04-16T11:00:00")
    rest = [re.sub("TRANSMIT_FREQ.*\n", "", TDM).replace("T13:", f"T{hour}:") for hour in hours]
    files = [read_tracking(saved(text)) for text in (TDM if first_has_data else ramps_alone, *rest)]
    assert format_tags(joined_ramps(files)["end_tai_ns"], decimals=0)[-1] == f"2005-04-16T{end}"

"""IFMS and Fdets files."""

import numpy as np
import pytest

from odp.core.epochs import format_tags
from odp.core.errors import InputError
from odp.formats.contents import describe
from odp.formats.esa import fdets, ifms
from odp.formats.keywords import Use
from odp.formats.read import read_tracking
from tests.formats.samples import FDETS, IFMS


def whole(tracking):
    return tracking.points.tolist(), tracking.ramps.tolist(), tracking.stations


def test_the_real_files(outside):
    tracking = read_tracking(outside("M32ICL1L02_D2X_133621819_00.TAB"))
    point, (ramp,) = tracking.points[0], tracking.ramps
    assert (len(tracking.points), tracking.skipped) == (2634, {"without a frequency": 1})
    assert point[["spacecraft", "receiver", "transmitter", "count_s", "turnaround"]].tolist() == (
        41,
        32,
        32,
        1,
        880 / 749,
    )
    assert (point["reference_hz"] + point["value"], ramp["frequency_hz"]) == (8421030977.4128, 7166430851.999502)
    contents = describe(outside("Fdets.mex2013.12.28.Ht.complete.r2i.txt"))
    assert (contents.type, contents.stations, contents.spacecraft) == ("Fdets", ["ht"], [41])
    assert contents.start == "2013-12-28T22:57:02.500 UTC"


@pytest.mark.parametrize(
    "text",
    [
        FDETS.replace("12-29T", "12-28T"),
        FDETS.replace("\n", "\r\n").replace("8412.00 MHz", "8.412 GHz BW: 2 kHz"),
        FDETS.replace("Format: ", "Format: Scan | ").replace("\n2013", "\n1 2013"),
        FDETS.replace("UTC Time", "Modified JD | Time(UTC) [s]")
        .replace("2013-12-28T23:59:58", "56654 86398")
        .replace("2013-12-28T23:59:59", "56654 86399")
        .replace("2013-12-29T00:00:00", "56654 0"),
    ],
    ids=["the date stays behind", "other units", "scans", "Julian days"],
)
def test_other_forms_of_fdets_read_alike(saved, text):
    assert whole(read_tracking(saved(text))) == whole(read_tracking(saved(FDETS)))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("# Base", "# Bass", "lacks a line"),
        ("Spectral max", "Phase", "'phase' is not known"),
        (" +7.85e-03", "", "line 6"),
    ],
)
def test_a_fault_in_fdets_is_named(saved, old, new, cause):
    with pytest.raises(InputError, match=cause):
        read_tracking(saved(FDETS.replace(old, new)))


def test_a_title_and_an_added_column_leave_an_ifms_file_as_it_was(saved):
    changed = "Mars Express, X band\n\n" + IFMS.replace("\n", "  checked\n")
    assert whole(read_tracking(saved(changed))) == whole(read_tracking(saved(IFMS)))


def test_an_ifms_file_needs_its_name(tmp_path):
    (tmp_path / "doppler.tab").write_text(IFMS)
    with pytest.raises(InputError, match="station only in its name"):
        read_tracking(tmp_path / "doppler.tab")


def test_ifms_ramps_and_one_way_rows(saved):
    ramped = (
        IFMS.replace("000000  -99999.999999", "000000  0.5").replace("56:28.", "56:27.").replace("56:29.", "56:27.")
    )
    (ramp,) = read_tracking(saved(ramped)).ramps
    assert format_tags(np.array([ramp["start_tai_ns"]]), decimals=3) == ["2013-12-28T17:56:26.997"]
    assert ramp[["frequency_hz", "rate_hz_s"]].tolist() == (7166430851.5, 0.5)
    one_way = read_tracking(saved(IFMS.replace("7166430852.", "8421000000."))).one_way
    assert one_way["value"] == pytest.approx([30977.4128, 31052.4197]) and set(one_way["reference_hz"]) == {8421e6}


@pytest.mark.parametrize(
    ("text", "columns", "table"),
    [(IFMS, ifms.COLUMNS, ifms.FIELDS), (FDETS, ["utc", "snr", "peak", "frequency", "noise"], fdets.FIELDS)],
    ids=["IFMS", "Fdets"],
)
def test_a_field_changes_what_is_read_if_and_only_if_the_table_says_it_is_used(saved, text, columns, table):
    clean, lines = whole(read_tracking(saved(text))), text.splitlines()
    for index, column in enumerate(columns):
        words = lines[-3].split()
        words[index] = words[index].replace("-99999.99999", "0.5")[:-2] + "11"
        changed = whole(read_tracking(saved("\n".join([*lines[:-3], " ".join(words), *lines[-2:]]))))
        assert (changed != clean) == (table[column].use is Use.USED), column

import numpy as np
import pytest

from odp.core.epochs import parse_time
from odp.core.errors import InputError
from odp.formats.jpl.media import read_media
from odp.formats.jpl.small_forces import read_small_forces
from tests.formats.samples import MEDIA, SMALL_FORCES


def test_media_series_against_their_closed_forms(saved):
    wet, seasonal, constant, ionosphere = read_media(saved(MEDIA))
    noon_s = 1932 * 86400 + 0.001
    assert (wet.part, wet.stations, wet.spacecraft, wet.predicted) == ("wet", range(10, 30), 0, False)
    assert wet.delay_m(noon_s + np.array([-21600, 0, 10800])) == pytest.approx([-0.05, 0.01, 0.01])
    assert seasonal.delay_m(np.array([-43200.0, -21600.0])) == pytest.approx([2.625, 2.125])
    assert constant.stations == range(26, 27)
    assert constant.delay_m(np.zeros(2)).tolist() == [0.0075, 0.0075]
    assert (ionosphere.part, ionosphere.spacecraft, ionosphere.predicted) == ("ionosphere", 82, True)


def test_a_statement_may_break_anywhere_and_in_any_case(saved):
    assert read_media(saved("A title (2005)\n" + MEDIA.lower().replace("(", "\n(\n"))) == read_media(saved(MEDIA))


@pytest.mark.parametrize(
    "name", ["S18TIGE2006_032_2006_059.TRO", "S18TIGE2006_032_2006_059.ION", "1972_001_2048_001_tro.csp"]
)
def test_every_statement_of_a_real_media_file_is_read(outside, name):
    text, calibrations = outside(name).read_text(), read_media(outside(name))
    assert len(calibrations) == text.count("ADJUST(")
    assert sum(each.predicted for each in calibrations) == text.count("PRE ")


def test_real_troposphere_series_meet_at_their_joins(outside):
    calibrations = read_media(outside("S18TIGE2006_032_2006_059.TRO"))
    dry = [each for each in calibrations if each.part == "dry" and 25 in each.stations]
    steps_m = [b.delay_m(b.start_calendar_s) - a.delay_m(a.end_calendar_s) for a, b in zip(dry, dry[1:], strict=False)]  # noqa: RUF007
    swings_m = [each.delay_m(each.end_calendar_s) - each.delay_m(each.start_calendar_s) for each in dry]
    assert np.std(steps_m) < 0.25 * np.std(swings_m)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("SCID(82).", "SCID(82)", "line 8: .* no closing full stop"),
        ("DSN(C10).", "DSN(C10)", "line 2: .* out of place"),
        ("NRMPOW( 1.25", "FOURIER( 1.25", "'BYFOURIER' is not supported"),
        (", 0.0625", "", "pairs of coefficients"),
        ("0.0075", "0,0075", "decimal commas"),
        ("05/04/16,22:15", "05/04/15,22:15", "TO is not after FROM"),
        ("05/04/16,22:15", "05/13/16,22:15", "not a time"),
        ("ADJUST(ALL)BY NRMPOW", "ADJOST(ALL)BY NRMPOW", "line 2"),
    ],
)
def test_a_fault_in_a_media_file_is_named(saved, old, new, cause):
    with pytest.raises(InputError, match=cause):
        read_media(saved(MEDIA.replace(old, new)))


@pytest.mark.parametrize(
    "text",
    [
        SMALL_FORCES,
        SMALL_FORCES.lower().replace("ccsd", "CCSD"),
        SMALL_FORCES.replace(",", ";").replace(".", ","),
        SMALL_FORCES.replace(",", "\t"),
        SMALL_FORCES.replace(",", " , ").replace("$$EOH", "$$EOH,,,,\n,,,,\n"),
        SMALL_FORCES.replace("2005-04-16", "16-APR-2005"),
        SMALL_FORCES.replace("2005-04-16 ", "2005-106T"),
        "Thruster events\n" + SMALL_FORCES.partition("$$EOH")[2],
    ],
    ids=range(8),
)
def test_small_forces_in_any_form(saved, text):
    first, second = read_small_forces(saved(text))
    assert (first.index, first.predicted, second.index, second.predicted) == (1, True, 3, False)
    assert first.start_tdb_s == parse_time("2005-04-16 18:00:00.125 UTC")
    assert (second.stop_tdb_s - second.start_tdb_s, second.duration_s) == pytest.approx((1800.5, 12.5))
    assert second.dv_km_s == pytest.approx([-1.25e-5, 6e-5, -1.1e-4], rel=1e-15)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (SMALL_FORCES.partition("1,OTHER")[0], "line 7: .* cut short"),
        (SMALL_FORCES.replace("0.004", "0,004"), "line 6: this record has 12 fields"),
        (SMALL_FORCES.replace("3,R", "3,X"), "P for predicted"),
        (SMALL_FORCES.replace("19:30", "18:30"), "stops before it starts"),
        (SMALL_FORCES.replace("$$EOH\n1,", ""), "is no record"),
        (SMALL_FORCES.replace("3,R", "1,R"), "line 7: index 1 is used twice"),
        (SMALL_FORCES[:40], "no ..EOH"),
    ],
    ids=range(7),
)
def test_a_fault_in_a_small_forces_file_is_named(saved, text, cause):
    with pytest.raises(InputError, match=cause):
        read_small_forces(saved(text))

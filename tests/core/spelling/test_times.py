import pytest

from odp.core.epochs import parse_time

NOON = """
20050902T120000Z | 20050902T1200 UTC | 2005245T120000.000Z | 2005-09-02T12Z | 20050902120000 UTC | 20050902_120000 UTC
2005:245:12:00:00 UTC | 2005:245:12:00 UTC | 2005-245::12:00:00 UTC | 2005-245 // 12:00:00 UTC | 2005-245-12:00:00 UTC
2005:09:02 12:00:00 UTC | 2005 DOY 245 12:00 UTC | 2005 09 02 12 00 00.0 UTC | 2005-09-02_12-00-00 UTC
2 Sep 2005 12:00:00.000 UTCG | 2005-09-02 12:00 GMT | 2005-Sep-02 12:00 UT | 2005-09-02 12:00 [UTC]
"2005-09-02 12:00 Z" | UTC 2005-09-02 12:00
UTC=2005-09-02T12:00:00 | UTC: 2005-09-02 12:00 | 2005-09-02T12:00:00Z UTC
@2005-SEP-02/12:00 UTC
Fri, 02 Sep 2005 12:00:00 GMT | Fri Sep  2 12:00:00 UTC 2005 | 12:00 UTC, 2 September 2005 | 2005-09-02 12h00m00s UTC
September 2nd, 2005 at 12:00 PM UTC | Sept. 2, 2005, 12 p.m. UTC | A.D. 2005-Sep-02 12:00:00.0000 UTC
2005–09–02 12:00 UTC
2005-09-02T14:00:00+02:00 | 2005-09-02 05:00:00 -0700 | 2005-09-03T01:30+13:30 | 2005-09-02 14:00 GMT+0200
2453616.0 JDUT | 2453616 JD UTC | JDUTC 2453616.0 | 53615.5 MJD (UTC) | MJD2000 2071.5 UTC | 2005-09-02 12:00:32 TAIG
"""


@pytest.mark.parametrize("text", [text.strip() for line in NOON.strip().splitlines() for text in line.split("|")])
def test_every_spelling_gives_the_same_instant(text):
    assert parse_time(text) == parse_time("2005-09-02T12:00:00 UTC")


@pytest.mark.parametrize(
    "text", ["2453616.0 JDTDB", "JED 2453616.0", "2005-09-02 12:00:00 TDBG", "ET 2005 SEP 2 12:00"]
)
def test_tdb_is_known_by_its_other_names(text):
    assert parse_time(text) == 2071 * 86400


def test_the_end_of_a_day_is_the_next_midnight_after_any_leap_second():
    assert parse_time("2005-09-02 24:00 UTC") == parse_time("2005-09-03 00:00 UTC")
    assert parse_time("2005-12-31T24:00:00Z") - parse_time("2005-12-31T23:59:59Z") == pytest.approx(2)


def test_a_leap_second_may_be_given_in_a_time_zone():
    assert parse_time("2006-01-01T00:59:60.5+01:00") == parse_time("2005-12-31T23:59:60.5Z")

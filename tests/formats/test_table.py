import csv
import io
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from odp.core.epochs import parse_time
from odp.core.errors import InputError
from odp.formats.table import read_table, table_text
from tests.formats.samples import TABLE

HEADER, _, BODY = TABLE.partition("\n")
EUROPEAN = TABLE.replace(",", ";").replace(".", ",")
FORMS = {
    "clean": TABLE,
    "UTF-16 and tabs": TABLE.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "code page": TABLE.encode("cp1252"),
    "semicolons and decimal commas": "sep=;\n" + EUROPEAN,
    "quoted decimal commas": re.sub(r"[^;\n]+", r'"\g<0>"', EUROPEAN).replace(";", ","),
    "title": "Titan density (made up), 2005\nVersion,2\n\n" + TABLE,
    "comments and empty rows": '# a "note"; and, more\n' + TABLE.replace("\n", "\n,,,,\n\n# more\n"),
    "header in a comment": "# Made up\n# " + TABLE,
    "repeated header": TABLE.replace("511.75\n", f"511.75\n{HEADER}\n"),
    "units on their own row": "time,target,altitude,density,pixel\nUTC,,km,kg/m3,px\n" + BODY,
    "units in brackets on their own row": "time,target,altitude,density,pixel\n[UTC],,[km],[kg/m^3],\n" + BODY,
    "other case": " Time (utc) , TARGET , ALTITUDE (KM) , Den_sity [kg m-3] , Pixel,\n" + BODY.replace("\n", ",\n"),
    "scale in each cell": TABLE.replace(" [UTC]", "")
    .replace(":00.5", ":00.5 UTC")
    .replace("2005-04-16", "16-APR-2005"),
    "thousands": TABLE.replace("1250.25", '"1,250.25"'),
    "spaces, in times too": TABLE.replace(",", "     "),
    "single spaces": TABLE.replace(",", " ").replace("2005-04-16", "16 Apr 2005"),
    "spaces and quotes": re.sub(r"[^,\n]+", r'"\g<0>"', TABLE).replace(",", " "),
    "spaces in a name, and a rule": TABLE.replace(",", "   ")
    .replace("density", "den sity")
    .replace("l\n", "l\n---- ---\n"),
    "Markdown": re.sub(r"(?m)^(.+)$", r"| \1 |", TABLE.replace(",", " | ")).replace("l |\n", "l |\n|---|:---:|\n"),
    "in a Markdown fence": f"```csv\n{TABLE}```\n",
    "units twice": f"{HEADER}\n[UTC],,[km],[kg/m3],\n{BODY}",
    "units in cells": re.sub(r",(1\d{3}\.\d+),", r",\1 km,", TABLE),
    "units in cells alone": re.sub(r",(1\d{3}\.\d+),", r",\1km,", TABLE).replace(" [km]", ""),
    "thousands by spaces": TABLE.replace("1250.25", "1\u202f250.25").replace("1100", "1 100"),
    "units in words": TABLE.replace("[km]", "[Kilometres]").replace("kg/m3", "KG/M³").replace("UTC", "GMT"),
    "spaces": TABLE.replace("16 19", "16T19").replace(",", "   "),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_alike(saved, form):
    table = read_table(saved(FORMS[form]))
    assert len(table) == 3
    assert table.times("time").tolist() == [parse_time(f"2005-04-16 19:{minute}:00.5 UTC") for minute in (10, 11, 12)]
    assert table.texts("target") == ["Titan", "Titan", "Rhéa"]
    assert table.numbers("altitude", "m").tolist() == [1250250, 1100500, 1027125]
    assert table.numbers("density", "kg/km3") == pytest.approx([0.015, 0.225, 0.75], rel=1e-14)
    assert table.numbers("pixel", "").tolist() == [511.75, -3.5, 12]


def test_lines_comments_and_blanks(saved):
    table = read_table(saved("# One\nTwo\nwheel speed [rpm],day [MJD TDB]\n\n60,51544.5\n,51545\n"))
    assert (table.comments, table.line(1), table.has("Wheel_Speed"), table.has("wheel")) == (
        ["One", "Two"],
        6,
        True,
        False,
    )
    assert table.numbers("wheel_speed", "rad/s", allow_blank=True) == pytest.approx([2 * np.pi, np.nan], nan_ok=True)
    assert table.times("day").tolist() == [0, 43200]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("height [km],x\n1,2\n", r"no column is named 'altitude'.*'height \[km\]', 'x'"),
        ("altitude,x\n1,2\n", r"has no unit.*altitude \[km\]"),
        ("altitude [km],x\n1 m,2\n", "not in the heading's 'km'"),
        ("altitude [km],x\n[m],\n1,2\n", "Give its unit once"),
        ("altitude [kg],x\n1,2\n", "is in 'kg'"),
        ("Altitude [Mm],x\n1,2\n", "says mega. Write 'mm'"),
        ("altitude [km],Altitude [m]\n1,2\n", "2 columns are named"),
        ("altitude [km],x\n1,2\n,3\n", "line 3: .* missing"),
        ("altitude [km],x\n1,2\n3\n", "line 3: this row has 1 of"),
        ("altitude [km],x\n1,5,2,5\n", "line 2: .* decimal commas"),
        ('altitude [km],x\n"1,250",2\n', "'1,250' is ambiguous"),
        ("altitude [km]\tx\n1,250\t2\n", "'1,250' is ambiguous"),
        ("altitude [km];x\n1.250;2,5\n", "'1.250' is ambiguous"),
        ('altitude [km],x\n1,"2\n3,4\n', "line 2: .* quotation marks"),
        ("1,2\n3,4\n", "no header"),
        ("1,2\naltitude [km],x\n3,4\n", "line 1: .* above the header"),
    ],
)
def test_what_is_missing_or_ambiguous_is_refused(saved, text, cause):
    with pytest.raises(InputError, match=cause):
        read_table(saved(text)).numbers("altitude", "km")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time,x\n2005-04-16 10:00,1\n", "line 2: .* no time scale"),
        ("time [UTC],x\n2005-04-16 10:00,1\n01/02/2005 10:00,1\n", "line 3: .* ambiguous"),
        ("time [s],x\n10,1\n", r"Head it time \[UTC\]"),
    ],
)
def test_a_doubtful_time_is_refused(saved, text, cause):
    with pytest.raises(InputError, match=cause):
        read_table(saved(text)).times("time")


def test_a_written_table_reads_back(saved):
    numbers, names = np.array([-1 / 3, np.nan, 1.25e30]), ["=1+1", '#3, "a"', "-x"]
    table = read_table(saved(table_text({"name": names, "dv [mm/s]": numbers}, ["Simulated"])))
    assert (table.texts("name"), table.comments) == (names, ["Simulated"])
    np.testing.assert_array_equal(table.numbers("dv", "mm/s", allow_blank=True), numbers)


@given(st.text('=+-@,;\t\r\n "#a', max_size=8))
def test_no_text_becomes_a_formula(text):
    written = table_text({text: [text], "other": [text]}, [text])
    for separator in ",;\t":
        cells = [cell for row in csv.reader(io.StringIO(written), delimiter=separator) for cell in row]
        assert not any(cell.lstrip().startswith(tuple("=+-@")) for cell in cells)

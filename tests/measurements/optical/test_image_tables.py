"""Image tables, odp's own and the real astrometry, whole and damaged."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from odp.cli.main import main
from odp.core.epochs import parse_time
from odp.core.errors import InputError
from odp.formats.images import images_text, read_images, target_names

pytestmark = pytest.mark.filterwarnings("error")

TABLE = """\
image,time [UTC],target,pixel,line,sigma [px],ra [deg],dec [deg],camera_ra [deg],camera_dec [deg],twist [deg]
a,2007-05-27 02:47:26.5,Mimas,529.5,602.25,0.3,,,125.5,33.5,231.5
a,2007-05-27 02:47:26.5,star,101.25,877.5,,125.7,33.7,,,
a,2007-05-27 02:47:26.5,star 2,930.0,140.75,0.15,125.9,33.4,,,
b,2007-05-27 05:12:10,TETHYS,,,0.5,154.25,-22.5,,,
"""
ASTROMETRY = """\
N1000000001_1 2006/JAN/02 03:04:05.600  DIONE   10.5  -20.25 0.1E-03 0.2E-03  10.4  -20.2  30.0  500.25  400.5   3
N1000000002_1 2006 JAN 02 04:04:05.600  RHEA    11.5  -21.25 0.3E-03 0.4E-03  11.4  -21.2  40.0  510.25  410.5  12
"""


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("images") / "images.csv"

    def read(content):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_images(path)

    return read


def assert_same(rows, others):
    for field in set(rows.dtype.names) - {"origin", "image", "target"}:
        np.testing.assert_allclose(rows[field], others[field], rtol=1e-14, err_msg=field)
    assert rows[["image", "target"]].tolist() == others[["image", "target"]].tolist()


def test_a_table_is_read_with_its_units(read):
    rows = read(TABLE)
    assert target_names(rows) == ["mimas", "star", "star", "tethys"]
    assert rows["radec"].tolist() == [False, False, False, True]
    assert rows["tdb_s"][0] == pytest.approx(parse_time("2007-05-27 02:47:26.5 UTC"), abs=1e-6)
    assert rows["pixel"][1].tolist() == [101.25, 877.5]
    np.testing.assert_allclose(np.degrees(rows["sky_rad"][3]), [154.25, -22.5])
    np.testing.assert_allclose(np.degrees(rows["pointing_rad"][:3]), [[125.5, 33.5, 231.5]] * 3)


def test_a_table_survives_writing_and_a_european_spreadsheet(read):
    rows = read(TABLE)
    assert_same(rows, read(images_text(rows, ["a note"])))
    european = TABLE.replace(",", ";").replace(".", ",").replace("26,5", "26.5").replace("\n", "\r\n")
    assert_same(rows, read(european.encode("utf-16")))


def test_a_tabbed_table_with_cassinis_names_is_not_taken_for_astrometry(read):
    text = "image\ttime [UTC]\ttarget\tra [deg]\tdec [deg]\nN1000000001_1\t2006-01-02 03:04:05\trhea\t1\t2\n"
    np.testing.assert_allclose(np.degrees(read(text)["sky_rad"]), [[1, 2]])


@pytest.mark.parametrize(
    ("text", "old", "new", "message"),
    [
        (TABLE, "Mimas", "Encelados", "line 2: 'Encelados' is not a moon.*'enceladus'"),
        (TABLE, "TETHYS", "Janus", "line 5: 'Janus' is not a moon"),
        (TABLE, "602.25", "", "line 2: the pixel or the line is missing"),
        (TABLE, "125.7,33.7", ",", "line 3: a star needs its catalogue"),
        (TABLE, "154.25", "", "line 5: a moon needs"),
        (TABLE, ",231.5", ",", "line 2: .*twist"),
        (TABLE, "-22.5", "-122.5", "line 5: a declination"),
        (TABLE, "0.15", "0", "line 4: a sigma"),
        (TABLE, "26.5,star 2", "36.5,star 2", "line 4: image 'a' has another time or pointing in .*line 2"),
        (TABLE, "\nb,", "\n,", "line 5: the image has no name"),
        (TABLE, ",ra [deg]", ",ra", "line 1: column 'ra' has no unit"),
        (ASTROMETRY, "RHEA", "PAN", "line 2: 'PAN' is not a moon"),
        (ASTROMETRY, "410.5", "", "line 2: an astrometry row has"),
        (ASTROMETRY, "11.5", "11.5x", "line 2: '11.5x' is not a number"),
    ],
    ids=lambda value: value[:12],
)
def test_a_fault_is_named_with_its_line(read, text, old, new, message):
    with pytest.raises(InputError, match=f"images.csv, {message}"):
        read(text.replace(old, new))


@pytest.mark.parametrize("text", [TABLE, ASTROMETRY], ids=["table", "astrometry"])
def test_a_file_cut_anywhere_gives_an_error_or_its_first_rows(read, text):
    whole, errors = read(text), 0
    for length in range(len(text)):
        try:
            rows = read(text[:length])
        except InputError:
            errors += 1
            continue
        # Only a row's very last number can be cut short unseen, and no format without an end mark can tell.
        whole_rows = len(rows) - (text[length] not in "\n" and text[length - 1] != "\n" and text is TABLE)
        assert_same(rows[:whole_rows], whole[:whole_rows])
    assert errors > 0.8 * len(text)


@given(
    st.sampled_from([TABLE, ASTROMETRY]),
    st.integers(0, len(TABLE)),
    st.integers(0, 4),
    st.binary(max_size=3) | st.sampled_from([b"\n", b",", b'"', b" ", b"-", b"e308", b"nan", b"9" * 60, b"#"]),
)
def test_a_corrupted_file_gives_an_error_or_usable_rows(read, text, at, lost, junk):
    data = text.encode()
    try:
        rows = read(data[: at % len(data)] + junk + data[at % len(data) + lost :])
    except InputError as error:
        assert "images.csv" in str(error)
    else:
        assert np.isfinite(np.where(rows["radec"][:, None], rows["sky_rad"], rows["pixel"])).all()
        assert np.isfinite(rows["tdb_s"]).all()


def test_inspect_knows_both_kinds(astrometry, tmp_path, capsys):
    (tmp_path / "own.csv").write_text(TABLE)
    found = []
    for path in (tmp_path / "own.csv", *astrometry):
        assert main(["inspect", path, "--json"]) == 0
        found.append(json.loads(capsys.readouterr().out))
    assert (found[0]["type"], found[0]["images"], found[0]["counts"]["star"]) == ("images", 2, 2)
    assert [each["type"] for each in found[1:]] == ["astrometry"] * 2
    assert found[1]["counts"] == {
        name.lower(): astrometry[0].read_text().count(name) for name in ("MIMAS", "ENCELADUS")
    }
    assert found[1]["rows"] + found[2]["rows"] == 7253

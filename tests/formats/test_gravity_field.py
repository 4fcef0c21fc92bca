"""Gravity files in each layout, and damaged ones."""

import gzip

import numpy as np
import pytest

from odp.core.constants import YEAR_S
from odp.core.errors import InputError
from odp.formats.gravity_field import read_gravity_field

ROWS = "2, 0, -.8750D-03, 0.0, 1e-10, 0.0\n2, 1, 4e-10, 2e-11, 0, 0\n2, 2, -8.4e-5, 4.9e-5, 5e-11, 7e-11\n"
SHADR = f"3396.0, 42828.37, 0.0, 2, 2, 1, 0.0, 0.0\n{ROWS}"
HEAD = "radius of Mars, in free text\nbegin_of_head\ngravity_constant 4.282837D13\nradius 3396000\nmax_degree 2\n"
ICGEM = f"{HEAD}end_of_head ====\ngfc 0 0 1.0 0.0 0 0\n" + "".join(f"gfc {row}\n" for row in ROWS.splitlines())


def read(tmp_path, content, tdb_s=0.0):
    (tmp_path / "field").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_gravity_field(tmp_path / "field", tdb_s)


@pytest.mark.parametrize(
    "content",
    [
        SHADR,
        SHADR.replace("\n", "   \r\n"),
        gzip.compress(SHADR.encode(), mtime=0),
        f"A field of Mars, 2016\n\n{SHADR}",
        "".join(f'"{line}"\n' for line in SHADR.splitlines()),
        f"PDS_VERSION_ID = PDS3\nOBJECT = X\nEND_OBJECT = X\nEND   \n{SHADR}",
        f"4.282837e13 3396000\n{ROWS.replace(',', ' ')}",
        f"3396000.0, 4.282837e13, 0, 2, 2, 1, 0, 0\n{ROWS}",
        ICGEM,
    ],
)
def test_every_layout_gives_the_same_field(tmp_path, content):
    field = read(tmp_path, content)
    assert (field.gm_km3_s2, field.radius_km, field.degree) == pytest.approx((42828.37, 3396.0, 2))
    assert field.coefficients[2].tolist() == [[-8.75e-4, 0.0], [4e-10, 2e-11], [-8.4e-5, 4.9e-5]]
    assert field.sigmas[2, 2].tolist() == [5e-11, 7e-11]
    assert not field.coefficients[:2].any()


@pytest.mark.parametrize(
    ("name", "gm", "radius_km", "degree", "c20"),
    [
        ("shgj180u.a01", 324858.592079, 6051.0, 180, -0.196972335776e-5),
        ("jgmro120d.txt", 42828.3758157561, 3396.0, 120, -0.8750220924537e-3),
    ],
)
def test_real_fields(outside, name, gm, radius_km, degree, c20):
    field = read_gravity_field(outside(name))
    found = field.gm_km3_s2, field.radius_km, field.degree, field.coefficients[2, 0, 0]
    assert found == pytest.approx((gm, radius_km, degree, c20), rel=1e-15)


def test_an_unnormalized_field_is_normalized(tmp_path):
    field = read(tmp_path, SHADR.replace("2, 2, 1,", "2, 2, 0,"))
    assert field.coefficients[2, [0, 2], 0] == pytest.approx([-8.75e-4 / np.sqrt(5), -8.4e-5 / np.sqrt(5 / 12)])


@pytest.mark.parametrize(
    ("version", "start", "span"), [("", "20000101.1200", ""), ("format icgem2.0\n", "", "20000101.1200 20100101.0000")]
)
def test_trends_and_seasons_are_taken_at_the_epoch(tmp_path, version, start, span):
    lines = f"gfct 2 0 1e-3 0 0 0 {start}{span}\ntrnd 2 0 1e-6 0 0 0 {span}\nasin 2 0 1e-8 0 0 0 {span} 1.0\n"
    field = read(tmp_path, f"{HEAD}{version}end_of_head\n{lines}", 2.25 * YEAR_S)
    assert field.coefficients[2, 0, 0] == pytest.approx(1e-3 + 2.25e-6 + 1e-8, rel=1e-14)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("a letter\n", "line 1: .* not the header"),
        (SHADR.replace("2, 2, 1,", "3, 3, 1,"), "ends at degree 2, and its header says 3"),
        (SHADR.replace("2, 2, -8.4e-5, 4.9e-5, 5e-11, 7e-11\n", ""), "cut short"),
        (SHADR.replace("4.9e-5, 5e-11, 7e-11\n", "4.9"), "cut short"),
        (SHADR.replace("4e-10", "nan"), "line 3"),
        (SHADR.replace("2, 1, 4e", "2, 3, 4e"), "line 3: .* impossible"),
        (SHADR + ROWS, "line 5: degree 2, order 0 is given twice"),
        (SHADR.replace("42828.37", "4.28e13"), "no body's radius and GM"),
        (SHADR.replace("1, 0.0, 0.0", "1, 5.0, 0.0"), "reference longitude"),
        (ICGEM.replace("radius 3396000", ""), "the header needs"),
        (ICGEM + "trnd 2 0 1 0\n", "no gfct"),
    ],
)
def test_a_damaged_file_is_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)

"""`odp inspect` on kernels."""

import shutil

import pytest

import odp
from odp.cli.main import main


def test_an_spk_gives_each_bodys_centre_and_span(outside, capsys):
    path = outside("151116R_SCPSE_15261_15280.bsp")
    first, *others = odp.inspect(path).objects
    assert (first.code, first.name, first.center, first.frame) == (-82, "CASSINI", "SATURN BARYCENTER", "J2000")
    # The days of the year in its name
    assert (first.start[:10], first.stop[:10], first.gaps) == ("2015-09-18", "2015-10-07", 0)
    assert {601, 606, 609, 699} < {each.code for each in others}
    assert main(["inspect", path]) == main(["inspect", path, "--json"]) == 0
    assert "TITAN" in capsys.readouterr().out


def test_a_ck_has_times_only_with_its_clock(outside, tmp_path):
    path = shutil.copy(outside("07148_07149ra.bc"), tmp_path)
    assert odp.inspect(path).start.startswith("tick")
    timed = odp.inspect(path, clock=outside("cas00172.tsc"))
    assert (timed.objects[0].code, timed.start[:10], timed.stop[:10]) == (-82000, "2007-05-28", "2007-05-29")
    shutil.copy(outside("cas00172.tsc"), tmp_path)
    assert odp.inspect(path).objects == timed.objects
    with pytest.raises(odp.InputError, match="has no SCLK_DATA_TYPE_82"):
        odp.inspect(path, clock=outside("naif0012.tls"))


def test_a_text_kernel_gives_what_it_defines(outside, tmp_path):
    assert "RADII" in odp.inspect(outside("pck00010.tpc")).constants["TITAN"]
    assert "CASSINI_SC_COORD" in odp.inspect(outside("cas_v43.tf")).frames
    assert odp.inspect(outside("naif0012.tls")).leap_seconds == "TAI - UTC is 37 s from 2017-JAN-1"
    (tmp_path / "all.tm").write_text("\\begindata\nKERNELS_TO_LOAD = 'gone.bsp'")
    listed = odp.inspect(tmp_path / "all.tm")
    assert (listed.kernel, listed.members, "cannot find" in listed.note) == ("MK", ["gone.bsp"], True)


def test_a_cut_kernel_is_said_to_be(outside, tmp_path):
    (tmp_path / "half.bsp").write_bytes(outside("151116R_SCPSE_15261_15280.bsp").read_bytes()[:100_000])
    assert "is cut short" in odp.inspect(tmp_path / "half.bsp").note

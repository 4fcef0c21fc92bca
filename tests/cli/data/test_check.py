import pytest

from odp.core.folders import shipped


@pytest.mark.parametrize("flag", ["--propagate", "--fly"])
def test_a_sound_arc_passes(odp, arc, flag):
    outcome = odp("check", arc, flag)
    assert outcome.code == 0
    assert all(words in outcome.out for words in ("simulated", "loose", "flyby (Titan)", "in order"))


def test_the_shipped_t7_passes_with_its_cases(odp):
    assert odp("check", shipped("arcs") / "t7.toml").code == 0


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"cases.bad": {"drag.titan.cdd": 2}}, "case bad"),
        ({"cases.bad": {"kernels": ["absent.tpc"]}}, "cannot find 'absent.tpc'"),
        ({"simulation.truth": {"spacecraft.mass": "3 km"}}, "spacecraft.mass"),
        ({"simulation.enabled": False, "tracking.files": ["flyby.toml"]}, "is not a tracking file"),
        ({"targets.flyby.body": "dione"}, "no state for dione"),
        ({"spacecraft.encounter.enabled": False}, "spacecraft: has no state"),
        ({"prior.solution": "earlier.toml"}, "earlier.toml: epoch"),
    ],
)
def test_a_fault_anywhere_is_named(odp, arc_file, tmp_path, change, cause):
    (tmp_path / "earlier.toml").write_text("format = 1")
    outcome = odp("check", arc_file(change))
    assert outcome.code == 2
    assert cause in outcome.err


def test_propagating_finds_what_reading_cannot(odp, arc_file):
    arc = arc_file({"cases.crash": {"spacecraft.encounter.b_dot_r": "10 km"}})
    assert odp("check", arc).code == 0
    assert "hits titan" in odp("check", arc, "--propagate").err


def test_examples_keep_a_users_edits_unless_forced(odp, tmp_path):
    assert odp("examples", "my arcs").code == 0
    edited = tmp_path / "my arcs" / "t7.toml"
    assert odp("check", edited).code == 0
    edited.write_text("mine")
    assert "Kept" in odp("examples", "my arcs").out
    assert edited.read_text() == "mine"
    assert "Replaced" in odp("examples", "my arcs", "--force").out
    assert edited.read_bytes() == (shipped("arcs") / "t7.toml").read_bytes()


def test_check_reads_the_tables_and_warns_as_a_run_would(odp, arc_file, tmp_path):
    arc = arc_file({"profiles.rcs": {"file": "dv.csv", "frame": "J2000"}})
    (tmp_path / "dv.csv").write_text("time [TDB],dv [mm/s]\n2006-09-06 03:00,0\n2006-09-06 03:10,4\n")
    outcome = odp("check", arc)
    assert (outcome.code, "has no effect" in outcome.out + outcome.err, "in order" in outcome.out) == (0, True, False)
    (tmp_path / "dv.csv").write_text("time [TDB],dv_mm\n2005-09-06 03:00,0\n2005-09-06 03:10,4\n")
    assert "Did you mean 'dv'" in odp("check", arc).err

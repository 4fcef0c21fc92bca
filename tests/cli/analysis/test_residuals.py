"""`odp simulate`, and `odp residuals` through each kind of trajectory."""

import json

import numpy as np
import pytest
import xarray

import odp as library
from odp.formats.table import read_table
from odp.solutions.pass_through import pass_through
from tests.support import at


def residuals_in(path, kind):
    table = read_table(path)
    return table.numbers("residual", "")[np.array(table.texts("type")) == kind]


def test_simulated_files_fit_as_the_arc_does_and_leave_noise_through_their_truth(odp, arc, run, tmp_path):
    assert odp("simulate", arc, "--out", "sim").code == 0
    truth, summary = (json.loads(path.read_text()) for path in (tmp_path / "sim/truth.json", run / "summary.json"))
    assert truth["targets"]["flyby"]["altitude_km"] == summary["targets"]["flyby"]["altitude_km"]["truth"]
    assert truth["parameters"]["impulses.kick.dv"]["value"] == summary["parameters"]["impulses.kick.dv"]["truth"]
    assert "SIMULATED" in (tmp_path / "sim/tracking.tdm").read_text()
    again = library.fit(library.load_arc(arc, {"simulation.enabled": False, "tracking.files": ["sim/tracking.tdm"]}))
    first, second = (each["targets"]["flyby"]["b_dot_r_km"] for each in (summary, again.summary))
    assert second["value"] == pytest.approx(first["value"], abs=0.01 * first["sigma"])
    assert odp("residuals", arc, "sim/truth.bsp", "--out", ".").code == 0
    assert np.std(residuals_in(tmp_path / "residuals.csv", "doppler2")) == pytest.approx(0.02, rel=0.15)
    assert (tmp_path / "residuals.png").read_bytes().startswith(b"\x89PNG")
    assert "not simulated" in odp("simulate", arc, "--set", "simulation.enabled=false").err


@pytest.mark.parametrize(
    ("name", "column", "error_mm_s"),
    [
        (None, "prefit", 1e-6),
        ("", "residual", 1e-4),
        ("trajectory.bsp", "residual", 1e-4),
        ("spacecraft.oem", "residual", 6e-3),
    ],
)
def test_each_kind_of_trajectory_gives_the_fits_own_residuals(arc, run, name, column, error_mm_s):
    doppler, ranges = pass_through(library.load_arc(arc), None if name is None else run / name).residuals
    saved = xarray.load_dataset(run / "solution.nc")
    assert np.abs(doppler.postfit - saved[f"doppler2_{column}"].values).max() < error_mm_s
    # Only a solution brings its range biases.
    assert np.abs(ranges.postfit - saved[f"range_{column}"].values).max() < (10 if name else 1e-3)


def test_a_solution_is_flown_on_to_newer_data_of_an_arc_with_another_epoch(odp, arc, run, tmp_path):
    early = library.fit(library.load_arc(arc, {"cutoff": at(190_000)}))
    early.save("early.nc")
    whole = pass_through(library.load_arc(arc), tmp_path / "early.nc").residuals[0]
    assert np.std(whole.postfit[whole.times_s < 190_000]) < 0.025
    assert 0.02 < np.std(whole.postfit[whole.times_s > 190_000]) < 1
    moons = {f"bodies.{n}": {"replace": True, "spk": run / "trajectory.bsp"} for n in ("titan", "rhea")}
    later = {"epoch": at(50_000), "simulation.enabled": False, "tracking.files": [run / "tracking.tdm"], **moons}
    part = pass_through(library.load_arc(arc, later), tmp_path / "early.nc")
    assert np.abs(part.residuals[0].postfit[-50:] - whole.postfit[-50:]).max() < 1e-3
    assert part.simulated


def test_data_beyond_an_ephemeris_are_counted_and_not_computed(odp, arc, tmp_path):
    short = ["--set", f"cutoff={at(190_000)}", "--center", "titan", "--export", "oem,opm", "--out", "."]
    assert odp("propagate", arc, *short).code == 0
    passed, prior = (pass_through(library.load_arc(arc), path) for path in (tmp_path / "spacecraft.oem", None))
    count = len(passed.residuals[0].postfit)
    assert np.abs(passed.residuals[0].postfit - prior.residuals[0].postfit[:count]).max() < 6e-3
    lost = sum(len(a.postfit) - len(b.postfit) for a, b in zip(prior.residuals, passed.residuals, strict=True))
    assert passed.skipped["outside the given trajectory"] == lost > 0
    assert "is no trajectory" in odp("residuals", arc, "spacecraft.opm").err


def test_jpls_spk_of_another_time_is_refused_with_its_coverage(odp, arc, outside):
    outcome = odp("residuals", arc, outside("050623R_SCPSE_05132_05150.bsp"))
    assert (outcome.code, "2005-05-12" in outcome.err) == (2, True)


def test_positions_from_jpls_spk_vanish_through_that_spk(outside, arc):
    """JPL's T113, with its drag and thrusting, must survive being tabulated."""
    spk = outside("151116R_SCPSE_15261_15280.bsp")
    changes = {
        **{f"{table}.enabled": False for table in ("simulation", "impulses", "targets", "bodies", "drag")},
        **{"epoch": "2015-09-28 12:00 TDB", "cutoff": "2015-09-29 06:00 TDB", "moons.spk": spk},
        "spacecraft": {"replace": True, "mass": "2250 kg", "spk": spk},
        "positions.jpl": {"spk": spk, "bodies": ["spacecraft", "mimas"], "interval": "7 min", "sigma": "1 m"},
    }
    passed = pass_through(library.load_arc(arc, changes), spk)
    assert (np.array([np.abs(each.postfit).max() for each in passed.residuals]) < [0.001, 0.1]).all()
    assert "has planets of its own" in passed.notes[0]

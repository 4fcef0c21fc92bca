"""All data here are simulated."""

import json

import numpy as np
import pytest

import odp
from odp.cli.main import main
from odp.dynamics.partials.sensitivity import list_batches
from odp.estimation.linearization import Linearization
from odp.fitting.building import build_problem
from odp.formats.table import read_table
from odp.geometry.bplane import find_flyby
from odp.solutions.solution import estimate_of
from tests.fitting.conftest import JOIN_S, write_arc
from tests.support import at, dense_design, flyby_arc


def test_the_budget_is_the_dense_gains(whole):
    """Each independent error is followed through the gain of dense least squares, with every batch as a column."""
    estimate = estimate_of(whole)
    problem, values = build_problem(whole.arc), estimate.values
    here = Linearization(problem, values)
    flown = problem.dynamics, values, problem.parameters, here.trajectory
    flyby = find_flyby(problem.dynamics, values, here.trajectory, "flyby", whole.arc.targets["flyby"])
    sigmas = np.append(problem.prior.sigmas, list_batches(problem.dynamics).sigmas_km_s2)
    noise = np.concatenate([each.sigmas for each in estimate.residuals])
    design = np.hstack(dense_design(*flown, here.gradient)) * sigmas / noise[:, None]
    wanted = np.hstack(dense_design(*flown, flyby.gradient(here.trajectory, problem.parameters)))[0] * sigmas
    labels = [owner.group + " (considered)" * owner.consider for owner in problem.parameters.owners]
    labels = np.array(labels + ["stochastic accelerations"] * (len(sigmas) - len(labels)))
    free = np.char.find(labels, "considered") < 0
    gain = wanted[free] @ np.linalg.pinv(np.vstack([design[:, free], np.eye(free.sum())]))[:, : len(noise)]
    left = gain @ design - wanted
    expected = {label: np.linalg.norm(left[labels == label]) for label in set(labels)}
    expected |= {f"noise: {d.kind}": np.linalg.norm(gain[r]) for d, r in zip(problem.data, problem.slices, strict=True)}
    expected["total"] = whole.summary["targets"]["flyby"]["b_dot_t_km"]["sigma"]
    assert "moons' harmonics (considered)" in expected
    assert odp.covariance(whole).budget("flyby")["b_dot_t_km"] == pytest.approx(expected, rel=0.01, abs=1e-5)


def test_shares_add_up_under_a_correlated_prior(second):
    study = odp.covariance(second)
    budgets = study.budget("titan", at(2 * 86400)) | study.budget("bodies.titan.gm") | study.budget("flyby")
    for shares in budgets.values():
        total = shares.pop("total")
        assert np.linalg.norm(list(shares.values())) == pytest.approx(total, rel=1e-3)


def test_rtn_sigmas_are_those_written_and_drift_as_hills_equations_say():
    """A push along a near-circular orbit leaves it 3 Δv t behind after whole turns."""
    rhea = {"position.sigma": "[1e-6, 2e-6, 3e-6] km", "velocity.sigma": "[0, 1, 0] mm/s", "sigma_frame": "RTN"}
    period_s = 4.5175 * 86400
    study = odp.covariance(flyby_arc({"bodies.rhea": rhea, "end": at(period_s)}))
    start, end = study.sigmas("Rhea", [at(0), at(period_s)], center="barycenter")
    assert start == pytest.approx([1e-6, 2e-6, 3e-6], rel=1e-3)
    assert end[1] == pytest.approx(3e-6 * period_s, rel=0.01)


@pytest.mark.parametrize("changes", [{}, {"tracking.doppler": {"replace": True}}], ids=["sigmas", "scatter"])
def test_a_covariance_only_run_foretells_the_fit(whole, changes):
    arc = whole.arc.override(changes)
    fitted = odp.fit(arc) if changes else whole
    for key, shares in odp.covariance(arc).budget("flyby").items():
        sigma = fitted.summary["targets"]["flyby"][key]["sigma"]
        assert shares["total"] == pytest.approx(sigma, rel=0.2 if changes else 0.01)


def test_planned_tracking_after_a_saved_solution(folder, whole, later):
    document = {key: value for key, value in whole.arc.source.document.items() if key != "cases"}
    document |= {**later().source.document, "simulation": {**document["simulation"], "draw": False}}
    planned = odp.covariance(odp.load_arc(write_arc(folder / "planned.toml", document)))
    expected = odp.covariance(whole).sigmas("spacecraft", at(JOIN_S + 86400))
    assert planned.sigmas("spacecraft", at(JOIN_S + 86400)) == pytest.approx(expected, rel=0.02)


def test_the_command(folder, first, tmp_path, capsys):
    assert main(["covariance", folder / "first.nc", "--out", tmp_path, "--parameter", "bodies.titan.gm"]) == 0
    assert "simulated" in capsys.readouterr().out and "simulated" in (tmp_path / "covariance.html").read_text()
    results = json.loads((tmp_path / "covariance.json").read_text())
    assert results["targets"]["flyby"]["smaa_km"] == pytest.approx(first.summary["targets"]["flyby"]["smaa_km"])
    assert read_table(tmp_path / "sigmas.csv").numbers("titan_normal", "km").tolist() == pytest.approx(
        results["bodies"]["titan"]["normal_km"]
    )
    assert list(results["bodies"]) == ["spacecraft", "titan"]
    assert "rhea is held fixed" in odp.covariance(first).summarize(["rhea"])["notes"][-1]
    for arguments, message in [
        (["--body", "titon"], "Did you mean 'titan'"),
        (["--body", "saturn"], "its own centre"),
        (["--at", at(9e5)], "does not reach"),
        (["--parameter", "nothing"], "no estimated parameter"),
        (["--case", "first"], "this is a solution"),
    ]:
        assert main(["covariance", folder / "first.nc", "--out", tmp_path, *arguments]) == 2
        assert message in capsys.readouterr().err

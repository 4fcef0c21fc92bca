"""Local parameters, against the same fit with a column for each. The data are simulated."""

from dataclasses import replace

import numpy as np
import pytest

import odp
from odp.estimation.fit import fit_problem
from odp.fitting.building import build_problem
from odp.results.rtn import rtn_sigmas_km
from odp.results.summary import summarize_fit
from odp.solutions.solution import estimate_of, solution_of
from tests.benchmarks.local_parameters import with_images, with_passes

NOISY = {"stochastics.background": {"batch": "3 h", "sigma": "2e-11 km/s2", "correlation_time": "5 h"}}
WIDE = {"tracking.range.station_bias.sigma": "1 m", "bodies.titan.gm": {"sigma": "0.01 km3/s2", "consider": True}}


@pytest.fixture(scope="module", params=[(with_passes, 50), (with_images, 140)], ids=["passes", "images"])
def fits(request):
    make, count = request.param
    problem = build_problem(make(count).override(NOISY | WIDE))
    return fit_problem(problem), fit_problem(replace(problem, local_paths=frozenset()))


def test_only_what_a_short_span_depends_on_is_local(fits):
    problem = fits[0].linearization.problem
    assert problem.local_parameters.width > 100 and problem.parameters.width < 30
    assert "tracking.range.station_bias.dss14" in problem.parameters
    assert max(stage.size for stage in fits[0].linearization.staging.stages) < 70


def test_the_estimate_and_its_whole_covariance_are_the_same(fits):
    local, plain = (each.estimate for each in fits)
    sigmas = np.linalg.norm(plain.sqrt_covariance, axis=1)
    assert local.parameters.names == plain.parameters.names
    assert np.abs((local.parameters.vector(local.values) - plain.parameters.vector(plain.values)) / sigmas).max() < 1e-3
    assert np.abs((local.covariance - plain.covariance) / np.outer(sigmas, sigmas)).max() < 1e-6


def test_the_target_the_scan_the_audit_and_each_passes_influence_are_the_same(fits):
    local, plain = (summarize_fit(each).to_json() for each in fits)
    for key in ("smaa_km", "smia_km", "time_of_flight_sigma_s"):
        assert local["targets"]["flyby"][key] == pytest.approx(plain["targets"]["flyby"][key], rel=1e-6)
    assert local["scan"]["curves"]["impulse"]["chi2"] == pytest.approx(
        plain["scan"]["curves"]["impulse"]["chi2"], abs=0.05
    )
    ours, theirs = ([each["widening"] for each in summary["influence"]] for summary in (local, plain))
    assert ours and ours == pytest.approx(theirs, rel=1e-4)
    ours, theirs = (
        [effect["widening"] for each in summary["audit"] for effect in each["targets"].values()]
        for summary in (local, plain)
    )
    assert ours and ours == pytest.approx(theirs, rel=1e-4)


def test_a_stored_solution_maps_the_same(fits, tmp_path):
    solution_of(fits[0].estimate, fits[0].linearization.problem.truth).save(tmp_path / "solution.nc")
    estimates = estimate_of(odp.open_solution(tmp_path)), fits[1].estimate
    ours, theirs = (rtn_sigmas_km(each, "spacecraft", "titan", np.linspace(0.0, 6e5, 7)) for each in estimates)
    assert ours == pytest.approx(theirs, rel=1e-5)

"""The simulated E3 chain, against what the navigation team published of the real one."""

from dataclasses import replace

import numpy as np
import pytest

import odp
from odp.arc.schema import build_arc
from odp.core.epochs import parse_time
from odp.core.folders import shipped
from odp.core.maths.frames import rtn_axes
from odp.estimation.editing.weights import Weighting
from odp.estimation.linearization import Linearization
from odp.fitting.apriori.external import column_scales, groups_of
from odp.fitting.apriori.likelihood import Evidence
from odp.fitting.building import build_problem
from odp.report.fit.prior import prior_section
from odp.simulation.truth import truth_of

E3 = shipped("arcs") / "e3.toml"


@pytest.fixture(scope="module")
def runs():
    arc = odp.load_arc(E3)
    assert list(arc.cases) == ["baseline", "x3", "x5", "no-phase-bias", "no-opnav"]
    return {case: odp.fit(arc.case(case)) for case in arc.cases}


def miss_km(solution):
    target = solution.summary["targets"]["e3"]
    errors = [target[key]["value"] - target[key]["truth"] for key in ("b_dot_t_km", "b_dot_r_km", "tca_tdb_s")]
    return np.linalg.norm(np.multiply(errors, [1, 1, target["v_inf_km_s"]["value"]]))


def test_the_flyby_is_the_published_one(runs):
    summary = runs["baseline"].summary
    assert all(each.converged for each in runs.values()) and len(summary["prior"]["chain"]) == 5
    assert summary["parameters"]["bodies.saturn.pole_ra"]["value"] == pytest.approx(40.58, abs=0.01)
    assert summary["optical"]["enceladus"]["used"] == 28 and summary["optical"]["dione"]["used"]
    assert summary["targets"]["e3"]["altitude_km"]["truth"] == pytest.approx(53.93, abs=0.01)
    assert summary["targets"]["e3"]["v_inf_km_s"]["truth"] == pytest.approx(14.41, abs=0.01)


def test_enceladus_is_10_km_off_against_a_sigma_of_3(runs):
    blind, time = runs["no-opnav"], "2008-03-12 19:07:17 TDB"
    true = truth_of(blind.arc).trajectory.states("enceladus", parse_time(time) - blind.arc.epoch, "saturn")[0]
    found = blind.states("enceladus", time, "saturn")[0]
    assert rtn_axes(true) @ (true - found)[:3] == pytest.approx([0, 10, 0], abs=1)
    assert odp.covariance(blind).sigmas("enceladus", time)[0, 1] == pytest.approx(3, abs=0.2)


def test_scaling_removes_the_bias_and_most_of_the_error(runs):
    means_km = {
        case: runs[case].summary["optical"]["enceladus"]["transverse"]["mean_km"] for case in ("baseline", "x3")
    }
    misses_km = {case: miss_km(solution) for case, solution in runs.items()}
    assert means_km["baseline"] > 2.5 and abs(means_km["x3"]) < 1
    assert max(misses_km["x3"], misses_km["x5"]) < misses_km["baseline"] / 2 < misses_km["no-opnav"] / 2
    assert abs(misses_km["no-phase-bias"] - misses_km["x3"]) < 0.5


def test_the_data_contradict_the_prior_until_it_is_scaled(runs):
    baseline, scaled = (runs[case].summary["prior"]["likelihood"]["moons"] for case in ("baseline", "x3"))
    assert 1 < baseline["low"] < 3 < baseline["high"]
    assert scaled["best"] == pytest.approx(baseline["best"], rel=0.01)
    assert "contradict the prior of moons" in runs["baseline"].summary["warnings"][0]
    assert any("CONTRADICT" in row[-1] for row in prior_section(runs["baseline"]).items[1].rows)
    assert not runs["x3"].summary["warnings"]


def test_the_earlier_arcs_contradictions_reach_an_arc_that_cannot_see_them(runs):
    (warning,) = runs["no-opnav"].summary["warnings"]
    assert "the data of T36, T37, T38 found the prior of moons too tight" in warning
    assert odp.covariance(runs["no-opnav"].arc).summarize(["enceladus"])["warnings"] == [warning]


def test_an_honest_prior_is_not_contradicted(runs):
    """The truth is drawn from the chain's own covariance, and the noise at the full weights."""
    problem, random = build_problem(runs["baseline"].arc), np.random.default_rng(0)
    here, names = Linearization(problem, problem.prior_values()), problem.parameters.names
    information = here.information(Weighting.first(problem).weights()).constant.copy()
    moons = np.array(["moons" in groups_of(name) for name in names])
    scales, found = column_scales(problem.arc.prior.sigma_scale, names), []
    for _ in range(60):
        information[:, -1] = information[:, :-1] @ problem.prior.draw(random) + random.standard_normal(len(information))
        found.append(Evidence.of(information, here.vector, problem.prior, scales, moons).scale())
    assert sum((each.low or 0) > 1 for each in found) <= 3
    assert 0.7 < np.median([each.best for each in found]) < 1.1


def test_a_whole_fit_with_an_honest_prior(runs):
    source = runs["baseline"].arc.source
    drawn = {**source.document["simulation"], "truth": {}}
    summary = odp.fit(build_arc(replace(source, document={**source.document, "simulation": drawn}))).summary
    assert summary["converged"] and all(each.startswith("Earlier in the chain") for each in summary["warnings"])
    assert summary["prior"]["likelihood"]["moons"]["best"] < 1


def test_the_truths_of_two_arcs_join():
    earlier, later = (truth_of(odp.load_arc(path)) for path in (E3.parent / "e3-chain" / "t41.toml", E3))
    for body in ("spacecraft", "enceladus", "titan"):
        joined = earlier.trajectory.states(body, later.arc.epoch - earlier.arc.epoch)[0, :3]
        assert joined == pytest.approx(later.trajectory.states(body, 0.0)[0, :3], abs=0.01)

"""Faults of the data: found, told from their rivals, repaired and named. All data are simulated."""

from dataclasses import replace

import numpy as np
import pytest

import odp
from odp.estimation.diagnostics.data_faults import Scope
from odp.estimation.diagnostics.rivals import Diagnosis
from odp.estimation.filter.projection import Projection
from odp.estimation.fit import fit_problem
from odp.estimation.iteration import iterate
from odp.fitting.building import build_problem
from odp.formats.tracking import Kind
from odp.measurements.base import FaultKind
from odp.results.summary import summarize_fit
from odp.simulation.truth import truth_of
from tests.benchmarks.events import BY_PASS, WEEK, hidden, week
from tests.benchmarks.faults import DAY_S, Fault, spoiled
from tests.support import DRAG, arc_with_file, at, dense_design, flyby_arc, simulate_tracking

MODEL = {**WEEK, **DRAG}
B_PLANE = "b_dot_t_km", "b_dot_r_km", "linearized_tca_tdb_s"


@pytest.fixture(scope="module")
def tracking():
    return simulate_tracking(truth_of(week(DRAG)))


@pytest.fixture(scope="module")
def truths():
    flyby = odp.fit(week(DRAG)).summary["targets"]["flyby"]
    return {key: flyby[key]["truth"] for key in B_PLANE}


@pytest.fixture
def fit_with(tracking, tmp_path):
    def fit(*faults, changes={}, data=tracking):  # noqa: B006
        for fault in faults:
            data = spoiled(data, Fault(*fault), np.random.default_rng(0))
        return odp.fit(arc_with_file(data, tmp_path, MODEL, changes))

    return fit


def error_sigmas(solution, truths):
    flyby = solution.summary["targets"]["flyby"]
    return max(abs(flyby[key]["value"] - truths[key]) / flyby[key]["sigma"] for key in B_PLANE)


def repaired_values(solution):
    return [entry for path, entry in solution.summary["parameters"].items() if path.startswith("repairs.")]


@pytest.mark.parametrize(
    ("fault", "changes", "kind", "station", "value"),
    [
        (("Doppler bias of a pass", -0.4, 0.5), {}, "doppler_bias", "DSS-14", -0.4),
        (("Doppler bias of a pass", 50.0, 0.65), BY_PASS, "doppler_bias", "DSS-63", 50.0),
        (("Doppler step within a pass", 2.0, 0.65), {}, "doppler_bias", "DSS-63", 2.0),
        (("Doppler drift of a pass", 0.3, 0.65), {}, "doppler_drift", "DSS-63", 0.3),
        (("time tags of a station", 0.01, 0.5), {}, "time_tags", "DSS-14", 0.01),
        (("time tags of a station", -1.0, 0.65), BY_PASS, "time_tags", "DSS-63", -1.0),
        (("time tags of a pass", 0.3, 0.5), {}, "time_tags", "DSS-14", 0.3),
        (("range bias of a pass", 400.0, 0.65), {}, "range_bias", "DSS-63", 400.0),
        (("range ambiguity", -(2.0**18), 0.5), {}, "range_ambiguity", "DSS-14", -(2**18) * 0.14161),
        (("zenith delay of a pass", 2.0, 0.5), {}, "media", "DSS-14", 2.0),
    ],
)
def test_a_fault_is_measured_named_and_allowed_for(fit_with, truths, fault, changes, kind, station, value):
    solution = fit_with(fault, changes=changes)
    (repair,) = solution.summary["repairs"]
    assert solution.trusted and error_sigmas(solution, truths) < 3
    assert (repair["kind"], repair["station"], repair["target"]) == (kind, station, "flyby")
    assert repair["message"] in solution.summary["warnings"] and station in repair["message"]
    assert ("leap second" in repair["message"]) == (value == -1.0)
    found = repaired_values(solution)[-1]
    assert found["value"] == pytest.approx(value, abs=4 * found["sigma"], rel=0.05 * (kind == "media") + 1e-5)
    assert not any(each["rejected"] for each in solution.summary["residuals"].values())


def test_without_repair_a_fault_is_a_doubt_and_both_say_how_far_it_moves_the_target(fit_with):
    fault = "time tags of a station", 0.002, 0.5
    plain, repaired = fit_with(fault, changes={"filter.repair": False}), fit_with(fault)
    (doubt,) = (each for each in plain.summary["doubts"] if each["kind"] == "time_tags")
    assert not plain.trusted and not plain.summary["repairs"] and not repaired_values(plain)
    ours, theirs = (each.summary["targets"]["flyby"] for each in (plain, repaired))
    moved_km = np.hypot(*(ours[key]["value"] - theirs[key]["value"] for key in B_PLANE[:2]))
    assert repaired.summary["repairs"][0]["effect_km"] == pytest.approx(moved_km, rel=0.03)
    assert doubt["station"] == "DSS-14" and f"{moved_km:.2f}"[:3] in doubt["message"]


def test_two_faults_amid_wild_range_are_each_found(fit_with, truths):
    solution = fit_with(
        ("Doppler bias of a pass", 3.0, 0.65), ("time tags of a pass", 0.1, 0.5), ("wild range", 1e4, 0.7)
    )
    assert solution.trusted and error_sigmas(solution, truths) < 3
    assert {each["kind"] for each in solution.summary["repairs"]} == {"doppler_bias", "time_tags", "bad_points"}
    ranges = solution.summary["residuals"]["range"]
    assert ranges["rejected"] > 2 * ranges["used"] * 0.8 and ranges["rms"] < 1.2


def test_a_clock_moves_the_ramps_too_and_late_tags_do_not(fit_with, tracking, truths):
    """The uplink is swept, and the Doppler is made to follow it. Range is left out."""
    points, ramps = tracking.points[tracking.points["kind"] == Kind.DOPPLER], tracking.ramps.copy()
    ramps["rate_hz_s"] = 0.05
    swept = replace(tracking, points=points.copy(), ramps=ramps)
    problems = [
        build_problem(fit_with(data=each, changes={"filter.max_iterations": 1}).arc)
        for each in (replace(tracking, points=points), swept)
    ]
    truth = truth_of(week(DRAG))
    before, after = (
        each.data[0].evaluate(truth.trajectory, truth.values, each.parameters).residuals for each in problems
    )
    order = np.argsort(points["tai_ns"])
    swept.points["value"][order] += ((before - after) * problems[1].data[0].observed_per_unit())[
        np.argsort(problems[1].data[0].times_s)
    ]
    for name, ramp_lag_ns in (("time_tags", 0), ("clock", 500_000_000)):
        late = ramps.copy()
        for key in ("start_tai_ns", "end_tai_ns"):
            late[key] += ramp_lag_ns * (late["station"] == 14)
        solution = fit_with(("time tags of a station", 0.5, 0.5), data=replace(swept, ramps=late))
        assert solution.summary["parameters"][f"repairs.{name}.dss14"]["value"] == pytest.approx(0.5, abs=0.02)
        assert error_sigmas(solution, truths) < 3


def test_doppler_that_is_tagged_late_is_told_from_its_range(fit_with, tracking, truths):
    points = tracking.points.copy()
    points["tai_ns"] += 500_000_000 * ((points["kind"] == Kind.DOPPLER) & (points["receiver"] == 63))
    solution = fit_with(data=replace(tracking, points=points))
    assert solution.trusted and error_sigmas(solution, truths) < 3
    assert solution.summary["parameters"]["repairs.doppler_time_tags.dss63"]["value"] == pytest.approx(0.5, abs=0.005)


def test_most_of_all_the_points_may_be_wild(fit_with, tracking, truths):
    points, random = tracking.points.copy(), np.random.default_rng(0)
    wild = (points["kind"] == Kind.DOPPLER) & (random.uniform(size=len(points)) < 0.85)
    points["value"] += wild * random.choice([-1, 1], len(points)) * random.uniform(10, 5000, len(points))
    solution = fit_with(data=replace(tracking, points=points))
    assert wild.mean() > 0.5 and solution.trusted and error_sigmas(solution, truths) < 3
    assert [each["rejected"] for each in solution.summary["residuals"].values()] == [wild.sum(), 0]


def test_a_noisy_pass_is_weighted_down_and_loses_no_points(fit_with):
    solution = fit_with(("Doppler noise of a pass", 0.15, 0.5))
    (repair,) = solution.summary["repairs"]
    assert (repair["kind"], repair["station"]) == ("noisy_pass", "DSS-14")
    assert solution.summary["residuals"]["doppler2"]["normalized_rms"] == pytest.approx(1, abs=0.1)
    assert solution.summary["residuals"]["doppler2"]["rejected"] == 0


def test_an_impulse_is_advised_and_never_repaired():
    summary = odp.fit(week(DRAG, hidden(4.2 * DAY_S))).summary
    assert not summary["repairs"] and "unmodelled_event" in [each["kind"] for each in summary["doubts"]]


def test_a_bias_of_the_last_pass_cannot_be_told_from_an_impulse_before_it(fit_with):
    solution = fit_with(("Doppler bias of a pass", 1.0, 0.99), changes={"tracking.range.use": False})
    (doubt,) = (each for each in solution.summary["doubts"] if each["kind"] == "ambiguous")
    assert not solution.trusted
    assert all(words in doubt["message"] for words in ("Doppler bias", "unmodelled", "B-plane of flyby", " km"))


def test_an_image_that_the_fit_leans_on_is_still_found():
    images = {"simulation.images.rhea": {"moon": "rhea", "interval": "24 h"}, "opnav.diameter_factor": 0.001}
    loose = {"bodies.rhea": {"position": {"sigma": "100 km"}, "velocity": {"sigma": "0.5 m/s"}}}
    problem = build_problem(week(DRAG, images, loose))
    index, data = next(pair for pair in enumerate(problem.data) if pair[1].kind == "opnav")
    problem.data[index] = data.shifted(9 * data.sigmas * (np.arange(len(data)) == len(data) - 2))
    assert iterate(problem).weighting.used.all()
    (repair,) = summarize_fit(fit_problem(problem)).repairs
    assert (repair.kind, repair.station, repair.start) == ("bad_image", "rhea", repair.end)


def test_a_repaired_solution_opens_whole_and_serves_as_an_a_priori(fit_with, tmp_path):
    solution = fit_with(("time tags of a station", 0.01, 0.5))
    solution.save(tmp_path / "out" / "solution.nc")
    assert odp.open_solution(tmp_path / "out").summary["repairs"] == solution.summary["repairs"]
    later = {"epoch": at(5 * DAY_S), "cutoff": at(5 * DAY_S), "prior.solution": str(tmp_path / "out" / "solution.nc")}
    base = {"format": 1, "spacecraft": {"mass": "2770 kg"}}
    assert odp.fit(flyby_arc(later, base=base)).trusted


CORRELATED = {"stochastics.background": {"batch": "15 min", "sigma": "2e-11 km/s2", "correlation_time": "5 h"}}


def test_each_fault_gains_what_a_dense_refit_with_it_gains():
    """With short batches, a pass reaches over several of the filter's stages."""
    fitted = iterate(build_problem(week(DRAG, CORRELATED, {"cutoff": at(5 * DAY_S)})))
    here, fit, diagnosis = (
        fitted.linearization,
        fitted.fit,
        Diagnosis(fitted.linearization, fitted.weighting, fitted.fit),
    )
    problem, process, sigmas = here.problem, here.process, here.sensitivity.batches.sigmas_km_s2
    constant, varying = dense_design(problem.dynamics, here.values, problem.parameters, here.trajectory, here.gradient)
    markov = np.eye(len(sigmas))
    markov[np.arange(len(sigmas)), process.previous] -= process.correlations
    design = np.hstack([constant * problem.prior.sigmas, varying * sigmas]) * fit.weights[:, None]
    priors = np.eye(design.shape[1])
    priors[constant.shape[1] :, constant.shape[1] :] = markov / np.sqrt(1 - process.correlations**2)[:, None]
    absorbed = np.linalg.qr(np.vstack([design, priors]))[0][: len(design)]
    projection = Projection(fit.information, fit.posterior.sqrt_covariance)
    found = diagnosis.faults.explanations(projection, fit.weights, fit.residuals)
    assert {Scope.PASS, Scope.STATION, Scope.NETWORK} <= {each.scope for each in found}
    assert {FaultKind.TIME_TAGS, FaultKind.MEDIA, FaultKind.DOPPLER_DRIFT} <= {each.kind for each in found}
    for each in found:
        columns = diagnosis.faults.signal(each, np.eye(len(each.shapes))) * fit.weights[:, None]
        information = columns.T @ columns - (columns.T @ absorbed) @ (absorbed.T @ columns)
        scores = columns.T @ (fit.weights * fit.residuals)
        assert each.gain == pytest.approx(scores @ np.linalg.solve(information, scores), rel=1e-3, abs=1e-6)


def test_each_pass_has_the_influence_that_a_refit_without_it_shows():
    arc = week(DRAG, {"stochastics.background": {"batch": "30 min", "sigma": "2e-12 km/s2"}})
    whole = odp.fit(arc).summary
    assert [each["station"] for each in whole["influence"][:3]] == ["DSS-14", "DSS-63", "DSS-43"]
    for influence in whole["influence"][:2]:
        span = {"start": influence["start"][:16] + ":00 UTC", "end": influence["end"][:16] + ":59 UTC"}
        ours, theirs = (
            odp.fit(arc.override({"tracking.edits.pass": span})).summary["targets"]["flyby"],
            whole["targets"]["flyby"],
        )
        moves = [ours[key]["value"] - theirs[key]["value"] for key in B_PLANE]
        assert [influence[key] for key in ("b_dot_t_km", "b_dot_r_km", "time_s")] == pytest.approx(
            moves, rel=0.03, abs=1e-4
        )
        assert influence["widening"] >= max(ours[key]["sigma"] / theirs[key]["sigma"] for key in B_PLANE) - 0.01 > 1

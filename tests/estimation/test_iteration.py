"""Iteration, weights and editing. The data are simulated."""

from dataclasses import replace

import numpy as np
import pytest

import odp
from odp.estimation import iteration
from odp.estimation.linearization import Linearization
from odp.fitting.building import build_problem
from odp.formats.tracking import Kind
from odp.solutions.solution import estimate_of
from tests.support import DRAG, FLYBY_S, SIMULATED, arc_with_file, at, flyby_arc, simulated_tracking

HZ_PER_MM_S = 2 * 8.43e9 / 299792458e3


def b_plane_shift_sigmas(solution, reference):
    ours, theirs = (each.summary["targets"]["flyby"] for each in (solution, reference))
    keys = ("b_dot_t_km", "b_dot_r_km", "tca_tdb_s")
    return max(abs(ours[key]["value"] - theirs[key]["value"]) / theirs[key]["sigma"] for key in keys)


def test_pitfall_8_the_prior_does_not_creep(monkeypatch):
    monkeypatch.setattr(iteration, "_has_converged", lambda *_: False)
    arc = flyby_arc(SIMULATED, {"simulation.draw": False, "simulation.truth.tracking.range.station_bias": "2 m"})
    arc = arc.override({"tracking.range": {"pass_bias.enabled": False, "station_bias.sigma": "0.05 m"}})
    few, many = (odp.fit(arc.override({"filter.max_iterations": count})).summary for count in (2, 20))
    assert many["iterations"] == 20
    for name, entry in few["parameters"].items():
        assert np.abs(np.subtract(many["parameters"][name]["value"], entry["value"]) / entry["sigma"]).max() < 0.01


def test_pitfall_9_a_run_stopped_early_says_so_and_is_all_of_one_iterate():
    arc = flyby_arc(SIMULATED, DRAG, {"filter.max_iterations": 2})
    solution = odp.fit(arc)
    assert not solution.converged
    assert "did not converge in 2" in solution.summary["warnings"][0]
    estimate = estimate_of(solution)
    again = Linearization(build_problem(arc), estimate.values)
    assert np.concatenate([each.postfit for each in estimate.residuals]) == pytest.approx(again.residuals, abs=1e-6)
    weights = np.concatenate(
        [each.used / np.maximum(each.sigmas, 1e-3 * abs(each.postfit)) for each in estimate.residuals]
    )
    root = again.solve(weights).posterior.sqrt_covariance
    assert estimate.covariance == pytest.approx(root @ root.T, rel=1e-6, abs=0)


def test_pitfall_17_a_range_off_by_half_a_modulus_is_rejected_and_listed(tmp_path):
    tracking = simulated_tracking()
    points, row = tracking.points.copy(), np.flatnonzero(tracking.points["kind"] == Kind.RANGE)[20]
    points["value"][row] = (points["value"][row] + 2.0**25) % 2.0**26
    spoiled = odp.fit(arc_with_file(replace(tracking, points=points), tmp_path))
    without = odp.fit(arc_with_file(replace(tracking, points=np.delete(points, row)), tmp_path))
    (outlier,) = spoiled.summary["residuals"]["range"]["outliers"]
    assert outlier["source"] == f"DSS-{points['receiver'][row]}"
    assert abs(outlier["residual"]) == pytest.approx(2**25 * 0.14161, rel=1e-3)
    assert spoiled.summary["residuals"]["doppler2"]["rejected"] == 0
    assert b_plane_shift_sigmas(spoiled, without) < 0.02


def test_pitfall_17_a_wild_first_guess_loses_no_good_data(tmp_path):
    loose = {"spacecraft": {"position.sigma": "100 km", "velocity.sigma": "1 m/s"}}
    tracking = simulated_tracking()
    near = odp.fit(arc_with_file(tracking, tmp_path, loose))
    far = odp.fit(arc_with_file(tracking, tmp_path, loose, {"spacecraft.encounter.b_dot_r": "3950 km"}))
    assert far.summary["history"][0]["rms"]["doppler2"] / 0.02 > 30_000
    assert far.converged
    assert [each["rejected"] for each in far.summary["residuals"].values()] == [0, 0]
    assert b_plane_shift_sigmas(far, near) < 0.05


@pytest.mark.parametrize(
    ("first", "last", "mm_s"), [(20, 35, 1.0), (100, 120, 0.3), (-20, None, 100.0)], ids=["middle", "end", "last"]
)
def test_a_burst_of_bad_points_cannot_hide_in_the_scatter_that_it_makes(tmp_path, first, last, mm_s):
    tracking, unscanned = simulated_tracking(), {"filter.scan": False}
    points, rows = tracking.points.copy(), np.flatnonzero(tracking.points["kind"] == Kind.DOPPLER)[first:last]
    points["value"][rows] += mm_s * HZ_PER_MM_S
    spoiled = odp.fit(arc_with_file(replace(tracking, points=points), tmp_path, unscanned))
    without = odp.fit(arc_with_file(replace(tracking, points=np.delete(points, rows)), tmp_path, unscanned))
    assert [each["rejected"] for each in spoiled.summary["residuals"].values()] == [len(rows), 0]
    assert b_plane_shift_sigmas(spoiled, without) < 0.02
    assert any("The last 20 doppler2 points" in line for line in spoiled.summary["warnings"]) == (last is None)


def test_a_pass_of_garbage_keeps_none_of_it(tmp_path):
    longer = {"cutoff": "2005-09-12 00:00 TDB"}
    tracking = simulated_tracking(longer)
    points, rows = tracking.points.copy(), np.flatnonzero(tracking.points["kind"] == Kind.DOPPLER)[120:180]
    points["value"][rows] += np.random.default_rng(0).normal(0, 100 * HZ_PER_MM_S, len(rows))
    spoiled = odp.fit(arc_with_file(replace(tracking, points=points), tmp_path, longer))
    without = odp.fit(arc_with_file(replace(tracking, points=np.delete(points, rows)), tmp_path, longer))
    assert spoiled.summary["residuals"]["doppler2"]["rejected"] == len(rows)
    assert b_plane_shift_sigmas(spoiled, without) < 0.02


def test_a_parameter_that_swallows_a_fault_is_named():
    biased = {"simulation.draw": False, "simulation.truth.tracking.range.pass_bias": "30 m"}
    (warning,) = odp.fit(flyby_arc(SIMULATED, biased, {"filter": {"scan": False, "audit": False}})).summary["warnings"]
    assert "prior sigmas" in warning


def test_a_first_guess_that_hits_the_moon_is_led_in_by_the_data_before(tmp_path):
    tracking = simulated_tracking()
    loose = {"spacecraft": {"position.sigma": "2000 km", "velocity.sigma": "1 m/s"}}
    near = odp.fit(arc_with_file(tracking, tmp_path, loose))
    state = near.states("spacecraft", at(0))[0]
    state[:3] -= 0.7 * near.states("spacecraft", at(FLYBY_S), "titan")[0, :3]
    guess = {"position.value": f"{state[:3].tolist()} km", "velocity.value": f"{state[3:].tolist()} km/s"}
    far = odp.fit(arc_with_file(tracking, tmp_path, loose, {"spacecraft": {**guess, "encounter.enabled": False}}))
    assert any("hits titan" in note for note in far.summary["notes"])
    assert far.converged
    assert b_plane_shift_sigmas(far, near) < 0.1


def test_range_that_wraps_round_its_code_does_not_lead_to_a_false_minimum(tmp_path):
    tracking = simulated_tracking()
    points = tracking.points.copy()
    ranges = points["kind"] == Kind.RANGE
    points["modulus"][ranges], points["value"][ranges] = 2.0**17, points["value"][ranges] % 2.0**17  # 19 km
    loose = {"spacecraft": {"position.sigma": "3 km", "velocity.sigma": "0.1 m/s"}}
    off = {"spacecraft.encounter.b_dot_r": "3916 km"}
    long_code = odp.fit(arc_with_file(tracking, tmp_path, loose, off))
    short_code = odp.fit(arc_with_file(replace(tracking, points=points), tmp_path, loose, off))
    assert np.abs(estimate_of(long_code).residuals[-1].prefit).max() > 19e3 / 2
    assert short_code.summary["residuals"]["range"]["rejected"] == 0
    assert b_plane_shift_sigmas(short_code, long_code) < 0.05


def test_pitfall_20_a_parameter_that_the_data_cannot_see_keeps_its_prior():
    late = {"time": "2005-09-09 12:00 TDB", "dv": {"value": "[1, 2, 3] mm/s", "sigma": "4 mm/s"}}
    summary = odp.fit(flyby_arc(SIMULATED, {"impulses.late": late, "end": "2005-09-10 00:00 TDB"})).summary
    entry = summary["parameters"]["impulses.late.dv"]
    assert [*entry["value"], *entry["sigma"]] == pytest.approx([1, 2, 3, 4, 4, 4])
    assert summary["undetermined"] == ["impulses.late.dv"]


def test_each_pass_is_weighted_by_its_own_rms(tmp_path):
    tracking = simulated_tracking()
    points = tracking.points.copy()
    noisy = (points["kind"] == Kind.DOPPLER) & (points["receiver"] == 63)
    points["value"][noisy] += np.random.default_rng(0).normal(0, 0.2 * HZ_PER_MM_S, noisy.sum())
    arc = arc_with_file(replace(tracking, points=points), tmp_path, {"tracking.doppler": {"replace": True}})
    doppler = estimate_of(odp.fit(arc)).residuals[0]
    assert doppler.used.all()
    for number in np.unique(doppler.passes):
        rows = doppler.passes == number
        assert doppler.sigmas[rows] == pytest.approx(3.36 * np.sqrt(np.mean(doppler.postfit[rows] ** 2)), rel=0.02)
        true_mm_s = 0.2 if doppler.source_names[doppler.sources[rows][0]] == "DSS-63" else 0.02
        assert doppler.sigmas[rows] == pytest.approx(3.36 * true_mm_s, rel=0.3)


def test_a_model_that_cannot_fit_is_called_out():
    hidden = {"simulation.truth.impulses.a": {"time": at(170000), "dv": "[5, 5, 5] mm/s"}}
    assert any(
        "sigmas here are too small" in line for line in odp.fit(flyby_arc(SIMULATED, hidden)).summary["warnings"]
    )


def test_an_arc_left_with_no_data_says_why(tmp_path):
    with pytest.raises(odp.InputError, match=r"tracking: no data are left to fit \(\d+ after the cut-off\)"):
        odp.fit(arc_with_file(simulated_tracking(), tmp_path, {"cutoff": at(100)}))


def test_a_band_that_the_files_lack_is_named(tmp_path):
    arc = arc_with_file(simulated_tracking(), tmp_path, {"tracking.doppler.downlink_bands": ["Ka"]})
    assert any("No doppler is fitted" in note and "only X" in note for note in build_problem(arc).edit_log.notes)

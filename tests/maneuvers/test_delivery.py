import numpy as np
import pytest
from scipy import stats

import odp
from odp.arc.tables.maneuver import Engines
from odp.formats.ccsds.tdm_writer import tdm_text
from odp.maneuvers.dispersion import GatesModel, execution_sqrt_covariance_km_s, percent, probability_inside
from tests.benchmarks.events import hidden
from tests.benchmarks.maneuvers import disagreement, sampled_arrivals
from tests.support import FLYBY_S, SIMULATED, at, simulated_tracking

CERTAIN = {"spacecraft.position.sigma": "0 km", "spacecraft.velocity.sigma": "0 km/s"}
NO_ERRORS = {"fixed": "0 mm/s", "proportional": 0, "pointing_fixed": "0 mm/s", "pointing": "0 rad"}
NEXT = {"impulses.late": {"time": at(80000), "dv": "[0, 0, 0] m/s", "design": {"max_dv": "50 m/s"}}}


def design(arc):
    return odp.design_maneuver(arc, "trim").summary


def test_the_delivery_agrees_with_burns_propagated_with_sampled_errors(approach):
    """The benchmark flies 2,000 of OTM-22. Here the orbit and the engine have like shares, so that both are tested."""
    loose = {"spacecraft.position.sigma": "1 km", "stochastics.leaks": {"batch": "6 h", "sigma": "2e-10 km/s2"}}
    tracked = {"cutoff": at(70000), "burns.trim.start": at(70000), "burns.trim.design.lead": "1 min"}
    maneuver = odp.design_maneuver(approach(SIMULATED, loose, tracked), "trim")
    summary, arrivals = maneuver.summary, sampled_arrivals(maneuver, 300)
    assert summary["residuals"]["doppler2"]["used"] > 20
    assert disagreement(summary["delivery"], arrivals) < 3.5
    assert disagreement(summary["od"], arrivals) > 7
    execution = np.subtract(summary["delivery"]["covariance"], summary["od"]["covariance"])
    assert disagreement(summary["delivery"] | {"covariance": execution}, arrivals) > 7


def test_pitfall_18_pointing_errors_lie_across_the_burn():
    engine, dv = GatesModel.of(Engines.model_validate({}).main), np.array([3e-3, -4e-3, 12e-3])
    root = execution_sqrt_covariance_km_s(engine, dv)
    variances, axes = np.linalg.eigh(root @ root.T)
    assert np.sqrt(variances) * 1e6 == pytest.approx([np.hypot(10, 26), *[np.hypot(17.5, 45.5)] * 2])
    assert abs(axes[:, 0] @ dv) == pytest.approx(13e-3)
    assert not execution_sqrt_covariance_km_s(engine, np.zeros(3)).any()


def test_pitfall_18_a_magnitude_error_moves_the_flyby_as_the_burn_does_and_gives_the_time_a_sigma(approach):
    summary = design(approach(CERTAIN, {"engines.main": NO_ERRORS | {"proportional": "1 %"}}))
    burn, cancel = (summary["options"][name]["delivery"] for name in ("burn", "cancel"))
    moved = [burn[key]["value"] - cancel[key]["value"] for key in ("b_dot_t_km", "b_dot_r_km", "linearized_tca_tdb_s")]
    assert summary["od"]["smaa_km"] == 0
    assert burn["smaa_km"] == pytest.approx(0.01 * np.hypot(*moved[:2]), rel=0.01)
    assert burn["smia_km"] < 1e-6
    assert burn["theta_deg"] == pytest.approx(np.degrees(np.arctan2(moved[1], moved[0])) % 180, abs=0.5)
    assert burn["time_of_flight_sigma_s"] == pytest.approx(0.01 * abs(moved[2]), rel=0.01)
    size = summary["magnitude_mm_s"]
    expected = {"mean": size, "sigma": 0.01 * size, "p95": 1.01645 * size}
    assert summary["dv_statistics_mm_s"]["flown"] == pytest.approx(expected, rel=0.02)


def test_each_engine_has_its_own_errors(approach):
    main, thrusters = design(approach()), design(approach({"burns.trim.thrust": "3.6 N"}))
    chosen = design(approach({"burns.trim.design.engine": "thrusters"}))
    assert [each["engine"] for each in (main, thrusters, chosen)] == ["main", "thrusters", "thrusters"]
    assert main["sigma_along_mm_s"] == pytest.approx(np.hypot(10, 0.002 * main["magnitude_mm_s"]))
    assert chosen["sigma_across_mm_s"] == pytest.approx(np.hypot(3.5, 0.012 * main["magnitude_mm_s"]))


@pytest.mark.parametrize(("offset", "sigma"), [(0, 2000), (2900, 40), (2700, 100), (2851, 0.2), (2849.99, 0.004)])
def test_the_chance_inside_a_circle_matches_the_noncentral_chi_squared(offset, sigma):
    exact = stats.rice.cdf(2850 / sigma, offset / sigma) if sigma > 1 else stats.norm.cdf(2850, offset, sigma)
    for angle in (0.0, 0.7, np.pi / 2):
        mean = offset * np.array([np.cos(angle), np.sin(angle)])
        assert probability_inside(mean, sigma**2 * np.eye(2), 2850) == pytest.approx(exact, rel=2e-3)


def test_the_chance_inside_a_circle_matches_samples_of_a_long_ellipse():
    mean, covariance = np.array([250.0, 150.0]), np.array([[4e4, -2.9e4], [-2.9e4, 2.2e4]])
    samples = np.random.default_rng(1).multivariate_normal(mean, covariance, 400_000)
    inside = np.mean(np.linalg.norm(samples, axis=1) < 270)
    assert probability_inside(mean, covariance, 270) == pytest.approx(inside, abs=3 * np.sqrt(inside / 400_000))
    assert [probability_inside(mean, np.zeros((2, 2)), radius) for radius in (270, 300)] == pytest.approx([0, 1])


def test_probabilities_read_as_percentages():
    shown = [percent(each) for each in (0.0, 1.234e-5, 0.5, 0.9973, 1.0)]
    assert shown == ["< 0.000001 %", "0.0012 %", "50 %", "99.73 %", "> 99.99 %"]


def test_an_aim_one_sigma_above_the_floor_is_too_risky(approach):
    altitude = design(approach())["delivery"]["altitude_km"]
    summary = design(approach({"targets.flyby.min_altitude": f"{altitude['value'] - altitude['sigma']} km"}))
    assert summary["delivery"]["under_min_altitude_probability"] == pytest.approx(stats.norm.cdf(-1), abs=2e-3)
    assert summary["delivery"]["impact_probability"] == 0
    assert summary["decision"]["advice"] == "redesign"


def test_a_burn_that_is_needed_but_unsafe_is_redesigned_and_not_cancelled(approach):
    low = {"targets.flyby": {"aim": {"replace": True, "altitude": "801 km"}, "min_altitude": "800 km"}}
    summary = design(approach(low))
    assert summary["options"]["cancel"]["risk"] == 0
    assert summary["decision"]["advice"] == "redesign"


def test_another_burn_after_the_data_is_named_and_one_with_no_sigmas_is_a_warning(approach):
    late = {"impulses.late.dv": "[0.1, 0, 0] m/s"}
    assert any("late comes after" in text and "no sigmas" in text for text in design(approach(NEXT, late))["warnings"])
    summary = design(approach(NEXT, late, {"impulses.late.dv.sigma": "5 mm/s"}))
    assert any("late comes after" in text for text in summary["notes"])
    assert not any("late" in text for text in summary["warnings"])


def test_a_burn_before_the_first_data_is_designed_from_the_prior(approach, tmp_path):
    (tmp_path / "a.tdm").write_text(tdm_text(simulated_tracking()))
    tracked = {"cutoff": at(90000), "tracking.files": [str(tmp_path / "a.tdm")], "burns.trim.design.cutoff": at(1)}
    summary = design(approach(tracked))
    assert summary["dv_mm_s"] == pytest.approx(design(approach())["dv_mm_s"], abs=0.01)
    assert any("no data" in text for text in summary["warnings"])


def test_a_design_warns_of_an_unmodelled_event_in_its_data(approach):
    tracked = {"cutoff": at(100000), "burns.trim.start": at(100000), "burns.trim.design.lead": "1 min"}
    summary = design(approach(SIMULATED, tracked, hidden(50000, "[0, 0, -30] mm/s")))
    assert summary["scan"]["event"]["earthward_mm_s"]["value"] == pytest.approx(30, rel=0.1)
    assert any("unmodelled" in text for text in summary["warnings"])
    assert summary["decision"]["advice"] == "refit"


def test_the_cost_of_cancelling_is_the_next_burns_own_design(approach):
    arc = approach(NEXT)
    summary, alone = design(arc), odp.design_maneuver(arc, "late").summary
    burn, cancel = summary["options"]["burn"], summary["options"]["cancel"]
    assert summary["next"] == {"burns": ["late"], "target": "flyby"}
    assert cancel["next_dv_mm_s"]["designed"] == pytest.approx(alone["magnitude_mm_s"], rel=1e-4)
    assert cancel["next_dv_mm_s"]["sigma"] == pytest.approx(alone["dv_statistics_mm_s"]["needed"]["sigma"], rel=0.03)
    assert burn["next_dv_mm_s"]["designed"] < 0.01 < 30 < burn["next_dv_mm_s"]["mean"]
    cost_mm_s = cancel["next_dv_mm_s"]["mean"] - summary["magnitude_mm_s"] - burn["next_dv_mm_s"]["mean"]
    assert summary["decision"]["cancel_cost_mm_s"] == pytest.approx(cost_mm_s, abs=1.0)
    assert summary["decision"]["advice"] == "burn"


def test_a_burn_smaller_than_its_own_errors_is_cancelled_unless_the_science_forbids(approach):
    coast = odp.fit(approach()).summary["targets"]["flyby"]
    near = {"replace": True, "altitude": f"{coast['altitude_km']['value'] + 0.3} km"}
    assert design(approach({"targets.flyby.aim": near}))["decision"]["advice"] == "cancel"
    assert "saves" in design(approach(NEXT, {"targets.flyby.aim": near}))["decision"]["reason"]
    after = {
        "impulses.late.time": at(FLYBY_S + 40000),
        "targets.rhea": {"body": "rhea", "near": "2005-09-09 20:06 TDB"},
    }
    coast = odp.fit(approach(NEXT, after)).summary["targets"]["rhea"]
    held = approach(NEXT, after, {"targets.rhea.aim.altitude": f"{coast['altitude_km']['value']} km"})
    assert design(held)["decision"]["advice"] == "cancel"
    assert design(held.override({"burns.trim.design.max_miss": "10 km"}))["decision"]["advice"] == "burn"


def test_a_next_target_without_an_aim_is_held_where_the_burn_sends_it(approach):
    after = {
        "impulses.late.time": at(FLYBY_S + 40000),
        "targets.rhea": {"body": "rhea", "near": "2005-09-09 20:06 TDB"},
    }
    options = design(approach(NEXT, after))["options"]
    assert options["burn"]["next_dv_mm_s"]["designed"] < 0.01
    assert options["cancel"]["next_dv_mm_s"]["designed"] > 3000


def test_a_next_burn_that_cannot_mend_the_miss_is_a_reason_to_burn(approach):
    summary = design(approach(NEXT, {"impulses.late.design.max_dv": "0.2 m/s"}))
    assert summary["options"]["cancel"]["total_dv_mm_s"] is None
    assert summary["decision"]["advice"] == "burn"
    assert "late cannot mend it" in summary["decision"]["reason"]


def test_a_fit_that_did_not_converge_gives_no_advice(approach):
    tracked = {"cutoff": at(70000), "burns.trim.start": at(70000), "burns.trim.design.lead": "1 min"}
    summary = design(approach(SIMULATED, tracked, {"filter.max_iterations": 1}))
    assert (summary["converged"], summary["decision"]["advice"]) == (False, "refit")


def test_simulated_images_count_in_a_design(approach):
    images = {"moon": "titan", "start": at(600), "end": at(9000), "count": 4}
    small = {"position.sigma": "50 km", "ellipsoid": "[500, 500, 500] km", "radius": "500 km"}  # to fit in the frame
    changes = {"cutoff": at(10000), "simulation.stations": [], "bodies.titan": small, "opnav.sigma": "0.25 px"}
    blind = design(approach(changes, {"cutoff": at(0)}))
    seen = design(approach(changes, {"simulation.images.titan": images, "burns.trim.design.lead": "1 h"}))
    assert seen["residuals"]["opnav"]["used"] == 4
    assert seen["od"]["smaa_km"] < blind["od"]["smaa_km"]

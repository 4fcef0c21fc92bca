"""The forces' histories, the scatter of small forces, and their plots, on a short simulated flyby."""

import numpy as np
import pytest

import odp
from odp.estimation.filter.smoother import batch_sigmas_km_s2
from odp.report.fit.forces import flyby_force_section, small_force_section, stochastic_section
from odp.report.render.page import Plot, write_page
from odp.results.force_history import ForceHistory
from odp.results.small_forces import likeliest_scale
from odp.solutions.solution import estimate_of
from tests.support import DRAG, FLYBY_S, SIMULATED, at, flyby_arc

HOSTILE = "$x^$ <b>"
THRUSTING = {
    "thrust.hold": {"start": at(FLYBY_S - 600), "end": at(FLYBY_S - 590), "dv": "[3, 0, 4] mm/s"},
    "impulses": {
        name: {"time": at(time_s), "dv": {"value": "[0, 6, 8] mm/s", "sigma": "1 mm/s"}}
        for name, time_s in (("a", 40000), ("b", FLYBY_S + 900), ("c", 200000))
    },
    "stochastics": {
        "slow": {"batch": "8 h", "sigma": "1e-12 km/s2"},
        HOSTILE: {"start": at(FLYBY_S), "end": at(FLYBY_S + 900), "batch": "5 min", "sigma": "[0, 2e-9, 0] km/s2"},
    },
    "sunlight.area": "13 m2",
}


@pytest.fixture(scope="module")
def solution():
    return odp.fit(flyby_arc(SIMULATED, DRAG, THRUSTING))


def flight(solution):
    estimate = estimate_of(solution)
    return ForceHistory(estimate.dynamics, estimate.values, estimate.trajectory)


def plots(section):
    return {item.name: item.figure for item in section.items if isinstance(item, Plot)}


def test_gravitys_parts_have_their_textbook_sizes(solution):
    flown = flight(solution)
    sizes = flown.gravity_sizes_km_s2(np.array([FLYBY_S]), "titan")
    titan_km, saturn_km, rhea_km = (
        np.linalg.norm(flown.trajectory.states("spacecraft", FLYBY_S, body)[0, :3])
        for body in ("titan", "saturn", "rhea")
    )
    saturn_km_s2 = 37931207.6 / saturn_km**2
    expected = {
        "Titan": (8978.14 / titan_km**2, 1e-9),
        "Saturn": (saturn_km_s2, 1e-4),
        "other moons": (153.942 / rhea_km**2, 1e-9),
        "Saturn's zonals": (1.5 * 16290.71e-6 * (60330 / saturn_km) ** 2 * saturn_km_s2, 0.01),
        "Sun": (1.5 * 1.327e11 * saturn_km / 1.36e9**3, 0.35),  # a tide is 1 to 2 times μ r / d³
    }
    for name, (size_km_s2, tolerance) in expected.items():
        assert sizes[name][0] == pytest.approx(size_km_s2, rel=tolerance, abs=0), name
    assert 1e-10 < sizes["relativity"][0] / saturn_km_s2 < 1e-8


def test_dv_piles_up_to_the_totals_and_no_short_pulse_is_missed(solution):
    flown, summary = flight(solution), solution.summary
    times_s = flown.sample_times_s(FLYBY_S - 5000, FLYBY_S + 5000)
    impulse_mm_s = np.linalg.norm(summary["parameters"]["impulses.b.dv"]["value"])
    thrusters_mm_s = 1e6 * flown.thruster_dv_km_s(times_s)
    assert np.interp(FLYBY_S + np.array([-601, 899, 901]), times_s, thrusters_mm_s) == pytest.approx(
        [0, 5, 5 + impulse_mm_s], abs=1e-3
    )
    drag_mm_s = 1e6 * flown.drag_dv_km_s(times_s, "titan")[-1]
    assert drag_mm_s == pytest.approx(summary["drag"]["titan"]["dv_mm_s"]["value"], rel=1e-3)


def test_the_page_shows_every_force_and_keeps_users_names_as_text(solution, tmp_path):
    sections = [build(solution) for build in (flyby_force_section, stochastic_section, small_force_section)]
    labels = plots(sections[0])["accelerations-flyby"].axes[0].get_legend_handles_labels()[1]
    assert {"Titan", "Saturn", "Sun", "drag", "sunlight", "thrust.hold", "moons' harmonics", "impulses"} < set(labels)
    assert "generator" not in labels
    assert len(write_page(tmp_path / "page.html", "", sections)) == 6
    assert HOSTILE not in (tmp_path / "page.html").read_text("utf-8")


def test_each_stochastic_set_is_drawn_with_its_own_estimates_and_sigmas(solution):
    (panel,) = list(plots(stochastic_section(solution)).values())[1].axes
    values = estimate_of(solution).values[f"stochastics.{HOSTILE}"][:, 0] / 1e-9
    assert panel.lines[0].get_ydata()[::2] == pytest.approx(values)
    estimate = estimate_of(solution)
    sigmas = batch_sigmas_km_s2(estimate.smoothed, estimate.sqrt_covariance)[-3:] / 1e-9
    assert panel.collections[0].get_paths()[0].vertices[:, 1].max() == pytest.approx((values + sigmas).max())
    assert np.all((sigmas > 0.1) & (sigmas < 2))


def test_drag_as_an_impulse_is_one_step_and_a_flyby_without_thrust_or_drag_has_no_dv_plot():
    impulse = {"drag.titan.impulse": {"dv": "9 mm/s", "time": at(FLYBY_S)}}
    (panel,) = plots(flyby_force_section(odp.fit(flyby_arc(impulse))))["dv-flyby"].axes
    assert np.unique(panel.lines[0].get_ydata()) == pytest.approx([0, 9])
    bare = odp.fit(flyby_arc())
    assert list(plots(flyby_force_section(bare))) == ["accelerations-flyby"]
    assert stochastic_section(bare) is None and small_force_section(bare) is None


def test_a_vector_event_is_reported_along_its_predicted_direction(solution):
    event = solution.summary["small_forces"]["impulses"]["events"]["impulses.a"]
    parameter = solution.summary["parameters"]["impulses.a.dv"]
    assert event["predicted_mm_s"] == pytest.approx(10)
    for key in ("value", "truth"):
        assert event["dv_mm_s"][key] == pytest.approx(np.dot(parameter[key], [0, 0.6, 0.8]))
    assert 0 < event["dv_mm_s"]["sigma"] < 1


@pytest.mark.parametrize("true_scale", [0.4, 3.0])
def test_the_suggested_sigma_is_right_where_the_plain_scatter_is_too_small(true_scale):
    random, events = np.random.default_rng(1), 300
    design = random.normal(size=(events // 2, events))  # half of the combinations are not seen at all
    data = design @ random.normal(0, true_scale, events) + random.normal(size=len(design))
    covariance = np.linalg.inv(np.eye(events) + design.T @ design)
    changes = covariance @ design.T @ data
    value, low, high = likeliest_scale(changes, np.linalg.cholesky(covariance))
    assert (high - low) / 2 == pytest.approx(value / np.sqrt(2 * len(design)), rel=0.2)
    assert abs(value - true_scale) < 3 * (high - low) / 2
    assert np.std(changes) < 0.8 * true_scale


def test_well_determined_events_suggest_their_rms():
    assert likeliest_scale(np.array([0.1, -0.7, 0.5]), 1e-4 * np.eye(3))[0] == pytest.approx(0.5, rel=0.005)


def test_events_that_the_data_do_not_see_suggest_nothing():
    assert likeliest_scale(np.zeros(9), 0.99 * np.eye(9)) is None


def test_gauss_markov_batches_fade_after_the_data():
    markov = {"batch": "6 h", "sigma": "1e-10 km/s2", "correlation_time": "12 h"}
    solution = odp.fit(flyby_arc(SIMULATED, {"stochastics.a": markov, "end": at(8 * 86400)}))
    batches = estimate_of(solution).values["stochastics.a"]
    assert solution.converged and np.abs(batches[11]).max() > 1e-12
    assert batches[13:] == pytest.approx(batches[12:-1] * np.exp(-0.5), rel=1e-9, abs=0)

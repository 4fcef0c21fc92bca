"""What the methods find in simulated telemetry, against its truth."""

import numpy as np
import pytest
from pytest import approx

from odp.telemetry import analyze, predict
from odp.telemetry.analysis import analyze_channels
from odp.telemetry.encounter import Encounter
from odp.telemetry.signals.smoothing import Polynomial, ZeroPhase, choose_smoother, noise_covariance

JETS = ["jets.IV.density_kg_m3", "jets.VIII.density_kg_m3", "jets.II.density_kg_m3", "jets.width_rad"]


def sigmas_off(figure):
    return abs(figure.value - figure.truth) / figure.sigma


def share_off(figure):
    return abs(figure.value / figure.truth - 1)


@pytest.fixture(scope="module")
def e3(example):
    return analyze(example("e3", {"telemetry.fits": ["jets"]}))


@pytest.mark.parametrize("smoother", ["polynomial", "filter"])
@pytest.mark.parametrize("method", ["control-error", "hankel", "momentum", "matching"])
def test_every_wheel_method_finds_e3s_peak_and_jets(e3, method, smoother):
    figures = e3.methods[f"{method}/{smoother}"]
    assert share_off(figures["peak_density_kg_m3"]) < 0.08
    assert figures["peak_density_kg_m3"].sigma / figures["peak_density_kg_m3"].value == approx(0.08, abs=0.005)
    assert max(sigmas_off(figures[name]) for name in [*JETS, "peak_time_s", "peak_altitude_km"]) < 3
    # The fit began at the published jets, and these two are far from them.
    assert figures["jets.width_rad"].truth == approx(0.4) and abs(figures["jets.width_rad"].value - 0.36) > 0.015
    assert figures["jets.II.density_kg_m3"].value < 8e-12


def test_the_density_follows_the_truth_through_the_plume(e3, example):
    found = e3.to_dataset()
    truth = predict(example("e3")).to_dataset().density_kg_m3.interp(time_s=found.time_s)
    assert np.abs((found.density_kg_m3 - truth) / found.density_sigma_kg_m3).max() < 3
    assert e3.summary["warnings"] == e3.summary["notes"] == []


def test_the_cone_fit_finds_its_two_parameters(quick):
    cones = {"model": "cones", "epsilon": 0.1, "coefficient": "4.5e-8 kg/m3", "replace": True}
    analysis = analyze(
        quick({"telemetry.fits": ["cones"], "telemetry.simulation.truth.drag.enceladus.atmosphere": cones})
    )
    figures = analysis.methods[analysis.best]
    assert max(sigmas_off(figures["cones.epsilon"]), sigmas_off(figures["cones.coefficient_kg_m3"])) < 3
    assert figures["cones.epsilon"].sigma < 0.03


def test_on_times_give_t16s_density_and_temperature(t16):
    assert list(t16.methods) == ["thrusters/polynomial", "thrusters/filter"]
    for figures in t16.methods.values():
        peak = figures["peak_density_kg_m3"]
        assert peak.value / peak.truth == approx(0.75 / 0.735, abs=0.002)  # all the error is the thrust's
        assert figures["three-species.n"].truth == 1.435 and sigmas_off(figures["three-species.n"]) < 1


def test_the_exponential_fit_finds_its_law_from_a_poor_start(example):
    law = {"density": "1.5e-9 kg/m3", "altitude": "950 km", "scale_height": "75 km", "replace": True}
    truth = {"telemetry.simulation.truth": {"drag.titan.atmosphere": law, "replace": True}}
    analysis = analyze(example("t16", truth, {"telemetry.fits": ["exponential"], "telemetry.smoothers": ["filter"]}))
    figures = analysis.methods[analysis.best]
    assert figures["exponential.density_kg_m3"].value == approx(1.5e-9, rel=0.003, abs=0)
    assert figures["exponential.scale_height_km"].value == approx(75, rel=0.003)


def test_a_law_of_the_wrong_shape_is_warned_of(t16):
    assert any("exponential fit misses" in text for text in t16.summary["warnings"])


def test_both_smoothers_find_diones_gm(example):
    methods = analyze(example("dione")).methods
    assert list(methods) == ["momentum/polynomial", "momentum/filter"]
    for figures in methods.values():
        assert figures["gm_km3_s2"].truth == 73.1221
        assert share_off(figures["gm_km3_s2"]) < 0.02 and sigmas_off(figures["gm_km3_s2"]) < 3


def test_gm_comes_from_the_telemetry_and_not_from_the_arc(example):
    analysis = analyze(example("dione", {"bodies.dione.gm": "50 km3/s2", "telemetry.smoothers": ["filter"]}))
    assert analysis.methods[analysis.best]["gm_km3_s2"].value == approx(73.1221, rel=0.02)


def test_the_sigmas_of_gm_match_its_scatter(example):
    """Over 40 seeds, in a short window. The benchmarks run 200 of the whole example."""
    span = {"start": "2011-12-12 09:33 TDB", "end": "2011-12-12 09:48 TDB", "window": "[-300, 300] s"}
    encounter = Encounter(example("dione", {"telemetry": {**span, "order": 24, "cutoff": "0.012 Hz"}}))
    runs = [analyze_channels(encounter, encounter.channels(seed)) for seed in range(40)]
    assert not any(run.notes for run in runs)  # no sound sample is taken for a spike
    for name in runs[0].methods:
        squares = [sigmas_off(run.methods[name]["gm_km3_s2"]) ** 2 for run in runs]
        assert 20.7 < sum(squares) < 66.8  # 99 % of χ² with 40 degrees of freedom


def test_with_gm_known_the_torque_gives_diones_direction_and_distance(example):
    for figures in analyze(example("dione", {"telemetry.find": "position"})).methods.values():
        assert list(figures) == ["distance_km", "azimuth_deg", "elevation_deg"]
        assert max(map(sigmas_off, figures.values())) < 3
        assert figures["distance_km"].sigma < 10 and figures["azimuth_deg"].sigma < 3


def test_the_position_comes_from_the_telemetry_and_not_from_the_arc(example):
    """The true path is 41 km higher and 15 s later. Over 100 seeds, the RMS of error / sigma is 0.9 to 1.05."""
    later = {"altitude": "140 km", "time": "2011-12-12 09:40:45 TDB"}
    changes = {"find": "position", "smoothers": ["filter"], "simulation.truth.spacecraft.encounter": later}
    encounter = Encounter(example("dione", {"telemetry": changes}))
    runs = [analyze_channels(encounter, encounter.channels(seed)) for seed in range(4)]
    squares = [sigmas_off(figure) ** 2 for run in runs for figure in run.methods["momentum/filter"].values()]
    assert 3.07 < sum(squares) < 28.3  # 99 % of χ² with 12 degrees of freedom
    assert "sigmas from the arc's own" in runs[0].warnings[0]


def test_a_peak_sharper_than_the_arcs_is_warned_of_and_within_its_sigma(quick):
    jets = {f"sources.{name}.width": "0.1 rad" for name in ("IV", "VIII", "II")}
    analysis = analyze(quick({"telemetry.simulation.truth.drag.enceladus.atmosphere": jets}))
    figures = analysis.methods[analysis.best]
    assert share_off(figures["peak_density_kg_m3"]) > 0.16 and max(map(sigmas_off, figures.values())) < 2
    assert "The smoothing changes the peak" in analysis.summary["warnings"][0]


def test_a_steady_torque_is_not_taken_for_a_flow(quick):
    """The wheels are read so finely that the truth's unknown 2 µN m stands far above the noise."""
    fine = {
        "wheel_noise": "1e-4 rpm",
        "wheel_step": "1e-5 rpm",
        "rate_noise": "1e-10 rad/s",
        "rate_step": "1e-11 rad/s",
    }
    fine |= {"attitude_noise": "0 rad", "attitude_step": "1e-9 rad"}
    found = analyze(quick({"telemetry.simulation": fine, "telemetry.window": "[-200, 160] s"})).to_dataset()
    early = found.sel(time_s=slice(-170, -100))
    truth = predict(quick()).to_dataset().density_kg_m3.interp(time_s=early.time_s)
    assert np.abs((early.density_kg_m3 - truth) / early.density_sigma_kg_m3).max() < 3


def test_without_a_window_one_is_put_where_the_torque_is(quick):
    arc = quick()
    table = {key: value for key, value in arc.source.document["telemetry"].items() if key != "window"}
    analysis = analyze(arc.override({"telemetry": {**table, "replace": True}}))
    start_s, end_s = analysis.summary["window_s"]
    assert -150 < start_s < -20 and 200 < end_s < 450
    assert share_off(analysis.methods[analysis.best]["peak_density_kg_m3"]) < 0.08


def test_a_polynomials_order_follows_the_signal():
    random = np.random.default_rng(0)
    times_s = np.arange(0, 400, 2.0) + random.uniform(-0.5, 0.5, 200)
    for order in (4, 9):
        values = np.polynomial.Chebyshev.basis(order, [0, 400])(times_s)[:, None] + random.normal(0, 0.01, (200, 3))
        covariance = noise_covariance(times_s, values)
        assert np.sqrt(np.diag(covariance)) == approx([0.01] * 3, rel=0.25)
        assert order <= choose_smoother("polynomial", times_s, values, covariance).order <= order + 2


def test_the_smoothers_differentiate_without_lag():
    times_s = np.arange(0, 400, 2.0)
    wave = np.sin(times_s / 30)[:, None]
    for smoother in (Polynomial(times_s, 20), ZeroPhase(times_s, 0.03)):
        slopes = smoother(wave + 0.01 * np.sin(times_s)[:, None])(times_s, 1)[40:-40, 0]
        assert slopes == approx(np.cos(times_s / 30)[40:-40] / 30, abs=2e-4)

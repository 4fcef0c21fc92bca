"""Simulated telemetry that breaks the methods' assumptions. The result is within its sigma, or is warned of."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from odp import InputError
from odp.telemetry import analyze
from odp.telemetry.analysis import analyze_channels
from odp.telemetry.encounter import Encounter
from tests.benchmarks.telemetry_faults import FAULT, TRUTH, load, slew


def main_of(analysis, method=None):
    return next(iter(analysis.methods[method or analysis.best].values()))


def sigmas_off(figure):
    return abs(figure.value - figure.truth) / figure.sigma


def warns(analysis, words):
    return any(words in each for each in analysis.result.warnings)


def test_friction_holds_the_attitude_off_by_the_loops_closed_form():
    """A steady torque f on the body leaves the error -I⁻¹ f / ωₙ²."""
    encounter = Encounter(load("e3").override({"telemetry.wheels.friction": "2 mN m"}))
    settings = encounter.settings
    torque_n_m = 2e-3 * np.sum(settings.wheels.axes, axis=0)
    expected_rad = -np.linalg.solve(np.reshape(settings.inertia, (3, 3)), torque_n_m) / (2 * np.pi * 0.0299) ** 2
    assert encounter.simulation.errors_rad[1200] == approx(expected_rad, abs=0.02 * np.abs(expected_rad).max())


def test_a_drag_spike_spoils_the_controllers_method_and_the_momentum_is_chosen():
    spike = {"unit": "1", "start": "20 s", "duration": "40 s", "drag": "15 mN m"}
    analysis = analyze(load("e3").override({FAULT: spike}))
    assert abs(main_of(analysis, "hankel/filter").value / main_of(analysis).truth - 1) > 0.15
    assert analysis.best == "momentum/filter" and sigmas_off(main_of(analysis)) < 1 and warns(analysis, "friction")


def test_friction_that_the_arc_gives_is_allowed_for():
    analysis = analyze(load("e3").override({"telemetry.wheels.friction": "5 mN m"}))
    assert sigmas_off(main_of(analysis, "hankel/filter")) < 1 and analysis.result.warnings == []


def test_a_slow_fall_adds_its_time_constant_to_each_pulse_and_is_warned_of():
    encounter = Encounter(load("t16").override({TRUTH: {"telemetry.thrusters.fall_time": "10 ms"}}))
    simulation = encounter.simulation
    opened_s = np.diff(simulation.on_times_s[:, :4], axis=0)
    pulses = np.count_nonzero((opened_s > 0) & (opened_s < 0.08))
    impulse_s = -simulation.dv_km_s[-1, 2] * 1e3 * encounter.actual.mass_kg / 0.735
    assert impulse_s - opened_s.sum() == approx(0.01 * pulses, rel=0.02) and pulses > 100
    assert any("rise and fall" in each for each in analyze_channels(encounter, encounter.channels()).warnings)


@pytest.mark.parametrize(("kind", "words"), [({"thrust_loss": "40 %"}, "may be weak"), ({"leak": "20 %"}, "leak")])
def test_a_faulty_thruster_is_warned_of(kind, words):
    assert warns(analyze(load("t16").override({FAULT: {"unit": "z1", "start": "-100 s", **kind}})), words)


def test_a_slew_ends_on_the_next_rule_within_its_rate_and_is_warned_of():
    changes = slew(np.random.default_rng(1))
    with pytest.raises(InputError, match="slew_rate"):
        Encounter(load("rhea").override({key: each for key, each in changes.items() if "slew" not in key}))
    encounter = Encounter(load("rhea").override(changes))
    wanted = np.array(changes["attitude.rules.turned"]["primary"]["direction"])
    assert encounter.flyby.attitudes[-1, 2] == approx(wanted / np.linalg.norm(wanted))
    assert np.linalg.norm(encounter.flyby.rates_rad_s, axis=1).max() <= 1.5e-3
    assert np.linalg.norm(np.diff(encounter.flyby.rates_rad_s, axis=0), axis=1).max() / 0.5 == approx(1e-5, rel=0.01)
    assert np.abs(encounter.simulation.errors_rad).max() < 1e-4
    assert any("turns with" in each for each in analyze_channels(encounter, encounter.channels()).warnings)


def test_the_leak_detector_gives_the_density_and_a_mark_left_uncleared_is_warned_of(example):
    encounter = Encounter(
        example("e5", {"telemetry.smoothers": ["filter"], "telemetry.thrusters.leak_detector_lag": "6 s"})
    )
    channels = encounter.channels()
    figures = analyze_channels(encounter, channels).methods["leak-detector/filter"]
    assert all(sigmas_off(each) < 1.5 for each in figures.values())
    marks = -np.maximum.accumulate(np.abs(channels.values["leak_torque"]))
    held = analyze_channels(encounter, replace(channels, values=channels.values | {"leak_torque": marks}))
    assert any("high-water mark" in each for each in held.warnings)


@pytest.mark.parametrize(
    ("fault", "words"),
    [({"unit": "z1", "drag": "1 mN m"}, "must be one of 1, 2, 3"), ({"unit": "1"}, "needs just one of")],
)
def test_a_fault_must_suit_its_unit(fault, words):
    with pytest.raises(InputError, match=words):
        load("e3").override({FAULT: {"start": "0 s", **fault}})

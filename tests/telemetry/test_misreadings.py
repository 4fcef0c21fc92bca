"""Sound telemetry that means something other than odp takes it to. None may give a wrong number in silence."""

from dataclasses import replace

import pytest
from pytest import approx

from odp import InputError
from odp.telemetry.analysis import analyze_channels
from odp.telemetry.encounter import Encounter
from odp.telemetry.models.control import gains


@pytest.fixture(scope="module")
def e3(quick):
    return Encounter(quick({"telemetry.methods": ["hankel", "momentum"]}))


@pytest.fixture(scope="module")
def titan(example):
    return lambda changes: Encounter(example("t16", {"telemetry": {"fits": [], "smoothers": ["filter"]}}, changes))


def misread(encounter, **changes):
    """Each change makes a group's values from all the true ones."""
    channels = encounter.channels()
    values = {group: change(channels.values) for group, change in changes.items()}
    return analyze_channels(encounter, replace(channels, values=channels.values | values))


def test_sound_telemetry_passes_every_check(e3):
    findings = misread(e3)
    assert findings.warnings == findings.notes == []


def test_wheels_in_another_order_are_warned_of_and_not_the_best(e3):
    findings = misread(e3, wheel=lambda values: values["wheel"][:, [1, 0, 2]])
    assert findings.warnings[0].startswith("momentum/filter: The torque points over 10°")
    assert findings.warnings[1].startswith("The methods disagree") and findings.best == "hankel/filter"


def test_stuck_rates_are_warned_of(e3):
    assert "The rate channels never change" in misread(e3, rate=lambda values: 0 * values["rate"]).warnings[0]


def test_a_rate_error_without_its_proportional_term_is_not_used(e3):
    gain = gains(e3.settings.wheels)[0]
    findings = misread(e3, rate_error=lambda values: values["rate_error"] - gain * values["attitude_error"])
    peak = findings.results["hankel/filter"].main
    assert "rate_error is not K_P e" in findings.notes[0] and peak.value == approx(peak.truth, rel=0.08, abs=0)


def test_wheels_of_the_opposite_sign_give_no_negative_gm(example):
    encounter = Encounter(example("dione", {"telemetry.smoothers": ["filter"]}))
    with pytest.raises(InputError, match="the torque is the opposite of the moon's"):
        misread(encounter, wheel=lambda values: -values["wheel"])


def test_thrusters_are_not_taken_for_wheels(titan):
    with pytest.raises(InputError, match=r"telemetry\.mode: is wheels, but thrusters fire in the window"):
        analyze_channels(titan({"telemetry.mode": "wheels"}), titan({}).channels())


def test_an_attitude_that_was_not_held_is_warned_of_but_a_wide_deadband_is_not(titan):
    wide = {"telemetry.thrusters.deadband": "20 mrad", "telemetry.simulation.interval": "8 s"}
    actual = titan(wide)
    assert misread(actual).warnings == []
    supposed = titan({**wide, "attitude.rules.radar.primary.toward": "earth"})
    assert "away from the arc's attitude" in analyze_channels(supposed, actual.channels()).warnings[0]

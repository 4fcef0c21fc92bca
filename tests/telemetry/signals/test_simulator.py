"""The simulated spacecraft, against conservation laws and linear theory; and its warnings."""

import numpy as np
import pytest
from pytest import approx
from scipy import signal
from scipy.integrate import trapezoid

from odp.telemetry import predict
from odp.telemetry.encounter import Encounter
from odp.telemetry.models.geometry import off
from odp.telemetry.models.torques import TorqueSource
from odp.telemetry.signals.simulator import simulate_attitude

SHORT_T16 = {"telemetry.start": "2006-07-22 00:18 TDB", "telemetry.end": "2006-07-22 00:35 TDB"}


def test_with_no_outside_torque_the_momentum_is_kept_through_a_two_hour_turn(example):
    span = {"start": "2006-07-21 23:26:31 TDB", "end": "2006-07-22 01:26:31 TDB", "mode": "wheels"}
    encounter = Encounter(example("t16", {"telemetry": span}))
    simulation = simulate_attitude(encounter.actual, encounter.settings, np.zeros_like(encounter.actual.positions_km))
    momenta = simulation.momenta_n_m_s
    assert np.ptp(simulation.wheel_speeds_rad_s, axis=0).min() > 30  # the wheels did work
    assert np.linalg.norm(momenta - momenta[0], axis=1).max() < 1e-9 * np.linalg.norm(momenta[0])


def test_the_momentum_grows_by_the_outside_torque(quick):
    encounter = Encounter(quick())
    torques_n_m = off(encounter.actual.attitudes, sum(encounter.torques_n_m.values()))
    gained = np.diff(encounter.simulation.momenta_n_m_s[[0, -1]], axis=0)[0]
    assert gained == approx(trapezoid(torques_n_m, encounter.actual.times_s, axis=0), abs=3e-4)


def test_the_simulator_flies_the_full_sixth_order_loop_and_not_the_simple_one(quick):
    encounter = Encounter(quick())
    simulation, times_s = encounter.simulation, encounter.actual.times_s
    inertia = np.reshape(encounter.settings.inertia, (3, 3))
    about_z = np.linalg.solve(inertia, sum(encounter.torques_n_m.values()).T)[2]
    lag = np.polynomial.Polynomial([1, 2 * 0.4 / 2.34048, 2.34048**-2]) ** 2
    s = np.polynomial.Polynomial([0, 1])
    full = lag.coef[::-1], (s**2 * lag + 0.15548 * s + 0.03529).coef[::-1]
    actual = np.interp(times_s, simulation.times_s, simulation.errors_rad[:, 2])

    def miss(loop):
        return np.abs(signal.lsim(loop, -about_z, times_s - times_s[0])[1] - actual).max() / actual.max()

    assert miss(full) < 5e-4
    assert miss(([1], [1, 0.15548, 0.03529])) > 0.02


def test_the_flows_torque_takes_its_area_and_centre_from_a_table_or_from_components(quick, tmp_path):
    def torque_n_m(area):
        return Encounter(quick({"drag.enceladus.area": {**area, "replace": True}})).torques_n_m[TorqueSource.FLOW]

    # E3 flies along -X: azimuth 180°, halfway between two of the table's.
    rows = [
        f"{azimuth},{elevation},{18.401 + (azimuth - 180) / 45},0,{0.853 + elevation / 90},-0.4"
        for azimuth in range(15, 360, 30)
        for elevation in range(-90, 91, 30)
    ]
    header = "azimuth [deg],elevation [deg],area [m2],cp_x [m],cp_y [m],cp_z [m]"
    (tmp_path / "areas.csv").write_text("\n".join([header, *rows]))
    half = {"shape": "sphere", "radius": f"{(18.401 / 2 / np.pi) ** 0.5} m"}
    pair = {"a": {**half, "center": "[0, 1.706, 0] m"}, "b": {**half, "center": "[0, 0, -0.8] m"}}
    constant = Encounter(quick()).torques_n_m[TorqueSource.FLOW]
    assert torque_n_m({"components": pair}) == approx(constant, abs=1e-9)
    assert torque_n_m({"file": tmp_path / "areas.csv"}) == approx(constant, abs=0.005 * np.abs(constant).max())


def test_telemetry_is_uneven_noisy_rounded_and_seeded(quick):
    encounter = Encounter(quick())
    channels = encounter.channels()
    steps_s, speeds_rpm = np.diff(channels.tdb_s), channels.values["wheel"] * 30 / np.pi
    assert steps_s.mean() == approx(4, abs=0.02) and steps_s.std() > 0.5
    assert speeds_rpm / 0.05 == approx(np.round(speeds_rpm / 0.05))
    assert speeds_rpm[:30].std(axis=0) == approx([0.1] * 3, rel=0.4)
    assert np.array_equal(encounter.channels().values["wheel"], channels.values["wheel"])
    assert not np.array_equal(encounter.channels(seed=2).values["wheel"], channels.values["wheel"])


def test_thrusters_hold_the_deadband_and_spend_what_the_torque_asks(example):
    still = {"attitude.rules.radar": {"primary": {"axis": "-X", "toward": "inertial", "direction": [1, 0, 0]}}}
    pushed = {"telemetry.steady_torque": "[0.05, 0, 0] N m", "telemetry.find": "nothing", "telemetry.fits": []}
    airless = {"drag.titan.enabled": False, "telemetry.simulation.truth": {"replace": True}}
    still["attitude.rules.radar"]["replace"] = True
    prediction = predict(example("t16", SHORT_T16, still, pushed, airless))
    simulation = prediction.to_dataset()
    assert 1.9 < np.abs(simulation.pointing_error_mrad).max() < 2.5
    impulse_n_s = 0.05 * 1020 / 1.58
    assert simulation.thruster_dv_mm_s[-1].values == approx([0, 0, -1e3 * impulse_n_s / 2690], rel=0.01, abs=1e-9)
    assert prediction.warnings == []


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"speeds": "-1980 rpm"}, ["Overspeed: wheel 1 reaches its limit of 2000 rpm at +38 s", "Loss of control"]),
        (
            {"speeds": "[100, 900, 900] rpm", "low_speed_time": "5 min"},
            ["Low speed: wheel 1 runs below 300 rpm for 10 min"],
        ),
        ({"max_torque": "0.002 N m"}, ["Loss of control", "of the controller's authority"]),
    ],
)
def test_wheels_in_trouble_are_warned_of(quick, changes, words):
    warnings = " ".join(predict(quick({"telemetry.wheels": changes})).warnings)
    assert all(word in warnings for word in words)
    assert predict(quick()).warnings == []


def test_control_is_kept_below_the_tumble_density_and_lost_above_it(example, t16):
    tumble = t16.summary["prediction"]["tumble_density_kg_m3"]["value"]
    actual = t16.methods[t16.best]["peak_density_kg_m3"].truth
    for share, lost in ((0.97, False), (1.1, True)):
        denser = {"telemetry.simulation.truth.drag.titan.atmosphere.scale": share * tumble / actual}
        assert any("Loss of control" in text for text in predict(example("t16", SHORT_T16, denser)).warnings) == lost


def test_a_flyby_at_the_lowest_safe_altitude_leaves_just_the_margin(example, t16):
    lowest_km = t16.summary["prediction"]["lowest_safe_altitude_km"]["value"]
    there = predict(example("t16", SHORT_T16, {"spacecraft.encounter.altitude": f"{lowest_km} km"}))
    assert there.figures["authority_used"].value == approx(0.75, abs=0.003)
    assert all(figure.sigma > 0 for figure in there.figures.values())

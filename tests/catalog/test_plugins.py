"""A user's own force and measurement, against closed forms."""

import numpy as np
import pytest

import odp
from odp.catalog import plugins
from odp.core.epochs import format_time
from odp.dynamics.model import Dynamics
from odp.studies.execution.inputs import Packer
from tests.support import FLYBY_S, SIMULATED, flyby_arc

FILE = """
import odp

@odp.user_force(size="km/s2")
def sunward(at, size):
    return size * at.toward("sun")
"""


@pytest.fixture(autouse=True)
def registry(monkeypatch):
    monkeypatch.setattr(plugins, "_REGISTERED", {})

    @odp.user_force(size="km/s2")
    def sunward(at, size):
        return size * at.toward("sun")

    @odp.user_force(acceleration=("km/s2", 3))
    def steady(at, acceleration):
        return acceleration

    @odp.user_measurement("m", bias="m")
    def altitude(at, bias):
        return 1e3 * (at.distance_km("titan") - 2575) + bias


def test_a_force_acts_within_its_span_and_moves_the_spacecraft_by_half_a_t_squared():
    span = {"start": "2005-09-06 00:00:40 TDB", "end": "2005-09-06 00:01:20 TDB"}
    arc = flyby_arc({"user_forces.steady": {"acceleration": "[0, 0, 1] mm/s2", **span}})
    dynamics = Dynamics(arc)
    off = dynamics.prior_values() | {"user_forces.steady.acceleration": np.zeros(3)}
    with_it, without = (dynamics.propagate(values, 100.0).states("spacecraft", 100.0)[0] for values in (None, off))
    assert (with_it - without)[[2, 5]] * 1e6 == pytest.approx([40**2 / 2 + 40 * 20, 40], rel=1e-5)


def test_a_forces_parameter_is_recovered_from_simulated_tracking(tmp_path):
    force = {"user_forces.pioneer": {"model": "sunward", "size": {"value": "0 m/s2", "sigma": "1e-7 m/s2"}}}
    solution = odp.fit(flyby_arc(SIMULATED, force, {"simulation.truth.user_forces.pioneer.size": "8.74e-8 m/s2"}))
    found = solution.summary["parameters"]["user_forces.pioneer.size"]
    assert found["sigma"] < 1e-8
    assert found["value"] == pytest.approx(8.74e-8, abs=3 * found["sigma"])
    solution.save(tmp_path / "solution.nc")
    plugins._REGISTERED.clear()
    assert odp.open_solution(tmp_path / "solution.nc").summary["parameters"]["user_forces.pioneer.size"] == found


def test_altimetry_finds_its_bias_and_a_moons_shift(tmp_path):
    truth, times_s = Dynamics(flyby_arc()), FLYBY_S + np.linspace(-600, 600, 41)
    values = truth.prior_values()
    start = {
        key: f"{values[f'spacecraft.{key}'].tolist()} {unit}"
        for key, unit in (("position", "km"), ("velocity", "km/s"))
    }
    values["bodies.titan.position"] = values["bodies.titan.position"] + [0.3, -0.2, 0.1]
    apart_km = truth.propagate(values).states("spacecraft", times_s, "titan")[:, :3]
    heights_km = np.linalg.norm(apart_km, axis=1) - 2575 + 0.025
    rows = [
        f"{format_time(truth.arc.epoch + t, decimals=6)},{km:.9f}" for t, km in zip(times_s, heights_km, strict=True)
    ]
    (tmp_path / "radar.csv").write_text("\n".join(["time,value [km]", *rows]))
    table = {"file": str(tmp_path / "radar.csv"), "sigma": "1 cm", "bias": {"value": "0 m", "sigma": "1 km"}}
    craft = {"replace": True, "mass": "2770 kg", **start}
    arc = flyby_arc({"user_data.altitude": table, "spacecraft": craft, "bodies.titan.position.sigma": "1 km"})
    summary = odp.fit(arc).summary
    bias = summary["parameters"]["user_data.altitude.bias"]
    assert summary["residuals"]["user_altitude"]["rms"] < 0.001
    assert bias["sigma"] < 1
    assert bias["value"] == pytest.approx(25, abs=bias["sigma"])


def test_a_file_in_odp_plugins_is_run_and_an_edit_of_it_changes_a_studys_key(tmp_path, monkeypatch):
    keys = []
    for name, text in (("one.py", FILE), ("two.py", FILE.replace("size *", "2 * size *"))):
        plugins._REGISTERED.clear()
        (tmp_path / name).write_text(text)
        monkeypatch.setenv("ODP_PLUGINS", str(tmp_path / name))
        keys.append(Packer().key(flyby_arc({"user_forces.sunward.size": "1e-9 m/s2"})))
    assert keys[0] != keys[1]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"user_forces.sunwards": {}}, "no function 'sunwards' has been registered.*ODP_PLUGINS.*'sunward'"),
        ({"user_forces.sunward": {}}, "user_forces.sunward.size: sunward needs a value"),
        ({"user_forces.sunward.size": "1 km"}, "user_forces.sunward.size: 'km' is the wrong kind of unit"),
        ({"user_forces.sunward.sise": "1 m/s2"}, "sise: unknown key. Did you mean 'size'"),
        ({"user_forces.faulty": {}}, r"the plug-in faulty failed: .*test_plugins.py, line \d+: ZeroDivisionError"),
        ({"user_forces.flat": {}}, "the plug-in flat must return the shape"),
    ],
)
def test_a_fault_is_named(table, message):
    @odp.user_force()
    def faulty(at):
        return 1 / 0

    @odp.user_force()
    def flat(at):
        return np.zeros((len(at), 2))

    with pytest.raises(odp.InputError, match=message):
        Dynamics(flyby_arc(table)).propagate()

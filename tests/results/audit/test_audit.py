"""The audit of what an arc leaves out, against fits that estimate it in full."""

import tomllib

import numpy as np
import pytest

import odp
from odp.cli.main import main
from odp.core.parameters import ParameterSet
from odp.dynamics.model import Dynamics
from odp.dynamics.partials.forced_response import displacements
from odp.dynamics.partials.sensitivity import Sensitivity
from odp.dynamics.propagation.collocation import node_times_s
from odp.results.audit.harmonics import kaula_constant
from tests.support import DRAG, SIMULATED, arc_with_file, at, flyby_arc, simulated_tracking

NOISE = {"stochastics.noise": {"batch": "8 h", "sigma": "2e-12 km/s2"}, "filter.edit_outliers": False}
BURN = {"impulses.trim": {"time": at(60_000), "dv": "[30, -20, 10] mm/s", "frame": "RTN"}}


def test_the_response_to_an_acceleration_is_that_of_a_propagation_with_it():
    thrust = {"thrust.steady": {"start": at(0), "end": at(2e5), "dv": "[0.2, 0, -0.4] mm/s"}}
    plain = Dynamics(flyby_arc(BURN))
    values = plain.prior_values()
    forced = Dynamics(flyby_arc(BURN, thrust))
    trajectory, other = plain.propagate(), forced.propagate(forced.prior_values() | values)
    sensitivity = Sensitivity(plain, values, ParameterSet(plain.parameters), trajectory)
    accelerations = np.tile([[1e-12], [0.0], [-2e-12]], (node_times_s(sensitivity.knots_s).size, 1, 1))
    times_s = np.linspace(1e4, 2e5, 20)
    expected = other.states("spacecraft", times_s) - trajectory.states("spacecraft", times_s)
    positions, velocities = displacements(sensitivity, accelerations).at(times_s)
    assert positions == pytest.approx(expected[:, :3], abs=1e-3 * np.abs(expected[:, :3]).max())
    assert velocities == pytest.approx(expected[:, 3:], abs=1e-3 * np.abs(expected[:, 3:]).max())


@pytest.fixture(scope="module")
def without_drag(tmp_path_factory):
    """Simulated with drag, and fitted with no table for it."""
    return odp.fit(arc_with_file(simulated_tracking(DRAG), tmp_path_factory.mktemp("audit"), NOISE))


def omission_of(solution, key):
    return next(each for each in solution.result.audit if each.key == key)


@pytest.mark.parametrize(
    ("key", "zero"),
    [
        ("drag.titan", {"cd.value": 0.0}),
        ("sunlight", {"scale": {"value": 0.0, "sigma": 1.0}}),
        ("generator", {}),
        ("bodies.titan", {}),
    ],
)
def test_the_audit_foretells_a_fit_with_its_lines(without_drag, key, zero):
    omission = omission_of(without_drag, key)
    lines = tomllib.loads(omission.arc_lines.replace(f"# In [{key}]:", f"[{key}]"))
    arc = without_drag.arc.override(lines).override({key: zero} if zero else {})
    before, after = (each.result.targets["flyby"] for each in (without_drag, odp.fit(arc)))
    shift_km = np.hypot(*(after.figures[key].value - before.figures[key].value for key in ("b_dot_t_km", "b_dot_r_km")))
    growths = np.linalg.eigvals(np.linalg.solve(before.covariance[:2, :2], after.covariance[:2, :2]))
    widening = max(np.sqrt(growths.max()), after.time_of_flight_sigma_s / before.time_of_flight_sigma_s)
    assert omission.targets["flyby"].shift_km == pytest.approx(shift_km, rel=0.1)
    assert omission.targets["flyby"].widening == pytest.approx(widening, rel=0.05)


def test_missing_drag_is_a_doubt_that_its_lines_settle(without_drag):
    (doubt,) = [each for each in without_drag.result.doubts if "drag" in each.message]
    assert (doubt.kind, doubt.target, without_drag.trusted) == ("omitted_force", "flyby", False)
    assert doubt.message in without_drag.summary["warnings"]
    assert odp.fit(without_drag.arc.override(tomllib.loads(doubt.arc_lines))).trusted


@pytest.mark.parametrize("key", ["drag.titan.enabled", "drag.enabled"])
def test_a_dropped_table_is_audited(key):
    solution = odp.fit(flyby_arc(SIMULATED, DRAG, NOISE).override({key: False}))
    assert omission_of(solution, "drag.titan").dropped and not solution.trusted


def test_what_an_arc_has_or_switches_off_is_not_audited():
    arc = flyby_arc(SIMULATED, DRAG, NOISE, {"sunlight.area": "13 m2", "bodies.titan.j3": 0.0})
    solution = odp.fit(arc)
    assert solution.trusted
    assert not {"drag.titan", "sunlight"} & {each.key for each in solution.result.audit}
    assert "j3" not in omission_of(solution, "bodies.titan").arc_lines
    assert "audit" not in odp.fit(arc.override({"filter.audit": False})).summary


@pytest.mark.parametrize(
    ("gm_km3_s2", "radius_km", "published"),
    [(398600.4, 6378.0, 1e-5), (324858.6, 6051.0, 1.2e-5), (42828.4, 3396.0, 8.5e-5), (4902.8, 1738.0, 2.5e-4)],
)
def test_kaulas_constant_is_of_the_size_that_published_fields_use(gm_km3_s2, radius_km, published):
    assert 0.6 < kaula_constant(gm_km3_s2, radius_km) / published < 1.6


def test_the_weather_is_audited_as_a_fit_of_zenith_delays_finds_it(tmp_path):
    """With so few passes, each has a trial parameter of its own."""
    arc = arc_with_file(simulated_tracking(DRAG), tmp_path, DRAG, NOISE)
    solution = odp.fit(arc)
    omission = omission_of(solution, "stations")
    before, after = (
        each.result.targets["flyby"] for each in (solution, odp.fit(arc.override(tomllib.loads(omission.arc_lines))))
    )
    shift_km = np.hypot(*(after.figures[key].value - before.figures[key].value for key in ("b_dot_t_km", "b_dot_r_km")))
    assert omission.targets["flyby"].shift_km == pytest.approx(shift_km, rel=0.1)
    assert "stations" not in {each.key for each in odp.fit(arc.override({"stations.troposphere": False})).result.audit}


def test_a_guessed_field_is_a_doubt_where_a_tenth_of_it_would_still_matter(tmp_path):
    flyby = ["--near", "2032-05-05 10:00", "--altitude", "300 km", "--v-inf", "9 km/s"]
    assert main(["init", "--target", "earth", *flyby, "--out", tmp_path / "earth.toml"]) == 0
    (doubt,) = odp.fit(odp.load_arc(tmp_path / "earth.toml")).result.doubts
    assert doubt.kind == "omitted_force" and "other harmonics" in doubt.message

"""Mapping to the B-plane: its partials, its ellipse, and the flybys that have none."""

import numpy as np
import pytest

import odp
from odp.core.epochs import parse_time
from odp.core.parameters import ParameterSet
from odp.dynamics.model import Dynamics
from odp.geometry.bplane import Ellipse, find_flyby
from tests.support import DRAG, assert_partials, dense_design, flyby_arc

TITAN = {"bodies.titan": {"position.sigma": "0.3 km", "velocity.sigma": "2 mm/s", "gm.sigma": "1 km3/s2"}}


def test_an_arc_started_from_encounter_conditions_meets_them():
    flyby = odp.fit(flyby_arc(DRAG)).summary["targets"]["flyby"]
    found = [flyby[key]["value"] for key in ("b_dot_t_km", "b_dot_r_km", "v_inf_km_s", "tca_tdb_s")]
    assert found == pytest.approx([-327, 3908, 5.645, parse_time("2005-09-07 08:13:02 TDB")], rel=0, abs=1e-5)


def test_pitfall_6_the_b_planes_partials_match_finite_differences():
    dynamics = Dynamics(flyby_arc(DRAG, TITAN))
    values, parameters, trajectory = dynamics.prior_values(), ParameterSet(dynamics.parameters), dynamics.propagate()

    def flyby(values):
        return find_flyby(dynamics, values, dynamics.propagate(values), "flyby", dynamics.arc.targets["flyby"])

    partials, _ = dense_design(dynamics, values, parameters, trajectory, flyby(values).gradient(trajectory, parameters))
    in_km = np.array([1, 1, 5.6, 5.6, 1, 1e5])
    assert_partials(lambda values: flyby(values).values * in_km, partials * in_km[:, None], parameters, values, 1e-4)


def test_pitfall_18_the_moons_own_error_counts_in_the_ellipse_and_the_time():
    exact = {"spacecraft": {"position.sigma": "0 km", "velocity.sigma": "0 km/s"}, "epoch": "2005-09-07 08:00 TDB"}
    flyby = odp.fit(flyby_arc(exact, {"bodies.titan.position.sigma": "2 km"})).summary["targets"]["flyby"]
    assert [flyby["smaa_km"], flyby["smia_km"]] == pytest.approx([2, 2], rel=0.05)
    assert flyby["time_of_flight_sigma_s"] == pytest.approx(2 / 5.645, rel=0.1)


@pytest.mark.parametrize("theta_deg", [0, 30, 90, 150])
def test_an_ellipses_angle_runs_from_t_toward_r(theta_deg):
    major = np.array([np.cos(np.radians(theta_deg)), np.sin(np.radians(theta_deg)), 0])
    assert Ellipse.of(np.diag([1.0, 1.0, 4.0]) + 8 * np.outer(major, major)) == pytest.approx((3, 1, theta_deg, 2))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        (
            {"targets.flyby": {"near": "2005-09-08 20:00 TDB", "window": "1 h"}},
            "no closest approach to titan within 1 h",
        ),
        (
            {"spacecraft.encounter": {"ra": "270 deg", "dec": "66.56072 deg", "pole": "body"}},
            "along the B-plane's pole",
        ),
        (
            {
                "spacecraft": {"encounter.enabled": False, "center": "titan"},
                "spacecraft.position": "[9000, 0, 0] km",
                "spacecraft.velocity": "[0, 0.9, 0] km/s",
            },
            "bound to the body",
        ),
    ],
)
def test_pitfall_19_a_flyby_with_no_b_plane_says_why(changes, cause):
    with pytest.raises(odp.InputError, match=f"targets.flyby: .*{cause}"):
        odp.fit(flyby_arc(changes))

"""States from orbital elements, from a B-plane's angle, and from odp's own knowledge of the moons."""

import numpy as np
import pytest
import spiceypy as spice

import odp
from odp.catalog.files import built_in
from odp.core.epochs import parse_time
from odp.dynamics.built_in_moons import CIRCLE_ERROR, circle_state
from odp.dynamics.model import Dynamics
from odp.ephemeris.kernels import Kernels
from odp.ephemeris.pool import only_loaded
from odp.ephemeris.spk import spk_states
from tests.support import flyby_arc

EPOCH, MARS_GM = "2013-12-28 18:00 TDB", 42828.37
ANGLES = {"inclination": "86 deg", "ascending_node": "230 deg", "argument_of_periapsis": "345 deg"}


def at_mars(elements, **keys):
    spacecraft = {"mass": "650 kg", "elements": ANGLES | elements, **keys}
    tables = {
        "system": "mars",
        "epoch": EPOCH,
        "spacecraft": spacecraft,
        "bodies": {"mars": {"gm": f"{MARS_GM} km3/s2"}},
    }
    values = Dynamics(odp.Arc.from_dict(tables)).prior_values()
    return np.append(values["spacecraft.position"], values["spacecraft.velocity"])


@pytest.mark.parametrize(
    "shape",
    [
        {"semi_major_axis": "9000 km", "eccentricity": 0.6},
        {"periapsis": "3600 km", "apoapsis": "14400 km"},
        {"semi_major_axis": "9000 km", "apoapsis": "14400 km"},
        {"semi_major_axis": "9000 km", "periapsis": "3600 km"},
        {"eccentricity": 0.6, "apoapsis": "14400 km"},
    ],
)
def test_any_two_of_size_and_shape_give_spices_conic(shape):
    expected = spice.conics(np.array([3600, 0.6, *np.radians([86, 230, 345]), 0, -1200, MARS_GM]), 0.0)
    assert at_mars(shape | {"periapsis_time": "2013-12-28 17:40 TDB"}) == pytest.approx(expected, rel=1e-12)


def test_elements_may_refer_to_the_centres_equator(outside):
    state = at_mars({"periapsis": "3600 km", "eccentricity": 2, "true_anomaly": "-90 deg", "plane": "equator"})
    with only_loaded([outside("pck00010.tpc")]):
        pole = spice.pxform("IAU_MARS", "J2000", parse_time(EPOCH))[:, 2].copy()
    assert np.degrees(spice.vsep(pole, np.cross(state[:3], state[3:]))) == pytest.approx(86, abs=0.01)
    assert np.linalg.norm(state[:3]) == pytest.approx(3 * 3600)


@pytest.mark.parametrize(
    ("elements", "keys", "cause"),
    [
        ({"semi_major_axis": "9000 km", "eccentricity": 2}, {}, "negative semi_major_axis"),
        ({"periapsis": "9000 km"}, {}, "exactly two"),
        ({"periapsis": "9000 km", "eccentricity": 2, "true_anomaly": "130 deg"}, {}, "beyond the asymptotes"),
        ({"periapsis": "9000 km", "eccentricity": 0}, {"position": "[9000, 0, 0] km"}, "another way too"),
    ],
)
def test_impossible_elements_are_refused(elements, keys, cause):
    with pytest.raises(odp.InputError, match=cause):
        at_mars({"true_anomaly": "0 deg"} | elements, **keys)


def test_a_b_plane_may_be_given_by_its_angle_and_altitude():
    encounter = {
        key: value for key, value in flyby_arc().to_dict()["spacecraft"]["encounter"].items() if key[:2] != "b_"
    }
    arc = flyby_arc({"spacecraft.encounter": encounter | {"replace": True, "b_angle": "30 deg", "altitude": "950 km"}})
    flyby = odp.fit(arc).summary["targets"]["flyby"]
    assert np.degrees(np.arctan2(flyby["b_dot_r_km"]["value"], flyby["b_dot_t_km"]["value"])) == pytest.approx(30)
    assert flyby["altitude_km"]["value"] == pytest.approx(950, abs=1e-3)


@pytest.mark.parametrize(
    ("name", "epoch"),
    [("050623R_SCPSE_05132_05150.bsp", "2005-05-29 TDB"), ("151116R_SCPSE_15261_15280.bsp", "2015-10-07 TDB")],
)
def test_tabulated_moons_are_as_near_jpls_as_stated(outside, name, epoch):
    spacecraft = {"mass": "2500 kg", "spk": outside(name)}
    dynamics = Dynamics(odp.Arc.from_dict({"epoch": epoch, "spacecraft": spacecraft, "moons": {"built_in": True}}))
    for moon in built_in().moons:
        miss = (
            dynamics.prior_values()[f"bodies.{moon}.position"]
            - spk_states(outside(name), moon, "barycenter", parse_time(epoch))[0, :3]
        )
        assert np.linalg.norm(miss) < built_in().bodies[moon].table_error_km
    assert "may be off by" in dynamics.notes[-1]


@pytest.mark.parametrize(
    ("planet", "name", "epoch"),
    [
        ("jupiter", "jup310-2015-03-02.bsp", "2015-03-03 TDB"),
        ("saturn", "070705R_SCPSE_07140_07155.bsp", "2007-05-28 TDB"),
    ],
)
def test_mean_circles_are_as_near_jpls_orbits_as_stated(outside, planet, name, epoch):
    catalog, tdb_s = built_in(planet), parse_time(epoch)
    for moon in (moon for moon in catalog.moons if catalog.bodies[moon].synchronous):
        expected = spk_states(outside(name), moon, planet, tdb_s, catalog).reshape(2, 3)
        miss = circle_state(Kernels(catalog=catalog), moon, tdb_s).reshape(2, 3) - expected
        assert (np.linalg.norm(miss, axis=1) < CIRCLE_ERROR * np.linalg.norm(expected, axis=1)).all(), moon


def test_a_moon_that_tumbles_has_no_state_outside_the_table():
    tables = {"epoch": "2035-01-01 TDB", "spacecraft": flyby_arc().to_dict()["bodies"]["titan"] | {"mass": "1 t"}}
    assert "hyperion" in Dynamics(odp.Arc.from_dict(tables | {"moons": {"built_in": True}})).system.left_out
    with pytest.raises(odp.InputError, match="no built-in state at this epoch"):
        Dynamics(odp.Arc.from_dict(tables | {"bodies": {"hyperion": {"built_in": True}}}))

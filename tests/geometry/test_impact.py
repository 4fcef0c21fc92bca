"""The B-plane's impact region, against closed forms and against paths that are followed point by point."""

import numpy as np
import pytest
import spiceypy as spice
from scipy.spatial.transform import Rotation

import odp
from odp.core.errors import InputError
from odp.core.maths.conics import impact_radius_km, periapsis_state
from odp.geometry.impact import ImpactRegion
from odp.maneuvers.dispersion import probability_inside

TURN = Rotation.from_rotvec([0.4, -0.9, 0.7]).as_matrix()


def test_a_sphere_gives_the_impact_radius():
    outline_km = ImpactRegion(TURN / 2575.0, 8978.0 / 5.5**2).outline_km()
    assert np.hypot(*outline_km.T) == pytest.approx(impact_radius_km(2575.0, 8978.0, 5.5), rel=1e-12)


def test_without_gravity_it_is_the_ellipsoids_shadow():
    radii_km = np.array([13.0, 11.4, 9.1])
    outline_km = ImpactRegion(TURN / radii_km[:, None], 1e-9).outline_km()
    shadow_km2 = (TURN.T * radii_km**2 @ TURN)[1:, 1:]
    assert np.sum(outline_km @ np.linalg.inv(shadow_km2) * outline_km, axis=1) == pytest.approx(1.0, abs=1e-8)


@pytest.mark.parametrize("vertex", [100, 5000, 11000])
def test_a_hyperbola_on_the_outline_grazes_an_oblate_planet(vertex):
    gm, v_inf_km_s, to_unit_sphere = 3.793e7, 6.0, TURN / np.array([[60268.0], [60268.0], [54364.0]])
    b_km = np.append(0.0, ImpactRegion(to_unit_sphere, gm / v_inf_km_s**2).outline_km()[vertex])
    state = periapsis_state(np.eye(3)[0], b_km, v_inf_km_s, gm)
    path_km = np.array([spice.prop2b(gm, state, time_s)[:3] for time_s in np.arange(-900.0, 900.0)])
    assert np.linalg.norm(path_km @ to_unit_sphere.T, axis=1).min() == pytest.approx(1.0, abs=3e-8)


def test_the_chance_of_impact_matches_a_count_of_samples():
    radii_km, mean_km, covariance = np.array([13.0, 11.4, 6.0]), np.array([9.0, -5.0]), np.array([[9, 4], [4, 3.0]])
    region = ImpactRegion(TURN / radii_km[:, None], 1e-9)
    samples = np.random.default_rng(1).multivariate_normal(mean_km, covariance, 400_000)
    inverse = np.linalg.inv((TURN.T * radii_km**2 @ TURN)[1:, 1:])
    inside = np.mean(np.sum(samples @ inverse * samples, axis=1) < 1)
    assert probability_inside(mean_km, covariance, region.outline_km()) == pytest.approx(inside, abs=0.002)


ENCELADUS = """
format = 1
epoch = "2008-03-12 18:00 TDB"
[bodies.enceladus]
center = "saturn"
position = "[-166766, 169850, 1830] km"
velocity = "[-8.9499, -8.8026, 1.4185] km/s"
[spacecraft]
mass = "2530 kg"
position = { sigma = "30 m" }
velocity = { sigma = "100 mm/s" }
[spacecraft.encounter]
body = "enceladus"
time = "2008-03-12 19:07:17 TDB"
v_inf = "14.41 km/s"
ra = "1.21 deg"
dec = "-75.39 deg"
b_dot_t = "121.0 km"
b_dot_r = "232.4 km"
[impulses.trim]
time = "2008-03-12 18:10 TDB"
dv = "[0, 0, 0] m/s"
[targets.flyby]
body = "enceladus"
near = "2008-03-12 19:07 TDB"
window = "30 min"
"""


def test_a_design_is_judged_against_the_long_axis_and_not_the_sphere_of_altitude(tmp_path):
    (tmp_path / "a.toml").write_text(ENCELADUS)

    def chance(altitude_km):
        aim = {"b_dot_t": "121.0 km", "b_dot_r": "232.4 km", "altitude": f"{altitude_km} km"}
        arc = odp.load_arc(tmp_path / "a.toml", {"targets.flyby.aim": aim})
        return odp.design_maneuver(arc, burn="trim").summary["delivery"]["impact_probability"]

    # The surface is 8.7 km above the sphere there, and the delivery's sigma is 0.4 km.
    assert 0.1 < chance(9.0) < 0.5
    assert chance(12.0) < 1e-6
    with pytest.raises(InputError, match="inside enceladus"):
        chance(7.5)

"""Each force, built from plain values with no arc, against its closed form."""

import numpy as np
import pytest

from odp.core.constants import AU_KM, YEAR_S
from odp.core.parameters import Parameter
from odp.dynamics.environment.atmosphere import exponential
from odp.dynamics.environment.shape import constant_area
from odp.dynamics.force import Force, Nodes
from odp.dynamics.forces.drag import BodyDrag, Drag
from odp.dynamics.forces.maneuvers import FramedVector, burn_segment, fixed_time
from odp.dynamics.forces.rtg import RtgRadiation
from odp.dynamics.forces.solar_pressure import Shadow, SolarPressure
from odp.dynamics.forces.thrust import Thrust


def accelerations(force: Force, nodes: Nodes) -> np.ndarray:
    return force.accelerations(force.model({each.path: each.value for each in force.parameters}), nodes)


def test_sunlight_is_4_54_micropascals_at_1_au_and_nothing_in_shadow():
    force = SolarPressure(area_m2=10.0, shadows=[Shadow(0, 6000.0, 6000.0)])
    nodes = Nodes.about_one_body([[0, 7000, 0, 0, 0, 0], [-7000, 0, 0, 0, 0, 0]], mass_kg=100, sun_km=[AU_KM, 0, 0])
    lit, shaded = accelerations(force, nodes)
    assert lit[0] * 1e3 == pytest.approx(-4.54e-6 * 10 / 100, rel=1e-3)
    assert not shaded.any()


def test_drag_is_half_rho_v_squared_cd_a_over_m():
    cd = Parameter("cd", np.array([2.0]), np.zeros(1))
    air = BodyDrag(0, cd, exponential(6000.0, 200.0, 1e-9, 50.0), constant_area(10.0))
    found_km_s2 = accelerations(Drag({"planet": air}), Nodes.about_one_body([6250, 0, 0, 0, 8, 0], mass_kg=500))[0]
    assert found_km_s2 * 1e3 == pytest.approx([0, -0.5 * 1e-9 / np.e * 8000**2 * 2 * 10 / 500, 0])


def test_rtg_recoil_halves_in_a_half_life():
    force = RtgRadiation(FramedVector([], lambda _: np.array([0, 0, 1e-8])), half_life_s=87.7 * YEAR_S)
    nodes = Nodes.about_one_body([[1e6, 0, 0, 0, 1, 0]] * 2, mass_kg=1000, times_s=[0, 87.7 * YEAR_S])
    assert accelerations(force, nodes)[:, 2] * 1e11 == pytest.approx([1, 0.5])


def test_a_burn_gives_its_dv_and_follows_the_rocket_equation():
    dv = FramedVector([], lambda _: np.array([0.6, 0, 0]))
    segment, final_kg = burn_segment("burn", fixed_time("start", 0.0), dv, 1000.0, mass_kg=2000, exhaust_km_s=3.0)
    nodes = Nodes.about_one_body([[1e6, 0, 0, 0, 1, 0]] * 1000, times_s=np.arange(1000) + 0.5)
    assert accelerations(Thrust([segment], 0.0), nodes).sum(axis=0) == pytest.approx([0.6, 0, 0])
    assert final_kg == pytest.approx(2000 * np.exp(-0.2))

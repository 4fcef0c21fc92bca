"""Light time and the small delays, against SPICE and published values."""

import numpy as np
import pytest
import spiceypy as spice
from scipy.integrate import quad

from odp.core.constants import AU_KM, DAY_S, LIGHT_KM_S
from odp.core.maths.chebyshev import tabulate
from odp.dynamics.model import Dynamics
from odp.ephemeris.kernels import BUILT_IN
from odp.ephemeris.pool import only_loaded
from odp.ephemeris.spk import spk_states
from odp.ephemeris.stations import NetworkModel, build_network
from odp.measurements.radio.light_time import Geometry, Links, shapiro_delay_s, solve_light_time
from odp.measurements.radio.media import corona_delay_s
from odp.measurements.radio.troposphere import chao_mapping, niell_mapping
from tests.support import flyby_arc

SUN_GM, SUN_RADIUS_KM = 1.32712440018e11, 695700.0
TIMES_S = np.linspace(20000, 80000, 25).round()


@pytest.fixture(scope="module")
def jpl(outside):
    """JPL's Cassini on 2005-08-27, received at DSS-14 and sent from DSS-43, with no gravity and perfect clocks."""
    kernel = outside("050922R_SCPSE_05225_05245.bsp")
    base = {
        "format": 1,
        "epoch": "2005-08-27 00:00 TDB",
        "end": "2005-08-28 00:00 TDB",
        "spacecraft": {"mass": "2770 kg", "spk": str(kernel)},
    }
    dynamics = Dynamics(flyby_arc(base=base))
    epoch_s, knots_s = dynamics.arc.epoch, np.linspace(0, DAY_S, 200)
    cassini = tabulate(lambda t: spk_states(kernel, "spacecraft", "barycenter", epoch_s + t)[:, :3], knots_s, 6)
    network = build_network(NetworkModel(epoch_s, tides=False, relativity=False), dynamics.planets, ["dss14", "dss43"])
    clocks = tabulate(lambda t: np.zeros((len(t), 6)), knots_s, 2)
    zeros, ones = np.zeros(len(TIMES_S)), np.ones(len(TIMES_S), dtype=np.int64)
    kernels = [kernel, *BUILT_IN, outside("earthstns_itrf93_050714.bsp")]
    geometry = Geometry(dynamics.planets, cassini, network.positions, clocks, 0.0, 0.0)
    return geometry, Links(TIMES_S, zeros, 0 * ones, ones, zeros, zeros), epoch_s, kernels


def test_newtonian_light_time_matches_spice_to_a_centimetre(jpl):
    geometry, links, epoch_s, kernels = jpl
    expected_s = []
    with only_loaded(kernels):
        for time_s in epoch_s + TIMES_S:
            down_s = spice.spkezp(-82, time_s, "J2000", "CN", 399014)[1]
            expected_s.append(down_s + spice.spkezp(399043, time_s - down_s, "J2000", "CN", -82)[1])
    one_way_km = (solve_light_time(geometry, links).round_trips_s - expected_s) * LIGHT_KM_S / 2
    assert np.abs(one_way_km).max() < 1e-5


def test_the_suns_delay_enters_both_legs_as_the_integral_of_its_potential(jpl):
    geometry, links, epoch_s, kernels = jpl
    delay_s = (
        solve_light_time(geometry._replace(sun_gm_km3_s2=SUN_GM), links).round_trips_s
        - solve_light_time(geometry, links).round_trips_s
    )
    with only_loaded(kernels):
        earth, cassini = (spice.spkgps(body, epoch_s + TIMES_S[12] - 5000, "J2000", 10)[0] for body in (399, -82))
    per_km = quad(lambda share: 1 / np.linalg.norm(earth + share * (cassini - earth)), 0, 1)[0]
    assert delay_s[12] == pytest.approx(4 * SUN_GM / LIGHT_KM_S**3 * per_km * np.linalg.norm(cassini - earth), rel=1e-3)


@pytest.mark.parametrize(("nearest_radii", "planet_au"), [(1, 1.52), (1.6, 8.4), (5, 9.5)])
def test_the_delay_at_conjunction_matches_wills_formula(nearest_radii, planet_au):
    """Will, Living Reviews in Relativity 17, 4 (2014): 240 - 20 ln(d² / r) µs for the round trip."""
    ends_km = AU_KM * np.array([1.0, planet_au])
    length_km = np.sqrt(ends_km**2 - (nearest_radii * SUN_RADIUS_KM) ** 2).sum()
    delay_us = 2e6 * shapiro_delay_s(SUN_GM, *ends_km, length_km)
    assert delay_us == pytest.approx(240 - 20 * np.log(nearest_radii**2 / planet_au), rel=0.01)


def test_the_mapping_functions_agree_with_the_iers_test_case():
    """The case in the IERS Conventions' GMF, a later model that Niell's meets to a part in a thousand."""
    sines, j2000_s = np.cos([1.278564131]), np.array([(55055 - 51544.5) * DAY_S])
    assert np.ravel(niell_mapping(sines, 0.6708665767, 0.844715, j2000_s)) == pytest.approx([3.4252, 3.4496], rel=1e-3)
    assert np.ravel(chao_mapping(sines)) == pytest.approx([3.4252, 3.4496], rel=5e-3)


@pytest.mark.parametrize("power", [2, 6])
def test_the_coronas_delay_is_the_integral_of_its_electrons(power):
    direction, sun_km = np.array([1.0, 0.0, 0.0]), AU_KM * np.array([np.cos(0.05), np.sin(0.05), 0.0])
    radii = lambda km: np.linalg.norm(km * direction - sun_km) / SUN_RADIUS_KM  # noqa: E731
    per_m2 = 1e9 * quad(lambda km: radii(km) ** -power, 0, 10 * AU_KM, points=[AU_KM], epsabs=0, limit=200)[0]
    delay_m = corona_delay_s(power, sun_km, direction, np.array(10 * AU_KM), np.array(8.4e9)) * LIGHT_KM_S * 1e3
    assert delay_m == pytest.approx(40.3 * per_m2 / 8.4e9**2, rel=1e-3, abs=0)

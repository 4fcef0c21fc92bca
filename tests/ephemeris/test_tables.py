"""Tables of planets, rotation and stations, against SPICE, astropy and the IERS."""

import astropy.units as u
import erfa
import numpy as np
import pytest
import spiceypy as spice
from astropy.coordinates import EarthLocation
from astropy.time import Time

from odp.catalog.files import built_in
from odp.core.constants import BARYCENTER, DAY_S, EARTH
from odp.core.errors import InputError
from odp.dynamics.model import Dynamics
from odp.ephemeris.earth_tides import tide_km
from odp.ephemeris.kernels import BUILT_IN, Kernels
from odp.ephemeris.pool import only_loaded
from odp.ephemeris.stations import barycentric_km
from odp.measurements.radio import from_arc
from tests.support import at, flyby_arc

MOONS = built_in().moons
TIMES_S = np.random.default_rng(1).uniform(0, 3 * DAY_S, 60).round(3)
BARE = {"stations.tides": False, "forces.relativity": False}


def network_of(arc, numbers):
    dynamics = Dynamics(arc)
    return from_arc.network_of(arc, dynamics.planets, [f"dss{number}" for number in numbers])


def test_the_planet_table_repeats_de440_to_millimetres():
    dynamics = Dynamics(flyby_arc())
    with dynamics.kernels.loaded():
        for first, code in ((EARTH, 399), (BARYCENTER, 6)):
            states = np.array([spice.spkgeo(code, dynamics.arc.epoch + t, "J2000", 0)[0] for t in TIMES_S])
            assert np.hstack(dynamics.planets.at(TIMES_S, first, 3)) == pytest.approx(states, rel=0, abs=2e-6)


@pytest.mark.parametrize("kernel", ["pck00010.tpc", "cpck09Jul2007.tpc"])
def test_rotation_models_match_spice(kernel, outside):
    # The first is the built-in model's source; the second must override it.
    kernels = Kernels() if kernel == "pck00010.tpc" else Kernels.of(outside(kernel))
    angles_rad = {moon: kernels.rotation_rad(moon, np.array([2e8]))[0] for moon in MOONS if moon != "hyperion"}
    with only_loaded([outside(kernel)]):
        for moon, (ra, dec, meridian) in angles_rad.items():
            matrix = spice.eul2m(meridian, np.pi / 2 - dec, np.pi / 2 + ra, 3, 1, 3)
            assert matrix == pytest.approx(spice.pxform("J2000", f"IAU_{moon}", 2e8), abs=1e-9), moon


def test_a_listed_kernel_overrides_constants_but_not_the_reference_radii(outside):
    dynamics = Dynamics(flyby_arc({"kernels": [str(outside("cpck09Jul2007.tpc"))]}))
    values = dynamics.prior_values()
    assert values["bodies.titan.gm"] == 8978.144236041977
    assert (values["bodies.titan.c22"], values["bodies.titan.s22"]) == pytest.approx((1.118e-5, -3.7e-7))
    assert "bodies.saturn.j8" not in values
    assert dynamics.system.gravity_radii_km["saturn"] == 60330


def test_stations_match_naifs_kernel_with_its_plate_motion(outside):
    arc, numbers = flyby_arc(BARE), [14, 43, 65]
    network = network_of(arc, numbers)
    with only_loaded([*BUILT_IN, outside("earthstns_itrf93_050714.bsp")]):
        expected = [[spice.spkgps(399000 + n, arc.epoch + t, "J2000", 399)[0] for n in numbers] for t in TIMES_S]
    assert network.positions.at(TIMES_S)[0] == pytest.approx(np.reshape(expected, (-1, 9)), rel=0, abs=1e-6)


def test_a_station_can_come_from_the_arc_or_from_a_kernel(tmp_path):
    position_km = [-4461.2731, 2682.5689, -3674.1521]
    with pytest.raises(InputError, match=r"stations\.sites\.dss37.*DSS-37"):
        network_of(flyby_arc(), [37])
    with only_loaded([]):
        handle = spice.spkopn(str(tmp_path / "dss37.bsp"), "test", 0)
        spice.spkw08(handle, 399037, 399, "ITRF93", 0.0, 1e9, "37", 1, 2, [[*position_km, 0, 0, 0]] * 2, 0.0, 1e9)
        spice.spkcls(handle)
    written = network_of(flyby_arc({"stations.sites.DSS-37.position": f"{position_km} km"}), [37])
    listed = network_of(flyby_arc({"kernels": ["dss37.bsp"]}, folder=tmp_path), [37])
    assert listed.positions.at(TIMES_S)[0] == pytest.approx(written.positions.at(TIMES_S)[0], rel=0, abs=1e-8)
    assert np.degrees(written.latitudes_rad) == pytest.approx(-35.396, abs=0.001)


def test_a_stations_clock_matches_astropy():
    arc = flyby_arc()
    site = EarthLocation(-2353621.42 * u.m, -4641341.47 * u.m, 3677052.32 * u.m)
    tt = Time(2451545.0, (arc.epoch + TIMES_S) / DAY_S, format="jd", scale="tt", location=site)
    expected_s = ((tt.tdb.jd1 - tt.jd1) + (tt.tdb.jd2 - tt.jd2)) * DAY_S
    assert network_of(arc, [14]).clocks.at(TIMES_S)[0][:, 0] == pytest.approx(expected_s, rel=0, abs=3e-10)


def test_the_solid_tide_matches_the_iers_test_case():
    """The case in the IERS Conventions' DEHANTTIDEINEL, for 2009-04-13 0 h; in metres, on Earth-fixed axes."""
    station = [4075578.385, 931852.890, 4801570.154]
    sun = [137859926952.015, 54228127881.4350, 23509422341.6960]
    moon = [-179996231.920342, -312468450.131567, -169288918.592160]
    turn = erfa.rz(erfa.gmst82(2454934.5, 0.0), np.eye(3))
    moved_km = tide_km(*(np.array([vector]) @ turn / 1e3 for vector in (station, moon, sun)))
    assert 1e3 * turn @ moved_km[0] == pytest.approx([0.0770042, 0.0630406, 0.0551657], abs=0.001)


def test_the_barycentric_frame_shortens_the_earths_radius_by_16_cm_and_3_more_along_its_motion():
    """Moyer (2000), section 4.3."""
    radii_km = 6378.0 * np.eye(3)[:2]
    shorter_km = radii_km - barycentric_km(radii_km, np.array([[0.0, 29.8, 0.0]]), np.array([[887.1]]))
    assert 1e5 * np.diag(shorter_km) == pytest.approx([16, 19], abs=0.5)


def test_pitfall_15_an_ephemeris_gap_names_the_body_the_time_and_the_coverage(outside):
    kernel = str(outside("050922R_SCPSE_05225_05245.bsp"))
    with pytest.raises(InputError, match=r"for rhea at 2005-09-06T00:00.*coverage is 2005-08-13T01:00.* to 2005-09-02"):
        Dynamics(flyby_arc({"bodies.rhea": {"replace": True, "spk": kernel}}))
    with pytest.raises(InputError, match=r"for the Saturn barycenter at 2005-09-09T00:00.*coverage is 2005-08-13"):
        Dynamics(flyby_arc({"kernels": [kernel], "epoch": at(-6 * DAY_S)}))


def test_a_stations_clock_follows_the_full_series():
    arc = flyby_arc()
    network, tdb_s = network_of(arc, [43]), arc.epoch + TIMES_S
    x_km, y_km, z_km = network.fixed_km[0]
    # Here TDB leads UTC by 64.184 s, and by the series itself as it stands at the epoch.
    utc_s = tdb_s - 64.184 - erfa.dtdb(erfa.DJ00, arc.epoch / DAY_S, 0.0, 0.0, 0.0, 0.0)
    place = np.arctan2(y_km, x_km), np.hypot(x_km, y_km), z_km
    full_s = erfa.dtdb(erfa.DJ00, tdb_s / DAY_S, (utc_s / DAY_S + 0.5) % 1, *place)
    assert network.clocks.at(TIMES_S)[0][:, 0] == pytest.approx(full_s, rel=0, abs=2e-13)

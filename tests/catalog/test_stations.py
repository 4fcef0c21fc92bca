"""Stations' names, and where and when they stand."""

import erfa
import numpy as np
import pytest

import odp
from odp.catalog.stations import station_catalog, station_label, station_name
from odp.core.errors import InputError
from odp.dynamics.model import Dynamics
from odp.fitting.building import build_problem
from odp.measurements.radio.from_arc import network_of
from odp.measurements.radio.troposphere import air_above
from tests.support import flyby_arc

COAST = {"format": 1, "spacecraft": {"mass": "2770 kg", "position": "[2e6, 0, 0] km", "velocity": "[0, 2, 2] km/s"}}


def in_year(year, *changes):
    return flyby_arc({"epoch": f"{year}-03-01 00:00 TDB", "end": f"{year}-03-02 00:00 TDB"}, *changes, base=COAST)


def place(name, year=2024, *changes):
    """Geodetic latitude and longitude in degrees, and height in m."""
    arc = in_year(year, *changes)
    longitude, latitude, height_m = erfa.gc2gd(1, 1e3 * network_of(arc, Dynamics(arc).planets, [name]).fixed_km[0])
    return np.degrees(latitude), np.degrees(longitude), height_m


def test_names_in_their_ordinary_spellings():
    assert {station_name(name) for name in ("DSS-14", "DSS 14", "dss14", "DSS_014", " 14 ", 14, '"DSS-14"')} == {
        "dss14"
    }
    assert [station_name(name) for name in ("Malargüe", "New  Norcia", "Ht")] == ["malargue", "new_norcia", "ht"]
    assert [station_label(name) for name in (14, "Ht")] == ["DSS-14", "ht"]
    for name in ("", "0", -14, "14.5", "DSS-0", "1234"):
        with pytest.raises(InputError, match="not a station"):
            station_name(name)


@pytest.mark.parametrize(
    ("name", "latitude", "longitude", "height_m"),
    [
        ("dss35", -(35 + 23 / 60 + 44.86387 / 3600), 148 + 58 / 60 + 53.24088 / 3600, 694.897),
        ("dss56", 40 + 25 / 60 + 33.47285 / 3600, -5 + 44 / 60 + 52.58149 / 3600, 835.746),
        ("new_norcia", -31.0482254, 116.1914978, 252.26),
    ],
)
def test_newer_antennas_stand_within_two_metres_of_their_published_geodetic_places(name, latitude, longitude, height_m):
    found = place(name, 2003)
    assert found[:2] == pytest.approx((latitude, longitude), abs=2e-5) and found[2] == pytest.approx(height_m, abs=2)


def test_a_number_that_passed_to_a_new_antenna_follows_the_date():
    assert place("dss17", 2000)[1] == pytest.approx(-116.87, abs=0.01)
    assert place("dss17", 2022)[:2] == pytest.approx((38.19188, -83.43887), abs=1e-5)
    assert place("dss53", 2024)[1] - place("dss53", 2000)[1] == pytest.approx(-0.00375, abs=1e-4)


def test_every_site_is_on_the_ground_and_every_alias_has_one():
    catalog = station_catalog()
    heights_m = [
        erfa.gc2gd(1, np.multiply(site.position_km, 1e3))[2] for each in catalog.sites.values() for site in each
    ]
    assert min(heights_m) > 200 and max(heights_m) < 1600
    assert set(catalog.aliases.values()) <= set(catalog.sites)


def test_a_site_holds_under_any_of_its_stations_names_and_one_without_says_what_to_write():
    site = {"stations.sites.Malargue.position": "[1823.3435, -4850.4603, -3708.9726] km"}
    assert place("dss84", 2024, site)[2] - place("dss84")[2] == pytest.approx(25, abs=5)
    with pytest.raises(InputError, match=r"Did you mean 'cebreros'\? Write \[stations.sites.cebrero\] with position"):
        place("cebrero")


def test_the_troposphere_follows_the_place_and_not_the_number():
    catalog = station_catalog()
    assert air_above("dss32", np.array(catalog.sites["dss74"][0].position_km), 0.25).complex is None
    # The DSN gives DSS-25 10.1 mm more than DSS-14, for standing 42 m lower.
    beside = air_above("dish", np.array(catalog.sites["dss14"][0].position_km), 1.0014 - 0.0418)
    assert (beside.complex.number, beside.dry_offset_m) == (10, pytest.approx(0.0101, abs=5e-4))
    far = air_above("dss48", np.array([-3855.355, 3427.428, 3740.971]), 1.509)  # Usuda, where the DSN has 1.9302 m
    assert far.zenith_m[0] == pytest.approx(1.9302, abs=0.01)


def test_a_future_arc_runs_on_predicted_orientation_and_says_so(tmp_path):
    simulated = {"simulation": {"stations": ["Malargue"], "draw": False}, "cutoff": "2031-03-02 00:00 TDB"}
    problem = build_problem(in_year(2031, simulated))
    assert problem.data[0].source_names == ["malargue"]
    assert any("predicted" in note and "costs them nothing" in note for note in problem.edit_log.notes)
    odp.simulate(in_year(2031, simulated), tmp_path)
    real = build_problem(in_year(2031, {"tracking.files": [str(tmp_path / "tracking.tdm")]}))
    assert any("Stations may be off by about" in note for note in real.edit_log.notes)
    assert any("good to only 30 m" in warning for warning in real.edit_log.warnings)
    with pytest.raises(InputError, match="Earth's orientation, which is known from 1962"):
        place("dss14", 2150)

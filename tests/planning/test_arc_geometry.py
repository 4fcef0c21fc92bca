import numpy as np
import pytest
import spiceypy as spice

import odp
from odp.cli.main import main
from odp.core.constants import DAY_S
from odp.core.epochs import parse_time
from odp.core.folders import shipped
from odp.ephemeris.pool import only_loaded
from odp.geometry.events import spans_below_zero
from tests.support import FLYBY, SIMULATED, at, flyby_arc

FIGURES = ("latitude_deg", "longitude_deg", "period_days", "inclination_deg")
NO_DATA = {"cutoff": FLYBY["epoch"]}


@pytest.fixture(scope="module")
def geometry(outside):
    outside("070705R_SCPSE_07140_07155.bsp")
    return odp.arc_geometry(shipped("arcs") / "t31.toml")


def of_kind(result, kind):
    return [event for event in result.events if event.kind == kind]


def spans_of(search, start, end):
    window, found = spice.cell_double(2), spice.cell_double(200)
    spice.wninsd(start, end, window)
    search(window, found)
    return [spice.wnfetd(found, i) for i in range(spice.wncard(found))]


def test_the_ground_track_and_the_next_orbit_are_those_of_jpls_kernel(geometry, jpl):
    target, track = geometry.targets["t31"], geometry.ground_tracks["t31"]
    found = target.geometry
    with only_loaded(jpl):
        times = [target.tca_tdb_s.value, *track.tdb_s]
        places = np.degrees([spice.reclat(spice.spkpos("-82", t, "IAU_TITAN", "NONE", "606")[0])[1:] for t in times])
        state = spice.spkezr("-82", found.orbit_tdb_s, "J2000", "NONE", "699")[0]
        turn = spice.pxform("J2000", "IAU_SATURN", found.orbit_tdb_s)
        elements = spice.oscltx(np.append(turn @ state[:3], turn @ state[3:]), found.orbit_tdb_s, 37931207.6)
    assert np.append(found.longitude_deg.value, track.longitude_deg) == pytest.approx(places[:, 0] % 360, abs=0.01)
    assert np.append(found.latitude_deg.value, track.latitude_deg) == pytest.approx(places[:, 1], abs=0.01)
    assert np.degrees(elements[5]) == pytest.approx(180, abs=0.1)
    assert found.period_days.value == pytest.approx(elements[10] / DAY_S, abs=1e-4)
    assert found.inclination_deg.value == pytest.approx(np.degrees(elements[2]), abs=1e-3)
    assert found.leg == "outbound"


@pytest.mark.parametrize(("kind", "source"), [("occultation", "EARTH"), ("eclipse", "SUN")])
def test_shadows_are_those_that_spice_finds(geometry, jpl, kind, source):
    span = parse_time(geometry.start) + DAY_S / 4, parse_time(geometry.end) - DAY_S / 4  # room for the light time

    def hidden(body, light):
        front = body, "ELLIPSOID", f"IAU_{body}"
        return spans_of(lambda *w: spice.gfoclt("ANY", *front, source, "POINT", " ", light, "-82", 300.0, *w), *span)

    with only_loaded(jpl):
        wanted = sorted((*each, body.lower()) for body in ("SATURN", "TITAN") for each in hidden(body, "CN"))
        sent = [t for body in ("SATURN", "TITAN") for each in hidden(body, "XCN") for t in each]
        received = sorted(t + spice.spkpos("EARTH", t, "J2000", "XCN", "-82")[1] for t in sent)
    found = of_kind(geometry, kind)
    assert wanted
    assert [event.name for event in found] == [body for *_, body in wanted]
    assert np.ravel([(e.tdb_s, e.end_tdb_s) for e in found]) == pytest.approx(np.ravel([w[:2] for w in wanted]), abs=1)
    if kind == "occultation":
        assert np.ravel([event.at_earth_tdb_s for event in found]) == pytest.approx(received, abs=1)


def test_apsides_and_crossings_are_those_of_jpls_kernel(geometry, jpl):
    (periapsis,), crossings = of_kind(geometry, "periapsis"), of_kind(geometry, "ring_plane_crossing")
    span = parse_time(geometry.start) + 60, parse_time(geometry.end) - 60
    with only_loaded(jpl):
        ((least, _),) = spans_of(lambda *w: spice.gfdist("-82", "NONE", "699", "LOCMIN", 0, 0, 3600, 50, *w), *span)
        height = "-82", "IAU_SATURN", "NONE", "699", "RECTANGULAR", "Z", "=", 0.0, 0.0, 3600.0, 50
        zeros = [time for time, _ in spans_of(lambda *w: spice.gfposc(*height, *w), *span)]
        rates = [spice.spkezr("-82", time, "IAU_SATURN", "NONE", "699")[0][5] for time in zeros]
    assert periapsis.tdb_s == pytest.approx(least, abs=1)
    assert [event.tdb_s for event in crossings] == pytest.approx(zeros, abs=1)
    assert [event.name for event in crossings] == ["ascending" if rate > 0 else "descending" for rate in rates]


def test_real_t11_has_the_published_leg_period_and_inclination(outside):
    outside("S18TIGM2006_058_0005X25MV1.ODF")
    solution = odp.fit(odp.load_arc(shipped("arcs") / "t11.toml"))
    target = solution.summary["targets"]["t11"]
    assert target["leg"] == "outbound"
    assert [round(target[key]["value"], 1) for key in ("period_days", "inclination_deg")] == [23.3, 0.4]
    passes = of_kind(odp.arc_geometry(solution), "pass")
    assert sum(each.points for each in passes) == sum(each.used for each in solution.result.residuals.values())
    assert sorted(each.name for each in passes) == ["DSS-25", "DSS-25", "DSS-34"]


@pytest.mark.parametrize(
    ("days", "angle_deg"),
    [
        (("2006-07-20", "2006-08-07", "2006-08-25"), 0.8),
        (("2007-08-03", "2007-08-22", "2007-09-08"), 1.4),
        (("2008-08-17", "2008-09-03", "2008-09-21"), 1.7),
    ],
)
def test_a_short_arc_gives_the_whole_published_conjunction(days, angle_deg):
    craft = {"mass": "2000 kg", "position": "[1e6, 0, 0] km", "velocity": "[0, 6, 0] km/s"}
    arc = odp.Arc.from_dict(
        {"format": 1, "epoch": f"{days[1]} 00:00 UTC", "end": f"{days[1]} 01:00 UTC", "spacecraft": craft}
    )
    (found,) = of_kind(odp.arc_geometry(arc), "conjunction")
    noons = [parse_time(f"{day} 12:00 UTC") for day in days]
    assert [found.tdb_s, found.nearest_tdb_s, found.end_tdb_s] == pytest.approx(noons, abs=DAY_S)
    assert (found.name, found.sun_angle_deg) == ("superior", pytest.approx(angle_deg, abs=0.12))


def test_the_sigmas_are_the_figures_changes_under_one_sigma():
    state = odp.fit(flyby_arc(NO_DATA)).states("spacecraft", FLYBY["epoch"])[0]

    def figures(shift_km):
        position = {"value": f"{(state[:3] + shift_km * np.eye(3)[0]).tolist()} km", "sigma": "[1, 0, 0] km"}
        craft = {"replace": True, "mass": "2770 kg", "position": position, "velocity": f"{state[3:].tolist()} km/s"}
        return odp.fit(flyby_arc(NO_DATA, {"spacecraft": craft})).summary["targets"]["flyby"]

    here, moved = figures(0.0), figures(1.0)
    for key, tolerance in zip(FIGURES, (0.01, 0.01, 0.1, 0.1), strict=True):
        assert abs(moved[key]["value"] - here[key]["value"]) == pytest.approx(here[key]["sigma"], rel=tolerance), key


def test_a_coast_to_the_apoapsis_agrees_with_an_arc_that_reaches_it():
    short, long = (odp.fit(flyby_arc(NO_DATA, each)) for each in ({}, {"end": at(14 * DAY_S)}))
    short, long = (each.result.targets["flyby"].geometry for each in (short, long))
    assert short.period_days.value == pytest.approx(long.period_days.value, abs=1e-5)
    assert short.inclination_deg.value == pytest.approx(long.inclination_deg.value, abs=1e-5)
    assert short.orbit_tdb_s == pytest.approx(long.orbit_tdb_s, abs=5)


def test_burns_and_thrusting_have_their_sizes_and_a_later_end_brings_more():
    thrusting = {
        "burns.trim": {"start": at(20_000), "thrust": "445 N", "isp": "304 s", "dv": "[3, 0, 4] m/s"},
        "impulses.wheels": {"time": at(9_000), "dv": "[0, 6, 8] mm/s"},
        "impulses.later": {"time": at(5 * DAY_S), "dv": "[0, 0, 2] m/s"},
    }
    result = odp.arc_geometry(odp.fit(flyby_arc(SIMULATED, thrusting)), end=at(6 * DAY_S))
    sizes = [(event.kind, event.name, round(event.dv_mm_s, 6)) for event in result.events if event.dv_mm_s]
    assert sizes == [("thrusting", "wheels", 10), ("burn", "trim", 5000), ("burn", "later", 2000)]
    with pytest.raises(odp.InputError, match="not after the arc's epoch"):
        odp.arc_geometry(flyby_arc(NO_DATA), end=at(-1))


def test_a_flyby_of_the_planet_has_no_leg_or_period():
    craft = {"mass": "1000 kg", "position": "[-1e5, 1e4, 0] km", "velocity": "[9, 0, 0] km/s"}
    target = {"body": "venus", "near": "2007-06-05 03:00 TDB"}
    document = {"format": 1, "system": "venus", "epoch": "2007-06-05 00:00 TDB", "spacecraft": craft}
    found = odp.arc_geometry(odp.Arc.from_dict({**document, "targets": {"venus": target}})).to_json()["targets"][
        "venus"
    ]
    assert (found["leg"], found["period_days"]) == (None, None)
    # The orbit's pole is -Z, and Venus's is at a declination of 67.16°.
    assert found["inclination_deg"]["value"] == pytest.approx(90 + 67.16, abs=0.01)


def test_a_dip_between_two_samples_is_found():
    (span,) = spans_below_zero(lambda times: np.hypot(times - 3.4, 0.03) - 0.05, np.arange(8.0))
    assert span == pytest.approx((3.36, 3.44), abs=1e-3)


def test_a_planet_without_rings_has_no_ring_plane_on_its_page(tmp_path, capsys):
    odp.init("mars", "2035-07-14", altitude="500 km", v_inf="4 km/s", out=tmp_path / "mars.toml")
    assert main(["geometry", tmp_path / "mars.toml", "--apriori", "--out", tmp_path / "out"]) == 0
    for text in (capsys.readouterr().out, (tmp_path / "out" / "report.html").read_text("utf-8")):
        assert "equator" in text and "ring-plane" not in text

"""Arcs in other systems, with other spacecraft, and with a user's own catalog."""

import numpy as np
import pytest
import spiceypy as spice

import odp
from odp.catalog.files import built_in
from odp.core.epochs import parse_time
from odp.dynamics.model import Dynamics
from odp.ephemeris.kernels import Kernels

# A state of ESA's study trajectory for JUICE, CReMA 4.0, three days before Venus.
JUICE = {
    "format": 1,
    "system": "venus",
    "epoch": "2023-10-19 13:45:20.173 TDB",
    "spacecraft": {
        "name": "JUICE",
        "mass": "5000 kg",
        "center": "venus",
        "position": "[612538.476255365, -990553.930114731, 923916.980334975] km",
        "velocity": "[-2.21344174138324, 3.75862466414443, -3.46972757963159] km/s",
    },
    "targets": {"flyby": {"body": "venus", "near": "2023-10-22 14:13 TDB"}},
}
PROBE = {"name": "Probe", "mass": "1000 kg", "position": "[3e6, 0, 0] km", "velocity": "[0, 5, 1] km/s"}
MINE = """
[bodies.Himalia]
planet = "jupiter"
naif_id = 506
gm = "0.15 km3/s2"
radius = "85 km"

[spacecraft.Scout]
naif_id = -77001
camera = "eye"
area = "6 m2"

[cameras.eye]
focal_length = "300 mm"
scale = "100 1/mm"
size = "2000 px"
"""


def arc_of(system, **keys):
    times = {"epoch": "2021-02-26 00:00 TDB", "end": "2021-03-03 00:00 TDB"}
    return odp.Arc.from_dict({"format": 1, "system": system, **times, "spacecraft": PROBE, **keys})


def de440(body, center, tdb_s):
    with Kernels().loaded():
        return spice.spkgeo(body, tdb_s, "J2000", center)[0]


def state_keys(state):
    return {"position": f"{state[:3].tolist()} km", "velocity": f"{state[3:].tolist()} km/s"}


@pytest.mark.parametrize("system", ["venus", "sun"])
def test_juice_passes_venus_where_esas_kernel_does(system):
    flyby = odp.fit(odp.Arc.from_dict(JUICE | {"system": system})).summary["targets"]["flyby"]
    assert flyby["distance_km"]["value"] == pytest.approx(15587.148, abs=0.3)
    assert flyby["tca_tdb_s"]["value"] == pytest.approx(751255984.686, abs=0.02)
    assert flyby["b_dot_t_km"]["value"] == pytest.approx(20828.337, abs=0.3)


def test_in_cruise_a_spacecraft_on_plutos_orbit_follows_de440():
    epoch_tdb_s = parse_time("2021-02-26 00:00 TDB")
    craft = PROBE | state_keys(de440(9, 10, epoch_tdb_s))
    arc = arc_of("sun", spacecraft=craft, end="2021-09-01 00:00 TDB", bodies={"jupiter": {}, "earth": {}})
    wanted_km = de440(9, 10, arc.end)[:3]

    def miss_km(arc):
        trajectory = Dynamics(arc).propagate()
        return np.linalg.norm(trajectory.states("spacecraft", arc.end - arc.epoch)[0, :3] - wanted_km)

    assert miss_km(arc) < 0.1  # the asteroids, which odp leaves out, move the Sun
    assert miss_km(arc.override({"forces.third_bodies": ["venus", "saturn", "uranus", "neptune", "mars"]})) > 10


def test_at_the_earth_the_moon_comes_from_de440_and_follows_it():
    arc = arc_of("earth", spacecraft=PROBE | {"center": "earth", "position": "[1e5, 0, 0] km"})
    moon = Dynamics(arc).propagate().states("moon", arc.end - arc.epoch, "earth")[0]
    # DE440 has the Sun's relativistic terms and the Moon's figure too.
    assert np.linalg.norm(moon[:3] - de440(301, 399, arc.end)[:3]) < 0.03


@pytest.mark.parametrize("system", [name for name, entry in built_in().bodies.items() if not entry.planet])
def test_every_system_can_be_written_and_read_back(system, tmp_path):
    arc = arc_of(system, end="2021-02-26 01:00 TDB")
    solution = odp.fit(arc)
    solution.export(tmp_path, "spk", "opm")
    for key, file in (("spk", "trajectory.bsp"), ("orbit", "spacecraft.opm")):
        again = arc_of(system, spacecraft={"name": "Probe", "mass": "1 kg", key: str(tmp_path / file)})
        assert Dynamics(again).initial.parameters["spacecraft.position"].value == pytest.approx([3e6, 0, 0], abs=1e-6)
    assert "OBJECT_NAME = PROBE" in (text := (tmp_path / "spacecraft.opm").read_text())
    assert f"CENTER_NAME = {system.upper()}" in text


def test_a_users_file_adds_a_moon_a_spacecraft_and_a_camera_and_a_solution_keeps_them(tmp_path):
    (file := tmp_path / "mine.toml").write_text(MINE)
    moon = {"position": "[3e6, 2e5, 500] km", "velocity": "[0, 2, 1] km/s"}
    target = {"body": "himalia", "near": "2021-02-26 18:00 TDB"}
    craft = PROBE | {"name": str(file)}
    arc = arc_of("jupiter", spacecraft=craft, bodies={"himalia": moon}, targets={"h": target}, opnav={})
    assert (arc.spacecraft.name, arc.spacecraft.id, arc.opnav.camera.boresight_px) == ("Scout", 77001, (999.5, 999.5))
    solution = odp.fit(arc.override({"end": "2021-02-27 00:00 TDB"}))
    flyby = solution.summary["targets"]["h"]
    assert flyby["distance_km"]["value"] - flyby["altitude_km"]["value"] == pytest.approx(85)
    solution.save(tmp_path / "solution.nc")
    file.unlink()
    assert odp.open_solution(tmp_path / "solution.nc").arc.catalog.naif_ids["himalia"] == 506


def test_a_planet_can_have_an_atmosphere():
    air = {"density": "1e-12 kg/m3", "altitude": "300 km", "scale_height": "1e6 km", "top": "1000 km"}
    orbit = {"position": "[6351.8, 0, 0] km", "velocity": "[0, 7.1515, 0] km/s"}
    arc = arc_of("venus", spacecraft=PROBE | orbit, end="2021-02-26 01:00 TDB")
    dragged = arc.override({"drag.venus": {"area": "10 m2", "cd": 2, "atmosphere": air}})
    speeds = [Dynamics(each).propagate().states("spacecraft", 10.0)[0, 4] for each in (arc, dragged)]
    assert (speeds[0] - speeds[1]) * 1e3 == pytest.approx(0.5e-12 * 7151.5**2 * 2 * 10 / 1000 * 10, rel=2e-3)


@pytest.mark.parametrize(
    ("system", "keys", "message"),
    [
        ("jupyter", {}, "system: 'jupyter' is not known here. Did you mean 'jupiter'"),
        ("europa", {}, 'system: europa is a moon. Write system = "jupiter"'),
        ("saturn", {"bodies": {"europa": {}}}, 'bodies.europa: europa is a moon of Jupiter.*system = "jupiter"'),
        ("jupiter", {"bodies": {"eurpoa": {}}}, "Did you mean 'europa'.*`catalogs`"),
        ("jupiter", {"forces": {"third_bodies": ["io"]}}, r"io is a moon of this system.*\[bodies.io\]"),
        ("jupiter", {"forces": {"third_bodies": ["titan"]}}, 'Write "saturn"'),
        ("venus", {"moons": {}}, "no moon of Venus"),
        ("sun", {"bodies": {"mars": {"position": {"sigma": "1 km"}}}}, 'system = "mars"'),
        ("jupiter", {"opnav": {}}, "opnav.camera: the catalog has no camera for Probe. Give its focal_length"),
        ("jupiter", {"drag": {"io": {"area": "components"}}}, "the catalog has no shape for Probe"),
        ("jupiter", {"telemetry": {"body": "io", "start": "2021-02-26 TDB", "end": "2021-02-27 TDB"}}, "inertia"),
    ],
)
def test_an_error_says_what_to_write(system, keys, message):
    with pytest.raises(odp.InputError, match=message):
        arc_of(system, **keys)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("naif_id = 506", "", "bodies.himalia.naif_id: a new body needs its code"),
        ("naif_id = 506", "naif_id = 502", "is europa's"),
        ('"jupiter"', '"io"', "bodies.himalia.planet: is the centre of no system"),
        ('"0.15 km3/s2"', "0.15", "bodies.Himalia.gm: the unit is missing"),
        ('camera = "eye"', 'camera = "eyes"', "Did you mean 'eye'"),
        ('focal_length = "300 mm"', "", "cameras.eye.focal_length: this key is required"),
    ],
)
def test_a_fault_in_a_catalog_file_is_named(old, new, message, tmp_path):
    (file := tmp_path / "mine.toml").write_text(MINE.replace(old, new))
    with pytest.raises(odp.InputError, match=f"mine.toml.*{message}"):
        arc_of("jupiter", catalogs=[str(file)])


def test_a_users_asteroid_is_a_system_and_a_third_body(tmp_path):
    (file := tmp_path / "rock.toml").write_text('[bodies.rock]\nnaif_id = 2000999\ngm = "60 km3/s2"\nradius = "400 km"')
    epoch_tdb_s, place = parse_time("2021-02-26 00:00 TDB"), np.array([4e8, 0, 0, 0, 0, 0])
    handle = spice.spkopn(str(spk := tmp_path / "rock.bsp"), "rock", 0)
    span_s = epoch_tdb_s - 1e7, epoch_tdb_s + 1e7
    spice.spkw08(handle, 2000999, 10, "J2000", *span_s, "rock", 1, 2, np.array([place, place]), span_s[0], 2e7)
    spice.spkcls(handle)
    near = {"position": "[1000, 0, 0] km", "velocity": "[0, 0, 0] km/s"}
    about_it = arc_of(str(file), kernels=[str(spk)], spacecraft=PROBE | near, forces={"third_bodies": []})
    cruise = arc_of(
        "sun",
        kernels=[str(spk)],
        catalogs=[str(file)],
        spacecraft=PROBE | near | {"position": "[400001000, 0, 0] km"},
        forces={"third_bodies": ["rock"]},
    )
    speeds = [Dynamics(each).propagate(end_s=1.0).states("spacecraft", 1.0)[0, 3] for each in (about_it, cruise)]
    assert speeds == pytest.approx([-60 / 1000**2, -60 / 1000**2 - 1.32712e11 / 4e8**2], rel=1e-5)

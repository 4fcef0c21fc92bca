"""The camera, the optical model and fits to positions, against real astrometry, JPL's kernels and SPICE."""

import json
from pathlib import Path

import numpy as np
import pytest
import spiceypy as spice

import odp
from odp.arc.tables.optical import Opnav
from odp.catalog.files import built_in
from odp.core.constants import LIGHT_KM_S
from odp.core.epochs import parse_time
from odp.core.maths.frames import direction, ra_dec_rad
from odp.core.parameters import ParameterSet
from odp.ephemeris.pool import only_loaded
from odp.formats.images import STAR, blank_sightings, read_images
from odp.measurements.optical.camera import camera_axes, on_axes, pixel_and_line
from odp.measurements.optical.from_arc import image_model
from odp.measurements.optical.observables import MoonDirections, Stars
from odp.report.fit.run import write_run
from odp.results.spk_fit import Accelerations, against_flow, state_lines
from odp.solutions.solution import estimate_of

MOONS = built_in().moons
T31_KERNEL = "070705R_SCPSE_07140_07155.bsp"


def evaluate(data, trajectory):
    values = {each.path: each.value for each in data.parameters}
    return data.evaluate(trajectory, values, ParameterSet([])).residuals


def test_the_camera_reproduces_the_real_samples_and_lines(astrometry):
    rows = np.concatenate([read_images(path) for path in astrometry])
    computed = pixel_and_line(
        image_model(Opnav()).camera, on_axes(camera_axes(rows["pointing_rad"]), direction(*rows["sky_rad"].T))
    )
    assert len(rows) == 7253
    assert np.sqrt(np.mean(np.sum((computed - rows["pixel"]) ** 2, axis=1))) < 0.05


def test_the_cameras_axes_are_spices_euler_angles():
    ra, dec, twist = 2.1, -0.7, 4.0
    expected = spice.eul2m(twist, np.pi / 2 - dec, ra, 3, 2, 3)
    np.testing.assert_allclose(camera_axes(np.array([[ra, dec, twist]]))[0], expected, atol=1e-15)


def test_t31_fits_jpls_moons_and_finds_the_published_flyby(t31):
    summary = t31.summary
    assert summary["converged"] and not summary["warnings"] and not summary["simulated"]
    for moon in MOONS:
        entry = summary["residuals"][f"position_{moon}"]
        assert entry["rms"] <= {"titan": 3, "enceladus": 5}.get(moon, 50) and entry["unit"] == "m"
    target = summary["targets"]["t31"]
    assert target["tca_tdb_s"]["value"] == pytest.approx(parse_time("2007-05-28 18:53:00.21 TDB"), abs=0.02)
    assert target["altitude_km"]["value"] == pytest.approx(2298.62, abs=0.05)


def test_the_rms_of_positions_is_the_distance_from_spices(t31, outside):
    estimate = estimate_of(t31)
    times_s = next(each for each in estimate.residuals if each.kind == "position_rhea").times_s[::3]
    with only_loaded([outside(T31_KERNEL)]):
        theirs_km = spice.spkpos("RHEA", t31.arc.epoch + times_s, "J2000", "NONE", "SATURN BARYCENTER")[0]
    misses_m = 1e3 * np.linalg.norm(estimate.trajectory.states("rhea", times_s)[:, :3] - theirs_km, axis=1)
    assert t31.summary["residuals"]["position_rhea"]["rms"] == pytest.approx(np.sqrt(np.mean(misses_m**2)), rel=1e-4)


@pytest.mark.parametrize(("directions", "correction"), [("apparent", "CN+S"), ("astrometric", "CN")])
def test_light_time_and_aberration_are_spices(t31, outside, directions, correction):
    rows = blank_sightings(18)
    rows["target"], rows["radec"] = MOONS * 2, True
    rows["tdb_s"] = t31.arc.epoch + np.linspace(1e3, 1.2e6, 18)
    with only_loaded([outside(T31_KERNEL)]):
        theirs = [spice.spkpos(r["target"], r["tdb_s"], "J2000", correction, "CASSINI")[0] for r in rows]
    rows["sky_rad"], trajectory = np.column_stack(ra_dec_rad(np.array(theirs))), estimate_of(t31).trajectory
    misses_arcsec = evaluate(MoonDirections(image_model(Opnav(directions=directions)), rows, trajectory), trajectory)
    assert np.abs(misses_arcsec).max() < 0.01  # the two effects are each several arcseconds


def test_a_stars_aberration_is_spices(t31, outside):
    rows, tdb_s, catalogue = blank_sightings(1), t31.arc.epoch + 5e5, direction(1.0, 0.5)
    with only_loaded([outside(T31_KERNEL)]):
        velocity_km_s = spice.spkssb(-82, tdb_s, "J2000")[3:]
    assert np.linalg.norm(np.cross(catalogue, velocity_km_s)) / LIGHT_KM_S > 12e-6  # two pixels
    rows["target"], rows["tdb_s"], rows["sky_rad"], rows["pixel"] = STAR, tdb_s, (1.0, 0.5), 511.5
    rows["pointing_rad"] = (*ra_dec_rad(spice.stelab(catalogue, velocity_km_s)), 0.3)
    trajectory = estimate_of(t31).trajectory
    assert np.abs(evaluate(Stars(image_model(Opnav()), rows, trajectory), trajectory)).max() < 1e-3


def test_the_real_rows_inside_the_t31_kernel_miss_it_by_under_6_km(t31, astrometry):
    summary = odp.fit(t31.arc.override({"opnav.files": astrometry})).summary
    misses_km = np.vstack([moon["sightings"]["residual_km"] for moon in summary["optical"].values()])[:, :3]
    assert (summary["residuals"]["radec"]["used"], summary["residuals"]["radec"]["rejected"]) == (16, 0)
    assert np.sqrt(np.mean(np.sum(misses_km**2, axis=1))) <= 6.0
    assert sum(summary["skipped"].values()) == 7253 - 16


def test_jpls_constants_are_found_again_from_its_positions(t31):
    """Start from the built-in constants, pushed off. The kernel's own are never loaded."""
    estimated = {f"bodies.{moon}.gm.sigma": "1 km3/s2" for moon in MOONS} | {
        "bodies.saturn.gm": {"value": "37931300 km3/s2", "sigma": "200 km3/s2"},
        "bodies.saturn.j2": {"value": 16300e-6, "sigma": 20e-6},
        "bodies.saturn.j4": {"value": -900e-6, "sigma": 100e-6},
        "bodies.saturn.pole_ra": {"value": "40.6 deg", "sigma": "0.1 deg"},
        "bodies.saturn.pole_dec": {"value": "83.54 deg", "sigma": "0.01 deg"},
    }
    moons_only = {"positions.all.bodies": ["moons"], "positions.flyby.enabled": False, "targets.enabled": False}
    arc = t31.arc.override({"kernels": [], "forces.relativity": False, **estimated, **moons_only})
    found, jpl = estimate_of(odp.fit(arc)), estimate_of(t31).values
    limits = {"titan.gm": 0.005, "rhea.gm": 0.005, "dione.gm": 0.005, "saturn.gm": 0.1}
    limits |= {"enceladus.gm": 0.001, "iapetus.gm": 0.01, "saturn.j2": 0.06e-6, "saturn.j4": 0.6e-6}
    for key, limit in limits.items():
        assert found.values[f"bodies.{key}"] == pytest.approx(jpl[f"bodies.{key}"], abs=limit), key
    # The two models of the pole drift differently, so they are compared at the epoch.
    ours, theirs = (
        each.trajectory.environment.rotations.at(0.0, 0, 2)[0][0] + each.dynamics.system.pole_offset_rad(each.values)
        for each in (found, estimate_of(t31))
    )
    np.testing.assert_allclose(np.degrees(ours), np.degrees(theirs), atol=3e-5, rtol=0)


def test_the_state_lines_are_an_arc_that_flies_the_same_moons(t31, tmp_path):
    changed = {"bodies.saturn.j8.sigma": 1e-4, "bodies.titan.gm.sigma": "1 km3/s2", "forces.relativity": False}
    fitted = odp.fit(t31.arc.override({**changed, "cutoff": "2007-05-26 00:00 TDB", "targets.enabled": False}))
    (tmp_path / "states.toml").write_text(state_lines(estimate_of(fitted)))
    (tmp_path / "own.toml").write_text('extends = "states.toml"\nend = "2007-05-26 00:00 TDB"\n')
    own = odp.fit(odp.load_arc(tmp_path / "own.toml"))
    for body, time in [("spacecraft", "2007-05-20 12:00 TDB"), *((moon, "2007-05-25 23:00 TDB") for moon in MOONS)]:
        np.testing.assert_allclose(own.states(body, time), fitted.states(body, time), atol=2e-5, rtol=0)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"cutoff": "2007-06-05 TDB"}, "no ephemeris for spacecraft at 2007-06-04.*coverage"),
        ({"positions.all.interval": "1 s"}, "positions.all.interval: makes 1,296,000 points"),
        ({"positions.all.bodies": ["titian"]}, "positions.all.bodies.*'titan'"),
        ({"moons.enabled": False}, "positions.coarse.bodies: the arc has no state for mimas"),
        ({"simulation.seed": 1}, "positions: real data cannot"),
    ],
)
def test_a_fault_in_positions_is_named(t31, change, message):
    with pytest.raises(odp.InputError, match=message):
        odp.fit(t31.arc.override(change))


def test_positions_run_to_the_end_of_the_spk_without_a_cutoff(outside, tmp_path):
    outside(T31_KERNEL)
    (tmp_path / "arc.toml").write_text(
        f'format = 1\nepoch = "2007-06-03 12:00 TDB"\nspacecraft = {{ mass = "2640 kg", spk = "{T31_KERNEL}" }}\n'
        f'moons.spk = "{T31_KERNEL}"\npositions.p = {{ spk = "{T31_KERNEL}", bodies = ["saturn"], interval = "5 h" }}'
    )
    entry = odp.fit(odp.load_arc(tmp_path / "arc.toml")).summary["residuals"]["position_saturn"]
    assert entry["used"] == 5 and entry["rms"] < 10


def test_the_written_states_find_a_kernel_that_lies_beside_the_arc(outside, tmp_path):
    outside(T31_KERNEL)
    (tmp_path / "own.tpc").write_bytes(Path(outside("cpck09Jul2007.tpc")).read_bytes())
    positions = f'positions.p = {{ spk = "{T31_KERNEL}", bodies = ["titan"] }}\n'
    (tmp_path / "arc.toml").write_text(
        f'format = 1\nepoch = "2007-06-04 TDB"\nkernels = ["own.tpc"]\nmoons.spk = "{T31_KERNEL}"\n'
        f'spacecraft = {{ mass = "2640 kg", spk = "{T31_KERNEL}" }}\n{positions}'
    )
    write_run(odp.fit(odp.load_arc(tmp_path / "arc.toml")), tmp_path / "out", page=False)
    (tmp_path / "next.toml").write_text(f'extends = "out/states.toml"\n{positions}')
    arc = odp.load_arc(tmp_path / "next.toml")
    assert arc.find(arc.kernels[0]).samefile(tmp_path / "own.tpc")
    with pytest.raises(odp.InputError, match=r"states\.toml: is an input"):
        write_run(odp.fit(arc), tmp_path / "out", page=False)


@pytest.fixture(scope="module")
def t113(shipped_arc):
    return odp.fit(shipped_arc("t113"))


def test_t113_fits_jpls_cassini_through_the_low_flyby(t113):
    summary, target = t113.summary, t113.summary["targets"]["t113"]
    assert summary["converged"] and not summary["warnings"]
    assert summary["residuals"]["position_spacecraft"]["rms"] <= 10
    assert target["tca_tdb_s"]["value"] == pytest.approx(parse_time("2015-09-28 21:37:11.78 UTC"), abs=0.02)
    assert target["altitude_km"]["value"] == pytest.approx(1035.4, abs=0.05)


def test_t113_shows_jpls_drag_pulse_and_thrusting(t113, tmp_path):
    estimate, closest_s = estimate_of(t113), t113.summary["targets"]["t113"]["tca_tdb_s"]["value"] - t113.arc.epoch
    found = Accelerations.of(estimate, closest_s + np.arange(-300.0, 300.0, 2.0))
    drag_mm_s2, thrust_mm_s2 = against_flow(estimate, "titan", found.times_s, 1e6 * found.kernel_km_s2)
    assert drag_mm_s2.max() == pytest.approx(0.08, abs=0.005)
    assert np.average(found.times_s, weights=drag_mm_s2) == pytest.approx(closest_s, abs=10)
    assert thrust_mm_s2.max() > 0.2
    # The kernel's pulse is summed with no model of the air.
    assert t113.summary["drag"]["titan"]["dv_mm_s"]["value"] == pytest.approx(2 * drag_mm_s2.sum(), rel=0.03)
    write_run(t113, tmp_path)
    assert {"spk-flyby-t113.png", "positions.png", "states.toml"} <= {path.name for path in tmp_path.iterdir()}
    assert json.loads((tmp_path / "summary.json").read_text())["residuals"]["position_titan"]["rms"] < 3

"""Simulated images: partials, weights, selection, residuals in km, and their prediction."""

import json

import numpy as np
import pytest

import odp
from odp.catalog.files import built_in
from odp.cli.main import main
from odp.core.epochs import format_time
from odp.core.maths.frames import rtn_axes
from odp.estimation.linearization import Linearization
from odp.fitting.building import build_problem
from odp.formats.images import images_text
from odp.measurements.optical.camera import phase_shift
from odp.report.fit.optical import optical_section
from odp.results.spk_fit import state_lines
from odp.simulation.from_arc import simulate_images
from odp.simulation.truth import truth_of
from odp.solutions.solution import estimate_of
from tests.support import SIMULATED, assert_partials, at, dense_design, flyby_arc

MOONS = built_in().moons
IMAGES = {
    "simulation": {"seed": 2, "stations": []},
    "simulation.images.rhea": {"moon": "rhea", "interval": "3 h"},
    "simulation.images.far": {"moon": "rhea", "interval": "8 h", "radec": True},
    "opnav.diameter_factor": 0.001,
}
UNCERTAIN = {
    "bodies.rhea": {"position": {"sigma": "10 km"}, "velocity": {"sigma": "20 mm/s"}},
    "opnav.phase_bias.rhea": {f"order{k}": {"sigma": "5 %"} for k in range(3)},
}
EXACT = {"simulation.draw": False, **{f"simulation.images.{name}.noise_scale": 0 for name in ("rhea", "far")}}
PIXEL_RAD = 1 / (2002.703 * 83.338)


@pytest.fixture(scope="module")
def fitted():
    return odp.fit(flyby_arc(IMAGES, UNCERTAIN))


@pytest.fixture(scope="module")
def image_file(fitted, tmp_path_factory):
    path = tmp_path_factory.mktemp("images") / "images.csv"
    path.write_text(images_text(simulate_images(truth_of(fitted.arc))[0], ["simulated"]))
    return path


def from_file(arc, *paths):
    return arc.override({"simulation.enabled": False, "opnav.files": list(paths)})


def check_partials(problem, tolerance, step):
    values = problem.parameters.moved(problem.prior_values(), 1e-3 * problem.parameters.sigmas)
    here = Linearization(problem, values)
    partials, _ = dense_design(problem.dynamics, values, problem.parameters, here.trajectory, here.gradient)
    sigmas = np.concatenate([each.sigmas for each in problem.data])

    def computed(values):
        return -Linearization(problem, values).residuals / sigmas

    assert_partials(computed, partials / sigmas[:, None], problem.parameters, values, tolerance, sigmas=step)


def test_pitfall_6_optical_partials_match_finite_differences():
    few = {"simulation.images.rhea.interval": "20 h", "bodies.titan.gm.sigma": "1 km3/s2"}
    few["opnav.pointing_sigma"] = "0.01 deg"  # the differences step by sigmas, and distortion is not linear
    problem = build_problem(flyby_arc(IMAGES, UNCERTAIN, few))
    assert [each.kind for each in problem.data] == ["opnav", "opnav_stars", "radec"]
    check_partials(problem, 2e-5, step=0.1)


def test_a_fit_finds_the_truth_and_the_noise(fitted):
    summary = fitted.summary
    assert summary["converged"] and summary["simulated"] and not summary["warnings"]
    assert summary["residuals"]["opnav"]["unit"] == "px"
    assert summary["residuals"]["opnav_stars"]["used"] == 5 * summary["residuals"]["opnav"]["used"] > 50
    # Three angles take 3 of the stars' 10 degrees of freedom.
    assert summary["residuals"]["opnav_stars"]["rms"] == pytest.approx(0.1 * np.sqrt(0.7), rel=0.2)
    errors = np.hstack([np.subtract(p["value"], p["truth"]) / p["sigma"] for p in summary["parameters"].values()])
    assert np.abs(errors).max() < 4 and np.sqrt(np.mean(errors**2)) == pytest.approx(1, abs=0.3)
    assert min(summary["parameters"]["bodies.rhea.position"]["sigma"]) < 5


def test_pointing_a_degree_off_gives_the_same_moon(fitted):
    wild = odp.fit(fitted.arc.override({"simulation.images.rhea.pointing_error": "1 deg"})).summary
    usual, found = (each["parameters"]["bodies.rhea.position"] for each in (fitted.summary, wild))
    assert wild["converged"] and not any(each["rejected"] for each in wild["residuals"].values())
    assert np.all(np.abs(np.subtract(found["value"], usual["value"])) < 0.3 * np.array(usual["sigma"]))


def test_the_phase_bias_is_its_polynomial_toward_the_sun():
    phase = np.radians(70.0)
    sun = np.array([np.sin(phase), 0.0, -np.cos(phase)])
    shift = phase_shift(np.array([0.0, 0.0, 1e6]), sun, np.array([0.01, 0.05, -0.02]))
    np.testing.assert_allclose(
        shift, [0.01 + 0.05 * np.sin(phase / 2) - 0.02 * np.sin(phase / 2) ** 2, 0, 0], atol=1e-15
    )


def test_a_phase_bias_left_out_shows_toward_the_sun():
    arc = flyby_arc(IMAGES, EXACT, {"opnav.phase_bias.rhea.order1": 0.01, "filter.edit_outliers": False})
    fixed = {"opnav.phase_bias.enabled": False, "opnav.pointing_sigma": "0 deg"}
    rows = odp.fit(arc.override(fixed)).summary["optical"]["rhea"]["sightings"]
    sunward_km, across_km = np.array(rows["prefit_km"])[:, 3:].T
    np.testing.assert_allclose(sunward_km, 0.01 * 763.5 * np.sin(np.radians(rows["phase_deg"]) / 2), rtol=1e-3)
    assert np.abs(across_km).max() < 1e-3


def test_weights_follow_the_apparent_size(fitted):
    changed = {"opnav.moons.rhea": {"sigma": "0.4 pixel", "diameter_factor": 0.002}, "opnav.sigma_scale": 2}
    problem = build_problem(fitted.arc.override(changed))
    data, usual = problem.data[0], build_problem(fitted.arc).data[0]
    ranges_km = np.linalg.norm(problem.dynamics.propagate().states("rhea", data.times_s, "spacecraft")[:, :3], axis=1)
    np.testing.assert_allclose(data.sigmas, 2 * np.hypot(0.4, 0.002 * 2 * 763.5 / ranges_km / PIXEL_RAD), rtol=1e-3)
    np.testing.assert_array_equal(data.observed, usual.observed)


def test_a_case_drops_the_images():
    arc = flyby_arc(SIMULATED, IMAGES, {"simulation.stations": [14], "cases": {"none": {"opnav": {"enabled": False}}}})
    with_images, without = build_problem(arc), build_problem(arc.case("none"))
    assert [each.kind for each in without.data] == ["doppler2", "range"] and len(with_images.data) == 5
    np.testing.assert_array_equal(without.data[0].observed, with_images.data[0].observed)


def test_a_shorter_arc_has_the_first_images_of_a_longer_one(fitted):
    rows = simulate_images(truth_of(fitted.arc))[0]
    fewer = simulate_images(truth_of(flyby_arc(IMAGES, UNCERTAIN, {"cutoff": at(2e5)})))[0]
    assert 0 < len(fewer) < len(rows)
    np.testing.assert_allclose(fewer["pixel"], rows["pixel"][: len(fewer)], atol=1e-4)


def test_a_campaign_waits_for_a_good_view():
    campaign = {"moon": "rhea", "start": at(0), "end": at(250000), "count": 3}
    choosy = {**campaign, "max_phase": "100 deg", "min_along_track": 0.9}
    plans = (odp.predict_images(flyby_arc({"opnav.planned.p": each}))["images"] for each in (campaign, choosy))
    first, chosen = ([(row["along_track_seen"] >= 0.9 and row["phase_deg"] <= 100) for row in rows] for rows in plans)
    assert not all(first) and chosen and all(chosen)


def test_written_images_fit_as_the_simulation_did_and_count_once(fitted, image_file):
    summary = odp.fit(from_file(fitted.arc, image_file, image_file)).summary
    found, expected = (each["parameters"]["bodies.rhea.position"] for each in (summary, fitted.summary))
    np.testing.assert_allclose(
        [found["value"], found["sigma"]], [expected["value"], expected["sigma"]], atol=2e-3, rtol=0
    )
    assert summary["skipped"] == {"image rows given again later": len(image_file.read_text().splitlines()) - 2}


def test_edits_and_the_cutoff_drop_images_with_their_stars(fitted, image_file):
    names = [name for name in fitted.summary["optical"]["rhea"]["sightings"]["image"] if name.startswith("rhea")]
    times = dict(zip(*(fitted.summary["optical"]["rhea"]["sightings"][k] for k in ("image", "tdb_s")), strict=True))
    change = {"opnav.edits.bad.images": [names[1], "typo"], "cutoff": format_time(times[names[5]] + 1)}
    problem = build_problem(from_file(fitted.arc, image_file).override(change))
    assert set(problem.data[0].rows["image"]) == set(problem.data[1].rows["image"]) == {names[0], *names[2:6]}
    assert problem.edit_log.skipped["images edited out"] == 1 and "typo" in problem.edit_log.notes[0]


def test_only_images_with_estimated_pointing_count_toward_the_limit(fitted, tmp_path):
    rows = simulate_images(truth_of(fitted.arc))[0]
    rows = np.repeat(rows[(rows["target"] != "star") & ~rows["radec"]][:1], 501)
    rows["image"] = [f"copy{number}" for number in range(501)]
    (path := tmp_path / "many.csv").write_text(images_text(rows, []))
    with pytest.raises(odp.InputError, match="has 501 images whose pointing is estimated, and the limit is 500"):
        build_problem(from_file(fitted.arc, path))
    assert len(build_problem(from_file(fitted.arc, path).override({"opnav.pointing_sigma": "0 deg"})).data[0]) == 1002


def test_a_wild_centre_is_rejected_and_a_wrong_moon_is_named(fitted, tmp_path):
    rows = simulate_images(truth_of(fitted.arc))[0].copy()
    wild = np.flatnonzero((rows["target"] != "star") & ~rows["radec"])[4]
    rows["pixel"][wild, 0] += 40
    (path := tmp_path / "wild.csv").write_text(images_text(rows, []))
    summary = odp.fit(from_file(fitted.arc, path)).summary
    assert summary["residuals"]["opnav"]["rejected"] == summary["optical"]["rhea"]["rejected"] == 1
    rows["target"][wild] = "dione"
    path.write_text(images_text(rows, []))
    assert build_problem(from_file(fitted.arc, path)).edit_log.skipped == {"images of dione, which has no state": 1}
    rows["target"][wild], rows["tdb_s"][rows["image"] == rows["image"][wild]] = "rhea", fitted.arc.epoch + 2.5e5
    path.write_text(images_text(rows, []))
    with pytest.raises(odp.InputError, match=f"wild.csv, line {wild + 2}: the arc puts rhea"):
        build_problem(from_file(fitted.arc, path))


def test_the_prediction_is_what_a_moved_moon_gives():
    """The truth's Rhea runs a second ahead in its orbit, which puts it 8.48 km along track all through."""
    arc = flyby_arc(IMAGES, EXACT)
    state = build_problem(arc).dynamics.propagate().states("rhea", 1.0)[0]
    ahead = {"bodies.rhea.position": f"{state[:3].tolist()} km", "bodies.rhea.velocity": f"{state[3:].tolist()} km/s"}
    error_km = rtn_axes(state) @ state[3:]
    arc = arc.override({"simulation.truth": ahead, "opnav.supposed_error.rhea": f"{error_km.tolist()} km"})
    fixed = {"opnav.pointing_sigma": "0 deg", "spacecraft": {"position.sigma": "0 km", "velocity.sigma": "0 km/s"}}
    solution = odp.fit(arc.override({"filter.edit_outliers": False, **fixed}))
    predicted, found = odp.predict_images(arc), solution.summary["optical"]["rhea"]
    pixels = [row["residual_px"] for row in predicted["images"] if row["image"].startswith("rhea")]
    np.testing.assert_allclose(np.ravel(pixels), estimate_of(solution).residuals[0].prefit, atol=0.02)
    assert np.abs(pixels).max() > 0.5
    residuals_km = np.array(found["sightings"]["prefit_km"])
    np.testing.assert_allclose([row["residual_km"] for row in predicted["images"]], residuals_km, atol=0.06)
    seen = np.array([row["along_track_seen"] for row in predicted["images"]])
    np.testing.assert_allclose(residuals_km[:, 1], 8.48 * seen**2, atol=0.06)
    assert found["transverse"]["shift_km"]["value"] == pytest.approx(8.48, rel=0.005)
    for row in predicted["images"]:
        across_km = row["sigma_px"] * PIXEL_RAD * row["range_km"]
        assert row["along_track_sigma_km"] == pytest.approx(across_km / row["along_track_seen"], rel=5e-3)


def test_the_page_has_pixels_and_km_from_a_stored_solution(fitted, tmp_path):
    fitted.save(tmp_path / "solution.nc")
    table, *plots = optical_section(odp.open_solution(tmp_path)).items
    assert [plot.name for plot in plots] == [
        "images-rhea",
        "residuals-opnav",
        "residuals-opnav_stars",
        "residuals-radec",
    ]
    assert [row[2] for row in table.rows] == ["radial", "transverse", "normal", "toward the Sun", "across the Sun"]


def test_the_images_command(fitted, tmp_path, capsys):
    plan = f'cutoff = "{at(2.5e5)}"\n[opnav.planned.next]\nmoon = "rhea"\ntimes = ["{at(2e5)}", "{at(-9)}"]\n'
    (tmp_path / "states.toml").write_text(state_lines(estimate_of(fitted)))
    (tmp_path / "plan.toml").write_text('extends = "states.toml"\n' + plan)
    command = ["images", tmp_path / "plan.toml", "--out", tmp_path / "out", "--set"]
    assert main([*command, "opnav.supposed_error.rhea=[0, 0, 10] km"]) == 0
    results = json.loads((tmp_path / "out" / "images.json").read_text())
    assert [row["image"] for row in results["images"]] == ["next_002"] and "1 planned" in results["notes"][0]
    assert 5 < results["moons"]["rhea"]["mean_residual_km"]["normal"] <= 10
    assert (
        "next_002 (planned)" in capsys.readouterr().out and "next_002" in (tmp_path / "out" / "images.csv").read_text()
    )
    assert main([*command, "opnav.supposed_error.dione=[0, 0, 10] km"]) == 2
    assert "opnav.supposed_error.dione: the arc has no state for dione" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"opnav.sigma": 0.3}, "opnav.sigma: the unit is missing"),
        ({"opnav.sigma": "0.3 km"}, "opnav.sigma: .*not in pixels"),
        ({"opnav.phase_bias.reha.order1": 0.1}, "'rhea'"),
        ({"simulation.images.rhea.count": 3}, "exactly one of count, interval, times"),
        ({"simulation.images.rhea.min_along_track": 2}, "min_along_track"),
        ({"simulation.images.rhea.interval": "1 s"}, "simulation.images.rhea: has over 1500 images"),
        ({"simulation.images.rhea.moon": "dione"}, "simulation.images.rhea.moon: the arc has no state for dione"),
        ({"opnav.files": ["images.csv"]}, "opnav.files: real data cannot"),
    ],
)
def test_a_fault_in_the_arc_is_named(change, message):
    with pytest.raises(odp.InputError, match=message):
        build_problem(flyby_arc(IMAGES, change))


@pytest.fixture(scope="module")
def whole_system(outside):
    """Nine moons, every GM, J2, J4, the pole and Saturn's place, through T31, from simulated radio and images."""
    kernel = str(outside("070705R_SCPSE_07140_07155.bsp"))
    base = {"format": 1, "epoch": "2007-05-26 TDB", "cutoff": "2007-05-30 TDB"}
    system = {
        "spacecraft": {"mass": "2640 kg", "spk": kernel, "position.sigma": "1 km", "velocity.sigma": "10 mm/s"},
        "moons": {"spk": kernel, "position.sigma": "3 km", "velocity.sigma": "30 mm/s"},
        **{f"bodies.{moon}.gm.sigma": "0.05 km3/s2" for moon in MOONS},
        "bodies.saturn": {
            **{"gm.sigma": "50 km3/s2", "j2.sigma": 3e-6, "j4.sigma": 20e-6},
            **{"pole_ra.sigma": "0.02 deg", "pole_dec.sigma": "0.002 deg"},
            **{"offset.sigma": "1 km", "offset_rate.sigma": "0.1 mm/s"},
        },
        "simulation.images": {moon: {"moon": moon, "interval": "1 d", "radec": True} for moon in MOONS},
        "opnav.diameter_factor": 0.002,
    }
    return flyby_arc(SIMULATED, system, {"tracking.range.pass_bias.enabled": False}, base=base)


def test_pitfall_6_the_whole_systems_partials_hold_together(whole_system):
    problem = build_problem(whole_system)
    assert problem.parameters.width == 6 + 9 * 6 + 10 + 2 + 2 + 6
    check_partials(problem, 5e-3, step=1.0)  # Doppler's rounding is 0.002 of the weakest effect, Phoebe's


def test_the_whole_system_is_estimated_within_its_covariance(whole_system):
    solution = odp.fit(whole_system)
    estimate, entries = estimate_of(solution), solution.summary["parameters"]
    errors = estimate.parameters.vector(estimate.values) - estimate.parameters.vector(truth_of(whole_system).values)
    assert solution.converged and not solution.summary["warnings"]
    # χ² with 80 degrees of freedom lies here 999 times in 1000.
    assert 45 < np.sum(np.linalg.solve(estimate.sqrt_covariance, errors) ** 2) < 128
    for path in ("saturn.gm", "titan.gm", "saturn.j2", "saturn.offset", "titan.position"):
        entry = entries[f"bodies.{path}"]
        assert np.min(np.divide(entry["sigma"], entry["prior_sigma"])) < 0.9, path

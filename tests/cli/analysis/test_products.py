"""Products of a simulated run, read back by SPICE, by an independent CCSDS library, and as another arc's prior."""

import csv
import json
import shutil

import ccsds_ndm
import numpy as np
import pytest
import spiceypy
from scipy.interpolate import KroghInterpolator

import odp as library
from odp.catalog.files import built_in
from odp.core.epochs import parse_time
from odp.core.folders import shipped
from odp.ephemeris.pool import only_loaded
from odp.formats.ccsds.orbit_messages import read_orbit
from odp.products.export import state_covariances, write_trajectory
from odp.products.sampling import sample_states
from odp.solutions.propagation import propagate_prior
from odp.solutions.solution import estimate_of
from tests.support import at, flyby_arc


@pytest.fixture(scope="module")
def estimate(run):
    return estimate_of(library.open_solution(run))


def errors_of_spk(path, trajectory):
    """The largest errors in km and km/s, at random times and on both sides of every step's end."""
    knots_s = trajectory.spacecraft.knots_s
    times_s = np.concatenate(
        [np.random.default_rng(0).uniform(0, knots_s[-1], 200), knots_s[1:] - 1e-4, knots_s[:-1] + 1e-6]
    )
    tdb_s, errors = trajectory.epoch_tdb_s + np.clip(times_s, 0, knots_s[-1] - 1e-6), []
    with only_loaded([path]):
        for body in ("spacecraft", *trajectory.system.names):
            own = tdb_s if body == "spacecraft" else tdb_s[:200]
            read = np.array([spiceypy.spkgeo(built_in().naif_ids[body], time, "J2000", 6)[0] for time in own])
            errors.append(read - trajectory.states(body, own - trajectory.epoch_tdb_s))
    return np.linalg.norm(np.vstack(errors).reshape(-1, 2, 3), axis=2).max(axis=0)


def test_spice_reads_the_spk_back_within_a_centimetre(run, estimate):
    assert (errors_of_spk(run / "trajectory.bsp", estimate.trajectory) < [1e-5, 1e-9]).all()


def test_products_hold_through_burns_and_thruster_pulses_with_nine_moons(tmp_path):
    solution = propagate_prior(library.load_arc(shipped("arcs") / "t7.toml").truth())
    trajectory, folder = estimate_of(solution).trajectory, tmp_path / ("é " + "long" * 60)
    (oem,) = solution.export(folder, "oem")
    write_trajectory(folder / "a.bsp", trajectory, ["é" * 300], built_in())
    assert len(trajectory.system.names) == 10
    assert (errors_of_spk(folder / "a.bsp", trajectory) < [1e-5, 1e-8]).all()
    knots_s = trajectory.spacecraft.knots_s
    tdb_s = trajectory.epoch_tdb_s + (knots_s[:-1, None] + np.diff(knots_s)[:, None] * [0.13, 0.41, 0.9]).ravel()
    errors = read_orbit(oem).states_at(tdb_s) - trajectory.states("spacecraft", tdb_s - trajectory.epoch_tdb_s)
    assert np.abs(errors[:, :3]).max() < 1e-5


def test_an_independent_library_reads_the_oem_and_scipy_interpolates_it_within_a_centimetre(run, estimate):
    segments = ccsds_ndm.from_file(str(run / "spacecraft.oem")).segments
    assert len(segments) == 2, "one on each side of the impulse"
    assert sum(len(each.data.covariance_matrix) for each in segments) > 12
    for segment in segments:
        rows = segment.data.state_vector
        times_s = np.array([parse_time(f"{row.epoch} TDB") for row in rows]) - estimate.arc.epoch
        states = np.array([[row.x, row.y, row.z, row.x_dot, row.y_dot, row.z_dot] for row in rows])
        for first in range(len(rows) - 3):
            near, middle_s = slice(first, first + 4), times_s[first + 1 : first + 3].mean()
            position = KroghInterpolator(np.repeat(times_s[near] - middle_s, 2), states[near].reshape(-1, 3))(0.0)
            assert np.linalg.norm(position - estimate.trajectory.states("spacecraft", middle_s)[0, :3]) < 1e-5


def test_an_independent_library_reads_the_opm_and_the_tdm(run):
    summary = json.loads((run / "summary.json").read_text())
    data, position = (
        ccsds_ndm.from_file(str(run / "spacecraft.opm")).segment.data,
        summary["parameters"]["spacecraft.position"],
    )
    assert [data.state_vector.x, data.state_vector.y, data.state_vector.z] == pytest.approx(position["value"], abs=1e-8)
    assert data.covariance_matrix.cy_y**0.5 == pytest.approx(position["sigma"][1], rel=1e-9)
    keywords = [
        each.keyword
        for part in ccsds_ndm.from_file(str(run / "tracking.tdm")).segments
        for each in part.data.observations
    ]
    assert keywords.count("RANGE") == summary["residuals"]["range"]["used"]
    assert keywords.count("RECEIVE_FREQ_1") == summary["residuals"]["doppler2"]["used"]


def test_the_csv_gives_the_summarys_rms(run):
    rows = list(csv.DictReader(line for line in (run / "residuals.csv").read_text().splitlines() if line[0] != "#"))
    assert all(row["time [UTC]"] in (run / "tracking.tdm").read_text() for row in rows[::50])
    for kind, entry in json.loads((run / "summary.json").read_text())["residuals"].items():
        values = [float(row["residual"]) for row in rows if row["type"] == kind and row["used"] == "1"]
        assert np.sqrt(np.mean(np.square(values))) == pytest.approx(entry["rms"])


def arc_from(path, seconds, estimate, center="barycenter"):
    """A later arc with no data, whose spacecraft comes from an orbit message."""
    moons = {name: estimate.trajectory.states(name, seconds)[0].tolist() for name in ("titan", "rhea")}
    return flyby_arc(
        {"epoch": at(seconds), "spacecraft": {"replace": True, "mass": "2770 kg", "orbit": path, "center": center}},
        *({f"bodies.{name}": {"position": f"{s[:3]} km", "velocity": f"{s[3:]} km/s"}} for name, s in moons.items()),
    )


@pytest.mark.parametrize(("kind", "center"), [("oem", "barycenter"), ("opm", "titan")])
def test_an_exported_message_is_the_prior_of_another_arc(odp, run, estimate, tmp_path, kind, center):
    seconds = 115_000.123
    assert odp("propagate", run, "--at", at(seconds), "--center", center, "--export", kind, "--out", ".").code == 0
    later = library.fit(arc_from(tmp_path / f"spacecraft.{kind}", seconds, estimate, center))
    tdb_s = later.arc.epoch
    state = estimate.trajectory.states("spacecraft", tdb_s - estimate.arc.epoch, center)
    assert np.abs(later.states("spacecraft", at(seconds), center) - state).max() < 1e-5
    wanted = state_covariances(estimate, "spacecraft", center, np.array([tdb_s]))[tdb_s]
    sigmas = np.sqrt(np.diag(wanted))
    assert np.abs((estimate_of(later).covariance - wanted) / np.outer(sigmas, sigmas)).max() < 1e-6
    # Drag and stochastics hardly change the altitude in the minutes that are left, so it is the first solution's.
    first, second = (each["targets"]["flyby"] for each in (library.open_solution(run).summary, later.summary))
    assert second["altitude_km"]["value"] == pytest.approx(first["altitude_km"]["value"], abs=1e-4)
    assert second["altitude_km"]["sigma"] == pytest.approx(first["altitude_km"]["sigma"], rel=0.01)


def test_an_oem_with_no_covariance_at_the_epoch_is_not_taken_as_exact(run, estimate):
    with pytest.raises(library.InputError, match=r"no covariance at the epoch; its nearest is at 2005-09-07T06:00"):
        library.fit(arc_from(run / "spacecraft.oem", 100_000, estimate))


def test_an_arcs_prior_is_propagated_without_its_tracking_files(odp, arc_file, tmp_path):
    arc = arc_file({"simulation.enabled": False, "tracking.files": ["absent.odf"]})
    assert odp("propagate", arc, "--end", at(400_000), "--body", "Titan", "--center", "saturn", "--out", ".").code == 0
    message = read_orbit(tmp_path / "titan.oem")
    assert (message.center, message.segments[-1].stop_tdb_s) == ("SATURN", parse_time(at(400_000)))
    assert "The prior, with no data fitted" in (tmp_path / "titan.opm").read_text()
    assert "no residuals" in odp("propagate", arc, "--export", "csv").err
    assert "no body 'dione'" in odp("propagate", arc, "--body", "dione").err


def test_a_prior_that_hits_a_moon_ends_there_with_a_warning(odp, arc_file, estimate):
    state = estimate.trajectory.states("spacecraft", 0.0)[0]
    start = {
        "replace": True,
        "mass": "2770 kg",
        "position": f"{state[:3].tolist()} km",
        "velocity": f"{state[3:].tolist()} km/s",
    }
    outcome = odp(
        "propagate",
        arc_file(
            {
                "spacecraft": start,
                "bodies.titan.radius": "4000 km",
                "bodies.titan.ellipsoid": "[4000, 4000, 4000] km",
                "drag.enabled": False,
                "cases.enabled": False,
            }
        ),
    )
    assert (outcome.code, "hits Titan at 2005-09-07T08:0" in outcome.out) == (0, True), outcome.err


def test_a_solution_that_ends_too_soon_is_carried_on(odp, run, estimate, tmp_path):
    assert "fitted again" in odp("propagate", run / "solution.nc", "--end", at(400_000), "--out", ".").out
    tdb_s, states = sample_states(estimate.trajectory, "spacecraft", "barycenter")
    message = read_orbit(tmp_path / "spacecraft.oem")
    assert message.segments[-1].stop_tdb_s == parse_time(at(400_000))
    assert np.abs(message.state_at(tdb_s[-1]) - states[-1]).max() < 1e-3


def test_a_solution_whose_files_have_changed_gives_the_products_that_it_gave(odp, arc_file, tmp_path):
    kernel = shutil.copy(shipped("kernels") / "systems" / "saturn.tpc", tmp_path / "mine.tpc")
    propagate_prior(library.load_arc(arc_file({"kernels": ["mine.tpc"]}))).save("solution.nc")

    def message(out):
        assert odp("propagate", "solution.nc", "--export", "opm", "--at", at(2e5), "--out", out).code == 0
        return [line for line in (tmp_path / out / "spacecraft.opm").read_text().splitlines() if "CREATION" not in line]

    before = message("before")
    kernel.write_text(kernel.read_text() + "\n\\begindata\nBODY699_POLE_RA = ( 50.0, 0.0, 0.0 )\n")
    assert message("after") == before

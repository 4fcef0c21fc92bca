"""OTM-22 and T5, from the command line to the score. The tracking is simulated."""

import json

import numpy as np
import pytest

import odp
from odp.catalog.files import built_in
from odp.cli.main import main
from odp.core.constants import DAY_S
from odp.core.epochs import format_time, parse_time
from odp.core.folders import shipped
from odp.core.maths.frames import J2000_FROM_ECLIPTIC
from odp.dynamics.model import Dynamics
from tests.support import flyby_arc

MOONS = built_in().moons
T5 = shipped("arcs") / "t5.toml"
PUBLISHED_AIM_KM = (2586.4, -2882.1)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("otm22")
    assert main(["maneuver", T5, "--burn", "otm22", "--out", folder]) == 0
    return folder


@pytest.fixture(scope="module")
def summary(folder):
    return json.loads((folder / "maneuver.json").read_text(), parse_constant=pytest.fail)


def test_the_design_is_written_with_its_decision(folder, summary):
    assert len(summary["dv_mm_s"]) == 3
    for key in ("smaa_km", "smia_km", "time_of_flight_sigma_s"):
        assert 0 < summary["od"][key] < summary["delivery"][key]
    assert all(0 <= summary[part]["theta_deg"] < 180 for part in ("od", "delivery"))
    assert parse_time(summary["cutoff"]) == pytest.approx(parse_time("2005-04-13 14:40 UTC"), abs=1e-2)
    assert summary["next"]["target"] == "e2"
    page = (folder / "maneuver.html").read_text("utf-8")
    assert "simulated" in page
    assert summary["decision"]["reason"] in page


def test_the_count_that_holds_otm21_is_fitted_and_measures_its_thrust(folder):
    saved = odp.open_solution(folder / "design.nc").summary
    thrust = saved["parameters"]["burns.otm21.thrust"]
    assert saved["residuals"]["doppler2"]["rejected"] == 0
    assert abs(thrust["value"] - thrust["truth"]) < 3 * thrust["sigma"] < thrust["prior_sigma"]


def test_the_design_flown_by_a_fresh_fit_hits_the_published_aim_point(folder, summary):
    burn = {"replace": True, "start": "2005-04-14 02:40 UTC", "thrust": "3.6 N", "isp": "195 s"}
    burn["dv"] = f"{summary['dv_mm_s']} mm/s"
    arc = odp.load_arc(T5, {"cutoff": summary["cutoff"], "burns.otm22": burn, "targets.e2.enabled": False})
    for solution in (odp.fit(arc), odp.open_solution(folder / "design.nc")):
        found = solution.summary["targets"]["t5"]
        assert (found["b_dot_t_km"]["value"], found["b_dot_r_km"]["value"]) == pytest.approx(PUBLISHED_AIM_KM, abs=1e-3)
        assert found["tca_tdb_s"]["value"] == pytest.approx(parse_time("2005-04-16 19:12:50 TDB"), abs=1e-3)
        assert found["smaa_km"] == pytest.approx(summary["od"]["smaa_km"], rel=1e-3)


def test_the_true_orbit_with_the_designed_burn_lies_in_the_od_ellipse(folder, summary):
    saved = odp.open_solution(folder / "design.nc").summary["targets"]["t5"]
    assert saved["b_dot_t_km"]["truth"] == summary["delivery"]["b_dot_t_km"]["truth"]
    keys = ("b_dot_t_km", "b_dot_r_km", "linearized_tca_tdb_s")
    miss = np.array([summary["delivery"][key]["truth"] - summary["delivery"][key]["value"] for key in keys])
    assert 0 < miss @ np.linalg.solve(summary["od"]["covariance"], miss) < 3.5**2


def test_the_delivery_is_scored_against_the_reconstruction(folder, tmp_path, capsys):
    odp.fit(odp.load_arc(T5, {"targets.e2.enabled": False})).save(tmp_path / "solution.nc")
    assert main(["score", folder, tmp_path, folder / "design.nc", tmp_path, "--out", tmp_path / "score"]) == 0
    delivery, od = json.loads((tmp_path / "score" / "score.json").read_text())["scores"]
    assert delivery["miss_km"] == pytest.approx(od["miss_km"])
    assert delivery["sigmas"] < min(od["sigmas"], 3.5)
    assert "simulated" in capsys.readouterr().out
    assert (tmp_path / "score" / "scores.png").is_file()


def test_a_manoeuvres_folder_is_plotted(folder, tmp_path):
    assert main(["plot", folder, folder / "design.nc", "--out", tmp_path / "both.svg"]) == 0
    assert (tmp_path / "both.svg").stat().st_size > 10_000


def test_the_coarse_tour_trajectory_meets_t5s_published_aim_point(outside):
    rows = np.loadtxt(outside("cassini-orbit.xyzv"))
    times_s = (rows[:, 0] - 2451545.0) * DAY_S
    last = np.searchsorted(times_s, parse_time("2005-04-16 19:10 TDB")) - 1
    arc = odp.load_arc(T5, {"targets.e2.enabled": False, "cutoff": "2005-04-17 00:00 TDB"})
    moons = Dynamics(arc.truth().override({"targets.e2.enabled": False})).propagate()

    def table(state):
        return {"position": f"{state[:3].tolist()} km", "velocity": f"{state[3:].tolist()} km/s"}

    state = (rows[last, 1:].reshape(2, 3) @ J2000_FROM_ECLIPTIC.T).ravel()
    document = {
        "format": 1,
        "epoch": format_time(times_s[last], decimals=6),
        "spacecraft": {"mass": "2810 kg", "center": "saturn", **table(state)},
        "bodies": {moon: table(moons.states(moon, times_s[last] - arc.epoch)[0]) for moon in MOONS},
        "targets": {"t5": {"body": "titan", "near": "2005-04-16 19:13 TDB"}},
    }
    found = odp.fit(flyby_arc(base=document)).summary["targets"]["t5"]
    b_km = np.array([found["b_dot_t_km"]["value"], found["b_dot_r_km"]["value"]])
    assert np.linalg.norm(b_km - PUBLISHED_AIM_KM) < 10

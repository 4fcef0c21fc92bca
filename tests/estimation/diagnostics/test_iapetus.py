"""The Iapetus arc, whose tracking is simulated, against the published figures."""

import json
import shutil

import numpy as np
import pytest

import odp
from odp.cli.main import main
from odp.core.epochs import parse_time
from odp.core.folders import shipped

I1 = shipped("arcs") / "i1.toml"


@pytest.fixture(scope="module")
def cases():
    return {name: odp.fit(odp.load_arc(I1, case=name)).summary for name in odp.load_arc(I1).cases}


def miss_sigmas(summary):
    target = summary["targets"]["t36"]
    keys = "b_dot_t_km", "b_dot_r_km", "linearized_tca_tdb_s"
    miss = np.array([target[key]["value"] - target[key]["truth"] for key in keys])
    return np.sqrt(miss @ np.linalg.solve(target["covariance"], miss))


def test_every_case_converges(cases):
    assert {"spread", "one-impulse", "short-x2", "short-x100"} <= set(cases)
    assert all(summary["converged"] and summary["simulated"] for summary in cases.values())


def test_the_uniform_ellipsoid_gives_the_published_j2(cases):
    j2 = cases["spread"]["parameters"]["bodies.iapetus.j2"]
    assert j2["prior"] == pytest.approx(0.0183, abs=5e-5)
    assert j2["prior_sigma"] / j2["prior"] == pytest.approx(0.085, abs=5e-4)


@pytest.mark.parametrize(
    ("name", "time", "altitude_km"),
    [("i1", "2007-09-10 14:16:53.43", 1650.86), ("t36", "2007-10-02 04:43:48.06", 973.04)],
)
def test_the_truth_flies_the_published_flybys(cases, name, time, altitude_km):
    target = cases["spread"]["targets"][name]
    assert target["tca_tdb_s"]["truth"] == pytest.approx(parse_time(f"{time} TDB"), abs=0.2)
    assert target["altitude_km"]["truth"] == pytest.approx(altitude_km, abs=1)


def test_the_burn_that_joins_them_has_the_published_size(cases):
    assert cases["spread"]["parameters"]["burns.otm128.magnitude"]["truth"] == pytest.approx(13.4, abs=0.05)


def test_a_design_of_that_burn_has_the_published_size_too():
    assert odp.design_maneuver(odp.load_arc(I1), "otm128").summary["magnitude_mm_s"] == pytest.approx(13400, abs=100)


def test_one_impulse_misses_t36_and_spread_thrust_does_not(cases):
    assert miss_sigmas(cases["spread"]) < 3 < miss_sigmas(cases["one-impulse"])
    assert cases["spread"]["warnings"] == []


def test_the_very_short_arcs_agree_with_the_truth_and_widen_with_the_scale(cases):
    short = [cases[f"short-x{scale}"] for scale in (2, 5, 20, 100)]
    assert max(map(miss_sigmas, short)) < 3
    assert np.all(np.diff([summary["targets"]["t36"]["smaa_km"] for summary in [cases["spread"], *short]]) > 0)


def test_the_scan_names_the_safe_mode_and_its_lines_mend_t36(cases, tmp_path):
    event = cases["one-impulse"]["scan"]["event"]
    assert event["kind"] == "thrust"
    assert event["start"]["earliest"] < "2007-09-11T06:17" < event["start"]["latest"]
    path, summary = shutil.copy(I1, tmp_path), cases["one-impulse"]
    for _ in range(2):
        with (tmp_path / I1.name).open("a") as file:
            file.write("\n" + summary["scan"]["event"]["arc_lines"])
        summary = odp.fit(odp.load_arc(path, case="one-impulse")).summary
    assert summary["scan"]["event"] is None
    assert miss_sigmas(summary) < 3


def test_a_run_shows_the_event_in_the_terminal_the_summary_and_the_page(tmp_path, capsys):
    assert main(["run", str(I1), "--case", "one-impulse", "--out", str(tmp_path)]) == 1, "the misfit is gross"
    printed, page = capsys.readouterr().out, (tmp_path / "report.html").read_text("utf-8")
    scan = json.loads((tmp_path / "summary.json").read_text("utf-8"))["scan"]
    assert scan["event"]["arc_lines"] in printed
    for text in ("Unmodelled thrust", scan["event"]["end"]["latest"], "[thrust.event1]", "Moved more than 3σ"):
        assert text in printed
        assert text in page
    assert (tmp_path / "scan.png").is_file()
    assert odp.open_solution(tmp_path).summary["scan"] == scan

"""What a release stored opens whole. The files in 98a2adf/ were written by that commit, and are never made again."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import odp
from odp.cli.main import main

ARC = Path(__file__).parents[1] / "fitting" / "format1" / "arc.toml"
FITTED, LINEARIZED = "drag.titan.cd.sigma=0.5", "drag.titan.cd.sigma=0.4"


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(Path(__file__).parent / "98a2adf", tmp_path / "stored")


def read(path):
    return json.loads(path.read_text("utf-8"))


def holds(new, old):
    """Everything in the old is in the new, which may have more keys."""
    if isinstance(old, dict):
        return all(key in new and holds(new[key], each) for key, each in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds, new, old))
    return new == old


def test_a_studys_solution_has_its_whole_summary_and_its_trajectory(stored):
    solution, summary = odp.open_solution(stored / "sweep" / FITTED), read(stored / "sweep" / FITTED / "summary.json")
    assert holds(solution.summary, summary)
    flyby = summary["targets"]["flyby"]
    distance_km = np.linalg.norm(solution.states("spacecraft", flyby["tca"], "titan")[0, :3])
    assert distance_km - flyby["radius_km"] == pytest.approx(flyby["altitude_km"]["value"], abs=1e-3)


def test_an_old_solution_is_saved_again_and_serves_as_a_prior(stored):
    old = odp.open_solution(stored / "sweep" / FITTED)
    old.save(stored / "again.nc")
    assert holds(odp.open_solution(stored / "again.nc").summary, old.summary)
    assert odp.compare([stored / "again.nc", stored / "sweep" / FITTED])["solutions"]


def test_a_studys_runs_and_a_design_are_plotted_and_scored(stored):
    assert main(["plot", stored / "sweep", stored / "design", "--out", stored / "all.png"]) == 0
    assert main(["plot", stored / "sweep", "--page"]) == 0 and (stored / "sweep" / FITTED / "report.html").exists()
    delivery = read(stored / "design" / "maneuver.json")["delivery"]
    flown = read(stored / "sweep" / FITTED / "summary.json")["targets"]["flyby"]
    (row,) = odp.score(stored / "design", stored / "sweep" / FITTED)
    assert (
        row["miss_km"]
        >= np.hypot(*(flown[k]["value"] - delivery[k]["value"] for k in ("b_dot_t_km", "b_dot_r_km")))
        > 1
    )
    assert odp.open_solution(stored / "design" / "design.nc").converged


def test_studies_go_on_in_their_old_folders_to_the_same_answers(stored):
    before = read(stored / "sweep" / "study.json")["runs"][LINEARIZED]["targets"]["flyby"]["b_dot_r_km"]
    arc, sweeps = odp.load_arc(ARC), {"drag.titan.cd.sigma": "0.4,0.5"}
    runs = odp.study(arc, stored / "sweep", cases=["loose"], sweeps=sweeps, workers=1)["runs"]
    after = runs[LINEARIZED]["targets"]["flyby"]["b_dot_r_km"]
    assert after["value"] == pytest.approx(before["value"], abs=0.05 * before["sigma"], rel=0)

    before = read(stored / "monte-carlo" / "study.json")["monte_carlo"]["targets"]["flyby"]
    after = odp.study(arc, stored / "monte-carlo", monte_carlo=2, workers=1, pages=False)["monte_carlo"]["targets"]
    assert after["flyby"]["mean_nees"] == pytest.approx(before["mean_nees"], rel=0.05)

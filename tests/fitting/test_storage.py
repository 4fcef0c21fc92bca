"""solution.nc: what it holds, that it opens as it was saved, and that files of format 1 always will."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray

import odp
from odp.results.summary import summarize
from odp.solutions.solution import estimate_of
from tests.support import DRAG, arc_with_file, at, simulated_tracking

STORED = Path(__file__).parent / "format1"
"""Written by the first release. These files are never made again."""


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")
    stochastics = {"stochastics.a": {"batch": "3 h", "sigma": "1e-11 km/s2"}, "bodies.titan.gm.sigma": "0.01 km3/s2"}
    solution = odp.fit(arc_with_file(simulated_tracking(DRAG), folder, DRAG, stochastics))
    solution.save(folder / "solution.nc")
    return solution, folder


def assert_same_flyby(summary, reference, sigmas):
    for key in ("b_dot_t_km", "b_dot_r_km", "tca_tdb_s"):
        ours, theirs = (each["targets"]["flyby"][key] for each in (summary, reference))
        assert ours["value"] == pytest.approx(theirs["value"], rel=0, abs=sigmas * theirs["sigma"])
        assert ours["sigma"] == pytest.approx(theirs["sigma"], rel=sigmas)


def test_a_solution_opens_as_it_was_saved_even_without_its_tracking(saved, tmp_path):
    solution, folder = saved
    (folder / "0.tdm").rename(folder / "away")
    try:
        opened = odp.open_solution(shutil.copy(folder / "solution.nc", tmp_path))
        assert opened.summary == json.loads(json.dumps(solution.summary))
        assert opened.states("spacecraft", at(2e5)) == pytest.approx(solution.states("spacecraft", at(2e5)), abs=1e-6)
        assert_same_flyby(summarize(estimate_of(opened), None).to_json(), solution.summary, 1e-4)
    finally:
        (folder / "away").rename(folder / "0.tdm")


def test_a_solution_flies_without_a_fixed_parameter_that_odp_gained_since(saved):
    solution, folder = saved
    opened = odp.open_solution(folder)
    del estimate_of(opened).values["drag.titan.atmosphere.density"]
    assert opened.states("spacecraft", at(2e5)) == pytest.approx(solution.states("spacecraft", at(2e5)), abs=1e-6)


def test_a_solution_holds_all_that_is_needed_to_repeat_the_run(saved):
    solution, folder = saved
    assert_same_flyby(odp.fit(odp.open_solution(folder).arc).summary, solution.summary, 1e-9)
    dataset = xarray.load_dataset(folder / "solution.nc", decode_timedelta=False)
    assert dataset.attrs["odp_format"] == 1
    assert len(json.loads(dataset.attrs["checksums"])["0.tdm"]) == 64
    assert [name for name, variable in dataset.variables.items() if not variable.attrs.get("units")] == []
    assert np.diag(dataset["covariance"]) == pytest.approx(dataset["sigma"].values ** 2)
    assert dataset["value"].sel(parameter="drag.titan.cd") == solution.summary["parameters"]["drag.titan.cd"]["value"]


@pytest.mark.parametrize("share", [0, 0.001, 0.5, 0.99])
def test_a_cut_solution_is_refused_by_name(share, saved, tmp_path):
    whole = (saved[1] / "solution.nc").read_bytes()
    (tmp_path / "cut.nc").write_bytes(whole[: int(share * len(whole))])
    with pytest.raises(odp.InputError, match=r"cut\.nc: this is not a whole odp solution"):
        odp.open_solution(tmp_path / "cut.nc")


def test_a_later_format_asks_for_an_upgrade(saved, tmp_path):
    saved[0].to_dataset().assign_attrs(odp_format=99).to_netcdf(tmp_path / "later.nc", engine="h5netcdf")
    with pytest.raises(odp.InputError, match=r"not 99\. Upgrade odp"):
        odp.open_solution(tmp_path / "later.nc")


def test_a_stored_solution_of_format_1_opens_whole():
    opened = odp.open_solution(STORED / "solution.nc")
    stored = xarray.load_dataset(STORED / "solution.nc", decode_timedelta=False)
    for name, variable in stored.variables.items():
        again = opened.to_dataset()[name].values
        assert again.tolist() == variable.values.tolist() or again == pytest.approx(variable.values, rel=1e-12), name
    assert_same_flyby(summarize(estimate_of(opened), None).to_json(), opened.summary, 0.01)


def test_a_stored_arc_of_format_1_still_gives_its_answer():
    again = odp.fit(odp.load_arc(STORED / "arc.toml")).summary
    assert_same_flyby(again, odp.open_solution(STORED / "solution.nc").summary, 0.1)

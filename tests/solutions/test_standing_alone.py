"""A stored solution gives what it gave, whatever has become of its inputs; or else it refuses."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray

import odp
from odp.fitting import inputs
from odp.fitting.storage import solution_contents, write_solution
from odp.solutions.solution import checksums_of, estimate_of
from tests.support import DRAG, SIMULATED, at, flyby_arc

FILES = {"small_forces.wheels.file": "wheels.dv", "kernels": ["all.tm"]}


def write_inputs(folder, dv_m_s=0.005, pole_deg=40.58):
    times = "2005-09-06T03:00:00, 2005-09-06T03:00:00, 2005-09-06T03:02:00"
    (folder / "wheels.dv").write_text(f"$$EOH\n1, P, {times}, 120, 0, {dv_m_s}, 0, 0, EARTH\n")
    (folder / "all.tm").write_text("KPL/MK\n\\begindata\nKERNELS_TO_LOAD = ( 'pole.tpc' )\n")
    (folder / "pole.tpc").write_text(f"KPL/PCK\n\\begindata\nBODY699_POLE_RA = ( {pole_deg}, 0.0, 0.0 )\n")


@pytest.fixture
def project(tmp_path):
    (folder := tmp_path / "project").mkdir()
    write_inputs(folder)
    return folder


def fitted(project):
    return odp.fit(flyby_arc(SIMULATED, DRAG, FILES, folder=project))


def mapped(solution):
    return solution.ephemeris(times=[at(1e5), at(2e5)], center="titan", sigmas=True)


@pytest.mark.parametrize("fate", [shutil.rmtree, lambda folder: write_inputs(folder, -0.005, 50.0)])
def test_states_and_errors_outlive_the_inputs(project, tmp_path, fate):
    solution = fitted(project)
    solution.save(tmp_path / "solution.nc")
    fate(project)
    odp.open_solution(tmp_path).save(tmp_path / "again.nc")
    opened = odp.open_solution(tmp_path / "again.nc")
    assert np.array_equal(opened.states("spacecraft", at(2e5)), solution.states("spacecraft", at(2e5)))
    xarray.testing.assert_allclose(mapped(opened), mapped(solution), rtol=1e-6)


def test_a_file_too_large_to_copy_is_not_needed_for_states_and_is_checked_for_the_rest(project, monkeypatch):
    monkeypatch.setattr(inputs, "_LARGEST_COPY_BYTES", 10)
    solution = fitted(project)
    solution.save(project / "solution.nc")
    write_inputs(project, pole_deg=50.0)
    opened = odp.open_solution(project)
    assert np.array_equal(opened.states("spacecraft", at(2e5)), solution.states("spacecraft", at(2e5)))
    with pytest.raises(odp.InputError, match=r"all\.tm: has changed since"):
        mapped(opened)


@pytest.mark.parametrize(("name", "refusal"), [("wheels.dv", "has changed since"), ("pole.tpc", "is newer than")])
def test_a_solution_with_no_trajectory_refuses_once_an_input_changes(project, name, refusal):
    solution, path = fitted(project), project / "solution.nc"
    write_solution(solution_contents(estimate_of(solution), solution.summary, checksums_of(solution)), path)
    assert odp.open_solution(path).states("titan", at(2e5)) == pytest.approx(solution.states("titan", at(2e5)))
    (project / name).write_text((project / name).read_text().replace("0.005", "0.006").replace("40.58", "50"))
    os.utime(project / name, (path.stat().st_mtime + 1,) * 2)
    with pytest.raises(odp.InputError, match=f"{name}: {refusal}"):
        odp.open_solution(path).states("titan", at(2e5))


def test_a_solutions_arc_is_fitted_again_from_its_files_as_they_are_now(project):
    fitted(project).save(project / "solution.nc")
    write_inputs(project, dv_m_s=0.01)
    assert odp.open_solution(project).arc.find("wheels.dv") == Path(project, "wheels.dv").resolve()


@pytest.mark.parametrize("place", ["0" * 24 + "/a.tpc", "../a.tpc"])
def test_a_copy_that_is_not_what_its_name_says_is_refused(place):
    with pytest.raises(ValueError, match="damaged"):
        inputs.ModelFiles.unzipped({"a.tpc": [place]}, inputs.ModelFiles({}, {place: b"x"}).zipped())

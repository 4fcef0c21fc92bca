"""`odp study` from the command line, and what it keeps between one call and the next. All data are simulated."""

import csv
import json

import pytest

import odp
from odp.cli.main import main
from tests.support import at

HOSTILE = "=<b>$x^$ [bold]"
DENSITIES = "altitude [km],density [kg/m3]\n900,4.5e-9\n1200,{}\n"


def test_cases_are_compared_and_a_bad_one_loses_no_other(write_arc, tmp_path, capsys):
    more = {"cases.slip": {"drag.titan.cdd": 1}, "cases.crash": {"spacecraft.encounter.b_dot_r": "100 km"}}
    path = write_arc(tmp_path / "flyby.toml", more, {f"cases.{HOSTILE}": {"drag.titan.cd.sigma": 1.0}})
    out = tmp_path / "out"
    options = ["--no-pages", "--workers", 1, "--parameter", "drag.*", "--parameter", "titan.gm", "--plot-format", "pdf"]
    assert main(["study", path, "--out", out, *options]) == 2
    printed, runs = capsys.readouterr(), json.loads((out / "study.json").read_text())["runs"]

    assert list(runs) == ["loose", "tight", "no-drag", "slip", "crash", HOSTILE]
    assert "Did you mean 'cd'" in runs["slip"]["error"] and "Did you mean 'cd'" in printed.err
    assert "hits titan" in runs["crash"]["error"]
    assert runs["tight"] == json.loads(json.dumps(odp.fit(odp.load_arc(path, case="tight")).summary))
    assert odp.open_solution(out / "tight").summary == runs["tight"]
    fitted = [run for run in runs.values() if "error" not in run]
    assert len({run["targets"]["flyby"]["b_dot_r_km"]["truth"] for run in fitted}) == 1
    assert "simulated" in printed.out and HOSTILE in printed.out and "No run estimates titan.gm" in printed.out

    rows = list(csv.DictReader((out / "study.csv").open(encoding="utf-8")))
    assert [row["status"] for row in rows] == ["converged"] * 3 + ["failed"] * 2 + ["converged"]
    assert float(rows[1]["titan drag dv [mm/s]"]) == runs["tight"]["drag"]["titan"]["dv_mm_s"]["value"]
    assert rows[-1]["run"] == f"'{HOSTILE}"
    page = (out / "study.html").read_text(encoding="utf-8")
    assert "=&lt;b&gt;" in page and "=<b>" not in page
    assert {each.name for each in out.glob("*.pdf")} == {
        "bplane-flyby.pdf",
        "density-flyby.pdf",
        "drag-dv-flyby.pdf",
        "drag-titan.pdf",
        "parameter-drag_titan_cd.pdf",
    }


def test_all_cases_see_the_same_data(arc, tmp_path, no_plots):
    """They start from one trajectory, so the same data leave the same residuals before the fit."""
    odp.study(arc, tmp_path, cases=["loose", "tight"], pages=False)
    loose, tight = (odp.open_solution(tmp_path / name).to_dataset() for name in ("loose", "tight"))
    assert loose["doppler2_prefit"].equals(tight["doppler2_prefit"])
    assert not loose["doppler2_residual"].equals(tight["doppler2_residual"])


def test_a_case_has_its_own_page_and_an_unconverged_one_says_so(arc, tmp_path, capsys):
    options = ["--case", "tight", "--set", "filter.max_iterations=1"]
    assert main(["study", arc.source.path, "--out", tmp_path, *options]) == 1
    assert "NOT CONVERGED" in capsys.readouterr().out
    assert all("NOT CONVERGED" in (tmp_path / page).read_text("utf-8") for page in ("study.html", "tight/report.html"))


def test_a_setting_may_make_sense_only_within_its_case_and_pages_can_follow(write_arc, tmp_path, monkeypatch, no_plots):
    path = write_arc(tmp_path / "flyby.toml", {"cases.kick.impulses.a": {"time": at(9000), "dv": "[0, 0, 0] mm/s"}})
    options = ["--case", "kick", "--set", "impulses.a.dv.sigma=1 mm/s", "--no-pages"]
    assert main(["study", path, "--out", tmp_path / "out", *options]) == 0
    assert "impulses.a.dv" in json.loads((tmp_path / "out/study.json").read_text())["runs"]["kick"]["parameters"]
    monkeypatch.setattr("odp.report.fit.run.SECTIONS", [])
    assert main(["plot", tmp_path / "out", "--page"]) == 0
    assert (tmp_path / "out/kick/report.html").is_file()


def test_a_sweep_is_plotted_against_its_value(arc, tmp_path, capsys):
    sweep = "cutoff=lin:2005-09-07 00:00 TDB,2005-09-09 00:00 TDB,3"
    assert main(["study", arc.source.path, "--out", tmp_path, "--sweep", sweep]) == 0
    assert "2 of the 3 runs are linearized" in capsys.readouterr().out
    results = json.loads((tmp_path / "study.json").read_text())
    assert list(results["runs"]) == [f"cutoff=2005-09-0{day}T00:00:00 TDB" for day in (7, 8, 9)]
    for name, run in results["runs"].items():
        folder = tmp_path / results["plan"][name]["folder"]
        assert json.loads((folder / "summary.json").read_text()) == run
        assert (folder / "solution.nc").exists() == ("linearized" not in run)
    assert {"drag-titan-by-cutoff.png", "bplane-flyby-by-cutoff.png"} < {each.name for each in tmp_path.iterdir()}


def test_a_stopped_study_goes_on_and_a_change_redoes_what_it_touches(write_arc, tmp_path, fits, monkeypatch, no_plots):
    (tmp_path / "air.csv").write_text(DENSITIES.format(4e-11))
    table = {"cases.table": {"drag.titan.atmosphere": {"replace": True, "file": "air.csv"}}}
    path = write_arc(tmp_path / "flyby.toml", table)

    def redone(**options):
        fits.clear()
        results = odp.study(
            odp.load_arc(path), tmp_path / "out", cases=["tight", "table"], pages=False, workers=1, **options
        )
        return [each.source.case for each in fits], results

    def stop(done, _):
        if done == 1:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        redone(progress=stop)
    names, first = redone()
    assert names == ["table"]
    assert json.dumps(redone()) == json.dumps([[], first])
    (tmp_path / "air.csv").write_text(DENSITIES.format(5e-11))
    assert redone()[0] == ["table"]
    write_arc(path, table, {"cases.tight": {"drag.titan.cd.sigma": 0.06}})
    assert redone()[0] == ["tight"]
    (tmp_path / "out/table/solution.nc").write_bytes(b"cut short")
    assert redone()[0] == ["table"]
    monkeypatch.setattr("odp.studies.execution.inputs.program_digest", lambda: "another odp")
    assert redone()[0] == ["tight", "table"]


def test_a_linearized_run_leaves_no_earlier_solution_to_pass_for_its_own(arc, tmp_path, no_plots):
    sweeps, folder = {"drag.titan.cd.sigma": [0.4, 0.5]}, tmp_path / "drag.titan.cd.sigma=0.4"
    odp.study(arc, tmp_path, sweeps=sweeps, iterate=True)
    assert (folder / "solution.nc").exists()
    (folder / "notes.txt").write_text("mine")
    odp.study(arc, tmp_path, sweeps=sweeps)
    assert {each.name for each in folder.glob("[!.]*")} == {"summary.json", "notes.txt"}


def test_a_chain_is_fitted_once_and_again_when_it_changes(write_arc, tmp_path, monkeypatch, fits, no_plots):
    from odp.fitting import chain

    earlier, iterate = [], chain.fit_problem
    monkeypatch.setattr(chain, "cache_folder", lambda: tmp_path / "cache")
    monkeypatch.setattr(chain, "fit_problem", lambda problem: earlier.append(problem.arc.title) or iterate(problem))
    path = write_arc(tmp_path / "later.toml", {"prior.solution": "earlier.toml"})
    for count, seed in enumerate([11, 12], start=1):
        write_arc(tmp_path / "earlier.toml", {"cutoff": "2005-09-06 20:00 TDB", "simulation.seed": seed})
        runs = odp.study(odp.load_arc(path), tmp_path / "out", cases=["loose", "tight"], pages=False, workers=1)["runs"]
        assert all(run["prior"]["chain"] == ["earlier"] for run in runs.values())
        assert earlier == ["earlier"] * count and len(fits) == 2 * count

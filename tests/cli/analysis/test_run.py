import base64
import json
import re
import shutil

import pytest
import xarray

import odp as library
from tests.support import at


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_a_run_writes_a_solution_that_xarray_reads_and_a_self_contained_page(run):
    summary, page = json.loads((run / "summary.json").read_text()), (run / "report.html").read_text(encoding="utf-8")
    solution = library.open_solution(run)
    assert solution.summary == summary
    saved, rebuilt = xarray.load_dataset(run / "solution.nc"), solution.to_dataset()
    # Sigmas are summed again from the covariance's root, perhaps in another order.
    xarray.testing.assert_allclose(saved, rebuilt, rtol=1e-14, atol=0)
    xarray.testing.assert_identical(saved.drop_vars("sigma"), rebuilt.drop_vars("sigma"))
    links = re.findall(r'(?:src|href)="([^"]*)"', page)
    assert all(link.startswith(("#", "data:image/png;base64,")) for link in links)
    shown = {base64.b64decode(link.partition(",")[2]) for link in links if link.startswith("data:")}
    assert shown == {path.read_bytes() for path in run.glob("*.png")}
    assert {"bplane-flyby.png", "residuals.png"} <= set(contents(run))


@pytest.fixture
def titles(monkeypatch):
    """The title of each plot that is saved. Nothing is drawn, which saves time."""
    saved = []

    def save(figure, path, **_):
        saved.append(figure.get_suptitle())
        path.write_bytes(b"")

    monkeypatch.setattr("matplotlib.figure.Figure.savefig", save)
    return saved


def test_pitfall_9_every_output_says_simulated_and_not_converged(odp, arc, tmp_path, titles):
    outcome = odp("run", arc, "--set", "filter.max_iterations=1", "--export", "spk,oem", "--export", "opm tdm csv")
    files = contents(tmp_path / "out" / "flyby")
    assert outcome.code == 1
    texts = [content for name, content in files.items() if not name.endswith((".png", ".json", ".nc", ".odp-files"))]
    assert len(texts) == 6
    for text in [outcome.out.encode(), *texts, *map(str.encode, titles)]:
        assert b"simulated" in text.lower()
        assert b"NOT CONVERGED" in text
    assert json.loads(files["summary.json"]).items() >= {"simulated": True, "converged": False}.items()
    assert xarray.load_dataset(tmp_path / "out/flyby/solution.nc").attrs["converged"] == 0


def test_pitfall_20_the_report_names_what_the_data_cannot_determine(odp, arc_file, tmp_path, titles):
    late = {
        "end": at(400_000),
        "impulses.late": {"time": at(300_000), "dv": {"value": "[1, 0, 0] mm/s", "sigma": "1 mm/s"}},
    }
    outcome = odp("run", arc_file(late), "--out", "here", "--case", "loose")
    page = (tmp_path / "here" / "report.html").read_text(encoding="utf-8")
    assert re.search(r"cannot determine .*impulses.late.dv", outcome.out)
    assert "impulses.late.dv[0]" in page.partition("Not determined by the data")[2].partition("</table>")[0]
    assert "drag.titan.cd.sigma = 2.0" in page


def test_the_shipped_t11_reaches_the_published_flyby_and_lists_what_it_left_out(odp, outside, tmp_path, titles):
    outside("S18TIGM2006_058_0005X25MV1.ODF")
    assert odp("examples", "arcs").code == odp("run", "arcs/t11.toml", "--export", "tdm").code == 0
    summary = json.loads((tmp_path / "out/t11/summary.json").read_text())
    flyby, page = summary["targets"]["t11"], (tmp_path / "out/t11/report.html").read_text(encoding="utf-8")
    assert flyby["tca"].startswith("2006-02-27T08:26:")
    assert float(flyby["tca"][17:23]) == pytest.approx(23.60, abs=0.02)
    assert flyby["altitude_km"]["value"] == pytest.approx(1812.02, abs=0.05)
    assert summary["residuals"]["doppler2"]["outliers"][0]["time"] in page
    assert "in a band that is not used" in page
    assert "simulated" not in (page + "".join(titles)).lower()
    again = library.fit(library.load_arc("arcs/t11.toml", {"tracking.files": ["out/t11/tracking.tdm"]})).summary
    assert again["residuals"]["doppler3"]["used"] == summary["residuals"]["doppler3"]["used"]
    for key in ("b_dot_t_km", "b_dot_r_km", "tca_tdb_s"):
        assert again["targets"]["t11"][key]["value"] == pytest.approx(
            flyby[key]["value"], abs=0.1 * flyby[key]["sigma"]
        )


@pytest.mark.parametrize(
    ("fault", "code", "words"),
    [(KeyboardInterrupt(), 130, "interrupted"), (OSError(28, "No space left"), 2, "No space")],
)
def test_a_run_that_stops_while_writing_leaves_earlier_results_whole(
    odp, arc, run, tmp_path, monkeypatch, fault, code, words
):
    def stop(*_, **__):
        raise fault

    shutil.copytree(run, tmp_path / "run")
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", stop)
    outcome = odp("run", arc, "--case", "loose", "--out", "run")
    assert outcome.code == code
    assert words in outcome.err
    assert contents(tmp_path / "run") == contents(run)


def test_a_run_spares_its_inputs_and_names_leftovers(odp, arc, run, tmp_path, titles):
    shutil.copytree(run, tmp_path / "here")
    real = ["--set", "simulation.enabled=false", "--set", "tracking.files=['here/tracking.tdm']", "--out", "here"]
    outcome = odp("run", arc, *real, "--export", "tdm")
    assert (outcome.code, "is an input" in outcome.err) == (2, True)
    assert contents(tmp_path / "here") == contents(run)
    assert re.search("not from this run: .*trajectory.bsp", odp("run", arc, *real).out)


def test_without_a_report_no_earlier_page_passes_for_the_new_solutions(odp, arc, run, tmp_path):
    folder = shutil.copytree(run, tmp_path / "again")
    outcome = odp("run", arc, "--out", folder, "--no-report", "--case", "loose")
    assert outcome.code == 0 and "report.html" not in outcome.out and not (folder / "report.html").exists()
    assert json.loads((folder / "summary.json").read_text())["case"] == "loose"

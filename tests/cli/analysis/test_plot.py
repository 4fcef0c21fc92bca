import json
import shutil
from xml.etree import ElementTree

import pytest

import odp as library


@pytest.fixture
def changed(run, tmp_path):
    """Save the run's summary with changes to it and to its target."""

    def save(name, target=(), **changes):
        summary = json.loads((run / "summary.json").read_text()) | changes
        summary["targets"] = {"renamed": summary["targets"]["flyby"] | dict(target)}
        (tmp_path / name).mkdir()
        (tmp_path / name / "summary.json").write_text(json.dumps(summary))
        return tmp_path / name

    return save


def legend(figure):
    return [text.get_text().split(":")[0] for text in figure.legends[0].texts]


def test_solutions_are_overlaid_in_each_format(odp, run, changed, tmp_path):
    other = changed("other")
    for name in ("a.PNG", "new/a.svg", "a.pdf"):
        assert odp("plot", run / "solution.nc", other, "--out", name).code == 0
    assert (tmp_path / "a.PNG").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "a.pdf").read_bytes().startswith(b"%PDF")
    assert ElementTree.parse(tmp_path / "new/a.svg").getroot().tag.endswith("svg")


def test_labels_tell_solutions_apart_and_carry_their_caveats(run, changed, tmp_path):
    figure = library.plot_bplane([run, changed("other", converged=False)])
    assert legend(figure)[:3] == ["run", "other (NOT CONVERGED)", "truth"]
    assert figure.get_suptitle().endswith("(simulated)")
    figure = library.plot_bplane([library.open_solution(run), changed("real", simulated=False)], labels=["a", "b"])
    assert legend(figure)[:2] == ["a (simulated)", "b"]
    summary = json.loads((run / "summary.json").read_text())
    (tmp_path / "study.json").write_text(json.dumps({"runs": {"x=1": summary, "x=2": summary}}))
    assert legend(library.plot_bplane(tmp_path))[:2] == ["x=1", "x=2"]


def test_what_cannot_share_a_plane_is_refused(odp, run, changed, tmp_path):
    (tmp_path / "empty.json").write_text("{}")
    refusals = {
        "no flyby of Titan": [changed("rhea", {"body": "rhea"})],
        "other axes": [changed("pole", {"axes": [[1, 0, 0], [0, 1, 0], [0, 0, 1]]})],
        "not a whole odp solution": ["empty.json"],
        "no solution here": ["absent"],
        "Its targets are: flyby": ["--target", "t5"],
        "label(s)": ["--label", "a", "--label", "b"],
        "above zero": ["--sigmas", "0"],
        "PNG, SVG or PDF": ["--out", "a.jpg"],
    }
    for cause, arguments in refusals.items():
        outcome = odp("plot", run, *arguments)
        assert (outcome.code, cause in outcome.err) == (2, True), outcome.err


def test_a_page_is_made_from_a_saved_solution_alone(odp, run, tmp_path):
    shutil.copy(run / "solution.nc", tmp_path)
    assert odp("plot", ".", "--page").code == 0
    assert {path.name for path in tmp_path.glob("*.png")} == {path.name for path in run.glob("*.png")}
    assert (tmp_path / "bplane-flyby.png").read_bytes() == (run / "bplane-flyby.png").read_bytes()

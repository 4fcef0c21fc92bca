"""What commands do with a result that is not trusted."""

import json

from odp.results.summary import read_summary

NO_DRAG = ("--set", "drag.titan.enabled=false")


def test_a_trusted_run_says_so_first(odp, arc, run):
    summary = json.loads((run / "summary.json").read_text())
    assert (summary["trusted"], summary["doubts"], summary["repairs"]) == (True, [], [])
    assert "Trusted: " in (run / "report.html").read_text()
    assert odp("propagate", run, "--strict").code == 0


def test_a_doubt_leads_every_output_and_fails_only_a_strict_run(odp, arc, tmp_path):
    outcome = odp("run", arc, *NO_DRAG, "--out", "out", "--export", "opm")
    assert outcome.code == 0
    assert outcome.out.splitlines()[1].startswith("NOT TRUSTED")
    assert "Remove enabled = false from [drag.titan]" in outcome.out
    assert all("NOT TRUSTED" in (tmp_path / "out" / name).read_text() for name in ("report.html", "spacecraft.opm"))
    assert odp("propagate", "out", "--strict").code == 1
    assert odp("study", arc, *NO_DRAG, "--no-pages", "--workers", "1", "--strict").code == 1


def test_a_linearized_run_shares_the_doubts_of_the_fit_behind_it(odp, arc, tmp_path):
    odp("study", arc, *NO_DRAG, "--sweep", "impulses.kick.dv.sigma=1 mm/s,1.1 mm/s", "--workers", "1", "--out", "out")
    runs = json.loads((tmp_path / "out/study.json").read_text())["runs"].values()
    assert any("linearized" in each for each in runs) and not any(each["trusted"] for each in runs)


def test_a_case_that_now_fails_keeps_no_earlier_results(odp, arc_file, tmp_path):
    words = "study", "flyby.toml", "--no-pages", "--workers", "1", "--out", "out"
    arc_file()
    assert odp(*words).code == 0
    (tmp_path / "out/loose/mine.txt").write_text("a user's own")
    arc_file({"cases.loose.kernels": ["absent.tpc"]})
    assert odp(*words).code == 2
    assert [path.name for path in (tmp_path / "out/loose").glob("[!.]*")] == ["mine.txt"]


def test_a_summary_with_no_verdict_is_doubted_if_it_has_warnings(run):
    written = json.loads((run / "summary.json").read_text())
    earlier = {key: value for key, value in written.items() if key not in ("trusted", "doubts", "repairs")}
    assert read_summary(earlier).trusted
    assert not read_summary(earlier | {"warnings": ["So many suggest a fault in the model."]}).trusted

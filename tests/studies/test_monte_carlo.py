"""Monte Carlo on the small simulated flyby, against the χ² distribution."""

import csv
import json

import numpy as np
import pytest
from scipy import stats

import odp
from odp.cli.main import main
from odp.estimation.filter.gaussian import Gaussian
from odp.studies.execution import jobs

DRAWS = 24


def test_the_covariances_are_honest(arc, tmp_path, capsys):
    wide = "drag.titan.cd.sigma=3"  # so that some true drags are negative
    assert (
        main(
            [
                "study",
                arc.source.path,
                "--out",
                tmp_path,
                "--monte-carlo",
                DRAWS,
                "--workers",
                1,
                "--set",
                wide,
                "--no-pages",
            ]
        )
        == 0
    )
    results = json.loads((tmp_path / "study.json").read_text())
    trial, target = results["monte_carlo"], results["monte_carlo"]["targets"]["flyby"]
    assert list(results["runs"]) == ["base"] and (trial["runs"], trial["failed"]) == (DRAWS, 0)
    low, high = np.array(stats.chi2.interval(0.99, 3 * DRAWS)) / DRAWS
    assert target["interval"] == pytest.approx([low, high])
    assert low < target["mean_nees"] < high and target["consistent"]
    assert stats.kstest(target["draws"]["nees"], stats.chi2(3).cdf).pvalue > 0.01
    assert np.mean(np.square(list(trial["rms_error_sigmas"]["parameters"].values()))) == pytest.approx(1, abs=0.25)
    rows = list(csv.DictReader((tmp_path / "monte-carlo.csv").open()))
    assert np.mean([float(row["flyby nees"]) for row in rows]) == pytest.approx(target["mean_nees"])
    assert "consistent" in capsys.readouterr().out
    assert (tmp_path / "monte-carlo-flyby.png").exists() and (tmp_path / "nees-flyby.png").exists()


def test_a_prior_that_is_too_confident_is_found_out(arc, monkeypatch):
    draw = Gaussian.draw
    monkeypatch.setattr(Gaussian, "draw", lambda self, random: 10 * draw(self, random))
    target = odp.study(arc, monte_carlo=3, workers=1)["monte_carlo"]["targets"]["flyby"]
    assert target["mean_nees"] > target["interval"][1] and not target["consistent"]


def test_failures_are_counted_and_told(arc, tmp_path, capsys):
    options = ["--monte-carlo", 2, "--set", "filter.max_iterations=1", "--no-pages"]
    assert main(["study", arc.source.path, "--out", tmp_path, *options]) == 1
    trial = json.loads((tmp_path / "study.json").read_text())["monte_carlo"]
    assert trial["failed"] == 2 and trial["targets"]["flyby"]["mean_nees"] is None
    assert "Draw 2 failed. The fit did not converge" in capsys.readouterr().out


def test_more_draws_add_to_those_kept(arc, tmp_path, monkeypatch, no_plots):
    drawn, fit_draw = [], jobs.fit_draw
    monkeypatch.setattr(jobs, "fit_draw", lambda *each: drawn.append(each[1:]) or fit_draw(*each))
    options = {"overrides": {"tracking.doppler": {"replace": True}}, "pages": False, "workers": 1}
    odp.study(arc, tmp_path, monte_carlo=2, **options)
    (journal,) = tmp_path.glob(".draws-*")
    journal.write_bytes(journal.read_bytes()[:-20])
    resumed = odp.study(arc, tmp_path, monte_carlo=3, **options)["monte_carlo"]
    assert drawn == [(4, 1), (4, 2), (4, 2), (4, 3)]
    assert resumed == odp.study(arc, monte_carlo=3, **options)["monte_carlo"]
    other = odp.study(arc, tmp_path, monte_carlo=1, seed=5, **options)["monte_carlo"]
    assert other["targets"]["flyby"]["mean_nees"] not in resumed["targets"]["flyby"]["draws"]["nees"]

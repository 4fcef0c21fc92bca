"""Linearized runs against full fits of the same arcs. All data but T11's are simulated."""

import numpy as np
import pytest

import odp
from odp.core.folders import shipped
from odp.studies import linear_range
from tests.support import at

AUTOMATIC = {"tracking.doppler": {"replace": True}}
FAR_OFF = {
    "burns.turn": {
        "start": at(61_000),
        "thrust": "4 N",
        "magnitude": {"value": "200 mm/s", "sigma": "50 mm/s"},
        "ra": {"value": "60 deg", "sigma": "25 deg"},
        "dec": {"value": "-30 deg", "sigma": "25 deg"},
    }
}


def figures(summary):
    yield from summary["parameters"].items()
    for table in ("targets", "drag"):
        for name, entry in summary[table].items():
            yield from (
                ((name, key), each) for key, each in entry.items() if isinstance(each, dict) and "sigma" in each
            )


def worst_differences(run, full):
    """The largest shift in sigmas, and the largest change of a sigma."""
    ours, theirs = dict(figures(run)), dict(figures(full))
    assert ours.keys() == theirs.keys()
    return [
        max(np.max(np.abs(np.subtract(ours[name][key], each[key])) / each["sigma"]) for name, each in theirs.items())
        for key in ("value", "sigma")
    ]


@pytest.mark.parametrize(
    ("path", "values", "changes"),
    [
        ("prior.sigma_scale.moons", [0.1, 1, 10], {}),
        ("drag.titan.cd.sigma", [0.01, 0.5], {}),
        ("stochastics.background.sigma", ["1e-13 km/s2", "2e-11 km/s2"], {}),
        ("tracking.doppler.sigma", ["0.02 mm/s", "0.3 mm/s"], {}),
        ("tracking.doppler.weight_factor", [1, 5], AUTOMATIC),
        ("cutoff", [at(60_000), at(150_000), at(259_200)], {"tracking.doppler.count": "1200 s"}),
    ],
)
def test_linearized_runs_match_full_fits(arc, fits, path, values, changes):
    arc = arc.override(changes)
    runs = list(odp.study(arc, sweeps={path: values}, workers=1)["runs"].values())
    assert len(fits) == 1
    (reference,) = (run for run in runs if "linearized" not in run)
    for run, value in zip(runs, values, strict=True):
        if run is not reference:
            full = odp.fit(arc.override({path: value})).summary
            shift_sigmas, sigma_change = worst_differences(run, full)
            assert shift_sigmas < 0.05 and sigma_change < 0.03
            assert any("Linearized" in note for note in run["notes"])
            for kind, each in full["residuals"].items():
                assert run["residuals"][kind]["used"] == each["used"]
                assert run["residuals"][kind]["rms"] == pytest.approx(each["rms"], rel=0.01)
            changes = [
                np.divide(run["parameters"][name]["sigma"], reference["parameters"][name]["sigma"])
                for name in run["parameters"]
            ]
            assert np.abs(np.log(np.hstack(changes))).max() > 0.1  # so the reference itself would not pass


def test_a_cutoff_in_mid_pass_of_real_data_matches_a_full_fit(outside):
    arc, early = odp.load_arc(shipped("arcs") / "t11.toml"), "2006-02-27 09:03:40 UTC"
    for _, name in arc.file_names():
        outside(name)
    run = odp.study(arc, sweeps={"cutoff": [early, "2006-02-27 15:00 UTC"]}, workers=1)["runs"][f"cutoff={early}"]
    full = odp.fit(arc.override({"cutoff": early})).summary
    assert "linearized" in run and run["skipped"] == full["skipped"]
    assert max(worst_differences(run, full)) < 0.03


def test_a_step_beyond_the_linear_range_is_fitted_in_full(write_arc, tmp_path, monkeypatch):
    arc, sweeps = odp.load_arc(write_arc(tmp_path / "burn.toml", FAR_OFF)), {"cutoff": [at(60_000), at(259_200)]}
    guarded = next(iter(odp.study(arc, sweeps=sweeps, workers=1)["runs"].values()))
    assert guarded["converged"] and "linearized" not in guarded
    monkeypatch.setattr(linear_range, "_differences", lambda *_: (0.0, 0.0))
    unguarded = next(iter(odp.study(arc, sweeps=sweeps, workers=1)["runs"].values()))
    assert "linearized" in unguarded and max(worst_differences(unguarded, guarded)) > 0.1


def test_runs_beyond_the_linear_range_share_a_new_linearization(write_arc, tmp_path, fits):
    arc, cutoffs = odp.load_arc(write_arc(tmp_path / "burn.toml", FAR_OFF)), [at(57_000), at(60_000), at(259_200)]
    early, later, _ = odp.study(arc, sweeps={"cutoff": cutoffs}, workers=1)["runs"].values()
    assert len(fits) == 2 and "linearized" not in later and early["linearized"]["about"] == f"cutoff={cutoffs[1]}"
    assert max(worst_differences(early, odp.fit(arc.override({"cutoff": cutoffs[0]})).summary)) < 0.03


def test_a_cutoff_before_all_the_data_gives_the_prior(arc):
    run = odp.study(arc, sweeps={"cutoff": [at(1), at(60_000)]}, workers=1)["runs"][f"cutoff={at(1)}"]
    assert run["converged"] and not run["residuals"] and any("no data" in each for each in run["warnings"])
    for each in run["parameters"].values():
        assert each["value"] == each["prior"] and each["sigma"] == pytest.approx(each["prior_sigma"])


def test_many_scales_take_one_fit_and_few_iterations(arc, fits, monkeypatch):
    checked, anew = [], linear_range.iterate_once
    monkeypatch.setattr(linear_range, "iterate_once", lambda answer: checked.append(answer) or anew(answer))
    runs = list(odp.study(arc, sweeps={"prior.sigma_scale.moons": "log:0.5,10,50"}, workers=1)["runs"].values())
    assert len(runs) == 50 and len(fits) == 1 and 1 <= len(checked) <= 3
    assert np.all(np.diff([run["targets"]["flyby"]["smaa_km"] for run in runs]) > 0)


@pytest.mark.parametrize(
    ("least", "others"), [(0.0015, {}), (1e-5, {}), (0.0015, {"tracking.range.sigma": ["1 m", "2 m"]})]
)
def test_a_linearized_run_warns_when_the_data_contradict_its_prior(arc, least, others):
    path, grid = "prior.sigma_scale.spacecraft", bool(others)
    run = next(iter(odp.study(arc, sweeps={path: [0.002, least], **others}, grid=grid, workers=1)["runs"].values()))
    full = odp.fit(arc.override({path: 0.002})).summary
    ours, theirs = (each["prior"]["likelihood"]["spacecraft"] for each in (run, full))
    assert "linearized" in run and ours["contradicted"] and theirs["contradicted"]
    assert ours["best"] == pytest.approx(theirs["best"], rel=0.05)
    assert any("contradict" in warning for warning in run["warnings"])


def test_a_changed_model_is_never_linearized(arc, fits):
    sweeps = {"drag.titan.cd.sigma": [0, 0.5], "drag.titan.area": ["15 m2", "-1 m2", "18 m2"]}
    runs = odp.study(arc, sweeps=sweeps, workers=1)["runs"]
    assert len(fits) == 4 and not any("linearized" in run for run in runs.values())
    assert [name for name, run in runs.items() if "error" in run] == ["drag.titan.area=-1 m2"]

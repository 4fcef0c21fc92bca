"""The command's files, and the way back from them into an orbit."""

import json
import shutil
import tomllib

import numpy as np
import pytest
from pytest import approx

import odp
from odp.cli.main import main
from odp.core.folders import shipped
from odp.formats.force_tables import read_profile
from odp.formats.table import read_table
from odp.simulation.truth import truth_of
from odp.telemetry import analyze, predict
from odp.telemetry.encounter import Encounter

ARCS = shipped("arcs")
REMAKE = "Run `odp telemetry arcs/telemetry/t5.toml`, and bring its tables and case into arcs/."


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder = tmp_path_factory.mktemp("t5")
    assert main(["telemetry", ARCS / "telemetry" / "t5.toml", "--out", folder]) == 0
    return folder


def test_the_command_writes_its_results_and_says_that_they_are_simulated(written):
    summary = json.loads((written / "telemetry.json").read_text())
    assert summary["simulated"] and summary["path"] == "fit" and summary["warnings"] == []
    assert list(summary["methods"]) == ["thrusters/polynomial", "thrusters/filter"]
    for figure in (*summary["methods"][summary["best"]].values(), *summary["feedback"].values()):
        assert abs(figure["value"] - figure.get("truth", figure["value"])) < 3 * figure["sigma"]
    assert (written / "telemetry.html").read_text(encoding="utf-8").count("data:image/png") == 4
    for name in ("telemetry.html", "results.csv", "simulated.csv", "atmosphere.csv", "thrusting.csv"):
        assert "simulated" in (written / name).read_text(encoding="utf-8").lower()


def test_t5s_shipped_case_is_what_the_command_writes(written):
    made, kept = (
        tomllib.loads(path.read_text(encoding="utf-8"))["cases"]["telemetry"]
        for path in (written / "feedback.toml", ARCS / "t5.toml")
    )
    del kept["description"]
    paths = [
        (folder / case["drag"]["titan"]["atmosphere"].pop("file"), folder / case["profiles"]["telemetry"].pop("file"))
        for folder, case in ((written, made), (ARCS, kept))
    ]
    assert made == kept, REMAKE
    (made_air, made_dv), (kept_air, kept_dv) = ((read_table(air), read_profile(dv, [0, 0, -1])) for air, dv in paths)
    # The last digits of a computer's arithmetic can move a thruster's pulse.
    assert made_air.numbers("altitude", "km") == approx(kept_air.numbers("altitude", "km"), abs=1), REMAKE
    assert made_air.numbers("density", "kg/m3") == approx(kept_air.numbers("density", "kg/m3"), rel=0.01, abs=0), REMAKE
    made_km_s = np.interp(kept_dv.tdb_s, made_dv.tdb_s, made_dv.cumulative_km_s[:, 2])
    assert made_km_s == approx(kept_dv.cumulative_km_s[:, 2], abs=1e-7), REMAKE


def test_an_arc_of_positions_gives_its_fitted_path(outside):
    """T113's prior path, actual for three days from the kernel's states, misses JPL's own flyby."""
    span = {"start": "2015-09-28 21:28 TDB", "end": "2015-09-28 21:48 TDB"}
    table = {"body": "titan", "mode": "thrusters", "center_of_mass": "[0, 0.3, 1.4] m", **span}
    arc = odp.load_arc(ARCS / "t113.toml", {"telemetry": table})
    for _, name in arc.file_names():
        outside(name)
    flyby = Encounter(arc).flyby
    assert flyby.altitudes_km.min() == approx(1035.4, abs=0.05) and flyby.altitude_sigma_km == approx(0.2, rel=0.01)


def test_telemetry_finds_t5s_drag_better_than_tracking_alone(written):
    alone, helped = (
        odp.fit(odp.load_arc(path, case=case)).summary
        for path, case in ((ARCS / "t5.toml", "case4"), (written / "feedback.toml", "telemetry"))
    )
    dv = helped["drag"]["titan"]["dv_mm_s"]
    assert helped["converged"] and dv["sigma"] < alone["drag"]["titan"]["dv_mm_s"]["sigma"] / 2
    assert abs(dv["value"] - dv["truth"]) < 3 * dv["sigma"]
    from_torque = json.loads((written / "telemetry.json").read_text())["feedback"]["drag_dv_mm_s"]
    assert from_torque["truth"] == approx(dv["truth"], rel=1e-3)  # one truth, by two separate integrations


def test_the_profile_holds_the_thrusting_that_the_tracking_felt(written):
    truth = truth_of(odp.load_arc(ARCS / "t5.toml"))
    pulses_km_s = read_profile(truth.arc.find(truth.arc.profiles["flyby"].file), [0, 0, -1]).cumulative_km_s[-1, 2]
    felt_km_s = pulses_km_s - sum(truth.values[f"impulses.{name}.magnitude"][0] for name in truth.arc.impulses)
    profile_km_s = read_profile(written / "thrusting.csv", [0, 0, -1]).cumulative_km_s[-1]
    assert profile_km_s == approx([0, 0, felt_km_s * 0.9 / 0.882], abs=2e-8)


def test_a_plume_is_fed_back_as_a_factor_on_the_arcs_model(example, tmp_path):
    truth = {"telemetry.simulation.truth": {"drag.enceladus.atmosphere.scale": 1.7, "replace": True}}
    analysis = analyze(example("e3", truth, {"telemetry.methods": ["momentum"], "telemetry.fits": []}))
    drag = odp.load_arc(analysis.write_feedback(tmp_path), case="telemetry").drag["enceladus"]
    assert drag.atmosphere.model == "jets" and drag.atmosphere.scale == approx(1.7, rel=0.01)
    assert drag.cd.parameter("cd", "drag").sigma == approx([2.1 * np.hypot(0.05, 0.033)], rel=0.02)


def test_a_table_that_is_fed_back_gives_the_true_densities(t16, example, tmp_path):
    arc = odp.load_arc(t16.write_feedback(tmp_path), case="telemetry")
    arc = arc.override({"telemetry.simulation.truth": {"replace": True}})
    fed, true = (
        predict(each).to_dataset().density_kg_m3.sel(time_s=slice(-250, 250)) for each in (arc, example("t16"))
    )
    assert fed.values == approx(true.values, rel=0.06, abs=0)


def test_thrusting_that_the_profile_only_partly_holds_is_kept_and_warned_of(example, tmp_path):
    kick = {"frame": "spacecraft", "direction": "-Z", "magnitude": "1 mm/s"}
    thrusting = {
        "impulses.within": {**kick, "time": "2006-07-22 00:10 TDB"},
        "impulses.before": {**kick, "time": "2006-07-21 23:30 TDB"},
        "thrust.across": {**kick, "start": "2006-07-21 23:30 TDB", "end": "2006-07-22 00:00 TDB"},
    }
    analysis = analyze(example("t16", thrusting, {"telemetry.fits": [], "telemetry.smoothers": ["filter"]}))
    case = analysis.write_feedback(tmp_path).read_text()
    assert "impulses.within.enabled = false" in case and "before" not in case and "across" not in case
    assert [text.split()[0] for text in analysis.summary["warnings"]] == ["thrust.across"]


def test_tracking_and_telemetry_cannot_be_given_different_flights(example):
    with pytest.raises(odp.InputError, match="share one trajectory"):
        analyze(example("t5", {"telemetry.simulation.truth.drag.titan.cd": 3}))


def test_results_never_replace_an_input(tmp_path, capsys):
    arc = shutil.copy(ARCS / "telemetry" / "t16.toml", tmp_path / "feedback.toml")
    assert main(["telemetry", arc, "--out", tmp_path, "--set", "telemetry.fits=[]"]) == 2
    assert "is an input" in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["feedback.toml"]


def test_a_prediction_alone_is_written_and_printed(tmp_path, capsys):
    settings = ["--set", "telemetry.find=nothing", "--set", "name=[red]$x^$<b>"]
    assert main(["telemetry", ARCS / "telemetry" / "dione.toml", "--out", tmp_path, *settings]) == 0
    printed = capsys.readouterr().out
    assert printed.startswith("[red]$x^$<b>.") and "Wheel 1 change (rpm)" in printed
    assert "$&lt;b&gt;" in (tmp_path / "telemetry.html").read_text(encoding="utf-8")
    assert json.loads((tmp_path / "telemetry.json").read_text())["methods"] == {}


def test_the_drags_scale_is_that_of_the_true_air_to_the_arcs(quick):
    half = {"replace": True, "drag.enceladus.atmosphere.scale": 0.5}
    scale = analyze(quick({"telemetry.simulation.truth": half})).result.feedback["drag_scale"]
    assert scale.truth == approx(0.5) and scale.value == approx(0.5, abs=0.02)

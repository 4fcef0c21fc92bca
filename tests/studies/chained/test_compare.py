"""All data here are simulated."""

import json

import numpy as np
import pytest

import odp
from odp.cli.main import main
from tests.fitting.conftest import JOIN_S
from tests.support import at


def test_long_and_short_arcs_in_sigmas(first, whole):
    pair = odp.compare([first, whole])["pairs"][0]
    one, two = (each.summary["targets"]["flyby"] for each in (first, whole))
    moved = np.array(
        [two[key]["value"] - one[key]["value"] for key in ("b_dot_t_km", "b_dot_r_km", "linearized_tca_tdb_s")]
    )
    joint = np.add(one["covariance"], two["covariance"])
    assert pair["targets"]["flyby"]["in_joint_sigmas"] == pytest.approx(np.sqrt(moved @ np.linalg.solve(joint, moved)))
    gap_km = (whole.states("titan", at(0), "saturn") - first.states("titan", at(0), "saturn"))[0, :3]
    position_km = first.states("titan", at(0), "saturn")[0, :3]
    assert pair["bodies"]["titan"]["radial_km"]["value"][0] == pytest.approx(
        gap_km @ position_km / np.linalg.norm(position_km)
    )
    assert 0 < pair["bodies"]["spacecraft"]["largest_in_joint_sigmas"] < 4


def test_a_wrong_model_stands_out(whole):
    results = odp.compare([whole, whole.arc.override({"drag.titan.cd": 30, "bodies.titan.j2": 1e-3})])
    assert "times their sigmas" in results["warnings"][0] and "differ at flyby" in results["warnings"][-1]


def test_histories_and_drift_along_a_chain(whole, first, second):
    results = odp.compare(second, chain=True)
    assert [each["label"] for each in results["solutions"]] == ["whole, first", "whole, second"]
    gm, system = (results["histories"][name] for name in ("bodies.titan.gm", "system.gm"))
    assert gm["sigma"] == pytest.approx(
        [each.summary["parameters"]["bodies.titan.gm"]["sigma"] for each in (first, second)]
    )
    pair = ["bodies.titan.gm", "bodies.saturn.gm"]
    assert system["sigma"][1] ** 2 == pytest.approx(float(second.to_dataset().covariance.loc[pair, pair].sum()))
    # The second arc refers the generator's thrust to its own epoch, and the history undoes that.
    thrust = whole.summary["parameters"]["generator.acceleration"]["value"][2]
    assert results["histories"]["generator.acceleration[2]"]["value"][1] == pytest.approx(thrust, rel=1e-5, abs=0)
    drift = results["drift"]["titan"]["whole, second"]
    gap_km = (second.states("titan", at(JOIN_S), "saturn") - first.states("titan", at(JOIN_S), "saturn"))[0, :3]
    rtn_km = [drift[f"{axis}_km"]["value"][0] for axis in ("radial", "transverse", "normal")]
    assert np.linalg.norm(rtn_km) == pytest.approx(np.linalg.norm(gap_km), abs=1e-5)


def test_the_command_over_cutoffs(folder, first, tmp_path, capsys):
    cutoffs = ["--cutoff", at(3 * 86400), "--cutoff", at(JOIN_S)]
    assert main(["compare", folder / "whole.toml", *cutoffs, "--parameter", "drag", "--out", tmp_path]) == 0
    assert "simulated" in capsys.readouterr().out and "simulated" in (tmp_path / "comparison.html").read_text()
    history = json.loads((tmp_path / "comparison.json").read_text())["histories"]
    assert list(history) == ["drag.titan.cd"] and history["drag.titan.cd"]["sigma"][0] == pytest.approx(0.5)
    twice = [folder / "first.nc"] * 2
    for arguments, message in [
        ([], "nothing to compare"),
        (twice[:1], "only one solution"),
        ([*twice, "--parameter", "bodies.titan.mg"], "Did you mean 'bodies.titan.gm'"),
        ([*twice, "--body", "pan"], "no body 'pan'"),
        ([folder / "missing", *twice], "no such solution"),
    ]:
        assert main(["compare", *arguments, "--out", tmp_path]) == 2
        assert message in capsys.readouterr().err

"""A global solution equals one long arc. The tracking is simulated."""

import json

import numpy as np
import pytest

import odp
from odp.cli.main import main
from odp.geometry.bplane import QUANTITIES
from tests.fitting.conftest import JOIN_S, MODEL, chain_cache, write_arc  # noqa: F401
from tests.support import DRAG, SIMULATED, at, flyby_arc

THIRD_S = 48 * 3600
ESTIMATED = {
    "bodies.titan.j2.consider": False,
    "bodies.rhea": {"position.sigma": "1 km", "velocity.sigma": "10 mm/s"},
    "simulation.gaps.third": {"start": at(THIRD_S - 600), "end": at(THIRD_S + 6000)},
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """One simulated arc, and its three parts as a chain."""
    folder = tmp_path_factory.mktemp("arcs")
    gone = {key: {"enabled": False} for key in ("targets.flyby", "drag.titan", "spacecraft.encounter")}
    cases = {
        "a": {"name": "A", "cutoff": at(JOIN_S)},
        "b": {"name": "B", "epoch": at(JOIN_S), "cutoff": at(THIRD_S), "prior": {"solution": "a/solution.nc"}},
        "c": {"name": "C", "epoch": at(THIRD_S), "prior": {"solution": "b/solution.nc"}, **gone},
    }
    path = write_arc(
        folder / "whole.toml", {**flyby_arc(SIMULATED, DRAG, MODEL, ESTIMATED).source.document, "cases": cases}
    )
    for case in (*cases, None):
        odp.fit(odp.load_arc(path, case=case)).save(folder / (case or "whole") / "solution.nc")
    return folder


def assert_same(found, wanted, paths):
    for path in paths:
        one, other = (each.result.parameters[path] for each in (found, wanted))
        assert np.all(np.abs(np.subtract(one.value, other.value)) < 0.03 * np.array(other.sigma)), path
        assert one.sigma == pytest.approx(other.sigma, rel=3e-3), path


def test_a_chains_arcs_combine_to_one_long_arc_with_each_point_counted_once(folder):
    assert main(["combine", folder / "c", folder / "a", folder / "b", "--out", folder / "global"]) == 0
    found, whole = odp.open_solution(folder / "global"), odp.open_solution(folder / "whole")
    assert found.trusted and [each.name for each in found.result.combination.data_sets] == ["A", "B", "C"]
    assert_same(found, whole, ["bodies.titan.gm", "bodies.saturn.gm", "bodies.titan.j2"])
    time = at(THIRD_S + 3600)
    for body in ("titan", "rhea", "spacecraft"):
        sigmas = [odp.covariance(each).sigmas(body, time)[0] for each in (found, whole)]
        assert sigmas[0] == pytest.approx(sigmas[1], rel=5e-3)
        assert np.linalg.norm((found.states(body, time) - whole.states(body, time))[0, :3]) < 0.03 * sigmas[1].max()
    assert "The global solution" in (folder / "global" / "report.html").read_text("utf-8")
    assert json.loads((folder / "global" / "summary.json").read_text("utf-8"))["combination"]["data_sets"][1]["points"]


def test_the_last_arcs_flyby_is_that_of_one_arc_and_the_result_is_a_prior(folder):
    found = odp.combine([folder / "a", folder / "b"])
    single = odp.fit(odp.load_arc(folder / "whole.toml", {"cutoff": at(THIRD_S)}))
    for key in QUANTITIES:
        one, other = (each.summary["targets"]["flyby"][key] for each in (found, single))
        assert abs(one["value"] - other["value"]) < 0.03 * other["sigma"]
    found.save(folder / "ab.nc")
    onward = odp.fit(odp.load_arc(folder / "whole.toml", {"prior.solution": "ab.nc"}, case="c"))
    assert_same(onward, odp.open_solution(folder / "whole"), ["bodies.titan.gm", "bodies.saturn.gm"])


@pytest.fixture(scope="module")
def apart(folder):
    """Two arcs with nothing in common but the moons, each fitted to a part of the true Titan and Rhea."""
    truth = odp.fit(flyby_arc({"end": at(10 * 86400), "cutoff": at(0)}))
    truth.export(folder / "truth", "spk")

    def arc(name, start_d, end_d, changes=None):
        spk = str(folder / "truth" / "trajectory.bsp")
        moon = {"spk": spk, "position": {"sigma": "5 km"}, "velocity": {"sigma": "50 mm/s"}}
        points = {"spk": spk, "bodies": ["titan", "rhea"], "interval": "6 h", "sigma": "1 km"}
        document = {"format": 1, "name": name, "epoch": at(start_d * 86400), "cutoff": at(end_d * 86400)}
        document |= {"spacecraft": {"mass": "1 t", "spk": spk}, "bodies": {"titan": moon, "rhea": moon}}
        document["positions"] = {"moons": points}
        return odp.fit(flyby_arc({"bodies.saturn.gm.sigma": "100 km3/s2"}, changes or {}, base=document))

    return arc


def test_independent_arcs_give_one_long_arcs_sigmas_and_a_scale_weighs_a_set(apart):
    early, late, whole = apart("early", 2, 5), apart("late", 5.25, 9), apart("whole", 2, 9)
    assert_same(odp.combine([early, late]), whole, ["bodies.saturn.gm"])
    for name, times in (("early", {"end": at(5 * 86400)}), ("late", {"start": at(5.25 * 86400)})):
        points = {**whole.arc.source.document["positions"]["moons"], "sigma": "3 km", **times}
        loose = apart("whole", 2, 9, {"positions.loose": points})
        assert_same(odp.combine([early, late], sigma_scales={name: 3}), loose, ["bodies.saturn.gm"])


def test_a_set_that_disagrees_is_named_and_the_result_is_not_trusted(apart):
    other = apart("late", 5.25, 9, {"bodies.saturn.j2": 0.03, "bodies.saturn.gm.sigma": "1 km3/s2"})
    wrong = odp.combine([apart("early", 2, 5, {"bodies.saturn.j2": 0.03, "bodies.saturn.gm.sigma": "1 km3/s2"}), other])
    assert not wrong.trusted and any(each.kind == "data_sets_disagree" for each in wrong.result.doubts)


def test_solutions_that_cannot_be_combined_are_refused(folder, apart):
    early = apart("early", 2, 5)
    faults = {
        "count twice": [early, apart("late", 4, 9)],
        "same moons": [early, apart("late", 6, 9, {"bodies.rhea.enabled": False, "positions.moons.bodies": ["titan"]})],
        "nothing to combine": [early],
    }
    for words, solutions in faults.items():
        with pytest.raises(odp.InputError, match=words):
            odp.combine(solutions)
    with pytest.raises(odp.InputError, match="count twice"):
        odp.combine([folder / "a", folder / "a"])
    with pytest.raises(odp.InputError, match="no data set 'b'"):
        odp.combine([folder / "a", folder / "b"], sigma_scales={"b": 2})


def test_a_later_apriori_that_the_global_solution_contradicts_is_a_doubt(apart):
    early = apart("early", 2, 5)
    assert odp.combine([early, apart("late", 5.25, 9)]).trusted
    gm_km3_s2 = early.result.parameters["bodies.saturn.gm"].value + 3000
    late = apart("late", 5.25, 9, {"bodies.saturn.gm.value": f"{gm_km3_s2} km3/s2"})
    assert any(
        "late was given, most in bodies.saturn.gm" in d.message for d in odp.combine([early, late]).result.doubts
    )


def test_a_moon_that_a_later_arc_holds_elsewhere_is_named(apart):
    early = apart("early", 2, 5)
    state = apart("late", 5.25, 9).states("rhea", at(5.25 * 86400))[0] + [20, 0, 0, 0, 0, 0]
    rhea = {"replace": True, "position": f"{state[:3].tolist()} km", "velocity": f"{state[3:].tolist()} km/s"}
    late = apart("late", 5.25, 9, {"bodies.rhea": rhea, "positions.moons.bodies": ["titan"]})
    assert any("late holds Rhea fixed" in each for each in odp.combine([early, late]).result.warnings)


def test_a_global_solution_is_not_fitted_again_without_the_other_data(folder):
    found = odp.combine([folder / "a", folder / "b"])
    for refit in (lambda: odp.propagate(found, at(30 * 86400)), lambda: odp.compare([found], cutoffs=[at(THIRD_S)])):
        with pytest.raises(odp.InputError, match="is a global solution"):
            refit()
    assert "trajectory.bsp" in [each.name for each in found.export(folder / "products")]
    with pytest.raises(odp.InputError, match=r"not the folder of one fit.*solution.nc"):
        odp.combine([folder, folder / "a"])


def test_solutions_too_far_apart_for_the_memory_are_refused(apart, monkeypatch):
    monkeypatch.setattr("odp.combination.checks._MOST_ORBITS", 0.5)
    with pytest.raises(odp.InputError, match=r"lie 3 days apart.*orbits of Rhea"):
        odp.combine([apart("early", 2, 5), apart("late", 5.25, 9)])

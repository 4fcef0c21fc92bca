"""The shipped Titan arcs. Their tracking is simulated; JPL's trajectories and the published figures are real."""

from functools import cache

import numpy as np
import pytest

import odp
from odp.core.epochs import parse_time
from odp.core.folders import shipped
from odp.ephemeris.spk import spk_states
from odp.simulation.truth import truth_of

DRAG_CASES = ["case1", "case2", "case3", "case4", "case4u"]
PLANE = ("b_dot_t_km", "b_dot_r_km", "linearized_tca_tdb_s")


def arc(name, case=None):
    return odp.load_arc(shipped("arcs") / f"{name}.toml", case=case)


@cache
def summary(name, case):
    found = odp.fit(arc(name, case)).summary
    assert found["converged"] and found["simulated"]
    assert case == "no-drag" or not found["warnings"]
    return found


def error(target):
    return np.array([target[key]["value"] - target[key]["truth"] for key in PLANE])


def sigmas_off(target):
    return np.sqrt(error(target) @ np.linalg.solve(target["covariance"], error(target)))


@pytest.mark.parametrize("case", DRAG_CASES)
@pytest.mark.parametrize("name", ["t5", "t7"])
def test_each_drag_case_recovers_the_true_dv_and_flyby(name, case):
    found = summary(name, case)
    dv = found["drag"]["titan"]["dv_mm_s"]
    assert abs(dv["value"] - dv["truth"]) < 3 * dv["sigma"] < dv["truth"]
    assert ("scale" in found["drag"]["titan"]) == (case not in ("case1", "case3"))
    assert all(sigmas_off(target) < 3.8 for target in found["targets"].values())  # 99.7 % in three dimensions


@pytest.mark.parametrize("name", ["t5", "t7"])
def test_without_drag_the_flyby_is_many_sigmas_off(name):
    assert sigmas_off(summary(name, "no-drag")["targets"][name]) > 10


def test_at_t7_the_scan_warns_of_the_missing_drag():
    doubts = [each["message"] for each in summary("t7", "no-drag")["doubts"]]
    for words in ("unmodelled impulse between 2005-09-06", "drops drag in Titan's atmosphere"):
        assert any(words in each for each in doubts)


def test_without_drag_e2_lies_outside_every_drag_cases_ellipse_and_furthest_from_the_truth():
    without = summary("t5", "no-drag")["targets"]["e2"]
    for target in (summary("t5", case)["targets"]["e2"] for case in DRAG_CASES):
        assert np.linalg.norm((error(without) - error(target))[:2]) > target["smaa_km"]
        assert np.linalg.norm(error(without)[:2]) > 2 * np.linalg.norm(error(target)[:2])


def test_t5s_small_forces_suggest_the_sigma_that_they_were_drawn_with():
    entry = summary("t5", "case4")["small_forces"]["small_forces.wheels"]
    suggested = entry["suggested_sigma_mm_s"]
    assert suggested["low"] < 1.2 < suggested["high"] < entry["prior_sigma_mm_s"]


@pytest.mark.parametrize("case", ["old-ephemeris", "later-ephemeris", "later-covariance"])
def test_at_ta_the_drag_is_too_small_to_see(case):
    found = summary("ta", case)
    dv = found["drag"]["titan"]["dv_mm_s"]
    assert abs(dv["value"] - dv["truth"]) < dv["sigma"] and dv["truth"] < dv["sigma"]
    assert sigmas_off(found["targets"]["ta"]) < 3.8


@pytest.mark.parametrize(
    ("name", "tca", "altitude_km"), [("t5", "2005-04-16 19:12:50", 1027), ("t7", "2005-09-07 08:13:02", 1075)]
)
def test_the_truth_flies_the_published_flyby(name, tca, altitude_km):
    target = summary(name, "case4")["targets"][name]
    assert target["tca_tdb_s"]["truth"] == pytest.approx(parse_time(f"{tca} TDB"), abs=0.5)
    assert target["altitude_km"]["truth"] == pytest.approx(altitude_km, abs=0.5)


def test_otm24_joins_jpls_trajectory(outside):
    t5 = arc("t5")
    tdb_s = np.linspace(parse_time("2005-05-13 00:00 TDB"), parse_time("2005-05-29 00:00 TDB"), 161)
    jpl = spk_states(outside("050623R_SCPSE_05132_05150.bsp"), "spacecraft", "saturn", tdb_s)
    apart = truth_of(t5).trajectory.states("spacecraft", tdb_s - t5.epoch, "saturn") - jpl
    apart_km, apart_m_s = np.linalg.norm(apart[:, :3], axis=1), 1e3 * np.linalg.norm(apart[:, 3:], axis=1)
    assert apart_km[-1] < 0.01 and apart_m_s[-1] < 0.03
    assert apart_km.max() < 20 and np.median(apart_m_s) < 0.03

"""Designs are checked by writing them into the arc and flying that, as a user would."""

import tomllib

import numpy as np
import pytest
from scipy.optimize import minimize

import odp
from odp.core.epochs import parse_time
from tests.support import DRAG, FLYBY, FLYBY_S, at, flyby_arc

AIM_TDB_S = parse_time("2005-09-07 08:13:05 TDB")
RHEA = {"targets.rhea": {"body": "rhea", "near": "2005-09-09 20:06 TDB", "window": "12 h"}}


def aimed(**aim):
    return {"targets.flyby.aim": {"replace": True, **aim}}


def flown(arc, burns, target="flyby"):
    changes = {f"{path}.dv": f"{np.asarray(dv).tolist()} mm/s" for path, dv in burns.items()}
    entry = odp.fit(arc.override(changes)).summary["targets"][target]
    return {key: entry[key]["value"] for key in ("b_dot_t_km", "b_dot_r_km", "tca_tdb_s", "altitude_km")}


def plane(found):
    return np.array([found["b_dot_t_km"], found["b_dot_r_km"], found["tca_tdb_s"] - AIM_TDB_S])


def slopes(function, dv_mm_s):
    steps = 10.0 * np.eye(len(dv_mm_s))
    return np.array([(function(dv_mm_s + step) - function(dv_mm_s - step)) / 20 for step in steps]).T


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"burns.trim.thrust": "3.6 N", "burns.trim.frame": "RTN"},
        {"burns.trim.frame": "ecliptic", "burns.trim.dv": {"value": "[3, 0, 0] m/s", "sigma": "1 m/s"}, **DRAG},
    ],
)
def test_a_designed_burn_hits_its_aim_within_a_metre_and_a_millisecond(approach, changes):
    arc = approach(changes)
    summary = odp.design_maneuver(arc, "trim").summary
    assert plane(flown(arc, {"burns.trim": summary["dv_mm_s"]})) == pytest.approx([-300, 3950, 0], abs=1e-4)
    assert summary["miss_km"] < 1e-3
    assert np.linalg.norm(summary["dv_rtn_mm_s"]) == pytest.approx(summary["magnitude_mm_s"])
    if summary["frame"] == "RTN":
        assert summary["dv_rtn_mm_s"] == pytest.approx(summary["dv_mm_s"])
        assert summary["duration_s"] == pytest.approx(summary["magnitude_mm_s"] * 2.770 / 3.6, rel=1e-3)


def test_an_impulse_is_designed_too_and_its_lines_can_be_pasted(approach):
    impulse = {"time": {"value": at(21600), "sigma": "1 s"}, "magnitude": "1 m/s", "direction": "+X"}
    arc = approach({"burns.enabled": False, "impulses.kick": impulse})
    lines = tomllib.loads(odp.design_maneuver(arc, "kick").summary["arc_lines"])
    pasted = arc.override({"impulses.kick": {"replace": True, "time": at(21600), **lines}})
    assert plane(flown(pasted, {})) == pytest.approx([-300, 3950, 0], abs=1e-4)


def test_with_the_time_free_the_burn_is_the_least_that_reaches_the_point(approach):
    arc = approach(aimed(b_dot_t="-300 km", b_dot_r="3950 km"))
    dv = np.array(odp.design_maneuver(arc, "trim").summary["dv_mm_s"])
    assert plane(flown(arc, {"burns.trim": dv}))[:2] == pytest.approx([-300, 3950], abs=1e-4)
    idle = np.cross(*slopes(lambda dv: plane(flown(arc, {"burns.trim": dv}))[:2], dv))
    assert abs(idle @ dv) < 1e-3 * np.linalg.norm(idle) * np.linalg.norm(dv)


def test_an_altitude_alone_is_reached_along_its_own_gradient(approach):
    arc = approach(aimed(altitude="1500 km"))
    dv = np.array(odp.design_maneuver(arc, "trim").summary["dv_mm_s"])
    assert flown(arc, {"burns.trim": dv})["altitude_km"] == pytest.approx(1500, abs=1e-4)
    steepest = slopes(lambda dv: flown(arc, {"burns.trim": dv})["altitude_km"], dv)
    assert steepest / np.linalg.norm(steepest) == pytest.approx(dv / np.linalg.norm(dv), abs=2e-3)


@pytest.mark.parametrize("direction", [{}, {"b_dot_t": "3 km", "b_dot_r": "4 km"}])
def test_an_altitude_goes_with_a_time_and_a_direction(approach, direction):
    arc = approach(aimed(altitude="1200 km", time="2005-09-07 08:13:05 TDB", **direction))
    found = flown(arc, {"burns.trim": odp.design_maneuver(arc, "trim").summary["dv_mm_s"]})
    assert (found["altitude_km"], found["tca_tdb_s"]) == pytest.approx((1200, AIM_TDB_S), abs=1e-4)
    if direction:
        assert found["b_dot_r_km"] * 3 / 4 == pytest.approx(found["b_dot_t_km"], abs=1e-4)


def test_a_weak_engine_reaches_a_far_altitude(approach):
    """It burns for half the time that is left, so a longer burn does ever less."""
    arc = approach(aimed(altitude="1700 km"), {"burns.trim.thrust": "0.6 N"})
    summary = odp.design_maneuver(arc, "trim").summary
    assert summary["duration_s"] > 0.4 * (FLYBY_S - 21600)
    assert flown(arc, {"burns.trim": summary["dv_mm_s"]})["altitude_km"] == pytest.approx(1700, abs=1e-3)


def test_a_kept_burn_is_changed_as_little_as_it_can_be(approach):
    arc = approach(aimed(altitude="1100 km"), {"burns.trim": {"dv": "[2, -1, 0] m/s", "design.keep": True}})
    dv = np.array(odp.design_maneuver(arc, "trim").summary["dv_mm_s"])
    change, steepest = dv - [2000, -1000, 0], slopes(lambda dv: flown(arc, {"burns.trim": dv})["altitude_km"], dv)
    assert flown(arc, {"burns.trim": dv})["altitude_km"] == pytest.approx(1100, abs=1e-4)
    assert abs(steepest @ change) == pytest.approx(np.linalg.norm(steepest) * np.linalg.norm(change), rel=1e-5)


def test_two_burns_beyond_a_flyby_cost_what_a_general_optimizer_finds(approach):
    late = {"time": at(FLYBY_S + 10000), "dv": "[0, 0, 0] m/s"}
    trim = {"start": at(FLYBY_S - 6000), "design": {"target": "rhea", "together_with": "late"}}
    arc = approach(RHEA, {"impulses.late": late, "burns.trim": trim})
    start = flown(arc, {}, "rhea")
    wanted = plane(start) + np.array([400, -300, 40])
    aim = {"b_dot_t": f"{wanted[0]} km", "b_dot_r": f"{wanted[1]} km", "time": at(AIM_TDB_S + wanted[2] - arc.epoch)}
    arc = arc.override({"targets.rhea.aim": aim})
    summary = odp.design_maneuver(arc, "trim").summary
    dvs = np.array([*summary["dv_mm_s"], *summary["together_with"]["dv_mm_s"]])

    def arrival(dvs):
        return plane(flown(arc, {"burns.trim": dvs[:3], "impulses.late": dvs[3:]}, "rhea"))

    assert arrival(dvs) == pytest.approx(wanted, abs=1e-3)
    partials = slopes(arrival, dvs)
    best = minimize(
        lambda x: np.linalg.norm(x.reshape(2, 3), axis=1).sum(),
        dvs + 300,
        constraints={"type": "eq", "fun": lambda x: partials @ (x - dvs)},
        options={"ftol": 1e-10, "maxiter": 500},
    )
    assert summary["total_mm_s"] == pytest.approx(best.fun, rel=1e-4)
    assert min(summary["magnitude_mm_s"], summary["together_with"]["magnitude_mm_s"]) > 0.2 * best.fun
    assert list(summary["options"]["burn"]["on_the_way"]) == ["flyby"]


def test_one_burn_reaches_a_target_beyond_a_flyby(approach):
    arc = approach(RHEA, {"burns.trim.design.target": "rhea"})
    altitude_km = flown(arc, {}, "rhea")["altitude_km"] + 3000
    summary = odp.design_maneuver(arc.override({"targets.rhea.aim.altitude": f"{altitude_km} km"}), "trim").summary
    assert flown(arc, {"burns.trim": summary["dv_mm_s"]}, "rhea")["altitude_km"] == pytest.approx(altitude_km, abs=1e-3)
    assert any("flyby on the way" in note for note in summary["notes"])


def test_a_useless_second_burn_gets_nothing(approach):
    late = {"time": at(FLYBY_S - 7200), "dv": "[1, 0, 0] m/s"}
    pair = odp.design_maneuver(approach({"impulses.late": late, "burns.trim.design.together_with": "late"}), "trim")
    assert pair.summary["together_with"]["dv_mm_s"] == [0, 0, 0]
    assert pair.summary["dv_mm_s"] == pytest.approx(
        odp.design_maneuver(approach(), "trim").summary["dv_mm_s"], abs=0.01
    )


@pytest.mark.parametrize("air", [{}, DRAG])
def test_a_burn_saves_a_spacecraft_that_would_hit_the_moon(approach, air):
    falling = {"impulses.slip": {"time": at(3600), "dv": "[0, -8, 18] m/s"}}
    arc = approach(falling, air)
    summary = odp.design_maneuver(arc, "trim").summary
    assert plane(flown(arc, {"burns.trim": summary["dv_mm_s"]})) == pytest.approx([-300, 3950, 0], abs=1e-4)
    assert summary["options"]["cancel"]["delivery"]["altitude_km"]["value"] < 0
    assert summary["options"]["cancel"]["delivery"]["impact_probability"] == pytest.approx(1)
    assert summary["decision"]["advice"] == "burn"


def test_a_flyby_that_clears_the_surface_but_not_the_air_is_an_impact(approach):
    sinking = odp.design_maneuver(approach(aimed(altitude="100 km")), "trim").summary["dv_mm_s"]
    arc = approach(DRAG, {"impulses.slip": {"time": at(21600), "dv": f"{sinking} mm/s"}})
    cancel = odp.design_maneuver(arc, "trim").summary["options"]["cancel"]
    assert cancel["delivery"]["altitude_km"]["value"] > 50
    assert cancel["delivery"]["impact_probability"] == cancel["risk"] == 1


def test_a_state_propagated_back_from_an_encounter_does_not_follow_the_burn(approach):
    tables = approach().source.document
    arc = flyby_arc({"cutoff": FLYBY["epoch"], "burns": tables["burns"], "targets": tables["targets"]})
    summary = odp.design_maneuver(arc, "trim").summary
    assert summary["dv_mm_s"] == pytest.approx(odp.design_maneuver(approach(), "trim").summary["dv_mm_s"], abs=0.01)
    assert any("propagated back" in note for note in summary["notes"])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (aimed(b_dot_t="0 km", b_dot_r="2700 km"), r"flyby.aim: the aim point is inside titan.*impact radius is 284"),
        (aimed(altitude="-5 km"), "inside the body"),
        (aimed(altitude="100 km") | DRAG, "inside titan's air"),
        ({"burns.trim": {"replace": True, "start": at(9), "thrust": "4 N"}}, "still to be designed, write dv"),
        (aimed(b_dot_t="90000 km", b_dot_r="0 km"), r"out of reach of trim: it takes about \d+.* m/s.*limit is 100"),
        ({"burns.trim.design.max_dv": "0.4 m/s"}, "out of reach of trim.*limit is 0.4 m/s"),
        ({"burns.trim.start": at(FLYBY_S - 60)}, "out of reach of trim"),
        ({"burns.trim.start": at(FLYBY_S + 600)}, "burns.trim: the burn.*comes after its target"),
        ({"burns.trim.start": at(FLYBY_S + 600), "targets.flyby.near": at(FLYBY_S + 3600)}, "comes after its target"),
        ({"targets.flyby.aim.enabled": False}, "no target or occultation has an `aim`"),
        ({**RHEA, "burns.trim.design.target": "rhea"}, "rhea.aim: trim is to reach this, and it has no aim"),
        ({"burns.trim.design.target": "flybye"}, "design.target.*Did you mean 'flyby'"),
        ({"burns.trim.design.next": "trim"}, "design.next: trim does not come after"),
        ({"burns.trim.design.together_with": "other"}, "together_with: there is no burn"),
        ({"burns.trim.design.cutoff": at(30000)}, "design.cutoff: must lie between"),
        ({"impulses.trim": {"time": at(9), "dv": "[0, 0, 0] m/s"}}, "both a burn and an impulse"),
        ({"burns.enabled": False}, "there is no burn or impulse 'trim'"),
    ],
)
def test_a_design_that_cannot_be_made_says_why(approach, changes, message):
    with pytest.raises(odp.InputError, match=f"flyby.toml.*{message}"):
        odp.design_maneuver(approach(changes), "trim")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"spacecraft.encounter": {"ra": "270 deg", "dec": "66.5607 deg", "pole": "body"}}, "along the B-plane's pole"),
        ({"targets.flyby.near": at(FLYBY_S + 50000)}, "no closest approach to titan"),
        (
            {
                "spacecraft": {"center": "titan", "position": "[6000, 0, 0] km", "velocity": "[0, 1.1, 0] km/s"},
                "targets.flyby.near": at(40000),
            },
            "bound to the body",
        ),
    ],
)
def test_pitfall_19_a_design_for_a_flyby_with_no_b_plane_says_why(changes, message):
    trim = {"time": at(3600), "dv": "[0, 0, 0] m/s"}
    arc = flyby_arc({"cutoff": FLYBY["epoch"], "impulses.trim": trim, **aimed(altitude="1200 km")}, changes)
    with pytest.raises(odp.InputError, match=f"targets.flyby: .*{message}"):
        odp.design_maneuver(arc, "trim")

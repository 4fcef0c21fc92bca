"""Every parameter, with every option of every force, against finite differences of the whole integration."""

import numpy as np
import pytest

from odp.core.parameters import ParameterSet
from odp.dynamics.model import Dynamics
from odp.dynamics.partials import merging
from odp.dynamics.partials.gradient import CRAFT, NOBODY, Gradient
from tests.support import DRAG, FLYBY_S, assert_partials, at, dense_design, flyby_arc

TIMES_S = np.array([30000.0, FLYBY_S - 100, FLYBY_S + 700, 200000.0])
# Velocities count as the distance that they cover in this time.
WEIGHTS = np.diag([1.0, 1.0, 1.0, 1e4, 1e4, 1e4])

FIXED_CRAFT = {"spacecraft.position.sigma": "0 km", "spacecraft.velocity.sigma": "0 km/s"}
STATE = {"position": {"sigma": "0.1 km"}, "velocity": {"sigma": "1 mm/s"}}
DV = {"value": "[300, -200, 100] mm/s", "sigma": "5 mm/s"}
POINTED = {
    "magnitude": {"value": "2 m/s", "sigma": "5 mm/s"},
    "ra": {"value": "40 deg", "sigma": "0.05 deg"},
    "dec": {"value": "-20 deg", "sigma": "0.05 deg"},
}
RULES = {
    "attitude.rules.cruise": {
        "primary": {"axis": "-Z", "toward": "earth"},
        "secondary": {"axis": "X", "toward": "sun"},
    },
    "attitude.rules.radar": {
        "start": at(FLYBY_S - 3000),
        "end": at(FLYBY_S + 3000),
        "primary": {"axis": "-Z", "toward": "titan"},
        "secondary": {"axis": "-X", "toward": "flow"},
    },
}
TITAN = {"bodies.titan": STATE, "bodies.titan.gm.sigma": "0.05 km3/s2"}
LATE = {"value": at(FLYBY_S - 600), "sigma": "0.5 s"}

CASES = {
    "states": {"bodies.titan": STATE, "bodies.rhea": STATE},
    "centres and frames": {
        "spacecraft": {"center": "titan", "frame": "ecliptic", "sigma_frame": "RTN"},
        "bodies.rhea": {"center": "saturn", **STATE},
        "bodies.saturn.gm.sigma": "5 km3/s2",
        **TITAN,
    },
    "Saturn's field": {
        "bodies.saturn": {
            key: {"sigma": size} for key, size in [("j2", 1e-5), ("j3", 1e-4), ("j4", 1e-3), ("j6", 0.1)]
        },
        "bodies.saturn.pole_ra.sigma": "0.1 deg",
        "bodies.saturn.pole_dec.sigma": "0.02 deg",
        "bodies.rhea.gm.sigma": "1 km3/s2",
    },
    "harmonics": {
        "bodies.titan": {key: {"sigma": 1e-5} for key in ("j2", "c21", "s21", "c22", "s22", "j3", "s33", "c42")}
    },
    "drag": {**DRAG, **TITAN},
    "drag's exponential law": {
        **DRAG,
        "drag.titan.atmosphere": {"density.sigma": "30 %", "scale_height.sigma": "0.5 km"},
    },
    "drag on components": {**DRAG, **RULES, **TITAN, "drag.titan.area": "components"},
    "drag as an impulse": {
        "drag.titan.impulse": {"time": at(FLYBY_S), "dv": {"value": "2 m/s", "sigma": "10 mm/s"}},
        **TITAN,
    },
    **{
        f"impulse, {frame}": {
            "impulses.a": {"time": LATE, "dv": DV, "frame": frame, "center": "titan"},
            **RULES,
            **TITAN,
        }
        for frame in ("J2000", "ecliptic", "RTN", "spacecraft")
    },
    "impulses at once, and at the epoch": {
        "impulses.a": {"time": at(0), "dv": DV, "frame": "RTN"},
        "impulses.b": {"time": at(5000), **POINTED},
        "impulses.c": {"time": at(5000), "magnitude": POINTED["magnitude"], "direction": "+Y", "frame": "RTN"},
    },
    "burn": {"burns.a": {"start": {"value": at(9000), "sigma": "2 s"}, "thrust": "4 N", "isp": "20 s", **POINTED}},
    "burn at a given thrust, RTN": {"burns.a": {"start": at(9000), "thrust": "2 N", "dv": DV, "frame": "RTN"}},
    "burn, with its thrust estimated": {
        "burns.a": {"start": at(9000), "thrust": {"value": "2 N", "sigma": "1 %"}, "isp": "20 s", **POINTED}
    },
    "burn, RTN": {
        "burns.a": {"start": LATE, "duration": "900 s", "dv": DV, "frame": "RTN", "center": "titan"},
        **TITAN,
    },
    "steady thrust": {
        "thrust.a": {"start": at(1e5), "end": at(1.3e5), "dv": DV, "frame": "spacecraft"},
        **RULES,
        **TITAN,
    },
    "radiation": {
        "generator.acceleration": {"value": "[0, 0, -5e-12] km/s2", "sigma": "1e-11 km/s2"},
        "sunlight": {"area": "1300 m2", "scale": {"sigma": 0.5}},
        **RULES,
    },
}


def check(arc, tolerance=2e-5):
    dynamics = Dynamics(arc)
    values, parameters = dynamics.prior_values(), ParameterSet(dynamics.parameters)
    bodies = {"spacecraft": CRAFT} | {name: index for index, name in enumerate(dynamics.system.names)}
    rows = [
        Gradient.relative(body, NOBODY, time_s, WEIGHTS, parameters.width)
        for body in bodies.values()
        for time_s in TIMES_S
    ]
    gradient = Gradient.stack(rows, parameters.width)
    constant, varying = dense_design(dynamics, values, parameters, dynamics.propagate(values), gradient)

    def states(values):
        trajectory = dynamics.propagate(values)
        return np.concatenate([trajectory.states(body, TIMES_S) @ WEIGHTS for body in bodies]).ravel()

    assert_partials(states, constant, parameters, values, tolerance, sigmas=0.2)
    return dynamics, states, varying


@pytest.mark.parametrize("case", CASES)
def test_pitfall_6_partials_match_finite_differences(case):
    # A plate's area has a kink where it turns edge-on, which limits the differences themselves.
    check(flyby_arc(CASES[case]), 2e-4 if case == "drag on components" else 2e-5)


@pytest.mark.parametrize("model", ["acceleration", "impulses"])
def test_partials_of_profiles_and_small_forces(model, tmp_path):
    rows = [f"{at(FLYBY_S + 100 * step)},{dv}" for step, dv in enumerate([0, 1, 40, 41, 42, 43, 90, 91])]
    (tmp_path / "dv.csv").write_text("\n".join(["time,dv [mm/s]", *rows]))
    (tmp_path / "a.dv").write_text(
        "$$EOH\n1,P,2005-09-01 00:00:00.000,2005-09-06 05:00:00.000,2005-09-06 05:30:00.000,9,0,1e-3,2e-3,-1e-3,EARTH\n"
    )
    profile = {"file": "dv.csv", "model": model, "scale": {"sigma": 0.1}, "jump": {"sigma": "10 %"}}
    events = {"file": "a.dv", "dv": {"sigma": "1 mm/s"}, "spread": model == "acceleration"}
    check(flyby_arc(RULES, FIXED_CRAFT, {"profiles.a": profile, "small_forces.a": events}, folder=tmp_path))


def test_partials_of_stochastic_batches():
    sets = {
        "stochastics.background": {"batch": "20 h", "sigma": "[1e-10, 0, 1e-10] km/s2", "frame": "RTN"},
        "stochastics.flyby": {
            "start": at(FLYBY_S - 900),
            "end": at(FLYBY_S + 1000),
            "batch": "10 min",
            "sigma": "1e-8 km/s2",
            "frame": "spacecraft",
            "direction": "-Z",
        },
        "impulses.a": {"time": at(72000), "dv": "[3, 0, 1] m/s", "frame": "RTN"},
    }
    dynamics, states, varying = check(flyby_arc(RULES, sets))
    values, columns = dynamics.prior_values(), iter(varying.T)
    for each in dynamics.stochastics:
        for place in np.ndindex(each.shape):
            step = np.zeros(each.shape)
            step[place] = each.sigmas_km_s2[0]
            change = (states(values | {each.path: step}) - states(values | {each.path: -step})) / 2
            assert next(columns) * step[place] == pytest.approx(change, abs=2e-5 * np.abs(change).max() + 1e-8)
    assert next(columns, None) is None


def test_short_batches_share_steps_and_keep_their_partials(monkeypatch):
    sets = {
        "stochastics.cruise": {"batch": "10 min", "sigma": "1e-11 km/s2", "frame": "RTN"},
        "stochastics.flyby": {
            "start": at(FLYBY_S - 900),
            "end": at(FLYBY_S + 900),
            "batch": "10 s",
            "sigma": "1e-8 km/s2",
        },
        "impulses.on_an_edge": {"time": at(60000), "dv": DV, "frame": "RTN"},
    }
    dynamics = Dynamics(flyby_arc(DRAG, TITAN, sets))
    values, parameters, trajectory = dynamics.prior_values(), ParameterSet(dynamics.parameters), dynamics.propagate()
    rows = Gradient.stack(
        [Gradient.relative(CRAFT, NOBODY, t, WEIGHTS, parameters.width) for t in TIMES_S + 3], parameters.width
    )
    assert len(merging.merged_knots_s(dynamics, values, trajectory)) < len(trajectory.spacecraft.knots_s) / 4
    merged = dense_design(dynamics, values, parameters, trajectory, rows)
    monkeypatch.setattr(merging, "_WORTHWHILE", 0.0)
    for found, expected in zip(merged, dense_design(dynamics, values, parameters, trajectory, rows), strict=True):
        assert (np.abs(found - expected) <= 1e-6 * np.abs(expected).max(axis=0) + 1e-6).all()


def test_the_moons_partials_are_kept_only_while_the_moons_hardly_move():
    dynamics = Dynamics(flyby_arc(TITAN))
    values, parameters = dynamics.prior_values(), ParameterSet(dynamics.parameters)

    def partials(shift_km):
        moved = values | {"bodies.titan.position": values["bodies.titan.position"] + shift_km}
        return dynamics.moons(moved, dynamics.end_s).partials(
            parameters, dynamics.initial.partials(moved, parameters)[:-1]
        )

    first = partials(0.0)
    assert partials(0.1) is first
    assert partials(10.0) is not first

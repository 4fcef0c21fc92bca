"""Propagation with 72 columns of partials: odp beside heyoka and DOP853, each as loose as 10 cm allows."""

import tempfile
import timeit
from pathlib import Path

import numpy as np

import odp
from odp.arc.schema import build_arc
from odp.arc.source import Source
from odp.catalog.files import built_in
from odp.core.constants import BARYCENTER, SUN
from odp.core.epochs import format_time
from odp.core.folders import find_file, shipped
from odp.core.maths.frames import direction
from odp.core.parameters import ParameterSet
from odp.dynamics.gravity.central import gravity_of
from odp.dynamics.model import Dynamics
from odp.dynamics.partials.gradient import CRAFT, NOBODY, Gradient
from odp.dynamics.partials.sensitivity import Sensitivity
from odp.estimation.iteration import one_thread
from tests.benchmarks.peers import COLUMNS, LENGTH_KM, TIME_S, Model, dop853_flight, heyoka_equations, heyoka_flight

MOONS = built_in().moons
GOAL_M = 0.1
WATCHED = [MOONS.index("titan"), -1]
STILL_POLE = "\\begindata\nBODY699_POLE_RA = ( 40.5828 0 0 )\nBODY699_POLE_DEC = ( 83.5376 0 0 )\n"
GM_UNIT = LENGTH_KM**3 / TIME_S**2
STATE_UNITS = np.repeat([LENGTH_KM, LENGTH_KM / TIME_S], 30)
SIGMAS = {"position": {"sigma": "1 km"}, "velocity": {"sigma": "1 mm/s"}}
SYSTEM = {
    "bodies.saturn": {"gm.sigma": "1 km3/s2", "j2.sigma": 1e-6, "j4.sigma": 1e-6},
    **{f"bodies.{moon}": {**SIGMAS, "gm.sigma": "0.01 km3/s2"} for moon in MOONS},
}


def light_arc(arc, folder):
    """The peers' model over an arc's span, with no thrust, and so through the same flyby."""
    target = next(iter(arc.targets.values()))
    full = Dynamics(arc).propagate()
    (folder / "pole.tpc").write_text(STILL_POLE)
    flyby = odp.fit(arc).summary["targets"][next(iter(arc.targets))]
    asymptote = flyby["axes"][0]
    document = {
        "format": 1,
        "epoch": format_time(arc.epoch, decimals=6),
        "end": format_time(arc.cutoff),
        "kernels": ["pole.tpc"],
        "forces": {"jupiter": False, "relativity": False},
        "spacecraft": {"mass": "2800 kg", **SIGMAS},
        "bodies": {"saturn": {"j6": 0, "j8": 0}},
    }
    document["spacecraft"]["encounter"] = {
        "body": target.body,
        "time": flyby["tca"],
        "v_inf": f"{flyby['v_inf_km_s']['value']} km/s",
        "ra": f"{np.arctan2(asymptote[1], asymptote[0])} rad",
        "dec": f"{np.arcsin(asymptote[2])} rad",
        **{key: f"{flyby[f'{key}_km']['value']} km" for key in ("b_dot_t", "b_dot_r")},
    }
    for moon in MOONS:
        position, velocity = full.states(moon, 0.0).reshape(2, 3).tolist()
        figure = dict.fromkeys(Dynamics(arc).system.harmonics[moon], 0)
        document["bodies"][moon] = {"position": f"{position} km", "velocity": f"{velocity} km/s", **figure}
    light = build_arc(Source(folder / "light.toml", document, document)).override(SYSTEM)
    # Fix the state that the encounter gives, so that a tighter run starts from the very same one.
    position, velocity = Dynamics(light).propagate().states("spacecraft", 0.0).reshape(2, 3).tolist()
    state = {"encounter.enabled": False, "position.value": f"{position} km", "velocity.value": f"{velocity} km/s"}
    return light.override({"spacecraft": state})


def peers_model(dynamics):
    values = dynamics.prior_values()
    gravity, times_s = gravity_of(dynamics.system, values), np.linspace(0, dynamics.end_s, 50)
    sun_km = dynamics.planets.at(times_s, SUN, 3)[0] - dynamics.planets.at(times_s, BARYCENTER, 3)[0]
    return Model(
        (dynamics.initial.barycentric(values)[1:].reshape(-1, 2, 3).swapaxes(0, 1).ravel() / STATE_UNITS).reshape(
            2, -1, 3
        ),
        np.append(gravity.gms_km3_s2 / GM_UNIT, gravity.zonals[[2, 4]]),
        direction(*dynamics.system.rotations[0].angles_rad(np.zeros(1))[0, :2]),
        gravity.radius_km / LENGTH_KM,
        gravity.third_body_gms_km3_s2[0] / GM_UNIT,
        np.polynomial.polynomial.polyfit(times_s / TIME_S, sun_km / LENGTH_KM, 4),
        dynamics.end_s / TIME_S,
    )


def odp_flight(arc):
    """A function that flies everything afresh, and gives what the peers give, in their units."""
    dynamics = Dynamics(arc, arc.cutoff and arc.cutoff - arc.epoch)
    values, parameters, end_s = (
        dynamics.prior_values(),
        ParameterSet(dynamics.parameters),
        (arc.cutoff or arc.end) - arc.epoch,
    )
    bodies, owners = [*MOONS, "spacecraft"], [*(f"bodies.{moon}" for moon in MOONS), "spacecraft"]
    names = [f"{owner}.{key}[{axis}]" for key in SIGMAS for owner in owners for axis in range(3)]
    names += [*(f"bodies.{name}.gm" for name in ("saturn", *MOONS)), "bodies.saturn.j2", "bodies.saturn.j4"]
    columns = [parameters.names.index(name) for name in names]
    numbers, weights = np.tile(np.repeat([*range(1, 10), CRAFT], 3), 2), np.repeat(np.eye(6).reshape(2, 1, 3, 6), 10, 1)
    rows = Gradient.relative(numbers, NOBODY, end_s, weights.reshape(60, 6), parameters.width)
    units = np.concatenate([STATE_UNITS, [GM_UNIT] * 10, [1, 1]]) / STATE_UNITS[:, None]

    def fly(_):
        dynamics._moons = None
        trajectory = dynamics.propagate(values, end_s)
        partials = Sensitivity(dynamics, values, parameters, trajectory).design(rows)[0][:, columns] * units
        states = np.array([trajectory.states(body, end_s).reshape(2, 3) for body in bodies]).swapaxes(0, 1)
        return states / STATE_UNITS.reshape(2, -1, 3), partials

    return fly


def errors(result, reference):
    """The larger of Cassini's and Titan's position errors in m, and the worst column's relative error."""
    miss_m = 1e3 * LENGTH_KM * np.linalg.norm((result[0] - reference[0])[0, WATCHED], axis=1).max()
    return miss_m, (np.linalg.norm(result[1] - reference[1], axis=0) / np.linalg.norm(reference[1], axis=0)).max()


def best_s(function, repeat=3):
    return min(timeit.repeat(function, number=1, repeat=repeat))


def timed(fly, model, reference, repeat):
    results = []
    seconds = best_s(lambda: results.append(fly(model)), repeat)
    miss_m, share = errors(results[-1], reference)
    return seconds, f"error {100 * miss_m:.2g} cm, partials {share:.0e}"


def loosest(flight, tolerances, model, reference):
    """The first tolerance that meets the goal, or else the last."""
    return next(
        (each for each in tolerances[:-1] if errors(flight(each)(model), reference)[0] < GOAL_M), tolerances[-1]
    )


def measure():
    arcs = {"T5": odp.load_arc(shipped("arcs") / "t5.toml")}
    if blind := find_file("blind-t7.toml", Path()):
        arcs = {"blind-t7": odp.load_arc(blind), **arcs}
    with tempfile.TemporaryDirectory() as folder, one_thread():
        lights = {name: light_arc(arc, Path(folder)) for name, arc in arcs.items()}
        models = {name: peers_model(Dynamics(light)) for name, light in lights.items()}
        equations, compiled = heyoka_equations(models["T5"]), {}

        def heyoka(tolerance, **settings):
            key = (tolerance, *settings)
            if key not in compiled:
                compiled[key] = heyoka_flight(equations, models["T5"], tolerance, **settings)
            return compiled[key]

        rows = [row for name in arcs for row in compare(name, arcs[name], lights[name], models[name], heyoka)]
        return rows + (whole_fit(blind, models["blind-t7"]) if blind else [])


def compare(name, arc, light, model, heyoka):
    reference = heyoka(1e-18, high_accuracy=True)(model)
    title = f"{name}, {model.span * TIME_S / 86400:.0f} days"
    ours_s, ours = timed(odp_flight(light), model, reference, 7)
    rows = [(f"{title}: odp, as shipped", f"{ours_s:.3f} s; {ours}", "error at most 10 cm")]

    tolerance = loosest(heyoka, 10.0 ** -np.arange(10, 17), model, reference)
    choices = [{}, {"fast_math": True}, {"fast_math": True, "parallel_mode": True}]
    runs = [(*timed(heyoka(tolerance, **each), model, reference, 2), each) for each in choices]
    seconds, accuracy, settings = min(runs, key=lambda run: run[0])
    what = ", ".join([f"tolerance {tolerance:.0e}", *settings])
    rows.append(
        (f"{title}: heyoka, {what}", f"{seconds:.2f} s, {seconds / ours_s:.0f}× odp's; {accuracy}", "10×; aim 25×")
    )

    tolerance = loosest(dop853_flight, [1e-12, 1e-13, 2.3e-14], model, reference)
    seconds, accuracy = timed(dop853_flight(tolerance), model, reference, 1)
    rows.append(
        (
            f"{title}: DOP853, tolerance {tolerance:.0e}",
            f"{seconds:.1f} s, {seconds / ours_s:.0f}× odp's; {accuracy}",
            "",
        )
    )

    full = arc.override({**SYSTEM, "spacecraft": SIGMAS})
    tight = odp_flight(full.override({"integrator.tolerance": "1e-8 mm/s"}))(model)
    seconds, accuracy = timed(odp_flight(full), model, tight, 7)
    return [*rows, (f"{title}: odp with all the arc's forces and columns", f"{seconds:.3f} s; {accuracy}", "")]


def whole_fit(path, model):
    still = model._replace(sun=model.sun[:1])
    fly = heyoka_flight(heyoka_equations(still), still, 1e-14)
    assert fly(still)[1].shape == (60, COLUMNS)
    theirs_s, ours_s = best_s(lambda: fly(still), 2), best_s(lambda: odp.fit(odp.load_arc(path)), 5)
    return [
        ("blind-t7: heyoka, tolerance 1e-14, the Sun held still", f"{theirs_s:.2f} s", ""),
        (
            "blind-t7: odp's whole warm fit, from its files to the B-plane",
            f"{ours_s:.2f} s, 1/{theirs_s / ours_s:.1f} of that",
            "1/3; aim 1/10",
        ),
    ]

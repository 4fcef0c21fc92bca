"""Propagation with 72 columns of partials: odp beside heyoka's three modes and DOP853, as loose as 10 cm allows."""

import tempfile
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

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
from tests.benchmarks.peers import (
    COLUMNS,
    LENGTH_KM,
    TIME_S,
    Model,
    dop853_propagation,
    heyoka_batch,
    heyoka_differences,
    heyoka_equations,
    heyoka_propagation,
)
from tests.benchmarks.timing import best_s, in_turn_s

MOONS = built_in().moons
MOST_MISS_M = 0.1
TOLERANCES = (1e-11, 1e-12, 1e-13, 1e-14, 1e-15, 1e-16)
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
        "forces": {"third_bodies": ["sun"], "relativity": False},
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


def odp_propagation(arc):
    """A function that propagates everything afresh, and gives what the peers give, in their units."""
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

    def propagate(_):
        dynamics._moons = None
        trajectory = dynamics.propagate(values, end_s)
        partials = Sensitivity(dynamics, values, parameters, trajectory).design(rows)[0][:, columns] * units
        states = np.array([trajectory.states(body, end_s).reshape(2, 3) for body in bodies]).swapaxes(0, 1)
        return states / STATE_UNITS.reshape(2, -1, 3), partials

    return propagate


def errors(result, reference):
    """The larger of Cassini's and Titan's position errors in m, and the worst column's relative error."""
    miss_m = 1e3 * LENGTH_KM * np.linalg.norm((result[0] - reference[0])[0, WATCHED], axis=1).max()
    return miss_m, (np.linalg.norm(result[1] - reference[1], axis=0) / np.linalg.norm(reference[1], axis=0)).max()


class Run(NamedTuple):
    what: str
    seconds: float
    miss_m: float
    share: float
    again: Callable[[], object] | None = None

    def row(self, title, ours=None):
        ratio = f", {self.seconds / ours.seconds:.1f}× odp's" if ours else ""
        accuracy = f"error {100 * self.miss_m:.2g} cm, partials {self.share:.0e}"
        return f"{title}: {self.what}", f"{self.seconds:.3g} s{ratio}; {accuracy}"


def timed(what, propagate, model, reference, repeat):
    results = []
    seconds = best_s(lambda: results.append(propagate(model)), repeat)
    return Run(what, seconds, *errors(results[-1], reference), partial(propagate, model))


class Heyoka:
    """Its modes, each compiled once."""

    def __init__(self, model):
        self._model, self._equations = model, heyoka_equations(model)
        self.variational, self._batch = cache(self._variational), cache(self._lanes)

    def _variational(self, tolerance, **settings):
        return heyoka_propagation(self._equations, self._model, tolerance, **settings)

    def _lanes(self, tolerance):
        return heyoka_batch(self._equations, self._model.states.ravel(), 12 + self._model.sun.size, tolerance)

    def by_variation(self, model, reference):
        """At the loosest tolerance that misses by under `MOST_MISS_M`."""
        for tolerance in TOLERANCES:
            what = f"heyoka, variational equations, tolerance {tolerance:.0e}"
            if (
                run := timed(what, self.variational(tolerance, fast_math=True), model, reference, 1)
            ).miss_m < MOST_MISS_M:
                break
        return run

    def by_differences(self, model, reference, central, most_share):
        """A run for each tolerance that is close enough, until the partials are too. Each column has its best step."""
        kind, runs = "central" if central else "forward", []
        for tolerance in TOLERANCES:
            results, seconds = [], []
            for step in 10.0 ** -np.arange(5, 10) / (1 if central else 100):
                propagate = heyoka_differences(self._batch(tolerance), step, central)
                seconds.append(best_s(lambda: results.append(propagate(model)), 1))  # noqa: B023
                if errors(results[0], reference)[0] > MOST_MISS_M:
                    break
            else:
                partials = np.array([each for _, each in results])
                best = np.linalg.norm(partials - reference[1], axis=1).argmin(axis=0)
                chosen = results[0][0], partials[best, :, np.arange(COLUMNS)].T
                what = f"heyoka, batch mode, {kind} differences, tolerance {tolerance:.0e}"
                runs.append(Run(what, min(seconds), *errors(chosen, reference), partial(propagate, model)))
                if runs[-1].share <= most_share:
                    break
        return runs


def measure():
    arcs = {"T5": odp.load_arc(shipped("arcs") / "t5.toml")}
    if blind := find_file("blind-t7.toml", Path()):
        arcs = {"blind-t7": odp.load_arc(blind), **arcs}
    with tempfile.TemporaryDirectory() as folder, one_thread():
        lights = {name: light_arc(arc, Path(folder)) for name, arc in arcs.items()}
        models = {name: peers_model(Dynamics(light)) for name, light in lights.items()}
        heyoka = Heyoka(models["T5"])
        return [row for name in arcs for row in compare(name, arcs[name], lights[name], models[name], heyoka)]


def compare(name, arc, light, model, heyoka):
    reference = heyoka.variational(1e-18, high_accuracy=True)(model)
    title = f"{name}, {model.span * TIME_S / 86400:.0f} days"
    ours = timed("odp, as shipped", odp_propagation(light), model, reference, 1)
    equal_share = 3 * ours.share  # a peer within three times odp's error counts as its equal
    forward, central = (heyoka.by_differences(model, reference, each, equal_share) for each in (False, True))
    modes = [forward[0], central[0], heyoka.by_variation(model, reference)]
    equals = [run for run in (*forward, *central, modes[-1]) if run.share <= equal_share]
    equal = min(equals, key=lambda run: run.seconds)
    runs = [ours, equal, *modes]
    *times_s, fit_s = in_turn_s([*(run.again for run in runs), lambda: odp.fit(odp.load_arc(arc.source.path))], 5)
    ours, equal, *modes = (run._replace(seconds=seconds) for run, seconds in zip(runs, times_s, strict=True))
    rows = [ours.row(title), *(run.row(title, ours) for run in modes)]
    rows.append(equal._replace(what=f"the fastest at odp's accuracy is {equal.what}").row(title, ours))

    for tolerance in (1e-12, 1e-13, 2.3e-14):
        if (
            run := timed(f"DOP853, tolerance {tolerance:.0e}", dop853_propagation(tolerance), model, reference, 1)
        ).miss_m < MOST_MISS_M:
            break
    full = arc.override({**SYSTEM, "spacecraft": SIGMAS})
    tight = odp_propagation(full.override({"integrator.tolerance": "1e-8 mm/s"}))(model)
    whole = timed("odp with all the arc's forces and columns", odp_propagation(full), model, tight, 7)
    in_runs = f"{fit_s:.2f} s, or {fit_s / modes[0].seconds:.2f} of heyoka's propagations by forward differences"
    fit_row = f"{title}: odp's whole warm fit, from its files to the B-plane", in_runs
    return [*rows, run.row(title, ours), whole.row(title), fit_row]

"""How often simulated telemetry that breaks an assumption gives a wrong figure with no warning.

python -m tests.benchmarks.telemetry_faults [DRAWS_OF_EACH_KIND [KIND]...]
"""

import sys

import numpy as np

import odp
from odp.core.folders import shipped
from odp.telemetry import analyze

BRIEF = {
    "e3": {"start": "2008-03-12 19:03:17 TDB", "end": "2008-03-12 19:13:17 TDB", "methods": ["hankel", "momentum"]},
    "t16": {"start": "2006-07-22 00:16:31 TDB", "end": "2006-07-22 00:36:31 TDB"},
    "rhea": {"start": "2011-01-11 04:38:06 TDB", "end": "2011-01-11 05:10:06 TDB"},
}
FAULT, TRUTH = "telemetry.simulation.faults.one", "telemetry.simulation.truth"


def size(random, least, most):
    return float(np.exp(random.uniform(np.log(least), np.log(most))))


def fault(random, units, span_s, **kind):
    when = {"start": f"{random.uniform(*span_s)} s"}
    lasts = {"duration": f"{size(random, 20, 600)} s"} if random.random() < 0.5 else {}
    return {FAULT: {"unit": str(random.choice(list(units))), **when, **lasts, **kind}}


def slew(random):
    turned = {
        "axis": "+Z",
        "toward": "inertial",
        "direction": (np.array([0.6, 0.5, 0.62]) + random.normal(0, 0.1, 3)).tolist(),
    }
    rule = {"start": f"2011-01-11 04:{random.integers(45, 59)} TDB", "primary": turned}
    rule["secondary"] = {"axis": "+X", "toward": "inertial", "direction": [0.7, -0.7, 0.3]}
    inertia = np.reshape(load("rhea").telemetry.inertia, (3, 3)) * (1 + 0.01 * random.normal())
    truth = {"telemetry.inertia": f"{inertia.ravel().tolist()} kg m2"}
    return {"attitude.rules.turned": rule, "telemetry.slew_rate": "1.5 mrad/s", TRUTH: truth}


Z = ("z1", "z2", "z3", "z4")
KINDS = {
    "none, wheels": ("e3", lambda r: {}),
    "none, thrusters": ("t16", lambda r: {}),
    "none, GM": ("rhea", lambda r: {}),
    "wheel friction": ("e3", lambda r: {TRUTH: {"telemetry.wheels.friction": f"{size(r, 0.1, 10)} mN m"}}),
    "drag spike": ("e3", lambda r: fault(r, "123", (-40, 60), drag=f"{size(r, 0.5, 20)} mN m")),
    "tachometer": ("e3", lambda r: fault(r, "123", (-40, 60), tachometer_error=size(r, 1e-4, 0.05))),
    "gyro": ("e3", lambda r: fault(r, "xyz", (-40, 60), gyro_bias=f"{size(r, 1, 200)} urad/s")),
    "tachometer, GM": ("rhea", lambda r: fault(r, "123", (-300, 300), tachometer_error=size(r, 1e-5, 0.01))),
    "rise and fall": (
        "t16",
        lambda r: {
            TRUTH: {"telemetry.thrusters": {"rise_time": f"{size(r, 2, 40)} ms", "fall_time": f"{size(r, 2, 60)} ms"}}
        },
    ),
    "weak thruster": ("t16", lambda r: fault(r, Z, (-400, 0), thrust_loss=size(r, 0.03, 0.6))),
    "leak": ("t16", lambda r: fault(r, Z, (-400, 100), leak=size(r, 0.003, 0.2))),
    "slew, GM": ("rhea", slew),
}


def load(name):
    brief = {"telemetry": {**BRIEF[name], "smoothers": ["filter"], "fits": []}}
    return odp.load_arc(shipped("arcs") / "telemetry" / f"{name}.toml", brief)


def outcome(name, changes, seed):
    """The best method's error in sigmas, and whether the user was warned or refused."""
    try:
        analysis = analyze(load(name).override({**changes, "telemetry.simulation.seed": seed}))
    except odp.InputError:
        return 0.0, True
    main = next(iter(analysis.methods.get(analysis.best, {}).values()), None)
    return (main.value - main.truth) / main.sigma if main else 0.0, bool(analysis.result.warnings)


if __name__ == "__main__":
    draws = int(sys.argv[1]) if sys.argv[1:] else 20
    print(f"| Fault | Warned, of {draws} | Over 3 sigmas off | Of those, not warned |\n|---|---|---|---|")
    for place, (kind, (name, draw)) in enumerate(KINDS.items()):
        if kind not in (sys.argv[2:] or KINDS):
            continue
        found = [outcome(name, draw(np.random.default_rng([place, seed])), seed) for seed in range(draws)]
        wrong = [(round(error, 1), warned) for error, warned in found if abs(error) > 3]
        silent = [error for error, warned in wrong if not warned]
        print(
            f"| {kind} | {sum(warned for _, warned in found)} | {len(wrong)} | {len(silent)} {silent or ''} |",
            flush=True,
        )

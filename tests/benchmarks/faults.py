"""The verdict on simulated arcs, with and without a fault: `python -m tests.benchmarks.faults [ARCS [FIRST_SEED]]`.

A seed draws the truth, the stations, the span of the data and the fault. Tracking is spoilt in a TDM, by formulas
that share no code with the repairs, and is then fitted as a user would.
"""

import sys
import tempfile
from collections import Counter
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.stats import chi2

from odp.estimation.fit import fit_problem
from odp.estimation.iteration import one_thread
from odp.fitting.building import build_problem
from odp.formats.tracking import Kind
from odp.geometry.bplane import find_flyby
from odp.results.summary import summarize_fit
from odp.simulation.truth import truth_of
from tests.benchmarks.events import BY_PASS, hidden
from tests.support import DRAG, SIMULATED, arc_with_file, at, flyby_arc, simulate_tracking

ARCS = 300
USUAL_DAYS, FEW_DAYS = range(7, 12), range(3, 6)
"""The shipped Titan arcs have nine passes or more. With few, a fit can absorb a fault whole."""
DAY_S = 86400.0
ELLIPSOID = chi2.isf(0.001, 3)
HZ_PER_MM_S = -2 * 8.43e9 / 299792458e3
UNITS_PER_M = 1 / 0.14161
LATITUDES_DEG = {14: 35.4, 43: -35.4, 63: 40.4}
DECLINATION_DEG, ROUND_TRIP_H = 19.0, 2.73

# With a tracked flyby, an arc that lacked these would be doubted for that alone.
FORCES = {
    **DRAG,
    "bodies.titan": {
        key: {"value": 0.0, "sigma": 1e-6}
        for key in ("c21", "s21", "s22", "j3", "c31", "s31", "c32", "s32", "c33", "s33")
    },
    "generator": {"frame": "J2000", "acceleration": {"value": "[0, 0, 0] km/s2", "sigma": "2e-12 km/s2"}},
    "sunlight": {"area": "13 m2", "scale": {"value": 1.0, "sigma": 0.1}},
    "stochastics.background": {"batch": "8 h", "sigma": "0.5e-12 km/s2"},
}
SIZES = {
    "Doppler bias of a pass": (0.003, 300.0),  # mm/s
    "Doppler drift of a pass": (0.001, 30.0),  # mm/s/h
    "Doppler step within a pass": (0.003, 300.0),
    "Doppler noise of a pass": (0.01, 100.0),
    "time tags of a pass": (1e-5, 3.0),  # s
    "time tags of a station": (1e-5, 3.0),
    "leap second": (1.0, 1.0),
    "range bias of a pass": (1.0, 1e5),  # m
    "range bias of a station": (1.0, 1e5),
    "range ambiguity": (2.0**10, 2.0**24),  # range units
    "wild range": (3.0, 1e5),
    "zenith delay of a pass": (0.003, 3.0),  # m
    "bad image": (0.3, 300.0),  # pixels
    "unmodelled impulse": (0.01, 300.0),  # mm/s
}
"""The least and the largest, between which the logarithm is drawn evenly."""


class Fault(NamedTuple):
    kind: str
    size: float
    """With its sign."""
    when: float
    """As a share of the data's span. It picks the pass, and so the station."""


class Outcome(NamedTuple):
    fault: Fault | None
    trusted: bool
    nees: float
    """The squared error of B·T, B·R and the time of flight, in the reported covariance."""
    doubts: list[str]
    repairs: list[str]


def drawn_fault(random):
    kind = str(random.choice(list(SIZES)))
    size = np.exp(random.uniform(*np.log(SIZES[kind])))
    size = 2.0 ** round(np.log2(size)) if kind == "range ambiguity" else size
    return Fault(kind, float(size * random.choice([-1, 1])), float(random.uniform()))


def spoiled(tracking, fault, random):
    points = tracking.points.copy()
    times_s = (points["tai_ns"] - points["tai_ns"].min()) * 1e-9
    chosen = np.argsort(times_s)[int(fault.when * len(points))]
    of_station = points["receiver"] == points["receiver"][chosen]
    of_pass = of_station & (np.abs(times_s - times_s[chosen]) < DAY_S / 2)
    hours = (times_s - times_s[of_pass].mean()) / 3600
    mm_s, metres, late_s = np.zeros((3, len(points)))
    match fault.kind:
        case "Doppler bias of a pass":
            mm_s = fault.size * of_pass
        case "Doppler drift of a pass":
            mm_s = fault.size * of_pass * (hours - hours[of_pass].min())
        case "Doppler step within a pass":
            mm_s = fault.size * of_pass * (times_s >= times_s[chosen])
        case "Doppler noise of a pass":
            mm_s = fault.size * of_pass * random.standard_normal(len(points))
        case "time tags of a pass" | "time tags of a station":
            late_s = fault.size * (of_pass if fault.kind.endswith("pass") else of_station)
        case "leap second":
            late_s = fault.size * (of_station | (random.uniform() < 0.5)) * (times_s >= times_s[of_pass].min())
        case "range bias of a pass" | "range bias of a station":
            metres = fault.size * (of_pass if fault.kind.endswith("pass") else of_station)
        case "range ambiguity":
            metres = fault.size / UNITS_PER_M * of_pass
        case "wild range":
            metres = fault.size * random.uniform(-1, 1, len(points)) * (random.uniform(size=len(points)) < fault.when)
        case "zenith delay of a pass":
            latitude, declination = np.radians([LATITUDES_DEG[points["receiver"][chosen]], DECLINATION_DEG])
            level, swing = np.sin(latitude) * np.sin(declination), np.cos(latitude) * np.cos(declination)
            turns = 2 * np.pi * of_pass * (hours - np.array([[0.0], [ROUND_TRIP_H]])) / 23.93  # down, and up
            sines = np.maximum(level + swing * np.cos(turns), 0.15)
            metres = fault.size * of_pass * np.mean(1 / sines, axis=0)
            mm_s = 1e3 * fault.size * of_pass * np.mean(swing * np.sin(turns) * 7.29e-5 / sines**2, axis=0)
    is_range = points["kind"] == Kind.RANGE
    points["value"] += np.where(is_range, metres * UNITS_PER_M, mm_s * HZ_PER_MM_S)
    points["value"][is_range] %= points["modulus"][is_range]
    points["tai_ns"] += np.rint(late_s * 1e9).astype(np.int64)
    return replace(tracking, points=points)


def drawn_arc(random, fault, spans):
    """A pass a day, with the flyby on the second; and for a bad image, images of Titan too."""
    days = int(random.choice(spans))
    stations = random.permutation(list(LATITUDES_DEG))[: random.integers(2, 4)].tolist()
    model = {**FORCES, "cutoff": at(days * DAY_S)}
    world = {"simulation.seed": int(random.integers(2**31)), "simulation.stations": stations}
    if fault and fault.kind == "unmodelled impulse":
        direction = random.standard_normal(3)
        dv_mm_s = fault.size * direction / np.linalg.norm(direction)
        world |= hidden(round(fault.when * days * DAY_S) + 1, f"{dv_mm_s.tolist()} mm/s")
    if fault and fault.kind == "bad image":
        world |= {"simulation.images.titan": {"moon": "titan", "interval": "12 h"}, "opnav.diameter_factor": 0.001}
    return model, world


def outcome(seed, is_faulty, spans=USUAL_DAYS):
    random = np.random.default_rng([seed, is_faulty])
    fault = drawn_fault(random) if is_faulty else None
    model, world = drawn_arc(random, fault, spans)
    # Weights from a pass's scatter are cautious by design, so the clean arcs, whose NEES is judged, have true ones.
    weights = BY_PASS if fault and random.uniform() < 1 / 3 else {}
    simulated = flyby_arc(SIMULATED, model, world, weights)
    if fault is None or fault.kind in ("bad image", "unmodelled impulse"):
        problem = build_problem(simulated)
        truth = problem.truth
        if fault and fault.kind == "bad image":
            problem = replace(problem, data=[_with_bad_image(each, fault) for each in problem.data])
        return _judged(problem, truth, fault)
    truth = truth_of(simulated)
    with tempfile.TemporaryDirectory() as folder:
        arc = arc_with_file(spoiled(simulate_tracking(truth), fault, random), Path(folder), model, weights)
        return _judged(build_problem(arc), truth, fault)


def _with_bad_image(data, fault):
    return (
        data.shifted(fault.size * (np.arange(len(data)) == int(fault.when * len(data))))
        if data.kind == "opnav"
        else data
    )


def _judged(problem, truth, fault):
    fitted = fit_problem(problem)
    summary, estimate, target = summarize_fit(fitted), fitted.estimate, problem.targets["flyby"]
    ours, true = (
        find_flyby(each.dynamics, each.values, each.trajectory, "flyby", target) for each in (estimate, truth)
    )
    mapped = estimate.map(ours.gradient(estimate.trajectory, estimate.parameters))
    error = (ours.values - true.values)[:3]
    nees = error @ np.linalg.solve(mapped.covariance(estimate.sqrt_covariance)[:3, :3], error)
    doubts, repairs = ([each.kind for each in found] for found in (summary.doubts, summary.repairs))
    return Outcome(fault, summary.trusted, float(nees), doubts, repairs)


def campaign(arcs, first_seed, kinds, spans, show):
    """The outcomes of each kind, faulty or not. They take turns, so that a run cut short has some of each."""
    outcomes = {is_faulty: [] for is_faulty in kinds}
    with one_thread():
        for seed, is_faulty in product(range(first_seed, first_seed + arcs), kinds):
            outcomes[is_faulty].append(outcome(seed, is_faulty, spans))
            show(seed, outcomes[is_faulty][-1])
    return outcomes.values()


def measure(arcs=ARCS, first_seed=0, show=lambda *_: None) -> list[tuple[str, str]]:
    """(what, measured) for each benchmark."""
    faulty, clean = campaign(arcs, first_seed, (True, False), USUAL_DAYS, show)
    (short,) = campaign(arcs, first_seed, (True,), FEW_DAYS, show)
    wrong, wrong_if_short = (sum(each.trusted and each.nees > ELLIPSOID for each in own) for own in (faulty, short))
    verdicts = Counter("doubted" if not each.trusted else "repaired" if each.repairs else "unseen" for each in faulty)
    alarms = sum(bool(each.doubts or each.repairs) for each in clean)
    return [
        (
            "Simulated arcs of 7 to 11 passes, with one fault: trusted, and beyond the 99.9 % ellipsoid",
            f"{wrong} of {arcs}",
        ),
        ("The same arcs", ", ".join(f"{count} {verdict}" for verdict, count in verdicts.most_common())),
        ("The first count again, with only 3 to 5 passes", f"{wrong_if_short} of {arcs}"),
        ("Clean simulated arcs: doubted or repaired", f"{alarms} of {arcs}"),
        ("Clean simulated arcs: mean NEES", f"{np.mean([each.nees for each in clean]):.2f}"),
    ]


if __name__ == "__main__":
    for what, measured in measure(*map(int, sys.argv[1:]), show=lambda *row: print(*row, flush=True)):
        print(f"{what}: {measured}")

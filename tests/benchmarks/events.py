"""The scan's false alarms and finds on simulated flybys, and its cost: `python -m tests.benchmarks.events`."""

import time
import timeit
from dataclasses import replace

import numpy as np
from scipy.signal import lfilter

from odp.arc.schema import load_arc
from odp.core.folders import shipped
from odp.estimation.diagnostics.scan import EventSearch
from odp.estimation.iteration import iterate, one_thread
from odp.fitting.building import build_problem
from tests.support import SIMULATED, at, flyby_arc

RUNS = 200
WEEK = {"cutoff": "2005-09-13 00:00 TDB", "stochastics.background": {"batch": "8 h", "sigma": "0.5e-12 km/s2"}}
BY_PASS = {"tracking.doppler": {"replace": True}, "tracking.range": {"replace": True, "pass_bias": {"sigma": "3 m"}}}


def hidden(time_s, dv="[0, 0, -3] mm/s", name="hidden"):
    """An impulse that only the truth has, by default toward Earth."""
    return {
        "attitude.rules.cruise.primary": {"axis": "-Z", "toward": "earth"},
        f"simulation.truth.impulses.{name}": {"time": at(time_s), "frame": "spacecraft", "dv": dv},
    }


def week(*changes, seed=4):
    """A week of tracking about a Titan flyby. By default the sigmas are exactly the noise, which leaves no margin."""
    return flyby_arc(SIMULATED, WEEK, {"simulation.seed": seed}, *changes)


def wandering(problem, seed, sigma_mm_s=0.02, points=6):
    """The problem with more Doppler noise, correlated over so many points."""
    doppler, *others = problem.data
    kept, white = np.exp(-1 / points), np.random.default_rng(seed).normal(0, sigma_mm_s, len(doppler))
    return replace(problem, data=[doppler.shifted(lfilter([np.sqrt(1 - kept**2)], [1, -kept], white)), *others])


def scanned(problem):
    with one_thread():
        fitted = iterate(problem)
        return EventSearch(fitted.linearization).scan(fitted.weighting)


def false_alarms(runs, *changes, wander=False):
    problems = (build_problem(week(*changes, seed=seed)) for seed in range(runs))
    return sum(scanned(wandering(each, n) if wander else each).event is not None for n, each in enumerate(problems))


def finds(runs):
    """How many hidden impulses, at any time between the flyby and the last pass, lie in the times that are named."""
    found = 0
    for seed, time_s in enumerate(np.random.default_rng(0).uniform(1.5, 5.5, runs) * 86400):
        event = scanned(build_problem(week(BY_PASS, hidden(time_s), seed=seed))).event
        found += event is not None and event.allowed_s[0, 0] <= time_s <= event.allowed_s[1, 1]
    return found


def cost(arc):
    """The scan's CPU time, and that as a part of the fit's."""
    with one_thread():
        fitted = iterate(build_problem(arc))
        fit_s, scan_s = (
            min(timeit.repeat(work, timer=time.process_time, number=1, repeat=2))
            for work in (
                lambda: iterate(build_problem(arc)),
                lambda: EventSearch(fitted.linearization).scan(fitted.weighting),
            )
        )
    return f"{scan_s:.2f} s, {100 * scan_s / fit_s:.0f} % of the fit"


def measure() -> list[tuple[str, str]]:
    """(what, measured) for each benchmark."""
    i1 = shipped("arcs") / "i1.toml"
    dense = week({"simulation.doppler_count": "2 s", "tracking.doppler.count": "2 s"})
    return [
        ("Scan I1, which is clean", cost(load_arc(i1))),
        ("Scan I1 `one-impulse`, and locate its event", cost(load_arc(i1, case="one-impulse"))),
        ("Scan 60,000 Doppler points", cost(dense)),
        ("Scan 3,000 stochastic numbers", cost(week({"stochastics.background.batch": "10 min"}))),
        ("Scan's false alarms: white noise, at its own sigma", f"{false_alarms(RUNS)} of {RUNS}"),
        (
            "Scan's false alarms: noise correlated over 30 min, passes weighted by their RMS",
            f"{false_alarms(RUNS, BY_PASS, wander=True)} of {RUNS}",
        ),
        (
            "Scan's false alarms: the same noise, with its RMS as the sigma",
            f"{false_alarms(RUNS, {'tracking.doppler.sigma': '0.028 mm/s'}, wander=True)} of {RUNS}",
        ),
        ("Hidden 3 mm/s impulses inside the times that the scan names", f"{finds(RUNS // 2)} of {RUNS // 2}"),
    ]


if __name__ == "__main__":
    for what, measured in measure():
        print(f"{what}: {measured}")

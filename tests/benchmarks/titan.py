"""The time and memory of a T5 fit, and the cost of more batches. Run it as `python -m tests.benchmarks.titan`."""

import multiprocessing
import resource
import sys
from functools import partial

import odp
from odp.core.folders import shipped
from tests.benchmarks.timing import in_turn_s

SHORTER = {"stochastics.background.batch": "48 min", "stochastics.flyby.batch": "30 s"}
NO_E2 = {"targets.e2.enabled": False}
SAME_POWER = {"stochastics.background.sigma": "1.581e-12 km/s2", "stochastics.flyby.sigma": "5.139e-8 km/s2"}
"""White batches a tenth as long need √10 times the sigma to be the same noise."""


def measure() -> list[tuple[str, str]]:
    """(what, measured) for each benchmark."""
    cases = [{}, SHORTER | SAME_POWER, SHORTER, NO_E2, NO_E2 | SHORTER | SAME_POWER]
    # A fresh process for each, so that its peak memory is that fit's alone.
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        usual_gb, *many_gb = pool.map(peak_gb, cases[:3], chunksize=1)
    usual_s, *many_s, short_s, short_many_s = in_turn_s([partial(odp.fit, t5(each)) for each in cases], 5)
    same, stiff = (f"{s / usual_s:.1f} times as long, in {gb:.2f} GB" for s, gb in zip(many_s, many_gb, strict=True))
    return [
        ("A warm T5 fit: 21 days of simulated data, mapped 77 days on to E2", f"{usual_s:.2f} s"),
        ("Its process's peak memory", f"{usual_gb:.2f} GB"),
        ("Ten times the stochastic batches, with the same noise power", same),
        ("With the same sigmas: too stiff for these data, so the scan also finds an event", stiff),
        ("The same power, over the 21 days alone", f"{short_many_s / short_s:.1f} times as long"),
    ]


def t5(overrides: dict[str, str]) -> odp.Arc:
    return odp.load_arc(shipped("arcs") / "t5.toml", overrides)


def peak_gb(overrides: dict[str, str]) -> float:
    assert odp.fit(t5(overrides)).converged
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e9 / 1024)


if __name__ == "__main__":
    for what, measured in measure():
        print(f"{what}: {measured}")

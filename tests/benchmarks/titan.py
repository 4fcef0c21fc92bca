"""The time and memory of a T5 fit, and the cost of more batches. Run it as `python -m tests.benchmarks.titan`."""

import multiprocessing
import resource
import sys
import timeit

import odp
from odp.core.folders import shipped

TEN_TIMES_THE_BATCHES = {"stochastics.background.batch": "48 min", "stochastics.flyby.batch": "30 s"}


def measure() -> list[tuple[str, str, str]]:
    """(what, measured, goal) for each benchmark."""
    # A fresh process for each, so that its peak memory is that fit's alone.
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        (usual_s, usual_gb), (many_s, many_gb) = pool.map(warm_fit, [{}, TEN_TIMES_THE_BATCHES], chunksize=1)
    return [
        ("A warm T5 fit: 21 days of simulated data, mapped 77 days on to E2", f"{usual_s:.2f} s", "at most 5 s"),
        ("Its process's peak memory", f"{usual_gb:.2f} GB", "at most 1 GB"),
        (
            "The same with ten times the stochastic batches",
            f"{many_s:.2f} s and {many_gb:.2f} GB: {many_s / usual_s:.1f} times as long",
            "at most 3 times",
        ),
    ]


def warm_fit(overrides: dict[str, str]) -> tuple[float, float]:
    """Seconds and GB. The first fit loads the compiled code and simulates the tracking, and is not timed."""
    arc = odp.load_arc(shipped("arcs") / "t5.toml", overrides)
    assert odp.fit(arc).converged
    seconds = min(timeit.repeat(lambda: odp.fit(arc), number=1, repeat=2))
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e9 if sys.platform == "darwin" else 1e9 / 1024
    )


if __name__ == "__main__":
    for what, measured, goal in measure():
        print(f"{what}: {measured} ({goal})")

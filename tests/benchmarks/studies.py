"""The cost of sweeps, workers and long studies, all simulated. Run it as `python -m tests.benchmarks.studies`."""

import subprocess
import sys
import tempfile
import time
import timeit

import psutil

import odp
from odp.core.folders import shipped
from tests.support import SIMULATED, at, flyby_arc

SCALES = {"prior.sigma_scale.moons": "log:0.5,10,50"}
DRAWS, DRAWS_ALONE, WARM_UP = 200, 40, 10
MANY_RUNS = 1000


def measure() -> list[tuple[str, str]]:
    """(what, measured) for each benchmark."""
    return [*scales(), *monte_carlo(), memory()]


def scales() -> list[tuple[str, str]]:
    path = shipped("arcs") / "e3.toml"
    arc = odp.load_arc(path)
    odp.fit(arc)
    fit_s = min(timeit.repeat(lambda: odp.fit(arc), number=1, repeat=3))
    sweep_s = min(timeit.repeat(lambda: odp.study(arc, sweeps=SCALES), number=1, repeat=3))
    run_s, study_s = shell_s("run", path), shell_s("study", path, "--sweep", "=".join(*SCALES.items()))
    return [
        ("50 scales of E3, warm, in Python", f"{sweep_s:.2f} s: {sweep_s / fit_s:.1f} fits"),
        ("The same from the shell, with its report", f"{study_s:.1f} s: {study_s / run_s:.1f} runs"),
    ]


def shell_s(*arguments) -> float:
    program = "import sys; from odp.cli.main import main; sys.exit(main())"
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-c", program, *map(str, arguments), "--out", out]
        return timeit.timeit(lambda: subprocess.run(command, check=True, capture_output=True), number=1)


def monte_carlo() -> list[tuple[str, str]]:
    arc = odp.load_arc(shipped("arcs") / "t7.toml")

    def timed(draws: int, workers: int) -> tuple[dict, float, float]:
        """The statistics, the draws a second once every worker is warm, and the whole time."""
        times_s = []
        results = odp.study(
            arc, monte_carlo=draws, workers=workers, progress=lambda *_: times_s.append(time.perf_counter())
        )
        steady_s = times_s[WARM_UP:]
        return results["monte_carlo"], (len(steady_s) - 1) / (steady_s[-1] - steady_s[0]), times_s[-1] - times_s[0]

    # The better of two tries each, in turn, since a machine's speed drifts.
    tries = [timed(*each) for each in ((DRAWS_ALONE, 1), (2 * DRAWS_ALONE, 2), (DRAWS_ALONE, 1), (DRAWS, 2))]
    alone, paired = (max(rate for _, rate, _ in tries[first::2]) for first in (0, 1))
    trial, _, whole_s = tries[-1]
    gain = f"{paired / alone:.2f} times ({DRAWS / whole_s / alone:.2f} over {DRAWS} draws, with their start)"
    nees = f"{trial['targets']['t7']['mean_nees']:.2f}; {trial['failed']} failed; {whole_s:.0f} s"
    return [
        ("Monte Carlo of T7: two workers against one", gain),
        (f"Its mean NEES over {DRAWS} draws", nees),
    ]


def memory() -> tuple[str, str]:
    arc, sizes_mb = flyby_arc(SIMULATED, {"cutoff": at(90_000)}), {}

    def weigh(done: int, _: int) -> None:
        if done in (MANY_RUNS // 10, MANY_RUNS):
            family = [psutil.Process(), *psutil.Process().children(recursive=True)]
            sizes_mb[done] = sum(each.memory_info().rss for each in family) / 1e6

    failed = odp.study(arc, monte_carlo=MANY_RUNS, workers=2, progress=weigh)["monte_carlo"]["failed"]
    measured = ", ".join(f"{size_mb:.0f} MB after {done:,}" for done, size_mb in sizes_mb.items())
    return f"Memory of a client and two workers, over {MANY_RUNS:,} short fits", f"{measured}; {failed} failed"


if __name__ == "__main__":
    for what, measured in measure():
        print(f"{what}: {measured}")

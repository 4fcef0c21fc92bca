"""How long commands take from the shell. Run it as `python -m tests.benchmarks.shell [CHECKOUT]`.

With the folder of another checkout of odp, it times a run of T5 by each in turn, warm and with an empty cache.
"""

import compileall
import os
import statistics
import subprocess
import sys
import tempfile
import time
import timeit
from pathlib import Path

from odp.core.folders import cache_folder, shipped


def measure() -> list[tuple[str, str]]:
    """(what, measured) for each benchmark."""
    arc = str(shipped("arcs") / "t5.toml")
    with tempfile.TemporaryDirectory() as folder:
        return [
            ("`odp --help`", best_time(["--help"])),
            ("`odp check arcs/t5.toml`", best_time(["check", arc])),
            ("`odp run arcs/t5.toml`, with its report", best_time(["run", arc, "--out", folder])),
            ("The same with `--no-report`", best_time(["run", arc, "--out", folder, "--no-report"])),
        ]


def best_time(arguments: list[str]) -> str:
    """The least of three, each in a new process. So the first may compile."""

    def run() -> None:
        subprocess.run([sys.executable, "-m", "odp", *arguments], check=True, capture_output=True)

    return f"{min(timeit.repeat(run, number=1, repeat=3)):.2f} s"


def side_by_side(other: Path, rounds: int = 7, *, first_run: bool = False) -> str:
    """Medians of the wall time. Each has its own cache, and a round that is not counted.

    With `first_run`, every run starts with an empty cache instead.
    """
    seconds: dict[Path, list[float]] = {shipped("arcs").parent: [], other.resolve(): []}
    for home in seconds:  # as pip does when it installs; Python may be set never to keep bytecode itself
        compileall.compile_dir(home / "odp", quiet=1)
    with tempfile.TemporaryDirectory() as folder:
        for turn in range(rounds + (not first_run)):
            for number, (home, times) in enumerate(seconds.items()):
                command = [sys.executable, "-m", "odp", "run", home / "arcs/t5.toml", "--out", f"out-{number}"]
                cache = Path(folder, f"cache-{turn}") if first_run else cache_folder()
                settings = os.environ | {"PYTHONPATH": str(home), "ODP_CACHE": str(cache / f"timed-{number}")}
                start_s = time.perf_counter()
                subprocess.run(command, cwd=folder, env=settings, check=True, capture_output=True)
                times.append(time.perf_counter() - start_s)
    ours, theirs = (statistics.median(times[-rounds:]) for times in seconds.values())
    return f"{ours:.2f} s against {theirs:.2f} s: {ours / theirs:.2f}"


if __name__ == "__main__":
    if sys.argv[1:]:
        print("Warm:", side_by_side(Path(sys.argv[1])))
        print("With an empty cache:", side_by_side(Path(sys.argv[1]), 3, first_run=True))
        sys.exit()
    for what, measured in measure():
        print(f"{what}: {measured}")

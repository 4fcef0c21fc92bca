"""How long commands take from the shell, once compiled. Run it as `python -m tests.benchmarks.shell`."""

import subprocess
import sys
import tempfile
import timeit

from odp.core.folders import shipped


def measure() -> list[tuple[str, str, str]]:
    """(what, measured, goal) for each benchmark."""
    arc = str(shipped("arcs") / "t5.toml")
    with tempfile.TemporaryDirectory() as folder:
        return [
            ("`odp --help`", best_time(["--help"]), "at most 0.5 s"),
            ("`odp check arcs/t5.toml`", best_time(["check", arc]), "at most 2 s"),
            ("`odp run arcs/t5.toml`, with its report", best_time(["run", arc, "--out", folder]), "at most 10 s"),
        ]


def best_time(arguments: list[str]) -> str:
    """The least of three, each in a new process. So the first may compile."""

    def run() -> None:
        subprocess.run([sys.executable, "-m", "odp", *arguments], check=True, capture_output=True)

    return f"{min(timeit.repeat(run, number=1, repeat=3)):.2f} s"


if __name__ == "__main__":
    for what, measured, goal in measure():
        print(f"{what}: {measured} ({goal})")

"""Runs the benchmarks that docs/speed.md quotes: `python tests/benchmarks/run.py [NAME]...`."""

import multiprocessing
import os
import platform
import re
import sys
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

ROOT = Path(__file__).parents[2]
NAMES = sorted(path.stem for path in Path(__file__).parent.glob("*.py") if "\ndef measure(" in path.read_text("utf-8"))
NAMES.remove("run")


def measure(name):
    return import_module(f"tests.benchmarks.{name}").measure()


def table(name):
    """In a process of its own, so that no benchmark warms or crowds another."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        rows = pool.submit(measure, name).result()
    return "\n".join(f"| {row[0]} | {row[1]} |" for row in [("What", "Measured"), ("---", "---"), *rows])


def machine():
    details = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", details.read_text()) if details.exists() else None
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "numba", "scipy", "heyoka"))
    processor = model[1] if model else platform.processor()
    return (
        f"Measured on {os.cpu_count()} cores of an {processor}, with Python {platform.python_version()}, {libraries}."
    )


def main(wanted):
    if unknown := set(wanted) - set(NAMES):
        sys.exit(f"There is no benchmark {', '.join(unknown)}. Choose from: {', '.join(NAMES)}.")
    print(machine())
    for name in wanted or NAMES:
        print(f"\n{table(name)}", flush=True)


if __name__ == "__main__":
    sys.path[0] = str(ROOT)  # this folder's module names would hide others
    main(sys.argv[1:])

"""Runs the benchmarks, and writes their tables in docs/performance.md: `python tests/benchmarks/run.py [NAME]...`."""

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
PAGE = ROOT / "docs" / "performance.md"
# The page marks each table's place with the name of the module that measures it.
_PLACE = re.compile(r"<!-- (\w+) -->\n.*?<!-- end -->", re.DOTALL)


def measure(name):
    return import_module(f"tests.benchmarks.{name}").measure()


def table(name):
    """In a process of its own, so that no benchmark warms or crowds another."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        rows = pool.submit(measure, name).result()
    return "\n".join(f"| {' | '.join(row)} |" for row in [("What", "Measured", "Goal"), ("---",) * 3, *rows])


def machine():
    details = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", details.read_text()) if details.exists() else None
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "numba", "scipy", "heyoka"))
    processor = model[1] if model else platform.processor()
    return (
        f"Measured on {os.cpu_count()} cores of an {processor}, with Python {platform.python_version()}, {libraries}."
    )


def main(wanted):
    names = _PLACE.findall(PAGE.read_text("utf-8"))
    if unknown := set(wanted) - set(names):
        sys.exit(f"There is no benchmark {', '.join(unknown)}. Choose from: {', '.join(names)}.")
    for name in wanted or names:
        text = machine() if name == "machine" else table(name)
        print(f"{text}\n", flush=True)
        page = PAGE.read_text("utf-8")
        old = next(place[0] for place in _PLACE.finditer(page) if place[1] == name)
        PAGE.write_text(page.replace(old, f"<!-- {name} -->\n{text}\n<!-- end -->"), encoding="utf-8")


if __name__ == "__main__":
    sys.path[0] = str(ROOT)  # this folder's module names would hide others
    main(sys.argv[1:])

"""The whole E3 study from a cold chain. Run it as `python -m tests.benchmarks.chains`."""

import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import odp
from odp.core.folders import cache_folder, shipped

E3 = shipped("arcs") / "e3.toml"


def measure() -> list[tuple[str, str]]:
    """(what, measured) for each benchmark."""
    odp.fit(odp.load_arc(E3))  # which compiles
    study_s, study_gb = fresh_study()
    return [
        ("`odp study arcs/e3.toml`: five earlier arcs, five cases and their pages", f"{study_s:.0f} s"),
        ("Its peak memory, in one process", f"{study_gb:.2f} GB"),
    ]


def fresh_study() -> tuple[float, float]:
    """Seconds and GB, with a cache that holds the compiled code and no earlier arc."""
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(cache_folder() / "compiled", Path(folder, "compiled"))
        command = [sys.executable, "-m", "odp", "study", str(E3), "--workers", "1", "--out", str(Path(folder, "out"))]
        start = time.perf_counter()
        subprocess.run(command, check=True, capture_output=True, env={**os.environ, "ODP_CACHE": folder})
        seconds = time.perf_counter() - start
    return seconds, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / (
        1e9 if sys.platform == "darwin" else 1e9 / 1024
    )


if __name__ == "__main__":
    for what, measured in measure():
        print(f"{what}: {measured}")

"""Where the time of a warm fit goes, by sampling its stack; and what the first run costs."""

import os
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import odp
from odp.core.folders import PACKAGE, find_file, shipped

# A sample belongs to the first part that has a frame on its stack.
PARTS = {
    "Reading the arc and the tracking": ("arc/", "formats/"),
    "The scan for unmodelled events": ("estimation/diagnostics/scan.py",),
    "The search for bad data, and each pass's influence": ("estimation/diagnostics/",),
    "The audit of omitted physics": ("results/audit/",),
    "The orbit after the flyby": ("results/flyby_geometry.py",),
    "The moons' partials": ("dynamics/propagation/moons.py:partials",),
    "The moons' motion": ("dynamics/propagation/moons.py",),
    "The spacecraft's motion": ("dynamics/propagation/propagator.py",),
    "The spacecraft's partials": ("dynamics/partials/sensitivity.py",),
    "Light time, media and residuals": ("measurements/",),
    "The filter, the smoother and editing": ("estimation/iteration.py",),
    "Setting up, and mapping to the B-plane": ("",),
}
FITS = 20
PEAK = "import odp, resource, sys; odp.fit(odp.load_arc(sys.argv[1])); print(resource.getrusage(0).ru_maxrss)"


def profile_s(function):
    spent_s, last_s = Counter(), time.process_time()

    def sample(_, frame):
        nonlocal last_s
        places = []
        while frame:
            places.append(f"{frame.f_code.co_filename.rpartition('/odp/')[2]}:{frame.f_code.co_name}")
            frame = frame.f_back
        part = next(part for part, marks in PARTS.items() if any(place.startswith(marks) for place in places))
        spent_s[part] += time.process_time() - last_s
        last_s = time.process_time()

    signal.signal(signal.SIGPROF, sample)
    signal.setitimer(signal.ITIMER_PROF, 0.001, 0.001)
    function()
    signal.setitimer(signal.ITIMER_PROF, 0)
    return spent_s


def measure():
    marks = (mark.partition(":")[0] for each in PARTS.values() for mark in each)
    assert not (gone := [mark for mark in marks if not (PACKAGE / mark).exists()]), gone
    path = find_file("blind-t7.toml", Path()) or shipped("arcs") / "t7.toml"
    odp.fit(odp.load_arc(path))
    spent_s = profile_s(lambda: [odp.fit(odp.load_arc(path)).converged for _ in range(FITS)])
    rows = [(part, f"{1e3 * each / FITS:.0f} ms, {each / spent_s.total():.0%}") for part, each in spent_s.most_common()]
    with tempfile.TemporaryDirectory() as cache:
        command, start_s = [sys.executable, "-c", PEAK, path], time.perf_counter()
        subprocess.run(command, env={**os.environ, "ODP_CACHE": cache}, check=True, capture_output=True)
        first_s = time.perf_counter() - start_s
    peak_gb = int(subprocess.check_output(command)) / (1e9 if sys.platform == "darwin" else 1e9 / 1024)
    return [
        (f"A warm fit of {path.stem}, under the profiler", f"{spent_s.total() / FITS:.2f} s"),
        *rows,
        ("The peak memory of its process", f"{peak_gb:.2f} GB"),
        ("The first fit ever, which compiles", f"{first_s:.0f} s"),
    ]

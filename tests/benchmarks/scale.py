"""How a fit's time and memory grow with the arc's length, its data and its batches. The tracking is simulated."""

import multiprocessing
import resource
import sys
import tempfile
import timeit
from pathlib import Path

import odp
from odp.arc.schema import build_arc
from odp.arc.source import Source
from odp.core.epochs import format_time
from odp.core.folders import shipped
from odp.formats.ccsds.tdm_writer import tdm_text
from odp.simulation.from_arc import simulate_tracking
from odp.simulation.truth import truth_of

USUAL = {"days": 10, "count_s": 60, "batch_s": 8 * 3600}
TEN_TIMES = {"arc length": {"days": 100}, "data": {"count_s": 6}, "batches": {"batch_s": 2880}}
MILLION = {"days": 38, "count_s": 1}


def cruise(days, count_s, batch_s):
    """Cassini on a wide orbit among T7's nine moons, with Titan estimated and a range bias for each pass."""
    t7, noise = odp.load_arc(shipped("arcs") / "t7.toml"), f"{0.02 * (300 / count_s) ** 0.5} mm/s"
    document = {
        "format": 1,
        "epoch": format_time(t7.epoch),
        "cutoff": format_time(t7.epoch + days * 86400),
        "bodies": t7.source.document["bodies"],
        "spacecraft": {
            "mass": "2770 kg",
            "position": {"value": "[2e6, 0, 0] km", "sigma": "1 km"},
            "velocity": {"value": "[0, 2, 2] km/s", "sigma": "5 mm/s"},
        },
        "stochastics": {"background": {"batch": f"{batch_s} s", "sigma": "1e-12 km/s2"}},
        "tracking": {
            "doppler": {"sigma": noise},
            "range": {"sigma": "1 m", "pass_bias": {"sigma": "3 m"}},
        },
        "simulation": {"pass_length": "8 h", "doppler_count": f"{count_s} s", "doppler_noise": noise},
    }
    return build_arc(Source(Path("cruise.toml"), document, document))


def write_tracking(size, path):
    path.write_text(tdm_text(simulate_tracking(truth_of(cruise(**size)))))


def warm_fit(size, path):
    """Seconds, peak GB, Doppler points and iterations of a fit from the file. A tiny one loads the compiled code."""
    odp.fit(cruise(2, 300, 86400))
    arc, results = cruise(**size).override({"simulation.enabled": False, "tracking.files": [path]}), []
    seconds = min(
        timeit.repeat(lambda: results.append(odp.fit(arc).summary), number=1, repeat=1 + (size["count_s"] > 1))
    )
    assert results[0]["converged"]
    peak_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e9 / 1024)
    return seconds, peak_gb, results[0]["residuals"]["doppler2"]["used"], results[0]["iterations"]


def run(changes):
    """Each step has a process of its own, so that the peak memory is the fit's alone."""
    with (
        tempfile.TemporaryDirectory() as folder,
        multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool,
    ):
        arguments = USUAL | changes, Path(folder, "tracking.tdm")
        pool.apply(write_tracking, arguments)
        return pool.apply(warm_fit, arguments)


def measure():
    usual_s, usual_gb, points, _ = run({})
    rows = [(f"10 days, {points:,} Doppler points, 30 batches", f"{usual_s:.2f} s, {usual_gb:.2f} GB")]
    for name, changes in TEN_TIMES.items():
        seconds, peak_gb, *_ = run(changes)
        rows.append((f"Ten times the {name}", f"time {seconds / usual_s:.1f}×, memory {peak_gb / usual_gb:.1f}×"))
    seconds, peak_gb, points, iterations = run(MILLION)
    what = f"{points:,} Doppler points over 38 days, read from a TDM and fitted in {iterations} iterations"
    return [*rows, (what, f"{seconds:.0f} s, {peak_gb:.2f} GB")]

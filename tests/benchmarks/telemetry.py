"""How fast a flyby's attitude control is simulated, and whether the sigmas of GM hold over 200 seeds.

Run it as `python -m tests.benchmarks.telemetry`.
"""

import timeit

import numpy as np

from odp.arc.schema import Arc, load_arc
from odp.core.folders import shipped
from odp.telemetry import analyze
from odp.telemetry.analysis import analyze_channels
from odp.telemetry.encounter import Encounter

EXAMPLES = shipped("arcs") / "telemetry"
SEEDS = 200


def measure() -> list[tuple[str, str]]:
    """(what, measured) for each benchmark."""
    two_hours = {"telemetry.start": "2006-07-21 23:26:31 TDB", "telemetry.end": "2006-07-22 01:26:31 TDB"}
    e3, t16 = load_arc(EXAMPLES / "e3.toml"), load_arc(EXAMPLES / "t16.toml", two_hours)
    return [
        ("Simulate two hours of E3 on wheels, from the arc to telemetry", simulation_time(e3)),
        ("Simulate two hours of T16 on thrusters", simulation_time(t16)),
        ("Analyse E3 in eight ways, each with two fits", f"{timeit.timeit(lambda: analyze(e3), number=1):.1f} s"),
        *gm_scatter(),
    ]


def simulation_time(arc: Arc) -> str:
    return f"{min(timeit.repeat(lambda: Encounter(arc).channels(), number=1, repeat=3)):.2f} s"


def gm_scatter() -> list[tuple[str, str]]:
    encounter = Encounter(load_arc(EXAMPLES / "dione.toml"))
    runs = [analyze_channels(encounter, encounter.channels(seed)).methods for seed in range(SEEDS)]
    rows = []
    for name in runs[0]:
        gms = [run[name]["gm_km3_s2"] for run in runs]
        errors, sigmas = np.array([(gm.value - gm.truth, gm.sigma) for gm in gms]).T
        what = f"Dione's GM by {name}, over {SEEDS} simulated seeds"
        # With honest sigmas, 99 % of such ratios lie from 0.87 to 1.13.
        rows.append((f"{what}: RMS of error / sigma", f"{np.mean((errors / sigmas) ** 2) ** 0.5:.2f}"))
        rows.append((f"{what}: worst error", f"{100 * np.abs(errors).max() / gms[0].truth:.1f} %"))
    return rows


if __name__ == "__main__":
    for what, measured in measure():
        print(f"{what}: {measured}")

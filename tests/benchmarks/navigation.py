"""The speed of geometry, pointing, tour and deltav, and whether the pooled sigmas are honest.

Run it as `python -m tests.benchmarks.navigation [speed] [pooling]`. Times are CPU times, start-up included.
"""

import os
import subprocess
import sys
import tempfile
from dataclasses import astuple
from pathlib import Path

import numpy as np

import odp
from odp.core.constants import DAY_S
from odp.core.epochs import format_time, parse_time
from odp.core.folders import shipped
from odp.maneuvers.dispersion import GatesModel, execution_sqrt_covariance_km_s

ARCS = shipped("arcs")
TRUE_GATES, TRUE_SMALL_MM_S = GatesModel(6e-6, 1e-3, 10e-6, 2e-3), 1.2
SEEDS, ARCS_PER_SEED = 20, 6


def cost(*arguments) -> tuple[float, float]:
    """The CPU seconds of a command, and its peak memory in MB."""
    process = subprocess.Popen(["odp", *map(str, arguments)], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, arguments
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def cruise(number: int, seed: int, days: int = 8) -> odp.Arc:
    """An orbit with three burns and four small forces, whose errors are drawn from the true models."""
    random, epoch = np.random.default_rng([seed, number]), parse_time("2007-01-01 00:00 TDB") + number * days * DAY_S
    impulses, truths = {}, {}
    for event, size_km_s in enumerate([*random.choice([0.5e-3, 15e-3], 3), *np.full(4, 1e-5)]):
        dv_km_s = size_km_s * np.linalg.qr(random.standard_normal((3, 1)))[0][:, 0]
        root = execution_sqrt_covariance_km_s(TRUE_GATES, dv_km_s) if event < 3 else TRUE_SMALL_MM_S * 1e-6 * np.eye(3)
        time = format_time(epoch + (0.9 + (3 * event) % 7) * DAY_S)
        dv = {"value": f"{dv_km_s.tolist()} km/s", "sigma": "40 mm/s" if event < 3 else "2.5 mm/s"}
        impulses[f"e{event}"] = {"time": time, "dv": dv}
        truths[f"impulses.e{event}.dv"] = f"{(dv_km_s + root @ random.standard_normal(3)).tolist()} km/s"
    position, velocity = "[5e5, 0, 1e5] km", "[0, 7, 5] km/s"
    craft = {"position": {"value": position, "sigma": "0.3 km"}, "velocity": {"value": velocity, "sigma": "2 mm/s"}}
    return odp.Arc.from_dict(
        {
            "format": 1,
            "name": f"arc {number}",
            "epoch": format_time(epoch),
            "cutoff": format_time(epoch + days * DAY_S),
            "spacecraft": {"mass": "2600 kg", **craft},
            "impulses": impulses,
            "filter": {"scan": False, "audit": False},
            "tracking": {"doppler": {"sigma": "0.02 mm/s"}, "range": {"sigma": "1 m"}},
            "simulation": {"seed": 1000 * seed + number, "truth": truths},
        }
    )


def pooling() -> list[tuple[str, str]]:
    found = []
    for seed in range(SEEDS):
        pooled = odp.summarize_tour([odp.fit(cruise(number, seed)) for number in range(ARCS_PER_SEED)]).pooled
        main = pooled.engines["main"]
        gates = main.fixed_mm_s, main.proportional_percent, main.pointing_fixed_mm_s, main.pointing_mrad
        found.append(
            [astuple(each) for each in (pooled.small_force_sigma_mm_s, *gates, *pooled.weight_factors.values())]
        )
    truths = [TRUE_SMALL_MM_S, *np.multiply(astuple(TRUE_GATES), [1e6, 100, 1e6, 1e3]), 1.0, 1.0]
    names = ["small forces, mm/s", "fixed, mm/s", "proportional, %", "pointing fixed, mm/s", "pointing, mrad"]
    return [
        (
            f"Pooled {name} (truly {true:g}), over {SEEDS} simulated tours of {ARCS_PER_SEED} arcs",
            f"{values.mean():.3g} ± {values.std():.2g}; {np.sum((low <= true) & (true <= high))} hold the truth",
        )
        for name, true, (values, low, high) in zip(
            [*names, "Doppler factor", "range factor"], truths, np.transpose(found, (1, 2, 0)), strict=True
        )
    ]


def speed() -> list[tuple[str, str]]:
    with tempfile.TemporaryDirectory() as scratch:
        folder, t7 = Path(scratch), odp.load_arc(ARCS / "t7.toml")
        odp.fit(t7).save(folder / "t7.nc")
        odp.fit(t7.override({"cutoff": "2005-09-05 00:00 TDB"})).save(folder / "early.nc")
        for path in sorted((ARCS / "tour").glob("*.toml")):
            odp.fit(odp.load_arc(path)).save(folder / f"tour-{path.stem}.nc")
        for number in range(42):
            odp.fit(cruise(20 + number, 0, 16)).save(folder / f"tour-{number}.nc")
        commands = {
            "geometry of T7's solution": ["geometry", folder / "t7.nc"],
            "pointing of two T7 solutions": ["pointing", folder / "early.nc", folder / "t7.nc"],
            "tour of 50 solutions": ["tour", *folder.glob("tour-*.nc")],
            "deltav, 10,000 samples of nine burns": ["deltav", ARCS / "deltav/tour.toml"],
        }
        return [
            (f"odp {what}", "{:.1f} s, {:.0f} MB".format(*cost(*arguments, "--out", folder / arguments[0])))
            for what, arguments in commands.items()
        ]


if __name__ == "__main__":
    for part in sys.argv[1:] or ["speed", "pooling"]:
        for what, measured in {"speed": speed, "pooling": pooling}[part]():
            print(f"{what}: {measured}")

"""The simulated tables of the Titan arcs: air, thrusting and small forces. docs/scripts/titan_arcs.py writes them."""

from pathlib import Path

import numpy as np

from odp.core.arrays import Floats
from odp.core.constants import DAY_S
from odp.core.epochs import format_time, parse_time

TABLES = Path(__file__).resolve().parents[2] / "arcs" / "tables"

# The impulses that the navigation team read from telemetry, in mm/s (Pelletier et al.). T5's first and last are
# changes of control mode, and stand in the arc itself.
IMPULSES = {
    "t5": ("2005-04-16", {"18:34:45": 7.211, "18:43:41": 8.246, "18:55:59": 17.66, "19:11:49": 16.0,
                          "19:26:29": 18.22}),
    "t7": ("2005-09-07", {"07:25": 55.0, "07:41": 75.0, "07:47": 10.8, "07:55": 10.8, "08:15": 13.1, "08:27": 14.1,
                          "08:50": 4.4, "08:55": 8.4, "09:15": 11.8, "09:40": 6.9}),
}  # fmt: skip
RESOLUTION_MM_S = {"t5": 2.0, "t7": 0.02}
PAIR_MM_S2 = 0.64
"""Two 0.9 N thrusters on 2800 kg."""
PULSES, TRAIN_S, TELEMETRY_STEP_S = 10, 180.0, 60.0
DENSITY_ERROR = 0.05
SMALL_FORCE_ERROR_MM_S, SMALL_FORCE_POINTING_RAD = 1.2, 0.012


def _write(name: str, *lines: str) -> None:
    (TABLES / name).write_text("\n".join(lines) + "\n", encoding="utf-8")


def true_density_kg_m3(altitudes_km: Floats) -> Floats:
    """Isothermal air with the published density and scale height at 950 km. It thins more slowly as gravity weakens."""
    base_km, radii_km = 2575 + 950, 2575 + altitudes_km
    return 20.528e-10 * np.exp(-base_km / 63.11 * (1 - base_km / radii_km))


def write_densities(name: str, comment: str, random: np.random.Generator | None = None) -> None:
    """The true air, or that air as an instrument would measure it."""
    altitudes_km = np.arange(900.0, 1801.0, 50.0)
    errors = random.normal(0, DENSITY_ERROR, len(altitudes_km)) if random else 0.0
    rows = zip(altitudes_km, true_density_kg_m3(altitudes_km) * (1 + errors), strict=True)
    _write(name, f"# {comment}", "altitude [km],density [kg/m3]", *(f"{h:.0f},{rho:.4e}" for h, rho in rows))


def write_thrusting(name: str, random: np.random.Generator) -> None:
    """Each published impulse as a train of uneven pulses about its time, and what telemetry would show of them."""
    day, impulses = IMPULSES[name]
    edges_s, rises_mm_s = [], []
    for clock, dv_mm_s in impulses.items():
        sizes_mm_s, offsets_s = dv_mm_s * random.dirichlet([10] * PULSES), np.linspace(0, TRAIN_S, PULSES)
        middles_s = parse_time(f"{day} {clock} TDB") + offsets_s - np.average(offsets_s, weights=sizes_mm_s)
        edges_s += [middles_s[:, None] + np.outer(sizes_mm_s / PAIR_MM_S2, [-0.5, 0.5])]
        rises_mm_s += [np.outer(sizes_mm_s, [0, 1])]
    times_s, total_mm_s = np.ravel(edges_s), np.cumsum(rises_mm_s)
    _write_curve(f"{name}-true-pulses.csv", "Simulated: every thruster pulse of the truth.", times_s, total_mm_s, 3)
    first_s = parse_time(f"{day} 00:00 TDB")
    ticks_s = first_s + TELEMETRY_STEP_S * np.arange(DAY_S // TELEMETRY_STEP_S)
    step = RESOLUTION_MM_S[name]
    read_mm_s = step * np.round(np.interp(ticks_s, times_s, total_mm_s) / step)
    rising = np.diff(read_mm_s) > 0
    kept = np.append(rising, False) | np.append(False, rising)
    comment = f"Simulated telemetry: cumulative Δv along -Z, each minute that it changes, in steps of {step} mm/s."
    _write_curve(f"{name}-thrusting.csv", comment, ticks_s[kept], read_mm_s[kept], 0)


def _write_curve(name: str, comment: str, times_s: Floats, total_mm_s: Floats, decimals: int) -> None:
    times = (format_time(time_s, decimals=decimals).removesuffix(" TDB") for time_s in times_s)
    rows = (f"{time},{round(total, 4):g}" for time, total in zip(times, total_mm_s, strict=True))
    _write(name, f"# {comment}", "time [TDB],dv [mm/s]", *rows)


def write_small_forces(name: str, tdb_s: Floats, earthward: Floats, random: np.random.Generator) -> None:
    """Reaction-wheel biases of 3 to 15 mm/s toward the Earth: as predicted, and as they happened."""
    predicted_mm_s = random.uniform(3, 15, (len(tdb_s), 1)) * earthward
    sizes_mm_s = np.linalg.norm(predicted_mm_s, axis=1, keepdims=True)
    pointing = earthward + np.cross(earthward, random.normal(0, SMALL_FORCE_POINTING_RAD, earthward.shape))
    true_mm_s = random.normal(sizes_mm_s, SMALL_FORCE_ERROR_MM_S) * pointing
    for kind, flag, dvs_mm_s in (("predicted", "P", predicted_mm_s), ("true", "R", true_mm_s)):
        rows = []
        for index, (time_s, dv_mm_s) in enumerate(zip(tdb_s, dvs_mm_s, strict=True), start=1):
            made, start, stop = (format_time(t, "UTC", decimals=0)[:19] for t in (tdb_s[0], time_s, time_s + 120))
            dv_m_s = ", ".join(f"{x / 1e3:.6f}" for x in dv_mm_s)
            rows.append(f"{index}, {flag}, {made}, {start}, {stop}, 120, 0, {dv_m_s}, EARTH")
        _write(f"{name}-{kind}.dv", f"# Simulated reaction-wheel biases, {kind}.", "$$EOH", *rows)

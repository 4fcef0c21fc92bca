"""Where the shipped arcs' states come from.

`python docs/scripts/tour.py "2005-04-07 07:00 TDB"` prints the moons' tables.

It needs JPL's kernels and the coarse tour trajectory: `odp fetch --all`, or ODP_DATA.
"""

import sys
from pathlib import Path

import numpy as np

from odp.arc.schema import Arc, build_arc
from odp.arc.source import Source
from odp.catalog.files import built_in
from odp.core.arrays import Floats
from odp.core.constants import DAY_S
from odp.core.epochs import format_time, parse_time
from odp.core.folders import find_file
from odp.core.maths.frames import J2000_FROM_ECLIPTIC
from odp.core.parameters import ParameterSet
from odp.dynamics.model import Dynamics
from odp.dynamics.propagation.moons import MoonPropagation
from odp.ephemeris.spk import spk_states

MOONS = built_in().moons
KERNELS = {
    "050209AP_SCPSE_05040_05049.bsp": ("2005-02-09 16:00 TDB", 8.5),
    "050623R_SCPSE_05132_05150.bsp": ("2005-05-12 13:00 TDB", 17.5),
    "050825R_SCPSE_05186_05205.bsp": ("2005-07-05 13:00 TDB", 18.5),
    "050922R_SCPSE_05225_05245.bsp": ("2005-08-13 02:00 TDB", 19.5),
    "070705R_SCPSE_07140_07155.bsp": ("2007-05-20 13:00 TDB", 14.5),
    "151116R_SCPSE_15261_15280.bsp": ("2015-09-18 20:00 TDB", 18.5),
}
"""Each kernel's start, and its length in days."""


def outside(name: str) -> Path:
    path = find_file(name, Path.cwd())
    if path is None:
        sys.exit(f"{name} is needed: run `odp fetch --all`, or set ODP_DATA.")
    return path


def _kernel_arc(kernel: str) -> Arc:
    start, days = KERNELS[kernel]
    document = {
        "format": 1,
        "epoch": start,
        "end": format_time(parse_time(start) + days * DAY_S),
        "spacecraft": {"mass": "1 kg", "spk": kernel},
        "moons": {"spk": kernel, "position": {"sigma": "1 km"}, "velocity": {"sigma": "1 m/s"}},
    }
    return build_arc(Source(outside(kernel), document, document))


def moon_states(tdb_s: float, kernel: str | None = None) -> dict[str, Floats]:
    """Barycentric states: fitted to the nearest kernel with the built-in constants, and propagated to a time."""
    kernel = kernel or min(KERNELS, key=lambda name: abs(parse_time(KERNELS[name][0]) + 8 * DAY_S - tdb_s))
    dynamics = Dynamics(_kernel_arc(kernel))
    epoch, values, parameters = dynamics.arc.epoch, dynamics.prior_values(), ParameterSet(dynamics.parameters)
    times_s = np.linspace(0, dynamics.end_s, 100)
    wanted_km = np.hstack([spk_states(outside(kernel), moon, "barycenter", epoch + times_s)[:, :3] for moon in MOONS])
    for _ in range(3):
        propagation = dynamics.moons(values, dynamics.end_s)
        partials = propagation.partials(parameters, dynamics.initial.partials(values, parameters)[:-1])
        design = partials.table.at(times_s, 3 * parameters.width)[0].reshape(-1, parameters.width) * parameters.sigmas
        step = np.linalg.lstsq(design, (wanted_km - propagation.table.at(times_s, 3)[0]).ravel())[0]
        values = parameters.moved(values, step * parameters.sigmas)
    span_s = tdb_s - epoch
    planets = dynamics.system.planet_table(min(span_s, 0.0), max(span_s, 0.0))
    knots_s = np.linspace(0.0, span_s, int(abs(span_s) / 20000) + 2)
    propagation = MoonPropagation(dynamics.system, planets, values, dynamics.initial.barycentric(values)[:-1], knots_s)
    return dict(zip(MOONS, propagation.final_states[1:], strict=True))


def tour_states() -> tuple[Floats, Floats]:
    """The coarse tour trajectory's own samples: TDB seconds from J2000, and J2000 states about Saturn."""
    rows = np.loadtxt(outside("cassini-orbit.xyzv"))
    return (rows[:, 0] - 2451545.0) * DAY_S, (rows[:, 1:].reshape(-1, 3) @ J2000_FROM_ECLIPTIC.T).reshape(-1, 6)


def state_lines(state: Floats) -> str:
    position, velocity = ", ".join(f"{x:.6f}" for x in state[:3]), ", ".join(f"{x:.12f}" for x in state[3:])
    return f'position = "[{position}] km"\nvelocity = "[{velocity}] km/s"\n'


def moon_tables(tdb_s: float, kernel: str | None = None) -> str:
    return "\n".join(f"[bodies.{moon}]\n{state_lines(state)}" for moon, state in moon_states(tdb_s, kernel).items())


if __name__ == "__main__":
    print(moon_tables(parse_time(sys.argv[1]), *sys.argv[2:]))

"""Writes kernels/moons/saturn.csv: `python docs/scripts/saturn_moons.py`. It needs `odp fetch --all`.

One integration of the nine moons is fitted to their positions in seven of JPL's Cassini kernels, and sampled across
the tour. The GMs, J2, J4 and the pole are estimated too, so that the resonances keep their phase for eleven years.
It prints how far the fit is from each kernel, and how far it would be had that kernel been left out.
"""

import os
from pathlib import Path

import numpy as np

from odp.arc.schema import build_arc
from odp.arc.source import Source
from odp.core.constants import DAY_S
from odp.core.epochs import format_time, format_times, parse_time
from odp.core.folders import find_file, shipped
from odp.core.parameters import ParameterSet
from odp.dynamics.model import Dynamics
from odp.dynamics.propagation.moons import MoonPropagation
from odp.ephemeris.spk import spk_states
from odp.formats.table import table_text

KERNELS = {  # the first day that is used, and a sigma in km
    "050209AP_SCPSE_05040_05049.bsp": ("2005-02-10", 100),
    "050623R_SCPSE_05132_05150.bsp": ("2005-05-17", 20),
    "050825R_SCPSE_05186_05205.bsp": ("2005-07-10", 10),
    "050922R_SCPSE_05225_05245.bsp": ("2005-08-20", 10),
    "051122AP_SCPSE_05326_05333.bsp": ("2005-11-23", 10),
    "070705R_SCPSE_07140_07155.bsp": ("2007-05-24", 3),
    "151116R_SCPSE_15261_15280.bsp": ("2015-09-24", 2),
}
FIRST, LAST, SPACING_S = parse_time("2004-05-01 TDB"), parse_time("2017-10-01 TDB"), 30 * DAY_S
SAMPLES_S = DAY_S * np.linspace(0.1, 5.9, 12)
STEP_S, STEPS_AT_ONCE = DAY_S / 4, 200
DAMPING = 0.002
GM_SIGMAS = {"saturn": 3, "mimas": 0.01, "enceladus": 0.02, "tethys": 0.02, "dione": 0.02, "rhea": 0.02, "titan": 0.05}


def a_priori() -> Dynamics:
    first, (day, _) = next(iter(KERNELS.items()))
    bodies = {name: {"gm": {"sigma": f"{sigma} km3/s2"}} for name, sigma in GM_SIGMAS.items()}
    bodies["saturn"] |= {"j2": {"sigma": 1e-6}, "j4": {"sigma": 5e-6}}
    bodies["saturn"] |= {key: {"sigma": "0.01 deg"} for key in ("pole_ra", "pole_dec")}
    document = {
        "format": 1,
        "epoch": f"{day} TDB",
        "spacecraft": {"mass": "3000 kg", "spk": first},
        "moons": {"spk": first, "position": {"sigma": "2000 km"}, "velocity": {"sigma": "50 m/s"}},
        "bodies": bodies,
        "forces": {"third_bodies": ["sun", "jupiter"]},
    }
    return Dynamics(build_arc(Source(Path("moons.toml"), document, document)))


def positions_and_partials(dynamics, planets, values, parameters, times_s):
    """(times, moons, 3), and the same with a last axis of parameters. Long spans go in pieces, to spare memory."""
    states, partials = dynamics.initial.barycentric(values)[:-1], dynamics.initial.partials(values, parameters)[:-1]
    shape, positions, design = (-1, len(states), 3), [], []
    for start_s in np.arange(0, times_s[-1], STEP_S * STEPS_AT_ONCE):
        knots_s = start_s + STEP_S * np.arange(STEPS_AT_ONCE + 1)
        moons = MoonPropagation(dynamics.system, planets, values, states, knots_s)
        wanted_s = np.append(times_s[(times_s > start_s) & (times_s <= knots_s[-1])], knots_s[-1])
        place, rate = (
            each.reshape(*shape, parameters.width) for each in moons.partials(parameters, partials).table.at(wanted_s)
        )
        positions.append(moons.table.at(wanted_s)[0].reshape(shape)[:-1, 1:])
        design.append(place[:-1, 1:])
        states, partials = moons.final_states, np.concatenate([place[-1], rate[-1]], axis=1)
    return np.concatenate(positions), np.concatenate(design)


def solve(design, misses, sigmas_km, offsets):
    """The step in a priori sigmas. `offsets` are how far the values have already moved, in the same."""
    rows = np.vstack([(design / sigmas_km[:, None, None, None]).reshape(-1, len(offsets)), np.eye(len(offsets))])
    return np.linalg.lstsq(rows, np.append(misses / sigmas_km[:, None, None], -offsets), rcond=None)[0]


def fit(dynamics, planets):
    """The kernels are taken in one by one, so that each is near the fit to those before it."""
    moons, epoch = dynamics.system.names[1:], dynamics.arc.epoch
    tdb_s = [parse_time(f"{day} TDB") + SAMPLES_S for day, _ in KERNELS.values()]
    paths = [find_file(name, Path(os.devnull)) for name in KERNELS]
    given = np.concatenate(
        [
            np.stack([spk_states(path, moon, "barycenter", each)[:, :3] for moon in moons], 1)
            for path, each in zip(paths, tdb_s, strict=True)
        ]
    )
    times_s, owners = np.concatenate(tdb_s) - epoch, np.repeat(np.arange(len(KERNELS)), len(SAMPLES_S))
    sigmas_km = np.array([sigma for _, sigma in KERNELS.values()])[owners]
    parameters, apriori = ParameterSet(dynamics.parameters), dynamics.prior_values()
    offsets = np.zeros(parameters.width)
    for count in range(1, len(KERNELS) + 1):
        used = owners < count
        for iteration in range(12):
            values = parameters.moved(apriori, offsets * parameters.sigmas)
            positions, design = positions_and_partials(dynamics, planets, values, parameters, times_s[used])
            design, misses = design * parameters.sigmas, given[used] - positions
            step = solve(design, misses, sigmas_km[used], offsets)
            if iteration > 2:  # what the data hardly determine moves along a curve, so it is held
                step = DAMPING * solve(DAMPING * design, misses, sigmas_km[used], 0 * offsets)
            print(count, np.abs(misses).max(axis=(0, 2)).round(), flush=True)
            if np.abs(design @ step).max() < 0.5:
                break
            offsets += step
    print("The largest miss in km, with the kernel fitted / left out, for", *moons)
    for index, name in enumerate(KERNELS):
        own = owners == index
        left_out = misses[own] - design[own] @ solve(design[~own], misses[~own], sigmas_km[~own], offsets)
        largest = (np.linalg.norm(each, axis=2).max(axis=0) for each in (misses[own], left_out))
        print(name[:8], *(f"{fitted:.0f}/{alone:.0f}" for fitted, alone in zip(*largest, strict=True)))
    return values


def sampled(dynamics, planets, values):
    """The moons' states about the barycentre, by time."""
    epoch, rows = dynamics.arc.epoch, {}
    for direction, end in ((-1, FIRST), (1, LAST)):
        states = rows[epoch] = dynamics.initial.barycentric(values)[:-1]
        for start_s in np.arange(0, end - epoch, direction * SPACING_S):
            knots_s = start_s + direction * np.arange(0, SPACING_S + 1, STEP_S)
            states = rows[epoch + knots_s[-1]] = MoonPropagation(
                dynamics.system, planets, values, states, knots_s
            ).final_states
    return dict(sorted(rows.items()))


def main() -> None:
    dynamics = a_priori()
    epoch = dynamics.arc.epoch
    planets = dynamics.system.planet_table(FIRST - epoch - 2 * SPACING_S, LAST - epoch + 2 * SPACING_S)
    rows = sampled(dynamics, planets, fit(dynamics, planets))
    states = np.array(list(rows.values()))[:, 1:]
    columns = {"time [TDB]": [text[:10] for text in format_times(np.array(list(rows)))]}
    for index, moon in enumerate(dynamics.system.names[1:]):
        columns |= {f"{moon}_{axis} [km]": states[:, index, at].round(3) for at, axis in enumerate("xyz")}
        columns |= {f"{moon}_v{axis} [km/s]": states[:, index, 3 + at].round(8) for at, axis in enumerate("xyz")}
    comment = (
        "J2000 states about the Saturn system's barycentre, fitted to JPL's kernels by docs/scripts/saturn_moons.py."
    )
    (shipped("kernels") / "moons").mkdir(exist_ok=True)
    (shipped("kernels") / "moons" / "saturn.csv").write_text(table_text(columns, [comment]))
    print("Wrote", len(rows), "rows, up to", format_time(max(rows)))


if __name__ == "__main__":
    main()

"""Writes the simulated E3 chain: `python docs/scripts/e3_chain.py`. It needs the files that docs/scripts/tour.py does.

The true spacecraft follows the real tour from flyby to flyby, on made-up impulses. The first arc's moons are JPL's of
May 2007, propagated on. Their covariance is made up, and the true moons lie three times as far off as it allows.
"""

from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares
from tour import moon_states, tour_states

from odp.arc.schema import Arc, build_arc, load_arc
from odp.arc.source import Source
from odp.arc.tables.bodies import EncounterTable
from odp.catalog.files import built_in
from odp.core.arrays import Floats
from odp.core.constants import DAY_S
from odp.core.epochs import format_time, parse_time
from odp.core.maths.frames import rtn_axes
from odp.core.parameters import ParameterSet
from odp.dynamics.from_arc import encounter_state
from odp.dynamics.model import Dynamics
from odp.formats.table import table_text
from odp.simulation.truth import Truth

MOONS = built_in().moons
ARCS = Path(__file__).parents[2] / "arcs"
MARK = "# docs/scripts/e3_chain.py writes all that follows.\n"
E3 = {
    "body": "enceladus",
    "time": "2008-03-12 19:07:17.02 TDB",
    "v_inf": "14.38 km/s",
    "ra": "1.21 deg",
    "dec": "-75.39 deg",
    "b_dot_t": "330 km",
    "b_dot_r": "84 km",
}
OVERCONFIDENCE, SEED = 3.0, 1
ERRORS_KM = {("enceladus", 0): 0.0, ("enceladus", 1): 10.0, ("enceladus", 2): 0.0, ("dione", 1): -9.0}
"""At E3, by RTN axis."""
ALONG_TRACK_SIGMAS_KM = dict(zip(MOONS, (5, 3, 3, 3, 2, 0.5, 8, 5, 20), strict=True))
"""At E3."""
GM_SIGMAS = dict(zip(("saturn", *MOONS), (0.5, 1e-3, 6e-3, 6e-3, 2e-3, 2e-3, 2e-3, 6e-4, 7e-3, 3e-4), strict=True))
SATURN_SIGMAS = {"j2": 0.27e-6, "j4": 2.77e-6, "pole_ra": "0.00201 deg", "pole_dec": "0.00021 deg"}


class Leg(NamedTuple):
    burns: list[str]
    """The times of its impulses."""
    goal: str
    """A time at which to be on the tour, or an altitude at E3."""


class Link(NamedTuple):
    epoch: str
    mass_kg: int
    flyby: str
    legs: list[Leg]


CHAIN = {
    "t36": Link(
        "2007-09-15", 2600, "2007-10-02 04:44", [Leg(["2007-09-17", "2007-09-23", "2007-09-28"], "2007-10-01")]
    ),
    "t37": Link(
        "2007-10-05", 2590, "2007-11-19 00:48", [Leg(["2007-10-06", "2007-11-01", "2007-11-14"], "2007-11-18")]
    ),
    "t38": Link(
        "2007-11-21",
        2580,
        "2007-12-05 00:08",
        [
            Leg(["2007-11-22", "2007-11-27", "2007-12-02"], "2007-12-04"),
            Leg(["2007-12-07", "2007-12-13", "2007-12-17"], "2007-12-19"),
        ],
    ),
    "t40": Link(
        "2007-12-20", 2560, "2008-01-05 21:31", [Leg(["2007-12-23", "2007-12-29", "2008-01-02"], "2008-01-05")]
    ),
    "t41": Link(
        "2008-01-08",
        2545,
        "2008-02-22 17:33",
        [Leg(["2008-01-09", "2008-01-16", "2008-02-06", "2008-02-19"], "2008-02-22"), Leg(["2008-02-24"], "75 km")],
    ),
    "e3": Link("2008-02-27", 2530, "", [Leg(["2008-03-07 07:21 UTC"], "53.93 km")]),
}


def stamp(time: str) -> str:
    return time if time.endswith("UTC") else f"{time} 00:00 TDB"


def vector(numbers: Floats, unit: str, decimals: int) -> str:
    return f"[{', '.join(f'{x:.{decimals}f}' for x in numbers)}] {unit}"


def state_table(state: Floats) -> dict[str, str]:
    return {"position": vector(state[:3], "km", 7), "velocity": vector(state[3:], "km/s", 12)}


def state_text(heading: str, state: Floats) -> str:
    return f"\n[{heading}]\n" + "".join(f'{key} = "{text}"\n' for key, text in state_table(state).items())


def first_moons(epoch: str) -> tuple[dict[str, Floats], dict[str, Floats]]:
    """Write the covariance and the true constants; give their prior states and their true ones.

    The covariance is what evenly spaced positions would leave, so it holds the mean motions well, as a real one does.
    """
    states = moon_states(parse_time(epoch))
    bodies = {name: {"gm": {"sigma": f"{sigma} km3/s2"}} for name, sigma in GM_SIGMAS.items()}
    bodies["saturn"] |= {key: {"sigma": sigma} for key, sigma in SATURN_SIGMAS.items()}
    document = {
        "format": 1,
        "epoch": epoch,
        "end": E3["time"],
        "spacecraft": {"mass": "1 kg", **state_table(np.ones(6))},
        "moons": {"position": {"sigma": "100 km"}, "velocity": {"sigma": "10 m/s"}},
        "bodies": {
            name: table | (state_table(states[name]) if name in states else {}) for name, table in bodies.items()
        },
    }
    dynamics = Dynamics(build_arc(Source(Path("moons"), document, document)))
    values, parameters = dynamics.prior_values(), ParameterSet(dynamics.parameters)
    propagation, times_s = dynamics.moons(values, dynamics.end_s), np.linspace(0, dynamics.end_s, 400)
    partials = propagation.partials(parameters, dynamics.initial.partials(values, parameters)[:-1])
    design = partials.table.at(times_s, 3 * parameters.width)[0].reshape(len(times_s), len(MOONS), 3, -1)
    design *= parameters.sigmas
    axes = rtn_axes(propagation.final_states[1:] - propagation.final_states[0])
    at_e3 = axes @ design[-1]
    noise_km = wanted_km = np.array(list(ALONG_TRACK_SIGMAS_KM.values()), dtype=float)
    for _ in range(6):
        rows = np.vstack([(design / noise_km[:, None, None]).reshape(-1, parameters.width), np.eye(parameters.width)])
        root = np.linalg.inv(np.linalg.qr(rows, mode="r"))
        noise_km = noise_km * wanted_km / np.linalg.norm(at_e3[:, 1] @ root, axis=1)
    write_covariance(parameters, root)
    # Only the signs are drawn. With two moons in view, a Gaussian draw would leave the size of the fault to luck.
    normals = OVERCONFIDENCE * np.random.default_rng(SEED).choice([-1.0, 1.0], parameters.width)
    gains = np.array([at_e3[MOONS.index(moon), axis] for moon, axis in ERRORS_KM]) @ root
    for _ in range(3):  # over six months, the errors' squares add more than a kilometre
        true = parameters.moved(values, root @ normals * parameters.sigmas)
        moved = dynamics.moons(true, dynamics.end_s).final_states - propagation.final_states
        misses_km = [km - axes[MOONS.index(m), i] @ moved[1 + MOONS.index(m), :3] for (m, i), km in ERRORS_KM.items()]
        normals += np.linalg.lstsq(gains, misses_km)[0]
    common = ARCS / "e3-chain" / "common.toml"
    lines = [
        f'{each.path} = "{true[each.path][0] / each.unit_size:.17g}{" " * bool(each.unit)}{each.unit}"\n'
        for each in dynamics.system.parameters
        if each.sigma.any()
    ]
    common.write_text(by_hand(common) + "".join(lines), encoding="utf-8")
    return states, {moon: np.append(true[f"bodies.{moon}.position"], true[f"bodies.{moon}.velocity"]) for moon in MOONS}


def by_hand(path: Path) -> str:
    """The part of a file that this tool leaves as it is."""
    return path.read_text(encoding="utf-8").partition(MARK)[0] + MARK


def write_covariance(parameters: ParameterSet, root: Floats) -> None:
    sigmas = np.linalg.norm(root, axis=1)
    correlation = np.round(root @ root.T / np.outer(sigmas, sigmas), 12)
    correlation[np.triu_indices(len(sigmas), 1)] = np.nan
    sizes = np.array([owner.unit_size for owner in parameters.owners])
    columns = {
        "parameter": parameters.names,
        "unit": [owner.unit for owner in parameters.owners],
        "sigma": sigmas * parameters.sigmas / sizes,
        **dict(zip(parameters.names, correlation.T, strict=True)),
    }
    comment = "A made-up prior of the Saturn system on 2007-09-15: sigmas and correlations. From e3_chain.py."
    (ARCS / "e3-chain" / "moons.csv").write_text(table_text(columns, [comment]), encoding="utf-8")


def unaimed(arc: Arc) -> Truth:
    """A truth whose spacecraft, which might still hit a moon, is propagated for only a moment."""
    truth = Truth(
        arc.override({"cutoff": format_time(arc.epoch), "end": format_time(arc.epoch), "targets.enabled": False})
    )
    truth.dynamics = Dynamics(arc)
    truth.draw(truth.dynamics.parameters)
    truth.values |= {each.path: each.draw(truth.random(each.path)) for each in truth.dynamics.stochastics}
    return truth


def body_state(truth: Truth, body: str, time_s: float) -> Floats:
    table = truth.dynamics.moons(truth.values, truth.dynamics.end_s).table
    return table.vectors_at(np.array([time_s]), np.array([truth.dynamics.system.names.index(body)]))[0]


def tour_state(truth: Truth, tdb_s: float) -> tuple[float, Floats]:
    """The tour's last sample before noon of a day: its seconds from the epoch, and its barycentric state."""
    times, states = tour_states()
    before = np.searchsorted(times, tdb_s + DAY_S / 2) - 1
    time_s = times[before] - truth.arc.epoch
    return time_s, states[before] + body_state(truth, "saturn", time_s)


def aim(truth: Truth, leg: Leg) -> None:
    """Give the leg's true impulses the least Δv that meets its goal."""
    dynamics, paths = truth.dynamics, [f"impulses.{burn_name(time)}.dv" for time in leg.burns]
    if leg.goal.endswith("km"):
        encounter = EncounterTable.model_validate({**E3, "altitude": leg.goal})
        goal_s = encounter.time - dynamics.arc.epoch
        goal = body_state(truth, "enceladus", goal_s)[:3]
        goal += encounter_state(encounter, dynamics.system, truth.values)[:3]
    else:
        goal_s, goal = tour_state(truth, parse_time(stamp(leg.goal)))
    start_s = parse_time(stamp(leg.burns[0])) - dynamics.arc.epoch - 60
    start = dynamics.state_after(truth.values, dynamics.initial.barycentric(truth.values)[-1], 0.0, start_s)

    def misses(dv_m_s: Floats) -> Floats:
        truth.values |= dict(zip(paths, dv_m_s.reshape(-1, 3) / 1e3, strict=True))
        end = dynamics.state_after(truth.values, start, start_s, goal_s)
        return np.append((end[: len(goal)] - goal) * np.repeat([1, DAY_S], 3)[: len(goal)], 1e-2 * dv_m_s)

    def slopes(dv_m_s: Floats) -> Floats:
        here = misses(dv_m_s)
        return np.column_stack([(misses(dv_m_s + step) - here) / 1e-4 for step in 1e-4 * np.eye(len(dv_m_s))])

    found = least_squares(misses, np.zeros(3 * len(paths)), slopes, max_nfev=40, ftol=1e-4)
    print(leg.goal, "missed by", misses(found.x)[:3].round(2), np.linalg.norm(found.x.reshape(-1, 3), axis=1), "m/s")


def burn_name(time: str) -> str:
    return "otm147" if time.endswith("UTC") else f"trim{time[5:].replace('-', '')}"


def head(name: str, earlier: str | None, cutoff: str, moons: dict[str, Floats], craft: Floats) -> str:
    if name == "e3":
        return by_hand(ARCS / "e3.toml")
    link = CHAIN[name]
    text = f"""# A simulated arc of the chain that leads to E3. docs/scripts/e3_chain.py writes it.
extends = "common.toml"
name = "{name.upper()}"
epoch = "{stamp(link.epoch)}"
cutoff = "{stamp(cutoff)}"

[targets.{name}]
body = "titan"
near = "{link.flyby} TDB"
"""
    mass = f'\n[spacecraft]\nmass = "{link.mass_kg} kg"\n'
    if earlier:
        return text + f'\n[prior]\nsolution = "{earlier}.toml"\nsigma_scale.spacecraft = 5\n' + mass
    sigmas = np.repeat([0.5, 2e-6], 3)
    prior = state_table(craft + sigmas * np.random.default_rng(SEED).standard_normal(6))
    text += f"""
[prior]
covariance = "moons.csv"
{mass}position = {{ value = "{prior["position"]}", sigma = "0.5 km" }}
velocity = {{ value = "{prior["velocity"]}", sigma = "2 mm/s" }}
"""
    return text + "".join(state_text(f"bodies.{moon}", state) for moon, state in moons.items())


def write_arc(path: Path, text: str, link: Link, dvs: dict[str, Floats], states: dict[str, Floats]) -> None:
    for time in (time for leg in link.legs for time in leg.burns):
        dv = vector(1e6 * dvs.get(burn_name(time), np.zeros(3)), "mm/s", 5)
        text += f'\n[impulses.{burn_name(time)}]\ntime = "{stamp(time)}"\ndv = {{ value = "{dv}", sigma = "3 mm/s" }}\n'
    for body, state in states.items():
        text += state_text("simulation.truth." + ("bodies." * (body in MOONS)) + body, state)
    path.write_text(text, encoding="utf-8")


def main() -> None:
    epoch = stamp(CHAIN["t36"].epoch)
    moons, states = first_moons(epoch)
    times, tour = tour_states()
    before = np.searchsorted(times, parse_time(epoch)) - 1
    states = {"spacecraft": coast(times[before], tour[before], epoch), **states}
    for (earlier, name), cutoff in zip(
        pairwise([None, *CHAIN]), [*(link.epoch for link in CHAIN.values()), "2008-03-11"][1:], strict=True
    ):
        link, path = CHAIN[name], ARCS / ("" if name == "e3" else "e3-chain") / f"{name}.toml"
        text = head(name, earlier, cutoff, moons, states["spacecraft"])
        write_arc(path, text, link, {}, states)
        reach = {"end": E3["time"]} if name in ("t41", "e3") else {}
        truth = unaimed(load_arc(path).truth().override(reach))
        drawn = dict(truth.values)
        for leg in link.legs:
            aim(truth, leg)
        paths = {burn_name(time): f"impulses.{burn_name(time)}.dv" for leg in link.legs for time in leg.burns}
        write_arc(path, text, link, {burn: truth.values[at] - drawn[at] for burn, at in paths.items()}, states)
        trajectory = Truth(load_arc(path).truth()).trajectory
        states = {
            body: trajectory.states(body, parse_time(stamp(cutoff)) - trajectory.epoch_tdb_s)[0] for body in states
        }


def coast(tdb_s: float, state: Floats, epoch: str) -> Floats:
    """A state about Saturn, propagated to the epoch among the moons, and given about the barycentre."""
    document = {
        "format": 1,
        "epoch": format_time(tdb_s, decimals=6),
        "end": epoch,
        "spacecraft": {"mass": "1 kg", "center": "saturn", **state_table(state)},
        "bodies": {moon: state_table(each) for moon, each in moon_states(tdb_s).items()},
    }
    trajectory = Dynamics(build_arc(Source(Path("coast"), document, document))).propagate()
    return trajectory.states("spacecraft", trajectory.end_s)[0]


if __name__ == "__main__":
    main()

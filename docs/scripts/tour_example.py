"""Writes the simulated tour from T28 to T35: `python docs/scripts/tour_example.py`. It needs what tour.py does.

The aim points are JPL's: the published times and altitudes, and B's direction from the coarse tour trajectory. Each
burn is designed to meet them, and then executed with errors from TRUE_GATES.
Each arc's true states go on from the last.
"""

from itertools import pairwise
from pathlib import Path

import numpy as np
from tour import moon_states, tour_states

from odp.arc.schema import Arc, build_arc, load_arc
from odp.arc.source import Source
from odp.core.arrays import Floats
from odp.core.constants import DAY_S, MM_PER_KM
from odp.core.epochs import format_time, parse_time
from odp.core.maths.conics import osculating_hyperbola
from odp.core.maths.frames import ECLIPTIC_POLE, ra_dec_rad, rtn_axes
from odp.dynamics.model import Dynamics
from odp.maneuvers.design import first_iterate
from odp.maneuvers.dispersion import GatesModel, execution_sigmas, execution_sqrt_covariance_km_s
from odp.maneuvers.plan import find_burn, plan_design
from odp.maneuvers.targeting import correct
from odp.maneuvers.trial import TrialPropagator
from odp.simulation.truth import Truth
from odp.tour.reference import sequence_of, target_reference

ARCS = Path(__file__).parents[2] / "arcs"
FLYBYS = {
    "t27": ("2007-03-26 00:24:32", 1010.0),
    "t28": ("2007-04-10 22:59:05", 990.0),
    "t29": ("2007-04-26 21:34:03", 980.0),
    "t30": ("2007-05-12 20:11:03", 960.0),
    "t31": ("2007-05-28 18:53:00", 2299.7),
    "t32": ("2007-06-13 17:47:16", 964.7),
    "t33": ("2007-06-29 17:00:51", 1932.4),
    "t34": ("2007-07-19 01:12:25", 1332.1),
    "t35": ("2007-08-31 06:33:39", 3326.4),
}
"""The reference trajectory's times (TDB) and altitudes (km), from Table 1 of Antreasian et al."""
TRUE_GATES = {"main": GatesModel(6e-6, 1e-3, 10e-6, 2e-3), "thrusters": GatesModel(2e-6, 0.01, 2e-6, 7e-3)}
TRUE_SMALL_FORCE_MM_S = 1.2
CRAFT_SIGMAS, TITAN_SIGMAS = np.repeat([0.3, 2e-6], 3), np.array([5e-3, 0.06, 0.1, 1.5e-7, 3e-8, 4.5e-7])
TRUE_CONSTANTS = """[simulation.truth]
prior.enabled = false
generator.acceleration = "[0, 0, -5.3e-12] km/s2"
bodies.titan = { gm = "8978.135 km3/s2", j2 = 33.5e-6, c22 = 10.0e-6 }
bodies.saturn = { gm.sigma = "0 km3/s2", j2.sigma = 0, pole_ra.sigma = "0 deg", pole_dec.sigma = "0 deg" }
"""
GM_TITAN = 8978.14
random = np.random.default_rng(28)


def tca(name: str) -> float:
    return parse_time(f"{FLYBYS[name][0]} TDB")


def stamp(tdb_s: float) -> str:
    return format_time(round(tdb_s / 3600) * 3600)[:16].replace("T", " ") + " TDB"


def vector(numbers: Floats, unit: str, decimals: int) -> str:
    return f"[{', '.join(f'{x:.{decimals}f}' for x in numbers)}] {unit}"


def state_table(state: Floats) -> dict[str, str]:
    return {"position": vector(state[:3], "km", 6), "velocity": vector(state[3:], "km/s", 12)}


def on_tour(near_tdb_s: float, wanted_tdb_s: float) -> tuple[Floats, Floats]:
    """The barycentric states of the spacecraft and Titan, from the tour's sample that is nearest to a time."""
    times, states = tour_states()
    row = np.argmin(np.abs(times - near_tdb_s))
    epoch, end = min(times[row], wanted_tdb_s) - 1.0, max(times[row], wanted_tdb_s) + 1.0
    document = {
        "format": 1,
        "epoch": format_time(epoch, decimals=6),
        "end": format_time(end),
        "spacecraft": {"mass": "1 kg", **state_table(states[row])},
        "bodies": {"titan": state_table(moon_states(epoch)["titan"])},
    }
    dynamics = Dynamics(build_arc(Source(Path("tour"), document, document)))
    values = dynamics.prior_values()
    bodies = dynamics.moons(values, dynamics.end_s).table
    start = states[row] + np.hstack(bodies.at(times[row] - epoch, 0, 3))[0]
    craft = dynamics.state_after(values, start, times[row] - epoch, wanted_tdb_s - epoch)
    return craft, np.hstack(bodies.at(wanted_tdb_s - epoch, 3, 3))[0]


def target_text(name: str) -> str:
    """B points away from the turn between the two asymptotes."""
    before, after = (np.subtract(*on_tour(tca(name) + side * 2 * DAY_S, tca(name) + side * 1800)) for side in (-1, 1))
    incoming = osculating_hyperbola(before, GM_TITAN, ECLIPTIC_POLE)
    backward = osculating_hyperbola(after * np.repeat([1, -1], 3), GM_TITAN, ECLIPTIC_POLE).axes[0]
    b_km = incoming.axes[1:] @ backward
    b_km *= np.linalg.norm(incoming.b_km) / np.linalg.norm(b_km)
    time, altitude_km = FLYBYS[name]
    place = f'b_dot_t = "{b_km[0]:.0f} km", b_dot_r = "{b_km[1]:.0f} km", altitude = "{altitude_km:g} km"'
    return f'\n[targets.{name}]\nbody = "titan"\nnear = "{time[:16]} TDB"\naim = {{ {place}, time = "{time} TDB" }}\n'


def burn_times(before: str, name: str) -> dict[str, float]:
    middle = tca(before) + 0.4 * (tca(name) - tca(before))
    return {
        f"{name}_cleanup": tca(before) + 3 * DAY_S,
        f"{name}_apoapsis": middle,
        f"{name}_approach": tca(name) - 3 * DAY_S,
    }


def designed_text(times: dict[str, float], dvs_km_s: dict[str, Floats]) -> str:
    text = ""
    for name, tdb_s in times.items():
        partner = f' together_with = "{name.replace("cleanup", "apoapsis")}" ' * name.endswith("cleanup")
        limits = ' engine = "thrusters", max_miss = "3 km" ' * name.endswith("approach")
        dv = vector(dvs_km_s.get(name, np.zeros(3)) * MM_PER_KM, "mm/s", 4)
        text += f'\n[impulses.{name}]\ntime = "{stamp(tdb_s)}"\ndv = "{dv}"\ndesign = {{{partner}{limits}}}\n'
    return text


def commanded_text(arc: Arc, name: str, dv_km_s: Floats) -> str:
    """With the a priori sigmas of the arc's own engines."""
    burn, size = find_burn(arc, name), np.linalg.norm(dv_km_s)
    sigmas, (ra, dec) = execution_sigmas(burn.gates(arc, dv_km_s), dv_km_s), ra_dec_rad(dv_km_s)
    turn_deg = np.degrees(sigmas.pointing_km_s / size)
    return f"""
[impulses.{name}]
time = "{stamp(burn.tdb_s)}"
magnitude = {{ value = "{size * MM_PER_KM:.4f} mm/s", sigma = "{sigmas.magnitude_km_s * MM_PER_KM:.3g} mm/s" }}
ra = {{ value = "{np.degrees(ra):.6f} deg", sigma = "{turn_deg / np.cos(dec):.3g} deg" }}
dec = {{ value = "{np.degrees(dec):.6f} deg", sigma = "{turn_deg:.3g} deg" }}
design = {{}}
"""


def wheel_texts(before: str, name: str, sigma_mm_s: float) -> tuple[str, str]:
    """Five changes of wheel speed, with the antenna on the Earth: as predicted, and their truths."""
    text, truths = "", ""
    for number, part in enumerate((0.28, 0.52, 0.64, 0.75, 0.9), start=1):
        size, time = random.uniform(5, 30), stamp(tca(before) + part * (tca(name) - tca(before)))
        magnitude = f'{{ value = "{size:.1f} mm/s", sigma = "{sigma_mm_s} mm/s" }}'
        along = f'frame = "spacecraft", direction = "-Z", magnitude = {magnitude}'
        text += f'{name}_wheels{number} = {{ time = "{time}", {along} }}\n'
        truths += (
            f'impulses.{name}_wheels{number}.magnitude = "{size + random.normal(0, TRUE_SMALL_FORCE_MM_S):.2f} mm/s"\n'
        )
    return text, truths


def states_text(craft: Floats, titan: Floats, *, sigmas: bool) -> str:
    text = ""
    for table, state, sigma in (
        ("spacecraft", craft, ("0.3 km", "2 mm/s")),
        ("bodies.titan", titan, ("[5, 60, 100] m", "[0.15, 0.03, 0.45] mm/s")),
    ):
        for (key, value), each in zip(state_table(state).items(), sigma, strict=True):
            text += f"{table}.{key} = " + (f'{{ value = "{value}", sigma = "{each}" }}\n' if sigmas else f'"{value}"\n')
    return text + 'bodies.titan.sigma_frame = "RTN"\n' * sigmas


def head(name: str, epoch: float, cutoff: float, mass_kg: int, folder: str, what: str) -> str:
    return f"""# {what} docs/scripts/tour_example.py writes it.
extends = "{folder}tour-common.toml"
name = "{name}"
epoch = "{stamp(epoch)}"
cutoff = "{stamp(cutoff)}"
spacecraft.mass = "{mass_kg} kg"
"""


def gap(name: str) -> str:
    return f'gaps.{name} = {{ start = "{stamp(tca(name) - DAY_S / 2)}", end = "{stamp(tca(name) + DAY_S / 2)}" }}\n'


def loaded(path: Path, text: str) -> Arc:
    path.write_text(text, encoding="utf-8")
    return load_arc(path)


def write_link(before: str, name: str, number: int, craft: Floats, titan: Floats) -> tuple[Floats, Floats]:
    """One arc of the chain, from its true states. It gives the next arc's."""
    path, times, target = ARCS / "tour" / f"{name}.toml", burn_times(before, name), target_text(name)
    opening = head(
        name.upper(),
        tca(before) + 2 * DAY_S,
        tca(name) + 2 * DAY_S,
        2660 - 5 * number,
        "../",
        "A simulated arc of the tour.",
    )
    wheels, true_wheels = wheel_texts(before, name, 2.5)
    known = f"{opening}{states_text(craft, titan, sigmas=False)}{target}\n[impulses]\n{wheels}"
    executed: dict[str, Floats] = {}
    commands, truths = "", ""
    for burn_name, tdb_s in times.items():
        past = [
            line
            for line, part in zip(true_wheels.splitlines(), wheels.splitlines(), strict=True)
            if parse_time(part.split('"')[1]) < tdb_s - DAY_S
        ]
        arc = loaded(path, known + designed_text(times, executed))
        arc = arc.override({key: value.strip('"') for key, value in (line.split(" = ") for line in past)})
        plan, dynamics = plan_design(arc, find_burn(arc, burn_name)), Dynamics(arc)
        propagator = TrialPropagator(dynamics, dynamics.prior_values())
        solved = correct(propagator, plan, first_iterate(propagator, plan, arc.targets[name].aim))
        dv_km_s = solved.propagation.dvs_km_s[plan.burns[0]]
        print(burn_name, f"{np.linalg.norm(dv_km_s) * 1e3:.3f} m/s")
        if np.linalg.norm(dv_km_s) > 15e-6:  # a smaller burn is cancelled
            errors = execution_sqrt_covariance_km_s(TRUE_GATES[plan.burns[0].engine(dv_km_s)], dv_km_s)
            executed[burn_name] = dv_km_s + errors @ random.standard_normal(3)
            commands += commanded_text(arc, burn_name, dv_km_s)
            true_dv = vector(executed[burn_name] * MM_PER_KM, "mm/s", 4)
            truths += f'impulses.{burn_name} = {{ replace = true, time = "{stamp(tdb_s)}", dv = "{true_dv}" }}\n'
    if number:
        restart = 'restart = ["drag", "tracking"]'  # their true values change from arc to arc
        start = f'prior = {{ solution = "{before}.toml", sigma_scale.spacecraft = 5, {restart} }}\n'
    else:
        turn = np.kron(np.eye(2), rtn_axes(titan).T)
        guesses = (
            craft + CRAFT_SIGMAS * random.standard_normal(6),
            titan + turn @ (TITAN_SIGMAS * random.standard_normal(6)),
        )
        start = states_text(*guesses, sigmas=True)
    constants = TRUE_CONSTANTS.replace(
        "c22 = 10.0e-6 }", "c22 = 10.0e-6, " + ", ".join(f'{k} = "{v}"' for k, v in state_table(titan).items()) + " }"
    )
    true_craft = "".join(f'spacecraft.{key} = "{value}"\n' for key, value in state_table(craft).items())
    text = f"{opening}{start}{target}\n[impulses]\n{wheels}{commands}\n[simulation]\nseed = {name[1:]}\n{gap(name)}"
    trajectory = Truth(loaded(path, f"{text}\n{constants}{true_craft}{true_wheels}{truths}").truth()).trajectory
    return trajectory.states("spacecraft", trajectory.end_s)[0], trajectory.states("titan", trajectory.end_s)[0]


def write_sequence(names: list[str], craft: Floats, titan: Floats, path: Path) -> None:
    """One arc through several flybys, for `odp deltav`."""
    what = "Three flybys and their nine burns, with simulated tracking, for `odp deltav`."
    text = head(
        f"{names[1].upper()} to {names[-1].upper()}", tca(names[0]) + 2 * DAY_S, tca(names[-1]), 2660, "../", what
    )
    text += states_text(craft, titan, sigmas=True) + "".join(map(target_text, names[1:]))
    text += "\n[simulation]\n" + "".join(map(gap, names[1:]))
    text += "\n[impulses]\n" + "".join(wheel_texts(*pair, TRUE_SMALL_FORCE_MM_S)[0] for pair in pairwise(names))
    times = {burn: tdb_s for pair in pairwise(names) for burn, tdb_s in burn_times(*pair).items()}
    arc = loaded(path, text + designed_text(times, {}))
    reference, _ = target_reference(arc, sequence_of(arc))
    loaded(path, text + designed_text(times, {burn.name: dv for burn, dv in reference.dvs_km_s.items()}))


def main() -> None:
    epoch = parse_time(stamp(tca("t27") + 2 * DAY_S))
    states = first = on_tour(epoch + DAY_S, epoch)
    for number, (before, name) in enumerate(pairwise(FLYBYS)):
        states = write_link(before, name, number, *states)
    write_sequence(list(FLYBYS)[:4], *first, ARCS / "deltav/tour.toml")


if __name__ == "__main__":
    main()

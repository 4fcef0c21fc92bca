"""Derives the numbers of arcs/t5.toml, t7.toml and ta.toml, and their tables.

Run it as `python docs/scripts/titan_arcs.py t5 t7 ta`.

It rewrites the derived values in place, and leaves the rest of each file alone. Every draw is seeded. It needs JPL's
kernels and the coarse tour trajectory: `odp fetch --all`, or ODP_DATA.

Each truth flies the published flyby. Each prior is that truth plus one draw of the prior's own sigmas.
"""

import re
import sys
import zlib
from collections.abc import Callable

import numpy as np
from titan_tables import TABLES, write_densities, write_small_forces, write_thrusting
from tour import KERNELS, moon_states, outside, tour_states

from odp.arc.schema import Arc, load_arc
from odp.core.arrays import Floats
from odp.core.constants import BARYCENTER, DAY_S, EARTH
from odp.core.epochs import parse_time
from odp.core.maths.frames import rtn_axes, unit_vectors
from odp.dynamics.model import Dynamics
from odp.ephemeris.kernels import Kernels
from odp.ephemeris.planets import planet_table
from odp.ephemeris.spk import spk_states
from odp.geometry.bplane import QUANTITIES, find_flyby
from odp.simulation.truth import Truth, truth_of

JOIN = "050623R_SCPSE_05132_05150.bsp", "2005-05-29 00:00 TDB"
E2 = "050825R_SCPSE_05186_05205.bsp", "2005-07-14 19:55:21.15 UTC"
T6_KERNEL = "050922R_SCPSE_05225_05245.bsp"


class ArcFile:
    """An arc's file, whose quoted values can be replaced one at a time."""

    def __init__(self, name: str) -> None:
        self.name, self.path = name, TABLES.parent / f"{name}.toml"

    def arc(self) -> Arc:
        return load_arc(self.path)

    def truth(self) -> Truth:
        return truth_of(self.arc())

    def random(self, what: str) -> np.random.Generator:
        return np.random.default_rng(zlib.crc32(f"{self.name} {what}".encode()))

    def put(self, table: str, key: str, value: str) -> None:
        line = rf'(^\[{re.escape(table)}\]\n(?:[^\[\n].*\n)*?{re.escape(key)} = [^"\n]*")[^"]*'
        text, count = re.subn(line, lambda found: found[1] + value, self.path.read_text("utf-8"), flags=re.MULTILINE)
        if count != 1:
            sys.exit(f"{self.path}: [{table}] needs a line for {key}.")
        self.path.write_text(text, "utf-8")

    def put_state(self, table: str, state: Floats, key: str = "{}") -> None:
        self.put(table, key.format("position"), vector(state[:3], 6, "km"))
        self.put(table, key.format("velocity"), vector(state[3:], 12, "km/s"))

    def put_burn(self, table: str, magnitude_km_s: float, ra_rad: float, dec_rad: float) -> None:
        large = magnitude_km_s > 1e-3
        self.put(table, "magnitude", f"{magnitude_km_s * 1e3:.5g} m/s" if large else f"{magnitude_km_s * 1e6:.3g} mm/s")
        self.put(table, "ra", f"{np.degrees(ra_rad) % 360:.2f} deg")
        self.put(table, "dec", f"{np.degrees(dec_rad):.2f} deg")


def vector(numbers: Floats, decimals: int, unit: str) -> str:
    return f"[{', '.join(f'{x:.{decimals}f}' for x in numbers)}] {unit}"


def polar(dv_km_s: Floats) -> Floats:
    size = np.linalg.norm(dv_km_s)
    return np.array([size, np.arctan2(dv_km_s[1], dv_km_s[0]), np.arcsin(dv_km_s[2] / size)])


def slopes(function: Callable[[Floats], Floats], dv_km_s: Floats) -> Floats:
    here = function(dv_km_s)
    return np.column_stack([(function(dv_km_s + step) - here) / 1e-6 for step in 1e-6 * np.eye(3)])


def solve(miss: Callable[[Floats], Floats], dv_km_s: Floats, rounds: int = 3) -> Floats:
    """The least change of a Δv that brings a miss to zero, by Newton's method."""
    for _ in range(rounds):
        dv_km_s = dv_km_s - np.linalg.lstsq(slopes(miss, dv_km_s), miss(dv_km_s))[0]
    return dv_km_s


def put_tables(file: ArcFile, small_force_days: list[float]) -> None:
    epoch, times_s = file.arc().epoch, DAY_S * np.array(small_force_days)
    planets = planet_table(Kernels.of(), epoch, 0.0, times_s[-1])
    earthward = unit_vectors(planets.at(times_s, EARTH, 3)[0] - planets.at(times_s, BARYCENTER, 3)[0])
    write_small_forces(file.name, epoch + times_s, earthward, file.random("small forces"))
    write_densities("titan-true-densities.csv", "Simulated: the air that the truths fly through.")
    if file.arc().profiles:
        write_thrusting(file.name, file.random("pulses"))
        comment = "Simulated: the true densities, measured with errors of 5 %."
        write_densities(f"{file.name}-densities.csv", comment, file.random("densities"))


def put_moons(file: ArcFile) -> dict[str, Floats]:
    arc = file.arc()
    states = moon_states(arc.epoch)
    for moon, state in states.items():
        file.put_state(f"bodies.{moon}", state)
        if arc.bodies[moon].position.sigma:
            file.put_state(f"simulation.truth.bodies.{moon}", state)
            put_prior(file, f"bodies.{moon}", state)
    return states


def put_prior(file: ArcFile, path: str, true_state: Floats, sigmas: list[float] | None = None) -> None:
    arc = file.arc()
    table = arc.bodies.get(path.removeprefix("bodies."), arc.spacecraft)
    errors = file.random(path).normal(0, sigmas or np.append(table.position.sigma or (), table.velocity.sigma or ()))
    axes = rtn_axes(true_state) if table.sigma_frame else np.eye(3)
    file.put_state(path, true_state + (errors.reshape(2, 3) @ axes).ravel())


def put_executed(file: ArcFile, name: str, true_dv_km_s: Floats) -> None:
    """The burn as it happened, and as it was planned: one draw of its sigmas away."""
    burn = file.arc().burns[name]
    sigmas = [each.sigma[0] for each in (burn.magnitude, burn.ra, burn.dec) if each and each.sigma]
    file.put_burn(f"simulation.truth.burns.{name}", *polar(true_dv_km_s))
    file.put_burn(f"burns.{name}", *file.random(name).normal(polar(true_dv_km_s), sigmas))


def flyby_with(truth: Truth, burn: str, target: str) -> Callable[[Floats], dict[str, float]]:
    """The true flyby, as a function of a burn's Δv."""
    table = truth.arc.targets[target]

    def flyby(dv_km_s: Floats) -> dict[str, float]:
        keys = (f"burns.{burn}.{key}" for key in ("magnitude", "ra", "dec"))
        values = truth.values | dict(zip(keys, polar(dv_km_s)[:, None], strict=True))
        trajectory = truth.dynamics.propagate(values, table.near + table.window - truth.arc.epoch)
        return dict(zip(QUANTITIES, find_flyby(truth.dynamics, values, trajectory, target, table).values, strict=True))

    return flyby


def derive_t7(file: ArcFile) -> None:
    """The truth starts on JPL's trajectory. OTM-31 is the least Δv that gives the published altitude and time."""
    put_tables(file, [0.7, 2.4, 4.65, 6.4, 8.7])
    put_moons(file)
    state = spk_states(outside(T6_KERNEL), "spacecraft", "barycenter", file.arc().epoch)[0]
    file.put_state("simulation.truth.spacecraft", state)
    put_prior(file, "spacecraft", state)
    flyby, tca_tdb_s = flyby_with(file.truth(), "otm31", "t7"), parse_time("2005-09-07 08:13:02 TDB")

    def miss(dv_km_s: Floats) -> Floats:
        found = flyby(dv_km_s)
        return np.array([found["altitude_km"] - 1075, found["tca_tdb_s"] - tca_tdb_s])

    put_executed(file, "otm31", solve(miss, np.full(3, 1e-9)))


def tour_burn_km_s(arc: Arc, name: str) -> Floats:
    """A burn's Δv in the coarse tour trajectory: what its next sample has, beyond a coast from the one before."""
    times_s, states = tour_states()
    after = int(np.searchsorted(times_s, (arc.burns[name].start.value or (0,))[0] + 3600))
    coast = Dynamics(arc.override({"burns.enabled": False}))
    values, span_s = coast.prior_values(), times_s[[after - 2, after]] - arc.epoch
    saturn = coast.moons(values, coast.end_s).table.vectors_at(span_s, np.zeros(2, dtype=np.int64))
    return (states[after] + saturn[1] - coast.state_after(values, states[after - 2] + saturn[0], *span_s))[3:]


def design(file: ArcFile, name: str, body: str, kernel: str, time: str) -> None:
    """Make a burn put the truth, with all its draws, where JPL has Cassini about a body at one time."""
    wanted = spk_states(outside(kernel), "spacecraft", body, parse_time(time))[0]
    # The second round follows the first one's change in the burn's length.
    for _ in range(2):
        arc = file.arc().override({"simulation.truth.targets.enabled": False, "simulation.truth.end": time}).truth()
        truth, time_s = Truth(arc), parse_time(time) - arc.epoch
        start_s = (arc.burns[name].start.value or (0,))[0] - arc.epoch - 60

        def error(dv_km_s: Floats, truth: Truth = truth, span_s: tuple[float, float] = (start_s, time_s)) -> Floats:
            values, start = (
                truth.values | {f"burns.{name}.dv": dv_km_s},
                truth.trajectory.states("spacecraft", span_s[0]),
            )
            return (
                truth.dynamics.state_after(values, start[0], *span_s)
                - truth.trajectory.states(body, span_s[1])[0]
                - wanted
            )

        dv_km_s = solve(lambda dv: error(dv)[:3], truth.values[f"burns.{name}.dv"], 4)
        file.put(f"burns.{name}", "dv", vector(dv_km_s * 1e3, 6, "m/s"))
    mismatch_m_s = np.linalg.norm(error(dv_km_s)[3:]) * 1e3
    print(
        f"{name}: {np.linalg.norm(dv_km_s) * 1e3:.3f} m/s. At {time} the velocity is {mismatch_m_s:.3f} m/s from JPL's."
    )


def refine_asymptote(file: ArcFile) -> None:
    """Turn T5's asymptote until the coast after it meets JPL's trajectory, propagated back to OTM-24.

    The tabulated asymptote comes from a predict. It is 0.02° off, which is 2800 km at OTM-24.
    """
    arc = file.arc().override({"simulation.truth.targets.enabled": False, "simulation.truth.end": JOIN[1]}).truth()
    start_s, first_tdb_s = (arc.burns["otm24"].start.value or (0,))[0] - arc.epoch, parse_time(KERNELS[JOIN[0]][0])
    truth, jpl = Truth(arc), spk_states(outside(JOIN[0]), "spacecraft", "barycenter", first_tdb_s)[0]
    coasting = truth.values | {"burns.otm24.dv": np.zeros(3)}
    wanted = truth.dynamics.state_after(coasting, jpl, first_tdb_s - arc.epoch, start_s)

    def written(numbers: Floats) -> dict[str, str]:
        ra_deg, dec_deg = np.degrees(numbers[1:])
        return {"v_inf": f"{numbers[0]:.9f} km/s", "ra": f"{ra_deg:.8f} deg", "dec": f"{dec_deg:.8f} deg"}

    def miss_km(numbers: Floats) -> Floats:
        changed = arc.override({"spacecraft.encounter": written(numbers), "end": "2005-04-30 00:00 TDB"})
        return (Truth(changed).trajectory.states("spacecraft", start_s)[0] - wanted)[:3]

    for key, value in written(solve(miss_km, np.array([5.6355, *np.radians([171.53, 1.12])]), 2)).items():
        file.put("simulation.truth.spacecraft.encounter", key, value)


def put_e2_aim(file: ArcFile) -> None:
    truth = file.truth()
    b_km = find_flyby(truth.dynamics, truth.values, truth.trajectory, "e2", truth.arc.targets["e2"]).values[:2]
    for key, value in zip(("b_dot_t", "b_dot_r"), b_km, strict=True):
        file.put("targets.e2.aim", key, f"{value:.1f} km")


def derive_t5(file: ArcFile) -> None:
    """The two burns before the flyby have their published sizes, and the two after it lead onto JPL's trajectory."""
    put_tables(file, [0.75, 1.5, 3.5, 5.45, 7.8, 10.55, 12.8, 15.45, 17.45, 19.45])
    put_moons(file)
    to_flyby = {"simulation.truth.targets.e2.enabled": False, "targets.e2.enabled": False}
    toured_km_s = tour_burn_km_s(file.arc().override(to_flyby).truth(), "otm21")
    print(f"otm21: {np.linalg.norm(toured_km_s) * 1e3:.3f} m/s in the tour trajectory.")
    put_executed(file, "otm21", 5.86e-3 * toured_km_s / np.linalg.norm(toured_km_s))
    # OTM-22's direction is not published. This is the one that raises the flyby most.
    flyby = flyby_with(truth_of(file.arc().override(to_flyby)), "otm22", "t5")
    raising = slopes(lambda dv_km_s: np.array([flyby(dv_km_s)["altitude_km"]]), np.full(3, 1e-9))
    put_executed(file, "otm22", 64.8e-6 * unit_vectors(raising)[0])
    refine_asymptote(file)
    put_prior(file, "spacecraft", truth_of(file.arc().override(to_flyby)).trajectory.states("spacecraft", 0.0)[0])
    design(file, "otm24", "saturn", *JOIN)
    design(file, "otm25", "enceladus", *E2)
    put_e2_aim(file)


def derive_ta(file: ArcFile) -> None:
    """The later ephemeris is good to about 300 m. The old one has Titan 40 km further along its orbit."""
    put_tables(file, [*np.arange(3.5, 84, 7)])
    titan = put_moons(file)["titan"]
    put_prior(file, "bodies.titan", titan, [0.02, 0.3, 0.3, 1e-6, 1e-7, 1e-6])
    truth = file.truth()
    ahead = truth.trajectory.states("titan", 40 / np.linalg.norm(titan[3:]))[0]
    file.put_state("cases.old-ephemeris", ahead, "bodies.titan.{}.value")
    put_prior(file, "spacecraft", truth.trajectory.states("spacecraft", 0.0)[0])


if __name__ == "__main__":
    for arc_name in sys.argv[1:]:
        {"t5": derive_t5, "t7": derive_t7, "ta": derive_ta}[arc_name](ArcFile(arc_name))

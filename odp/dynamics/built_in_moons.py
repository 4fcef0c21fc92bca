"""Moons' states for an arc that has no kernel of them.

Where kernels/moons has a table for the system, its nearest row is propagated to the epoch. At other times, a moon that
rotates synchronously is put on the circle that its IAU rotation model implies: its x axis points at the planet, its
pole is the orbit's, and its spin rate is the mean motion n. The radius a then follows from

    n² a³ = (GM_planet + GM_moon) (1 + 3/2 J2 (R / a)²)

Frame: J2000, about the system's barycentre. Units: km and s.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from odp.catalog.system import Catalog
from odp.core.arrays import Floats
from odp.core.folders import shipped
from odp.core.maths.frames import rotating_axes
from odp.dynamics.environment.system import System
from odp.dynamics.propagation.moons import MoonPropagation, step_length_s
from odp.ephemeris.kernels import Kernels
from odp.formats.table import read_table

CIRCLE_ERROR = 0.15
"""The most that a mean circle is off, as a share of its radius: twice the eccentricity, and the meridian's offset."""
_TOLERANCE_KM_S = 1e-11


@dataclass(frozen=True)
class MoonTable:
    tdb_s: Floats
    states: Mapping[str, Floats]
    """(times, 6), by moon."""


@cache
def _table(planet: str) -> MoonTable | None:
    if not (path := shipped("kernels") / "moons" / f"{planet}.csv").is_file():
        return None
    table = read_table(path)
    names = [heading.partition("_x ")[0] for heading in table.headings if "_x " in heading]
    columns = [*((axis, "km") for axis in "xyz"), *((f"v{axis}", "km/s") for axis in "xyz")]
    states = {name: np.column_stack([table.numbers(f"{name}_{key}", unit) for key, unit in columns]) for name in names}
    return MoonTable(table.times("time"), states)


def tabulated_moons(planet: str, tdb_s: float) -> list[str]:
    """Those whose states at this time come from a table."""
    table = _table(planet)
    return [*table.states] if table and table.tdb_s[0] <= tdb_s <= table.tdb_s[-1] else []


def built_in_moons(catalog: Catalog, tdb_s: float) -> list[str]:
    """Those that have a built-in state of either kind."""
    tabulated, kernels = tabulated_moons(catalog.planet, tdb_s), Kernels(catalog=catalog)
    return [
        name
        for name in catalog.moons
        if name in tabulated or (catalog.bodies[name].synchronous and kernels.rotation(name).spin_rad_s)
    ]


def tabulated_states(system: System) -> dict[str, Floats]:
    """At the system's epoch, with the planet's. The system must have every moon of the table."""
    table, values = _table(system.planet), {each.path: each.value for each in system.parameters}
    assert table is not None
    row = int(np.argmin(np.abs(table.tdb_s - system.epoch_tdb_s)))
    moons, gms = np.array([table.states[name][row] for name in system.names[1:]]), system.gms_km3_s2(values)
    states, start_s = np.vstack([-gms[1:] @ moons / gms[0], moons]), table.tdb_s[row] - system.epoch_tdb_s
    if steps := int(np.ceil(abs(start_s) / step_length_s(system, values, states, _TOLERANCE_KM_S))):
        planets = system.planet_table(min(start_s, 0.0), max(start_s, 0.0))
        states = MoonPropagation(system, planets, values, states, np.linspace(start_s, 0.0, steps + 1)).final_states
    return dict(zip(system.names, states, strict=True))


def circle_state(kernels: Kernels, moon: str, tdb_s: float) -> Floats:
    """About the planet."""
    planet, rotation = kernels.catalog.planet, kernels.rotation(moon)
    toward_planet, _, pole = rotating_axes(*rotation.angles_rad(np.array([tdb_s])).T)[0]
    cube = (kernels.constant(planet, "GM") + kernels.constant(moon, "GM")) / rotation.spin_rad_s**2
    flattening_km2 = kernels.harmonics(planet).get("j2", 0.0) * kernels.constant(planet, "GRAVITY_RADIUS") ** 2
    position = -np.cbrt(cube * (1 + 1.5 * flattening_km2 / np.cbrt(cube) ** 2)) * toward_planet
    return np.concatenate([position, np.cross(rotation.spin_rad_s * pole, position)])


def planet_offset_km(kernels: Kernels, left_out: Sequence[str]) -> float:
    """How far the planet can be from the barycentre of itself and these moons, where an arc without them puts it.

    It counts the synchronous moons, which hold nearly all the mass, but not those that the planets' ephemeris places.
    """
    bodies, planet = kernels.catalog.bodies, kernels.catalog.planet
    moments = [
        kernels.constant(moon, "GM") * np.linalg.norm(circle_state(kernels, moon, 0.0)[:3])
        for moon in left_out
        if bodies[moon].synchronous and not bodies[moon].state_from_ephemeris and kernels.rotation(moon).spin_rad_s
    ]
    return float(sum(moments) / sum(kernels.constant(name, "GM") for name in (planet, *left_out)))


def circle_states(kernels: Kernels, moons: list[str], tdb_s: float) -> dict[str, Floats]:
    """About the barycentre, with the planet's."""
    planet = kernels.catalog.planet
    states = {planet: np.zeros(6), **{name: circle_state(kernels, name, tdb_s) for name in moons}}
    gms = np.array([kernels.constant(name, "GM") for name in states])
    barycenter = gms @ np.array(list(states.values())) / gms.sum()
    return {name: state - barycenter for name, state in states.items()}

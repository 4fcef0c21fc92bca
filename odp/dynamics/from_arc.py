"""From an arc's tables, files and prior to the states at the epoch."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from odp.arc.schema import Arc
from odp.arc.tables.bodies import EncounterTable, State
from odp.arc.tables.elements import ElementsTable
from odp.catalog.system import Catalog
from odp.core.arrays import Floats
from odp.core.epochs import format_time
from odp.core.errors import InputError
from odp.core.maths.conics import b_plane_axes, impact_radius_km, periapsis_state
from odp.core.maths.frames import J2000_FROM_ECLIPTIC, direction, rotating_axes, rtn_axes
from odp.core.maths.kepler import state_from_elements, true_anomaly_rad
from odp.core.parameters import ParameterKind, Values
from odp.dynamics import built_in_moons as built_in
from odp.dynamics.environment.from_arc import arc_kernels, build_system
from odp.dynamics.environment.system import System
from odp.dynamics.initial_state import SPACECRAFT, EpochState, InitialStates, Prior, b_plane_pole, state_path
from odp.ephemeris.kernels import Kernels
from odp.ephemeris.spk import loaded_states, spk_states
from odp.formats.ccsds.orbit import j2000_state
from odp.formats.ccsds.orbit_messages import read_orbit

_HALVES = ("position", "velocity")
_PLACEHOLDER = np.array([1.0, 0, 0, 0, 1.0, 0])
"""Stands for the spacecraft's state until it has been propagated back from its encounter."""


def state_table(arc: Arc, body: str) -> State:
    """The spacecraft's table, or a moon's with the defaults of `[moons]`."""
    if body == SPACECRAFT:
        return arc.spacecraft
    own, table = arc.bodies.get(body), arc.moons or State()
    changes = {key: getattr(own, key) for key in State.model_fields if own and key in own.model_fields_set}
    for key in set(_HALVES) & set(changes):
        if changes[key].sigma is None and (shared := getattr(table, key)).sigma is not None:
            changes[key] = replace(shared, value=changes[key].value)
    if own and (own.built_in or own.elements):
        changes |= {"spk": None, "solution": None}
    return table.model_copy(update=changes)


def from_j2000(table: State) -> Floats:
    """The 6×6 rotation to the axes on which a table writes its state."""
    return np.kron(np.eye(2), J2000_FROM_ECLIPTIC.T) if table.frame == "ecliptic" else np.eye(6)


def integrated_moons(arc: Arc, prior: Prior) -> list[str]:
    """The moons that have a state."""
    moons = []
    for name in arc.catalog.moons:
        table = state_table(arc, name)
        is_given = table.position.value or table.spk or table.orbit or table.elements or prior.has_state(name)
        if not is_given and table.built_in:
            is_given = name in built_in.built_in_moons(arc.catalog, arc.epoch)
            if not is_given and name in arc.bodies:
                raise arc.error(f"bodies.{name}", "has no built-in state at this epoch. Give its state, or an `spk`.")
        if is_given or arc.catalog.bodies[name].state_from_ephemeris:
            moons.append(name)
        elif name in arc.bodies:
            raise arc.error(f"bodies.{name}", "has no state. Give its position and velocity, or an `spk`.")
    return moons


def starts_from_encounter(arc: Arc, prior: Prior) -> bool:
    """Whether the spacecraft's a priori state is to be found by propagating back from a flyby."""
    return bool(arc.spacecraft.encounter and not arc.spacecraft.position.value and not prior.has_state(SPACECRAFT))


def build_initial_states(arc: Arc, system: System, prior: Prior) -> InitialStates:
    return InitialStates(
        system, {body: _epoch_state(arc, system, body, prior) for body in (SPACECRAFT, *system.names[1:])}
    )


def _epoch_state(arc: Arc, system: System, body: str, prior: Prior) -> EpochState:
    table, path = state_table(arc, body), state_path(body)
    if table.center == body:
        raise arc.error(f"{path}.center", "a moon cannot be its own centre. Choose another.")
    position, velocity = (prior.parameters.get(f"{path}.{key}") for key in _HALVES)
    if position and velocity:
        return EpochState(position, velocity, table.center, from_j2000(table))
    if body in prior.states:
        blank = {key: replace(getattr(table, key), value=None) for key in _HALVES}
        return declare_state(arc, body, table.model_copy(update=blank), prior.states[body])
    if body == SPACECRAFT and starts_from_encounter(arc, prior):
        return declare_state(arc, body, table, _PLACEHOLDER)
    if table.elements is not None:
        return declare_state(arc, body, table, _from_elements(arc, system, body, table, table.elements))
    if _is_built_in(arc, body, table):
        states = built_in_states(arc.catalog, arc.epoch) | {"barycenter": np.zeros(6)}
        if table.center not in states:
            raise arc.error(f"{path}.center", f"{table.center} has no built-in state. Choose another centre.")
        return declare_state(arc, body, table, from_j2000(table) @ (states[body] - states[table.center]))
    return declare_state(arc, body, table, *_from_file(arc, body, table))


def _is_built_in(arc: Arc, body: str, table: State) -> bool:
    has_other = table.position.value or table.spk or table.orbit or table.elements
    return table.built_in and not has_other and not arc.catalog.bodies[body].state_from_ephemeris


@lru_cache(maxsize=8)
def built_in_states(catalog: Catalog, tdb_s: float) -> dict[str, Floats]:
    """They come from the built-in constants, whatever an arc makes of those."""
    tabulated = built_in.tabulated_moons(catalog.planet, tdb_s)
    others = [name for name in built_in.built_in_moons(catalog, tdb_s) if name not in tabulated]
    states = built_in.circle_states(Kernels(catalog=catalog), others, tdb_s)
    if tabulated:
        epoch = format_time(tdb_s, decimals=9)
        bare = Arc.from_dict({"system": catalog.planet, "epoch": epoch, "spacecraft": {"mass": "1000 kg"}})
        states |= built_in.tabulated_states(build_system(bare, tabulated))
    return states


def state_notes(arc: Arc, system: System, prior: Prior) -> list[str]:
    """How good the built-in states are that the arc takes."""
    names = [n for n in system.names[1:] if _is_built_in(arc, n, state_table(arc, n)) and not prior.has_state(n)]
    tabulated = built_in.tabulated_moons(arc.planet, arc.epoch) if names else []
    errors = [f"{name} {arc.catalog.bodies[name].table_error_km:g}" for name in names if name in tabulated]
    circles = ", ".join(name for name in names if name not in tabulated)
    notes = [f"Built-in states may be off by so many km: {', '.join(errors)}."] if errors else []
    rough = (
        f"Built-in states are mean circles, off by up to {built_in.CIRCLE_ERROR:.0%} of their radii, for: {circles}."
    )
    return notes + [f"{rough} That serves for planning. For real data, give a kernel of the moons."] * bool(circles)


def _from_elements(arc: Arc, system: System, body: str, table: State, elements: ElementsTable) -> Floats:
    """As the table writes states. The GM is the centre's and the body's together."""
    path, gms = state_path(body), {each.name: float(each.gm.value[0]) for each in system.bodies}
    if table.center == "barycenter":
        gm = sum(gms.values())
    else:
        gm = gms[system.names[system.index(table.center, f"{path}.center")]] + gms.get(body, 0.0)
    (periapsis_km, eccentricity), anomaly, mean = elements.conic, elements.true_anomaly, elements.mean_anomaly
    try:
        if elements.periapsis_time is not None:
            mean = (gm * abs((1 - eccentricity) / periapsis_km) ** 3) ** 0.5 * (arc.epoch - elements.periapsis_time)
        anomaly = true_anomaly_rad(mean or 0.0, eccentricity) if anomaly is None else anomaly
        angles = elements.inclination, elements.ascending_node, elements.argument_of_periapsis, anomaly
        state = state_from_elements(gm, periapsis_km, eccentricity, angles)
    except InputError as error:
        raise arc.error(f"{path}.elements", str(error)) from None
    if elements.plane == "frame":
        return state
    center = system.planet if table.center == "barycenter" else table.center
    ra, dec, _ = system.kernels.rotation_rad(center, np.array([arc.epoch])).T
    return from_j2000(table) @ np.kron(np.eye(2), rotating_axes(ra, dec, np.zeros(1))[0].T) @ state


def declare_state(
    arc: Arc, body: str, table: State, default: Floats | None, covariance: Floats | None = None
) -> EpochState:
    """A body's two parameters. The default state and covariance are as the table writes states."""
    path, kind = state_path(body), ParameterKind.SPACECRAFT_STATE if body == SPACECRAFT else ParameterKind.MOON_STATE
    if default is None and not (table.position.value and table.velocity.value):
        raise arc.error(path, "needs both a position and a velocity, or an `spk` or `orbit` to take them from.")
    defaults = (None, None) if default is None else (default[:3], default[3:])
    position = table.position.parameter(f"{path}.position", kind, defaults[0], body=body)
    velocity = table.velocity.parameter(f"{path}.velocity", kind, defaults[1], body=body)
    state, sigmas = (
        EpochState(position, velocity, table.center, from_j2000(table)),
        np.append(position.sigma, velocity.sigma),
    )
    if not sigmas.any():
        return state if covariance is None else state.with_covariance(covariance)
    if table.sigma_frame == "RTN":
        turn = np.kron(np.eye(2), rtn_axes(np.append(position.value, velocity.value)))
        return state.with_covariance(turn.T * sigmas**2 @ turn)
    return state


def _from_file(arc: Arc, body: str, table: State) -> tuple[Floats | None, Floats | None]:
    turn = from_j2000(table)
    if table.orbit is not None:
        message = read_orbit(arc.find(table.orbit))
        if message.center_body(arc.catalog) != (table.center if arc.catalog.moons else "barycenter"):
            raise arc.error(
                f"{state_path(body)}.center",
                f"is {table.center!r}, but {table.orbit} is about {message.center}. Name the file's centre here.",
            )
        state, covariance = j2000_state(message, arc.epoch)
        given_s = [each.tdb_s for segment in message.segments for each in segment.covariances]
        if covariance is None and given_s and table.position.sigma is None and table.velocity.sigma is None:
            nearest_s = min(given_s, key=lambda tdb_s: abs(tdb_s - arc.epoch))
            raise arc.error(
                f"{state_path(body)}.orbit",
                f"{table.orbit} has no covariance at the epoch; its nearest is at "
                f"{format_time(nearest_s, decimals=6)}. Move the epoch there, or give the state's sigmas.",
            )
        return turn @ state, None if covariance is None else turn @ covariance @ turn.T
    if table.spk is not None and not (table.position.value and table.velocity.value):
        return turn @ spk_states(arc.find(table.spk), body, table.center, arc.epoch, arc.catalog)[0], None
    is_known = body in arc.catalog.visitable or (body != SPACECRAFT and arc.catalog.bodies[body].state_from_ephemeris)
    if is_known and not table.position.value:
        with arc_kernels(arc).loaded():
            return turn @ loaded_states(body, table.center, np.array([arc.epoch]), "kernels", arc.catalog)[0], None
    return None, None


def encounter_state(encounter: EncounterTable, system: System, values: Values) -> Floats:
    """The J2000 state about the body at the encounter's closest approach, on a two-body hyperbola."""
    body, gm = encounter.body, values[f"bodies.{encounter.body}.gm"][0]
    try:
        pole = b_plane_pole(encounter.pole, system, body, encounter.time)
        axes = b_plane_axes(direction(encounter.ra, encounter.dec), pole)
    except InputError as error:
        raise system.provenance.error("spacecraft.encounter", str(error)) from None
    angle_rad = encounter.b_angle
    in_plane = (encounter.b_dot_t, encounter.b_dot_r) if angle_rad is None else (np.cos(angle_rad), np.sin(angle_rad))
    b_km = in_plane[0] * axes[1] + in_plane[1] * axes[2]
    if encounter.altitude is not None and b_km.any():
        b_km *= impact_radius_km(system.radii_km[body] + encounter.altitude, gm, encounter.v_inf) / np.linalg.norm(b_km)
    if np.linalg.norm(b_km) <= impact_radius_km(system.radii_km[body], gm, encounter.v_inf):
        raise system.provenance.error("spacecraft.encounter", f"this B hits {body}. Lengthen it, or give an altitude.")
    return periapsis_state(axes[0], b_km, encounter.v_inf, gm)

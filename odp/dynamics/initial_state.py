"""The states at the epoch: from how an arc writes them to the barycentre, with partials."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from odp.arc.schema import Arc
from odp.arc.tables.bodies import Encounter, State
from odp.core.arrays import Floats
from odp.core.constants import MOONS
from odp.core.epochs import format_time
from odp.core.errors import InputError
from odp.core.maths.conics import b_plane_axes, impact_radius_km, periapsis_state
from odp.core.maths.frames import ECLIPTIC_POLE, J2000_FROM_ECLIPTIC, direction, rtn_axes
from odp.core.parameters import Parameter, ParameterKind, ParameterSet, Values
from odp.dynamics.environment.system import System
from odp.ephemeris.spk import spk_states
from odp.formats.ccsds.orbit import j2000_state
from odp.formats.ccsds.orbit_messages import read_orbit

SPACECRAFT = "spacecraft"


@dataclass(frozen=True)
class Prior:
    """Priors from outside the arc file, such as an earlier solution. They take the place of the arc's own."""

    parameters: Mapping[str, Parameter] = field(default_factory=dict)
    correlations: list[tuple[list[str], Floats]] = field(default_factory=list)
    """Column names, with the matrix of their correlations."""
    states: Mapping[str, Floats] = field(default_factory=dict)
    """By body, as its table writes a state."""

    def applied(self, parameter: Parameter) -> Parameter:
        """What takes the place of a parameter as the arc declares it."""
        return self.parameters.get(parameter.path, parameter)


def state_path(body: str) -> str:
    return body if body == SPACECRAFT else f"bodies.{body}"


def state_table(arc: Arc, body: str) -> State:
    """The spacecraft's table, or a moon's with the defaults of `[moons]`."""
    if body == SPACECRAFT:
        return arc.spacecraft
    own, table = arc.bodies.get(body), arc.moons or State()
    changes = {key: getattr(own, key) for key in State.model_fields if own and key in own.model_fields_set}
    for key in {"position", "velocity"} & set(changes):
        if changes[key].sigma is None and (shared := getattr(table, key)).sigma is not None:
            changes[key] = replace(shared, value=changes[key].value)
    return table.model_copy(update=changes)


def from_j2000(table: State) -> Floats:
    """The 6×6 rotation to the axes on which a table writes its state."""
    return np.kron(np.eye(2), J2000_FROM_ECLIPTIC.T) if table.frame == "ecliptic" else np.eye(6)


def moon_tables(arc: Arc, prior: Prior) -> dict[str, State]:
    """The state table of each moon that has a state."""
    tables: dict[str, State] = {}
    for name in MOONS:
        table, from_prior = (
            state_table(arc, name),
            name in prior.states or f"bodies.{name}.position" in prior.parameters,
        )
        if table.position.value or table.spk or table.orbit or from_prior:
            tables[name] = table
        elif name in arc.bodies:
            raise arc.error(f"bodies.{name}", "has no state. Give its position and velocity, or an `spk`.")
    return tables


class InitialStates:
    def __init__(self, arc: Arc, system: System, moons: dict[str, State], prior: Prior) -> None:
        self._arc, self._system = arc, system
        self._tables = {SPACECRAFT: arc.spacecraft, **moons}
        self.parameters: dict[str, Parameter] = {}
        self.correlations: list[tuple[list[str], Floats]] = []
        self.from_encounter = False
        """Whether the spacecraft's prior state is still to be found by flying back from its encounter."""
        for body, table in self._tables.items():
            if table.center == body:
                raise arc.error(f"{state_path(body)}.center", "a moon cannot be its own centre. Choose another.")
            paths = [f"{state_path(body)}.{key}" for key in ("position", "velocity")]
            if all(path in prior.parameters for path in paths):
                self.parameters |= {path: prior.parameters[path] for path in paths}
            elif body in prior.states:
                blank = {key: replace(getattr(table, key), value=None) for key in ("position", "velocity")}
                self._tables[body] = table.model_copy(update=blank)
                self.declare(body, prior.states[body])
            elif body == SPACECRAFT and arc.spacecraft.encounter and not table.position.value:
                self.from_encounter = True
                self.declare(body, np.array([1.0, 0, 0, 0, 1.0, 0]))
            else:
                self.declare(body, *self._from_file(body, table))

    def declare(self, body: str, default: Floats | None, covariance: Floats | None = None) -> None:
        """Make a body's two parameters. The default state and covariance are as the table writes states."""
        table, path = self._tables[body], state_path(body)
        kind = ParameterKind.SPACECRAFT_STATE if body == SPACECRAFT else ParameterKind.MOON_STATE
        if default is None and not (table.position.value and table.velocity.value):
            raise self._arc.error(
                path, "needs both a position and a velocity, or an `spk` or `orbit` to take them from."
            )
        written = [("position", table.position), ("velocity", table.velocity)]
        pair = [
            estimable.parameter(
                f"{path}.{key}", kind, None if default is None else default[3 * half : 3 * half + 3], body=body
            )
            for half, (key, estimable) in enumerate(written)
        ]
        sigmas = np.concatenate([parameter.sigma for parameter in pair])
        if table.sigma_frame == "RTN" and sigmas.any():
            turn = np.kron(np.eye(2), rtn_axes(np.concatenate([parameter.value for parameter in pair])))
            covariance = turn.T * sigmas**2 @ turn
        elif sigmas.any():
            covariance = None
        names = [f"{parameter.path}[{axis}]" for parameter in pair for axis in range(3)]
        self.correlations = [block for block in self.correlations if block[0][0] not in names]
        if covariance is not None:
            sigmas = np.sqrt(np.diag(covariance))
            free = np.flatnonzero(sigmas)
            correlation = covariance[np.ix_(free, free)] / np.outer(sigmas[free], sigmas[free])
            self.correlations.append(([names[i] for i in free], correlation))
        for parameter, sigma in zip(pair, np.split(sigmas, 2), strict=True):
            self.parameters[parameter.path] = replace(parameter, sigma=sigma)

    def _from_file(self, body: str, table: State) -> tuple[Floats | None, Floats | None]:
        turn = self._turn(body)
        if table.orbit is not None:
            message = read_orbit(self._arc.find(table.orbit))
            if message.center_body != table.center:
                raise self._arc.error(
                    f"{state_path(body)}.center",
                    f"is {table.center!r}, but {table.orbit} is about {message.center}. Name the file's centre here.",
                )
            state, covariance = j2000_state(message, self._arc.epoch)
            given_s = [each.tdb_s for segment in message.segments for each in segment.covariances]
            if covariance is None and given_s and table.position.sigma is None and table.velocity.sigma is None:
                nearest_s = min(given_s, key=lambda tdb_s: abs(tdb_s - self._arc.epoch))
                raise self._arc.error(
                    f"{state_path(body)}.orbit",
                    f"{table.orbit} has no covariance at the epoch; its nearest is at "
                    f"{format_time(nearest_s, decimals=6)}. Move the epoch there, or give the state's sigmas.",
                )
            return turn.T @ state, None if covariance is None else turn.T @ covariance @ turn
        if table.spk is not None and not (table.position.value and table.velocity.value):
            return turn.T @ spk_states(self._arc.find(table.spk), body, table.center, self._arc.epoch)[0], None
        return None, None

    def _turn(self, body: str) -> Floats:
        """The 6×6 rotation from a body's table to J2000."""
        return from_j2000(self._tables[body]).T

    def _links(self, values: Values) -> tuple[Floats, list[str]]:
        """The matrix from barycentric states to written ones. Row 0 is the barycentre condition."""
        bodies = [*self._system.names, SPACECRAFT]
        links = np.eye(len(bodies))
        gms = self._system.gms_km3_s2(values)
        links[0, :-1] = gms / gms[0]
        for row, body in enumerate(bodies[1:], start=1):
            if (center := self._tables[body].center) != "barycenter":
                links[row, self._system.index(center, f"{state_path(body)}.center")] = -1.0
        return links, bodies

    def barycentric(self, values: Values) -> Floats:
        """(bodies + 1, 6) J2000 states: Saturn, the moons, and last the spacecraft."""
        links, bodies = self._links(values)
        written = [np.zeros(6)]
        for body in bodies[1:]:
            path = state_path(body)
            written.append(self._turn(body) @ np.concatenate([values[f"{path}.position"], values[f"{path}.velocity"]]))
        try:
            return np.linalg.solve(links, np.array(written)).astype(float)
        except np.linalg.LinAlgError:
            raise self._arc.error("bodies", "the moons' centres go in a circle. Give one about Saturn.") from None

    def partials(self, values: Values, parameters: ParameterSet) -> Floats:
        """(bodies + 1, 6, columns)"""
        links, bodies = self._links(values)
        states = self.barycentric(values)
        written = np.zeros((len(bodies), 6, parameters.width))
        for row, body in enumerate(bodies):
            for _, column in parameters.free(f"bodies.{body}.gm"):
                written[0, :, column] = -states[row] / values["bodies.saturn.gm"]
            for half, key in enumerate(("position", "velocity")):
                for axis, column in parameters.free(f"{state_path(body)}.{key}"):
                    written[row, :, column] = self._turn(body)[:, 3 * half + axis]
        return np.tensordot(np.linalg.inv(links), written, axes=1)

    def writing(self, body: str) -> tuple[str, Floats]:
        """A body's centre, and the 6×6 rotation from J2000 to the axes on which its table writes it."""
        return self._tables[body].center, self._turn(body).T


def encounter_state(encounter: Encounter, system: System, values: Values) -> Floats:
    """The state about the moon at the encounter's closest approach."""
    body, gm = encounter.body, values[f"bodies.{encounter.body}.gm"][0]
    try:
        axes = b_plane_axes(
            direction(encounter.ra, encounter.dec), b_plane_pole(encounter.pole, system, body, encounter.time)
        )
    except InputError as error:
        raise system.arc.error("spacecraft.encounter", str(error)) from None
    b_km = encounter.b_dot_t * axes[1] + encounter.b_dot_r * axes[2]
    if encounter.altitude is not None and b_km.any():
        b_km *= impact_radius_km(system.radii_km[body] + encounter.altitude, gm, encounter.v_inf) / np.linalg.norm(b_km)
    if np.linalg.norm(b_km) <= impact_radius_km(system.radii_km[body], gm, encounter.v_inf):
        raise system.arc.error("spacecraft.encounter", f"this B hits {body}. Lengthen it, or give an altitude.")
    return periapsis_state(axes[0], b_km, encounter.v_inf, gm)


def b_plane_pole(pole: str, system: System, body: str, tdb_s: float) -> Floats:
    if pole == "ecliptic":
        return ECLIPTIC_POLE
    return direction(*system.kernels.rotation_rad(body, np.array([tdb_s]))[0, :2])

"""An orbit message (CCSDS 502.0-B) in memory: states and covariances, and their values at a time."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from odp.catalog.files import known_spacecraft
from odp.catalog.system import Catalog
from odp.core.arrays import Floats
from odp.core.epochs import format_time
from odp.core.errors import InputError
from odp.core.maths.frames import J2000_FROM_ECLIPTIC, unit_vectors
from odp.core.maths.interpolation import interpolate_states
from odp.core.spelling.names import fold, near_miss, same_name
from odp.core.text import excerpt

FRAMES = {
    **dict.fromkeys(["J2000", "EME2000", "EMEJ2000", "MJ2000EQ", "GCRF", "BCRF", "ICRS"], "J2000"),
    **dict.fromkeys(["ICRF", "ICRF1", "ICRF2", "ICRF3"], "J2000"),
    **dict.fromkeys(["ECLIPJ2000", "EMO2000", "MJ2000EC"], "ecliptic"),
}
"""The frames that are read, and odp's name for each. As in SPICE, J2000 is the ICRF."""
SAME_TIME_S = 1e-6

_SOLAR_SYSTEM = ("SOLAR SYSTEM BARYCENTER", "SSB", "0")
_NO_NAMES = ("", "UNKNOWN", "SPACECRAFT", "SC", "N/A", "NONE", "TBD")


class OrbitCovariance(NamedTuple):
    tdb_s: float
    frame: str
    matrix: Floats
    """6x6, in km and km/s."""


class Segment(NamedTuple):
    tdb_s: Floats
    states: Floats
    """(times, 6), in km and km/s."""
    start_tdb_s: float
    """The usable span."""
    stop_tdb_s: float
    interpolation: str
    degree: int
    covariances: Sequence[OrbitCovariance]


@dataclass(frozen=True)
class OrbitMessage:
    path: Path
    kind: str
    """OEM or OPM."""
    object_name: str
    center: str
    """As written, in capitals. `center_body` gives odp's name."""
    frame: str
    """The axes of the states, as an arc names them: "J2000" or "ecliptic"."""
    time_system: str
    segments: Sequence[Segment]
    maneuvers: int = 0
    """How many an OPM plans. They are not read."""
    object_id: str = ""
    mass_kg: float | None = None
    warnings: tuple[str, ...] = ()
    """Of what the file holds and odp does not use."""

    def center_code(self, catalog: Catalog) -> int:
        """The centre's NAIF code."""
        codes = dict.fromkeys(_SOLAR_SYSTEM, 0) | {"EMB": 3, "EARTH MOON BARYCENTER": 3}
        for name, body in catalog.bodies.items():
            codes |= {name.upper(): body.naif_id, str(body.naif_id): body.naif_id}
            for spelled in () if body.planet else (f"{name} BARYCENTER", f"{name} SYSTEM BARYCENTER", body.system_id):
                codes.setdefault(str(spelled).upper(), body.system_id)
        if (known := same_name(self.center.replace("BARYCENTRE", "BARYCENTER"), codes)) is None:
            slip = near_miss(self.center, codes)
            remedy = f"Did you mean {slip}?" if slip else "Give the states about a planet, its barycentre or a moon."
            raise InputError(f"{self.path}: CENTER_NAME = {excerpt(self.center)} is not supported. {remedy}")
        return codes[known]

    def center_body(self, catalog: Catalog) -> str:
        """ "barycenter", or a body of the catalog's system."""
        code = self.center_code(catalog)
        for name in (*catalog.names, "barycenter"):
            if catalog.naif_ids[name] == code:
                return name if catalog.moons else "barycenter"
        raise InputError(
            f"{self.path}: is about {self.center}, and the arc is about {catalog.title(catalog.planet)}. "
            "Set `system`, give a file about a body of this one, or let `odp init` convert its state."
        )

    def warnings_as(self, body: str, catalog: Catalog) -> list[str]:
        """Its warnings, and one more if it is not of that moon, or of the "spacecraft"."""
        names = [name for name in (self.object_name, self.object_id) if not same_name(name, _NO_NAMES)]
        if body == "spacecraft":
            others = [each for each in known_spacecraft() if each.dsn_number != catalog.spacecraft.dsn_number]
            foreign = [name for name in names if any(each.is_called(name) for each in others)]
            is_it = any(map(catalog.spacecraft.may_be_called, names)) and not foreign
        else:
            foreign, is_it = [], any(fold(body) in fold(name) or name == str(catalog.naif_ids[body]) for name in names)
        if is_it or not names:
            return [*self.warnings]
        whose = excerpt((foreign or names)[0])
        remedy = "set spacecraft.name" if body == "spacecraft" else "check OBJECT_NAME"
        return [
            *self.warnings,
            f"{self.path}: is of {whose}, and is taken for {catalog.title(body)}. If it is meant, {remedy}.",
        ]

    def state_at(self, tdb_s: float) -> Floats:
        """Position and velocity, by the file's own interpolation. Where segments meet or overlap, the later holds."""
        return self.states_at(np.array([tdb_s]))[0]

    def states_at(self, tdb_s: Floats) -> Floats:
        """The same at many times."""
        states, waiting = np.empty((len(tdb_s), 6)), np.ones(len(tdb_s), dtype=bool)
        for segment in reversed(self.segments):
            rows = waiting & (tdb_s >= segment.start_tdb_s - SAME_TIME_S) & (tdb_s <= segment.stop_tdb_s + SAME_TIME_S)
            if rows.any():
                states[rows] = self._interpolated(segment, tdb_s[rows])
                waiting &= ~rows
        if waiting.any():
            raise self._gap_error(float(tdb_s[waiting][0]))
        return states

    def _interpolated(self, segment: Segment, tdb_s: Floats) -> Floats:
        nearest = np.searchsorted((segment.tdb_s[1:] + segment.tdb_s[:-1]) / 2, tdb_s)
        states, offsets_s = segment.states[nearest], tdb_s - segment.tdb_s[nearest]
        states[:, :3] += offsets_s[:, None] * states[:, 3:]
        if not (between := np.abs(offsets_s) > SAME_TIME_S).any():
            return states
        needed = {"HERMITE": max(2, segment.degree // 2 + 1), "LAGRANGE": segment.degree + 1, "LINEAR": 2}
        count, hermite = needed[segment.interpolation], segment.interpolation == "HERMITE"
        if count > len(segment.tdb_s):
            raise InputError(
                f"{self.path}: {segment.interpolation} interpolation of degree {segment.degree} needs {count} states, "
                f"and the segment at {format_time(tdb_s[between][0])} has {len(segment.tdb_s)}. "
                "Use the time of one of its states."
            )
        states[between] = interpolate_states(segment.tdb_s, segment.states, tdb_s[between], count, hermite)
        return states

    def covariance_at(self, tdb_s: float) -> Floats | None:
        """The 6x6 covariance that the file gives for this very time, on the axes of the states; else None."""
        given = [each for segment in self.segments for each in segment.covariances]
        here = [each for each in given if abs(each.tdb_s - tdb_s) <= SAME_TIME_S]
        if not here:
            return None
        rotation = np.kron(np.eye(2), self._axes(here[-1]).T)
        return rotation @ here[-1].matrix @ rotation.T

    def _gap_error(self, tdb_s: float) -> InputError:
        ends = [sorted({segment.start_tdb_s, segment.stop_tdb_s}) for segment in self.segments]
        spans = [" to ".join(format_time(end, decimals=6) for end in pair) for pair in ends]
        return InputError(
            f"{self.path}: has no state of {self.object_name or 'its object'} at {format_time(tdb_s, decimals=6)}. "
            f"It covers {'; '.join(spans if len(spans) < 6 else [*spans[:2], '...', *spans[-2:]])}. "
            "Use a time that it covers, or another file."
        )

    def _axes(self, covariance: OrbitCovariance) -> Floats:
        """The covariance's axes, as rows, in the frame of the states. Local axes are taken as not rotating."""
        if inertial := same_name(covariance.frame, FRAMES):
            if FRAMES[inertial] == self.frame:
                return np.eye(3)
            return J2000_FROM_ECLIPTIC.T if self.frame == "J2000" else J2000_FROM_ECLIPTIC
        local = covariance.frame.removesuffix("_INERTIAL")
        if local not in ("RTN", "RSW", "RIC", "QSW", "TNW"):
            raise InputError(
                f"{self.path}: COV_REF_FRAME = {excerpt(covariance.frame)} is not supported. "
                "Use RTN, TNW, ICRF, EME2000 or ECLIPJ2000."
            )
        position, velocity = self.state_at(covariance.tdb_s).reshape(2, 3)
        first, normal = velocity if local == "TNW" else position, np.cross(position, velocity)
        if not normal.any():
            raise InputError(
                f"{self.path}: the state has no orbit plane, so no {local} axes. Use J2000 for the covariance."
            )
        return unit_vectors(np.array([first, np.cross(normal, first), normal]))


def center_name(center: str, catalog: Catalog) -> str:
    """As a message's CENTER_NAME."""
    if center != "barycenter":
        return center.upper()
    return catalog.planet.upper() + " BARYCENTER" * bool(catalog.moons)


def j2000_state(message: OrbitMessage, tdb_s: float) -> tuple[Floats, Floats | None]:
    """The state at a time, and any covariance given for it, on J2000 axes whatever the message's."""
    rotation = np.kron(np.eye(2), J2000_FROM_ECLIPTIC if message.frame == "ecliptic" else np.eye(3))
    covariance = message.covariance_at(tdb_s)
    return rotation @ message.state_at(tdb_s), None if covariance is None else rotation @ covariance @ rotation.T

"""The trajectory that a first arc starts from: an SPK, an OEM or an OPM, about whatever centre."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import spiceypy as spice

from odp.catalog.spacecraft import is_no_name
from odp.catalog.system import Catalog
from odp.core.arrays import Floats
from odp.core.errors import InputError
from odp.core.maths.frames import J2000_FROM_ECLIPTIC
from odp.ephemeris.pool import loaded_files, only_loaded
from odp.ephemeris.spk import Spans, absent_spacecraft_error, coverage, joined_spans, loaded_states, spk_states
from odp.formats.ccsds.orbit_messages import read_orbit
from odp.formats.read import recognise_file
from odp.formats.tracking import spacecraft_number
from odp.planning.starter.request import Request


@dataclass(frozen=True)
class ReferenceTrajectory:
    path: Path
    catalog: Catalog
    center: str
    """The barycentre, or a body of the system."""
    spans: Spans
    states: Callable[[Floats], Floats]
    """J2000 states about that centre, at TDB seconds from J2000."""
    key: str | None
    """The key of a state that can name the file; None if its states need another's help."""
    is_spk: bool = False
    mass: str | None = None
    covariance_tdb_s: tuple[float, ...] = ()

    @property
    def is_one_state(self) -> bool:
        return self.spans[0][0] == self.spans[-1][1]


def read_reference(path: Path, request: Request, tracked: int | None) -> ReferenceTrajectory:
    """`tracked` is the number of the spacecraft in the tracking files, if they have one."""
    kind = recognise_file(path)
    if kind not in ("SPICE kernel", "OEM", "OPM"):
        raise InputError(f"{path}: is no trajectory (its content: {kind}). Give an SPK, an OEM or an OPM.")
    return _from_spk(path, request, tracked) if kind == "SPICE kernel" else _from_message(path, request, tracked)


def _from_spk(path: Path, request: Request, tracked: int | None) -> ReferenceTrajectory:
    with only_loaded([path]):
        held = sorted({-code for file in loaded_files("SPK") for code in spice.spkobj(file) if code < 0})
        held = [tracked] if tracked in held else held
        if request.spacecraft is None and len(held) != 1:
            remedy = "Choose one with --spacecraft." if held else "Give an SPK of the spacecraft."
            raise InputError(f"{path}: holds the spacecraft {', '.join(str(-n) for n in held) or 'none'}. {remedy}")
        catalog = request.catalog(number=held[0] if held else None)
        if not catalog.spacecraft.dsn_number and len(held) == 1:  # a name that the catalog lacks
            catalog = replace(catalog, spacecraft=replace(catalog.spacecraft, dsn_number=held[0]))
        if not (spans := coverage(catalog.spacecraft.naif_id, loaded_files("SPK"))):
            raise absent_spacecraft_error(str(path), catalog)
    kernels, inside = request.kernels(catalog, path), nearest_inside(spans, request.near_tdb_s)

    def about(center: str, alone: bool) -> Callable[[Floats], Floats]:
        def states(tdb_s: Floats) -> Floats:
            if alone:
                return spk_states(path, "spacecraft", center, tdb_s, catalog)
            with kernels.loaded():
                return loaded_states("spacecraft", center, tdb_s, str(path), catalog)

        return states

    for alone in (True, False):
        for center in ("barycenter", *catalog.names):
            with suppress(InputError):
                about(center, alone)(np.array([inside]))
                return ReferenceTrajectory(
                    path, catalog, center, spans, about(center, alone), "spk" if alone else None, True
                )
    raise InputError(f"{path}: its states are about a body that odp cannot place. Merge that body's SPK into it.")


def _from_message(path: Path, request: Request, tracked: int | None) -> ReferenceTrajectory:
    message = read_orbit(path)
    name = None if is_no_name(message.object_name) else message.object_name
    number = spacecraft_number(message.object_name) or spacecraft_number(message.object_id)
    catalog = request.catalog(None if number else name, number or tracked)
    code, spans = message.center_code(catalog), [(each.start_tdb_s, each.stop_tdb_s) for each in message.segments]
    turn = np.kron(np.eye(2), J2000_FROM_ECLIPTIC if message.frame == "ecliptic" else np.eye(3))
    is_inside = code in [catalog.naif_ids[each] for each in ("barycenter", *catalog.names)]

    def states(tdb_s: Floats) -> Floats:
        given = message.states_at(tdb_s) @ turn.T
        if is_inside:
            return given
        with request.kernels(catalog).loaded():
            return given + [spice.spkgeo(code, time, "J2000", catalog.naif_ids["barycenter"])[0] for time in tdb_s]

    return ReferenceTrajectory(
        path,
        catalog,
        message.center_body(catalog) if is_inside else "barycenter",
        joined_spans(spans),
        states,
        "orbit" if is_inside else None,
        mass=f"{message.mass_kg:.12g} kg" if message.mass_kg else None,
        covariance_tdb_s=tuple(each.tdb_s for segment in message.segments for each in segment.covariances),
    )


def nearest_inside(spans: Spans, tdb_s: float) -> float:
    return min((min(max(tdb_s, start), stop) for start, stop in spans), key=lambda time: abs(time - tdb_s))

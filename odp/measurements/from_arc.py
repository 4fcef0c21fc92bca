"""Where an arc's kinds of data are assembled. A new kind takes one line in `read_sources`."""

from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from odp.arc.schema import Arc
from odp.arc.tables.optical import Positions
from odp.arc.tables.plugins import plugin_named
from odp.catalog.system import Catalog
from odp.core.arrays import Floats, Mask
from odp.core.epochs import format_time
from odp.core.limits import MAX_POSITIONS
from odp.core.parameters import Parameter, ParameterKind
from odp.core.spelling.units import unit_size
from odp.core.text import at_line
from odp.dynamics.environment.from_arc import arc_kernels, third_bodies
from odp.dynamics.initial_state import SPACECRAFT
from odp.dynamics.trajectory import Trajectory
from odp.ephemeris.pool import loaded_files, only_loaded
from odp.ephemeris.spk import coverage, spk_states
from odp.formats.keywords import keyword_table
from odp.formats.table import NOTES, read_table
from odp.formats.tracking import Tracking, sift
from odp.geometry.from_arc import stellar_occultation
from odp.geometry.limb import Ray
from odp.measurements.astrometry.from_arc import AstrometrySource
from odp.measurements.base import EditLog, Measurements, MeasurementSource, SkipReason
from odp.measurements.occultation import Contact, LimbContacts
from odp.measurements.optical.from_arc import OpticalSource, SimulatedImages
from odp.measurements.positions import BodyPositions
from odp.measurements.radio.from_arc import RadioSource, read_radio_files
from odp.measurements.user import UserMeasurements

_EDGE_S = 1e-3
"""Rounding must not put the last point past the end of the SPK."""
_USER_COLUMNS = keyword_table("time value sigma", NOTES)


class SimulatedData(NamedTuple):
    tracking: Tracking
    images: SimulatedImages
    contacts: Sequence[tuple[str, float]] = ()
    """Each ingress and egress: its occultation's name, and its TDB."""


def read_sources(arc: Arc, simulated: SimulatedData | None, log: EditLog) -> list[MeasurementSource]:
    return [
        RadioSource(arc, [simulated.tracking] if simulated else read_radio_files(arc), log),
        OpticalSource(arc, simulated.images if simulated else None, log),
        OccultationSource(arc, simulated.contacts if simulated else (), log),
        PositionSource(arc, log),
        *(UserSource(arc, name, log) for name in arc.user_data),
        AstrometrySource(arc, log),
    ]


def limb_contact(arc: Arc, name: str, tdb_s: float) -> Contact:
    table, occultation = arc.occultations[name], stellar_occultation(arc, name)
    # A body's radii are shared, so they are estimated if any of its occultations asks for that.
    consider = not any(each.estimate_limb for each in arc.occultations.values() if each.body == table.body)
    sigmas_km, kind = np.array(occultation.ellipsoid_sigmas_km), ParameterKind.LIMB
    radii = Parameter(f"bodies.{table.body}.ellipsoid_error", np.zeros(3), sigmas_km, consider, "km", 1.0, kind)
    in_mas = "mas", unit_size("mas", "rad"), kind
    star = [
        Parameter(f"occultations.{name}.star.{way}", np.zeros(1), np.array([sigma]), not table.estimate_limb, *in_mas)
        for way, sigma in zip(("east", "north"), table.star.sigma, strict=True)
    ]
    return Contact(occultation, tdb_s - arc.epoch, table.time_sigma, radii, star)


class OccultationSource:
    def __init__(self, arc: Arc, simulated: Sequence[tuple[str, float]], log: EditLog) -> None:
        self._arc, last_tdb_s = arc, arc.cutoff or np.inf
        given = [(name, time) for name, each in arc.occultations.items() for time in (each.ingress, each.egress)]
        seen = [(name, time) for name, time in [*given, *simulated] if time is not None and name in arc.occultations]
        self._contacts = [limb_contact(arc, name, time) for name, time in seen if arc.epoch <= time <= last_tdb_s]
        early = sum(time < arc.epoch for _, time in seen)
        log.skip({SkipReason.BEFORE_EPOCH: early, SkipReason.AFTER_CUTOFF: len(seen) - len(self._contacts) - early})
        self.end_s = max((each.time_s + 1.0 for each in self._contacts), default=None)

    def measurements(self, trajectory: Trajectory) -> list[Measurements]:
        for contact in self._contacts:
            occultation = contact.occultation
            if Ray.of(trajectory, occultation).at(contact.time_s).ranges_km[0] <= 0:
                raise self._arc.error(
                    f"occultations.{occultation.name}",
                    f"at {format_time(self._arc.epoch + contact.time_s)}, {occultation.body} is on the far side of "
                    "the sky from the star. Check the star and the times.",
                )
        return [LimbContacts(self._contacts, trajectory)] if self._contacts else []


class UserSource:
    def __init__(self, arc: Arc, name: str, log: EditLog) -> None:
        table, path = arc.user_data[name], f"user_data.{name}"
        plugin, file = plugin_named(path, table, arc.source), read_table(arc.find(table.file), _USER_COLUMNS)
        unit = plugin.unit or ""
        try:
            sigmas = np.full(len(file), table.sigma_in(unit))
        except ValueError as error:
            raise arc.error(f"{path}.sigma", f"{error}.") from None
        if file.has("sigma"):
            own = file.numbers("sigma", unit, allow_blank=True)
            sigmas = np.where(np.isnan(own), sigmas, own)
        for row in np.flatnonzero(~(sigmas > 0))[:1]:
            raise at_line(file.path, file.line(row), f"needs a sigma above zero. Give one here, or in {path}.sigma.")
        tdb_s, (start_tdb_s, end_tdb_s) = file.times("time"), table.limits_s()
        reasons: dict[str, Mask] = {
            SkipReason.BEFORE_EPOCH: tdb_s < arc.epoch,
            SkipReason.AFTER_CUTOFF: tdb_s > (arc.cutoff or np.inf),
            f"outside the span of {path}": (tdb_s < start_tdb_s) | (tdb_s > end_tdb_s),
        }
        kept, skipped = sift(len(file), reasons)
        log.skip(skipped)
        log.warnings += file.warnings(_USER_COLUMNS)
        rows = np.column_stack([tdb_s - arc.epoch, file.numbers("value", unit), sigmas])[kept]
        parameters, far = table.declared(path, plugin, arc.source.provenance), list(third_bodies(arc, arc_kernels(arc)))
        self._data = UserMeasurements(name, plugin, parameters, rows[np.argsort(rows[:, 0], kind="stable")], far)
        self.end_s = float(rows[:, 0].max()) if len(rows) else None

    def measurements(self, trajectory: Trajectory) -> list[Measurements]:
        return [self._data] if len(self._data) else []


class PositionSource:
    def __init__(self, arc: Arc, log: EditLog) -> None:
        self._arc, self._log = arc, log
        self.times_s = {name: self._times(f"positions.{name}", table) for name, table in arc.positions.items()}
        self.end_s = max((float(times_s[-1]) for times_s in self.times_s.values() if len(times_s)), default=None)

    def _times(self, key: str, table: Positions) -> Floats:
        arc = self._arc
        start = arc.epoch if table.start is None else table.start
        end = min(table.end or np.inf, arc.cutoff or np.inf)
        if end == np.inf:
            end = self._covered_until(key, table, max(start, arc.epoch))
        count = (end - start) // table.interval + 1
        if count > MAX_POSITIONS:
            raise arc.error(f"{key}.interval", f"gives over {MAX_POSITIONS} points, the limit. Lengthen it.")
        times_s = start - arc.epoch + table.interval * np.arange(max(count, 0))
        if not (times_s >= 0).any():
            self._log.notes.append(f"{key} has no points between the epoch and the cut-off.")
        return times_s[times_s >= 0]

    def _covered_until(self, key: str, table: Positions, start_tdb_s: float) -> float:
        ends = []
        with only_loaded([self._arc.find(table.spk)]):
            for body in table.bodies:
                spans = coverage(
                    self._arc.catalog.naif_ids[self._arc.planet if body == "moons" else body], loaded_files("SPK")
                )
                ends += [last - _EDGE_S for first, last in spans if first <= start_tdb_s < last - _EDGE_S]
        # With no coverage, one point is asked for, and the error for it says what the file does cover.
        return min(ends, default=start_tdb_s)

    def measurements(self, trajectory: Trajectory) -> list[Measurements]:
        points: dict[str, list[Floats]] = {}
        for name, table in self._arc.positions.items():
            path, times_s = self._arc.find(table.spk), self.times_s[name]
            named = [trajectory.system.names[1:] if body == "moons" else [body] for body in table.bodies]
            for body in dict.fromkeys(body for bodies in named for body in bodies if len(times_s)):
                if body != SPACECRAFT:
                    trajectory.system.index(body, f"positions.{name}.bodies")
                tdb_s = (self._arc.epoch + times_s).tobytes()
                positions_km = _positions_km(path, path.stat().st_mtime_ns, body, tdb_s, self._arc.catalog)
                sigmas_km = np.full(len(times_s), table.sigma)
                points.setdefault(body, []).append(np.column_stack([times_s, positions_km, sigmas_km]))
        if points:
            self._log.notes.append(
                "An SPK is fitted, so the sigmas say how closely the fit follows it, not how well the orbits are known."
            )
        return [_joined(body, parts) for body, parts in points.items()]


def _joined(body: str, parts: list[Floats]) -> BodyPositions:
    """Where tables give a body at one time, the later one holds."""
    rows = np.vstack(parts)[::-1]
    rows = rows[np.unique(rows[:, 0].round(3), return_index=True)[1]]
    return BodyPositions(body, rows[:, 0], rows[:, 1:4], rows[:, 4])


@lru_cache(maxsize=32)
def _positions_km(path: Path, _modified_ns: int, body: str, tdb_s: bytes, catalog: Catalog) -> Floats:
    return spk_states(path, body, "barycenter", np.frombuffer(tdb_s), catalog)[:, :3]

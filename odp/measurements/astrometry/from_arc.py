"""An arc's files of Earth-based astrometry, as measurements."""

import erfa
import numpy as np

from odp.arc.schema import Arc
from odp.arc.tables.astrometry import Astrometry
from odp.core.arrays import Floats, Mask
from odp.core.constants import DAY_S
from odp.core.spelling.names import nearest
from odp.core.text import at_line
from odp.dynamics.partials.gradient import NOBODY
from odp.dynamics.trajectory import Trajectory
from odp.formats.astrometry import GroundSightings, read_astrometry
from odp.measurements.astrometry.observables import EarthAstrometry, sight
from odp.measurements.base import EditLog, Measurements, SkipReason

_J2000_JD = 2451545.0
_EARTH_RADII_KM = (6300.0, 6400.0)


class AstrometrySource:
    def __init__(self, arc: Arc, log: EditLog) -> None:
        self._arc, self._log = arc, log
        self._files = {name: self._read(name, table) for name, table in arc.astrometry.items()}
        self._kept = {name: self._within_arc(each) for name, each in self._files.items()}
        times = np.concatenate([[], *(each.tdb_s[self._kept[name]] for name, each in self._files.items())])
        self.end_s = float(times.max() - arc.epoch) if len(times) else None

    def _read(self, name: str, table: Astrometry) -> GroundSightings:
        arc, found = self._arc, read_astrometry(self._arc.find(table.file))
        self._log.warnings += found.warnings
        for line, *bodies in zip(found.lines, found.bodies, found.references, strict=True):
            for body in bodies if bodies[1] else bodies[:1]:
                if body not in arc.catalog.names:
                    fault = f"{body!r} is no body of this system. {nearest(body, arc.catalog.names)}"
                    raise at_line(found.path, line, fault)
            if bodies[0] == bodies[1]:
                raise at_line(found.path, line, "the body is its own reference. Name another.")
        if table.sigma is None and np.isnan(found.sigmas_rad).any():
            line = found.lines[int(np.isnan(found.sigmas_rad).any(axis=1).argmax())]
            raise at_line(found.path, line, f"the row has no sigma. Add a `sigma` column, or astrometry.{name}.sigma.")
        if table.site is not None and not _EARTH_RADII_KM[0] < np.linalg.norm(table.site) < _EARTH_RADII_KM[1]:
            raise arc.error(f"astrometry.{name}.site", "is not on the Earth's surface. Check its unit.")
        return found

    def _within_arc(self, found: GroundSightings) -> Mask:
        early, late = found.tdb_s < self._arc.epoch, found.tdb_s > (self._arc.cutoff or np.inf)
        self._log.skip({SkipReason.BEFORE_EPOCH: int(early.sum()), SkipReason.AFTER_CUTOFF: int(late.sum())})
        return ~early & ~late

    def measurements(self, trajectory: Trajectory) -> list[Measurements]:
        parts = [self._points(name, place, trajectory) for place, name in enumerate(self._files)]
        if not any(len(times_s) for times_s, *_ in parts):
            return []
        times_s, bodies, angles, sigmas, sites_km, sources = map(np.concatenate, zip(*parts, strict=True))
        return [EarthAstrometry(times_s, bodies, angles, sigmas, sites_km, sources, list(self._files))]

    def _points(self, name: str, place: int, trajectory: Trajectory) -> tuple[np.ndarray, ...]:
        found, table, names = self._files[name], self._arc.astrometry[name], trajectory.system.names
        rows, places = np.flatnonzero(self._kept[name]), {body: i for i, body in enumerate(names)} | {"": NOBODY}
        lacking = [{found.bodies[row], found.references[row]} - places.keys() for row in rows]
        for absent in filter(None, lacking):
            self._log.skip({SkipReason.IMAGE_OF_ABSENT_MOON.format(min(absent)): 1})
        rows = rows[np.array([not absent for absent in lacking], dtype=bool)]
        bodies = np.array([[places[found.bodies[r]], places[found.references[r]]] for r in rows], np.int64).reshape(
            -1, 2
        )
        times_s, sites_km = found.tdb_s[rows] - self._arc.epoch, _sites_km(table, found.tdb_s[rows])
        sent = np.all([sight(trajectory, each.clip(0), times_s, sites_km)[1] >= 0 for each in bodies.T], axis=0)
        self._log.skip({SkipReason.SENT_BEFORE_EPOCH: int((~sent).sum())})
        sigmas_rad = np.nan_to_num(found.sigmas_rad[rows], nan=table.sigma or 0.0) * table.sigma_scale
        columns = times_s, bodies, found.angles_rad[rows], sigmas_rad, sites_km, np.full(len(rows), place)
        return tuple(each[sent] for each in columns)


def _sites_km(table: Astrometry, tdb_s: Floats) -> Floats:
    """On ICRF axes. UT1 is taken for UTC, which moves a site by under half a kilometre."""
    if table.site is None:
        return np.zeros((len(tdb_s), 3))
    days = tdb_s / DAY_S
    *utc, _ = erfa.ufunc.taiutc(*erfa.tttai(_J2000_JD, days))
    return np.array(table.site) @ erfa.c2t00b(_J2000_JD, days, *utc, 0.0, 0.0)

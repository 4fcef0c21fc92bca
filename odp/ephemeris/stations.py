"""Ground stations as smooth tables: where they are, which way is up, and what their clocks read.

    r(t) = R(t) (r₀ + v (t - t₀)) + the solid Earth tide

R turns ITRF93 to J2000, by NAIF's Earth orientation kernels. TDB - TT is ERFA's series, with its topocentric terms.
Reference: Moyer (2003), sections 5 (station positions) and 2 (time scales).
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

import erfa
import numpy as np
import spiceypy as spice

from odp.core.arrays import Floats
from odp.core.constants import DAY_S, EARTH, LIGHT_KM_S, M_PER_KM, MOON, SUN, YEAR_S
from odp.core.epochs import calendar_ns_from_tai_ns, parse_time, tai_ns_from_tdb_s
from odp.core.errors import Provenance
from odp.core.maths.chebyshev import Piecewise, from_samples, lobatto_times
from odp.ephemeris.earth_tides import tide_km
from odp.ephemeris.kernels import Kernels
from odp.ephemeris.planets import grid
from odp.ephemeris.pool import loaded_files
from odp.ephemeris.spk import coverage

_TERMS, _PIECE_S = 17, 0.5 * DAY_S
_SURVEY_TDB_S = parse_time("2003-01-01 00:00 TDB")
_L_C = 1.48082686741e-8


@dataclass(frozen=True)
class Site:
    """A place on the crust, in ITRF93."""

    position_km: Sequence[float]
    velocity_km_s: Sequence[float] = (0.0, 0.0, 0.0)
    epoch_tdb_s: float = _SURVEY_TDB_S


@dataclass(frozen=True)
class NetworkModel:
    epoch_tdb_s: float
    kernels: Kernels = field(default_factory=Kernels)
    sites: Mapping[int, Site] = field(default_factory=dict)
    """They hold over the kernels and the built-in survey."""
    tides: bool = True
    relativity: bool = True
    """Whether positions are scaled to the barycentric frame."""
    provenance: Provenance = field(default_factory=Provenance)


@dataclass(frozen=True)
class Network:
    """The stations of one arc. In each table a station has three components, in the order of `numbers`."""

    numbers: list[int]
    positions: Piecewise
    """From the Earth's centre: km, J2000."""
    zeniths: Piecewise
    clocks: Piecewise
    """TDB less TT at the station, in s, then two zeros."""
    rotation: Piecewise
    """The nine elements of the matrix from ITRF93 to J2000."""
    latitudes_rad: Floats
    heights_km: Floats

    def key(self, index: int) -> str:
        """A station as the paths of parameters name it."""
        return f"dss{self.numbers[index]}"


def build_network(model: NetworkModel, planets: Piecewise, numbers: Sequence[int]) -> Network:
    epoch_tdb_s, kernels = model.epoch_tdb_s, model.kernels
    start_s, end_s = planets.knots_s[[0, -1]]
    knots_s = np.unique(
        np.clip(grid(epoch_tdb_s + start_s, epoch_tdb_s + end_s, _PIECE_S) - epoch_tdb_s, start_s, end_s)
    )
    times_s = lobatto_times(knots_s, _TERMS).ravel()
    rotation, clock_terms = _earth(kernels, epoch_tdb_s, tuple(knots_s))
    bodies_km, velocities_km_s = planets.at(times_s)
    sun_km, moon_km = (bodies_km[:, at : at + 3] - bodies_km[:, EARTH : EARTH + 3] for at in (SUN, MOON))
    positions, zeniths, clocks, sites = [], [], [], []
    for number in numbers:
        fixed_km = _fixed_km(model, number, epoch_tdb_s + times_s)
        longitude, latitude, height_m = erfa.gc2gd(erfa.WGS84, fixed_km[0] * M_PER_KM)
        position_km = np.einsum("nij,nj->ni", rotation, fixed_km)
        if model.tides:
            position_km += tide_km(position_km, moon_km, sun_km)
        if model.relativity:
            potential_km2_s2 = kernels.body("sun", "GM") / np.linalg.norm(sun_km, axis=1, keepdims=True)
            position_km = barycentric_km(position_km, velocities_km_s[:, EARTH : EARTH + 3], potential_km2_s2)
        clock_s = clock_terms[:, 0] + np.sum(clock_terms[:, 1:] * fixed_km, axis=1)
        positions.append(position_km)
        zeniths.append(rotation @ erfa.s2c(longitude, latitude))
        clocks.append(clock_s[:, None] * [1.0, 0.0, 0.0])
        sites.append((latitude, height_m / M_PER_KM))
    tables = [
        from_samples(knots_s, np.hstack(samples).reshape(len(knots_s) - 1, _TERMS, -1))
        for samples in (positions, zeniths, clocks, [rotation.reshape(-1, 9)])
    ]
    return Network(list(numbers), tables[0], tables[1], tables[2], tables[3], *np.transpose(sites))


def barycentric_km(position_km: Floats, earth_velocity_km_s: Floats, potential_km2_s2: Floats) -> Floats:
    """A geocentric position in the barycentric frame: r (1 - U/c² - L_C) - (V·r) V / 2c², about 16 cm shorter."""
    along = np.sum(earth_velocity_km_s * position_km, axis=1, keepdims=True)
    return position_km * (1 - _L_C) - (potential_km2_s2 * position_km + along * earth_velocity_km_s / 2) / LIGHT_KM_S**2


@lru_cache(maxsize=16)
def _earth(kernels: Kernels, epoch_tdb_s: float, knots_s: tuple[float, ...]) -> tuple[Floats, Floats]:
    """At a table's sample times: ITRF93 to J2000, and TDB - TT at the geocentre with its gradient in ITRF93."""
    tdb_s = epoch_tdb_s + lobatto_times(np.array(knots_s), _TERMS).ravel()
    with kernels.loaded():
        rotation = np.array([spice.pxform("ITRF93", "J2000", time) for time in tdb_s.tolist()])
    # The series wants UT1. UTC at the epoch, run on evenly, is as near and has no leap seconds.
    utc_lag_s = epoch_tdb_s - calendar_ns_from_tai_ns(tai_ns_from_tdb_s(np.array([epoch_tdb_s])))[0] * 1e-9
    day_fraction = ((tdb_s - utc_lag_s) / DAY_S + 0.5) % 1
    probes = np.array([[0.0, 0.0, 0.0], [0.0, 1.0, 0.0], [np.pi / 2, 1.0, 0.0], [0.0, 0.0, 1.0]])
    clock = erfa.dtdb(erfa.DJ00, tdb_s[:, None] / DAY_S, day_fraction[:, None], *probes.T)
    clock[:, 1:] -= clock[:, :1]
    return rotation, clock


def _fixed_km(model: NetworkModel, number: int, tdb_s: Floats) -> Floats:
    """A station's ITRF93 positions: from the arc, or else its kernels, or else the built-in survey."""
    kernels = model.kernels
    if (site := model.sites.get(number)) is not None:
        fixed_km = np.add(site.position_km, np.outer(tdb_s - site.epoch_tdb_s, site.velocity_km_s))
    elif kernels.paths and (sampled_km := _from_spk(kernels, number, tuple(tdb_s))) is not None:
        fixed_km = sampled_km
    elif (survey_m := kernels.numbers.get(f"ODP_DSS_{number:02d}")) is not None:
        fixed_km = (survey_m[:3] + np.outer((tdb_s - _SURVEY_TDB_S) / YEAR_S, survey_m[3:])) / M_PER_KM
        move = kernels.numbers.get(f"ODP_MOVE_{number:02d}", np.zeros(4))
        fixed_km += np.outer(tdb_s >= move[0], move[1:]) / M_PER_KM
    else:
        raise model.provenance.error(
            f"stations.sites.dss{number}",
            f"the data use DSS-{number}, whose position is not built in. "
            "Give its `position` in this table, or list a station SPK in `kernels`.",
        )
    if not 6300 < np.linalg.norm(fixed_km[0]) < 6400:
        raise model.provenance.error(
            f"stations.sites.dss{number}", "the position is not on the Earth's surface. Check its unit."
        )
    return fixed_km


@lru_cache(maxsize=64)
def _from_spk(kernels: Kernels, number: int, tdb_s: tuple[float, ...]) -> Floats | None:
    with kernels.loaded():
        if not coverage(399000 + number, loaded_files("SPK")):
            return None
        return np.array([spice.spkgps(399000 + number, time, "ITRF93", 399)[0] for time in tdb_s])

"""Ground stations as smooth tables: where they are, which way is up, and what their clocks read.

    r(t) = R(t) (r₀ + v (t - t₀)) + the solid Earth tide

R turns ITRF93 to J2000, by NAIF's Earth orientation kernels. TDB - TT is ERFA's series, with its topocentric terms.
Reference: Moyer (2003), sections 5 (station positions) and 2 (time scales).
"""

import difflib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

import erfa
import numpy as np
import spiceypy as spice

from odp.catalog.stations import Site, dsn_number, station_catalog, station_label
from odp.core.arrays import Floats
from odp.core.constants import DAY_S, EARTH, LIGHT_KM_S, M_PER_KM, MOON, SUN
from odp.core.epochs import calendar_ns_from_tai_ns, tai_ns_from_tdb_s, tdb_minus_tt_s
from odp.core.errors import Provenance
from odp.core.maths.chebyshev import Piecewise, from_samples, lobatto_times
from odp.core.maths.interpolation import by_cubics
from odp.ephemeris.earth_orientation import check_orientation_covers
from odp.ephemeris.earth_tides import tide_km
from odp.ephemeris.kernels import Kernels
from odp.ephemeris.planets import grid
from odp.ephemeris.pool import loaded_files
from odp.ephemeris.spk import coverage

_TERMS, _PIECE_S = 17, 0.5 * DAY_S
_L_C = 1.48082686741e-8


@dataclass(frozen=True)
class NetworkModel:
    epoch_tdb_s: float
    kernels: Kernels = field(default_factory=Kernels)
    sites: Mapping[str, Site] = field(default_factory=dict)
    """They hold over the kernels and the catalog."""
    tides: bool = True
    relativity: bool = True
    """Whether positions are scaled to the barycentric frame."""
    provenance: Provenance = field(default_factory=Provenance)


@dataclass(frozen=True)
class Network:
    """The stations of one arc. In each table a station has three components, in the order of `names`."""

    names: list[str]
    positions: Piecewise
    """From the Earth's centre: km, J2000."""
    zeniths: Piecewise
    clocks: Piecewise
    """TDB less TT at the station, in s, then two zeros."""
    rotation: Piecewise
    """The nine elements of the matrix from ITRF93 to J2000."""
    fixed_km: Floats
    """(stations, 3): ITRF93, at the end of the span."""
    latitudes_rad: Floats
    heights_km: Floats
    accuracies_m: Floats
    """Of the built-in positions that are rough; else zero."""


def build_network(model: NetworkModel, planets: Piecewise, names: Sequence[str]) -> Network:
    epoch_tdb_s, kernels = model.epoch_tdb_s, model.kernels
    start_s, end_s = planets.knots_s[[0, -1]]
    knots_s = np.unique(
        np.clip(grid(epoch_tdb_s + start_s, epoch_tdb_s + end_s, _PIECE_S) - epoch_tdb_s, start_s, end_s)
    )
    times_s = lobatto_times(knots_s, _TERMS).ravel()
    check_orientation_covers(kernels, epoch_tdb_s + start_s, epoch_tdb_s + end_s, model.provenance)
    rotation, clock_terms = _earth(kernels, epoch_tdb_s, tuple(knots_s))
    bodies_km, velocities_km_s = planets.at(times_s)
    sun_km, moon_km = (bodies_km[:, at : at + 3] - bodies_km[:, EARTH : EARTH + 3] for at in (SUN, MOON))
    positions, zeniths, clocks, sites = [], [], [], []
    for name in names:
        fixed_km, accuracy_m = _fixed_km(model, name, epoch_tdb_s + times_s)
        longitude, latitude, height_m = erfa.gc2gd(erfa.WGS84, fixed_km[-1] * M_PER_KM)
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
        sites.append((*fixed_km[-1], latitude, height_m / M_PER_KM, accuracy_m))
    tables = [
        from_samples(knots_s, np.hstack(samples).reshape(len(knots_s) - 1, _TERMS, -1))
        for samples in (positions, zeniths, clocks, [rotation.reshape(-1, 9)])
    ]
    columns = np.transpose(sites)
    return Network(list(names), tables[0], tables[1], tables[2], tables[3], columns[:3].T, *columns[3:])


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
    x, y, z = by_cubics(_clock_gradient_s_km, tdb_s, DAY_S)
    turned = (x + 1j * y) * np.exp(-2j * np.pi * ((tdb_s - utc_lag_s) / DAY_S + 0.5))
    return rotation, np.column_stack([tdb_minus_tt_s(tdb_s), turned.real, turned.imag, z])


def _clock_gradient_s_km(tdb_s: Floats) -> Floats:
    """(3, times): that gradient as at midnight at Greenwich. The Earth's turn apart, it changes only slowly."""
    probes = np.array([[0.0, 0.0, 0.0], [0.0, 1.0, 0.0], [np.pi / 2, 1.0, 0.0], [0.0, 0.0, 1.0]])
    clock_s: Floats = erfa.dtdb(erfa.DJ00, tdb_s / DAY_S, 0.0, *probes.T[..., None])
    return clock_s[1:] - clock_s[0]


def _fixed_km(model: NetworkModel, name: str, tdb_s: Floats) -> tuple[Floats, float]:
    """A station's ITRF93 positions, from the arc, or else its kernels, or else the catalog; and their accuracy in m."""
    catalog, key = station_catalog(), f"stations.sites.{name}"
    identity = catalog.identity(name)
    given = model.sites.get(name) or next(
        (s for own, s in model.sites.items() if catalog.identity(own) == identity), None
    )
    if (
        given is None
        and model.kernels.paths
        and (sampled_km := _from_spk(model.kernels, name, tuple(tdb_s))) is not None
    ):
        fixed_km, accuracy_m = sampled_km, 0.0
    elif sites := [given] if given else catalog.sites.get(identity):
        fixed_km, accuracy_m = np.zeros((len(tdb_s), 3)), 0.0
        for site in sites:
            if (rows := tdb_s >= site.since_tdb_s).any():
                fixed_km[rows] = np.add(site.position_km, np.outer(tdb_s[rows] - site.epoch_tdb_s, site.velocity_km_s))
                accuracy_m = site.accuracy_m
    else:
        close = difflib.get_close_matches(name, [*model.sites, *catalog.aliases], 1, 0.75) * (not dsn_number(name))
        raise model.provenance.error(
            key,
            f"the data use {station_label(name)}, whose position is not built in. "
            + "".join(f"Did you mean {each!r}? " for each in close)
            + f'Write [{key}] with position = "[x, y, z] km" in ITRF, or list a station SPK in `kernels`.',
        )
    if not 6300 < np.linalg.norm(fixed_km[0]) < 6400:
        raise model.provenance.error(key, "the position is not on the Earth's surface. Check its unit.")
    return fixed_km, accuracy_m


@lru_cache(maxsize=64)
def _from_spk(kernels: Kernels, name: str, tdb_s: tuple[float, ...]) -> Floats | None:
    """NAIF's code for a DSN station is 399000 plus its number. A frames kernel may give any name a code."""
    identity = station_catalog().identity(name)
    names = [name, identity, *(alias for alias, own in station_catalog().aliases.items() if own == identity)]
    with kernels.loaded(), spice.no_found_check():
        codes = [399000 + number for number in map(dsn_number, names) if number]
        spellings = (each.replace("_", blank) for each in names if each.isascii() for blank in "_ -")
        codes += [code for code, found in map(spice.bodn2c, spellings) if found]
        if (code := next((code for code in codes if coverage(code, loaded_files("SPK"))), None)) is None:
            return None
        return np.array([spice.spkgps(code, time, "ITRF93", 399)[0] for time in tdb_s])

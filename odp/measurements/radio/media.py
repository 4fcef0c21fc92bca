"""Delays along the signal's path: troposphere, ionosphere and solar corona.

The troposphere lengthens every light time. A plasma delays the group and advances the phase by 40.308 TEC / f², in m.
References: Moyer (2003), section 10; IERS Conventions (2010), chapter 9.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from odp.catalog.stations import Site, dsn_number
from odp.core.arrays import Floats, Ints, Mask
from odp.core.constants import LIGHT_KM_S, M_PER_KM, YEAR_S
from odp.ephemeris.stations import Network
from odp.formats.jpl.media import Calibration, Part
from odp.measurements.radio.troposphere import chao_mapping, niell_mapping

_LIGHT_M_S = LIGHT_KM_S * M_PER_KM
_CALIBRATION_HZ = 2295e6
_PLASMA_M3_S2 = 40.308
"""The group delay, in m, is this times the electrons per m², over f²."""
_SUN_RADIUS_KM = 695700.0
_BRIDGE_S = 1.0
"""Adjacent statements leave a millisecond between them."""
_LOWEST_SINE = 0.01


@dataclass(frozen=True)
class MediaModel:
    seasonal: Sequence[Sequence[Calibration]] | None
    """Each station's built-in zenith delays. None leaves the troposphere out."""
    calibrations: Sequence[Sequence[Calibration]]
    """The statements of the media files that hold at each station."""
    calibrated: frozenset[str] = frozenset()
    """Which of "troposphere" and "ionosphere" those files are meant to cover."""
    niell: bool = True
    """Whether the mapping functions are Niell's, or Chao's."""


class SignalLeg(NamedTuple):
    """One leg of each point. A second axis of two is the count's start and its end."""

    stations: Ints
    """Indices into the network."""
    times_s: Floats
    calendar_s: Floats
    """The same times in UTC, as calibrations count it."""
    directions: Floats
    sines: Floats
    """Of the elevation."""
    frequencies_hz: Floats


class LegDelays(NamedTuple):
    troposphere_s: Floats
    ionosphere_s: Floats
    """The group delay. It lengthens range, and shortens Doppler's light time."""
    wet_factors: Floats
    uncalibrated: dict[str, Mask]
    """For "troposphere" and "ionosphere", the points that the arc's files do not cover."""


def leg_delays(media: MediaModel, network: Network, leg: SignalLeg, kind: str, bands: Ints) -> LegDelays:
    """For data of one kind, with these downlink bands."""
    troposphere_m, ionosphere_m, wet_factors = (np.zeros_like(leg.times_s) for _ in range(3))
    uncalibrated = {name: np.zeros(len(leg.stations), dtype=bool) for name in ("troposphere", "ionosphere")}
    for index in np.unique(leg.stations):
        own = [each for each in media.calibrations[index] if kind in each.types]
        rows = np.flatnonzero(leg.stations == index)
        calendar_s, sines = leg.calendar_s[rows], np.maximum(leg.sines[rows], _LOWEST_SINE)
        ionosphere_m[rows], covered = calibrated_m(own, "ionosphere", calendar_s, bands[rows])
        uncalibrated["ionosphere"][rows] = ~covered & ("ionosphere" in media.calibrated)
        if media.niell:
            dry, wet_factors[rows] = niell_mapping(
                sines, network.latitudes_rad[index], network.heights_km[index], calendar_s
            )
        else:
            dry, wet_factors[rows] = chao_mapping(sines)
        if media.seasonal is not None:
            statements = [*media.seasonal[index], *own]
            (dry_m, covered), (wet_m, _) = (
                calibrated_m(statements, part, calendar_s, bands[rows]) for part in ("dry", "wet")
            )
            troposphere_m[rows] = dry * dry_m + wet_factors[rows] * wet_m
            uncalibrated["troposphere"][rows] = ~covered & ("troposphere" in media.calibrated)
    ionosphere_m *= (_CALIBRATION_HZ / leg.frequencies_hz[:, None]) ** 2
    return LegDelays(troposphere_m / _LIGHT_M_S, ionosphere_m / _LIGHT_M_S, wet_factors, uncalibrated)


def holding_at(statements: Sequence[Calibration], name: str, site: Site) -> list[Calibration]:
    """A station's own statements and its complex's. One with a whole zenith delay of its own takes no seasons."""

    def holds(statement: Calibration) -> bool:
        if len(statement.stations) == 1:
            return dsn_number(name) in statement.stations
        shared = site.complex is not None and site.complex.number in statement.stations
        return shared and not (site.zenith_m and statement.form == "trig")

    return list(filter(holds, statements))


def is_seasonal(statement: Calibration) -> bool:
    """Whether it is a model that lasts for years, and not a correction to one. An open span does not tell which."""
    length_s = statement.end_calendar_s - statement.start_calendar_s
    if np.isfinite(length_s):
        return length_s > YEAR_S
    return statement.form == "trig" or (statement.part == "dry" and statement.coefficients[0] > 1.0)


def calibrated_m(statements: Sequence[Calibration], part: Part, calendar_s: Floats, bands: Ints) -> tuple[Floats, Mask]:
    """One part's delay at (points, 2) times, and which points have a statement that is not seasonal.

    Seasonal and daily statements add, as do a complex's and a station's. Two of one sort never do: a measured
    one holds over a prediction, and a later over an earlier. Both ends of a count take the same statement.
    """
    middles_s = calendar_s.mean(axis=1)
    order = np.argsort(middles_s)
    ascending_s = middles_s[order]
    layers: dict[tuple[bool, bool], Floats] = defaultdict(lambda: np.zeros_like(calendar_s))
    covered = np.zeros(len(calendar_s), dtype=bool)
    for statement in sorted((each for each in statements if each.part == part), key=lambda each: not each.predicted):
        span_s = [statement.start_calendar_s - _BRIDGE_S, statement.end_calendar_s + _BRIDGE_S]
        rows = order[slice(*np.searchsorted(ascending_s, span_s))]
        if (rows := rows[bands[rows] == statement.band] if statement.band else rows).size:
            per_station = len(statement.stations) == 1 and part != "ionosphere"
            layers[is_seasonal(statement), per_station][rows] = statement.delay_m(calendar_s[rows])
            covered[rows] |= not is_seasonal(statement)
    return sum(layers.values(), np.zeros_like(calendar_s)), covered


def corona_delay_s(power: int, sun_km: Floats, directions: Floats, length_km: Floats, frequencies_hz: Floats) -> Floats:
    """The group delay of one electron per cm³ at the Sun's surface, falling as r^-power. `sun_km` is from the station.

    Along a ray that passes the Sun at p, ∫ ds / rⁿ = p^(1-n) ∫ cosⁿ⁻² θ dθ, with θ from its nearest point.
    """
    along = np.sum(sun_km * directions, axis=-1) / _SUN_RADIUS_KM
    nearest = np.maximum(np.linalg.norm(np.cross(sun_km, directions), axis=-1) / _SUN_RADIUS_KM, 1e-3)
    first, last = np.arctan2(-along, nearest), np.arctan2(length_km / _SUN_RADIUS_KM - along, nearest)
    nodes, weights = np.polynomial.legendre.leggauss(12)
    half = (last - first) / 2
    integral = (
        sum(w * np.cos(first + half * (1 + x)) ** (power - 2) for x, w in zip(nodes, weights, strict=True)) * half
    )
    electrons_per_m2 = 1e6 * _SUN_RADIUS_KM * M_PER_KM * integral / nearest ** (power - 1)
    return _PLASMA_M3_S2 * electrons_per_m2 / frequencies_hz**2 / _LIGHT_M_S

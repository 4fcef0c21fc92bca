"""How a zenith delay grows at lower elevations, and the DSN's seasonal zenith delays.

    delay = dry zenith delay × m_dry(E) + wet zenith delay × m_wet(E)

E is the elevation above the geodetic horizon, without refraction. Delays are one-way, in m.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import erfa
import numpy as np

from odp.catalog.stations import Site, station_catalog
from odp.core.arrays import Floats
from odp.core.constants import DAY_S, M_PER_KM, YEAR_S
from odp.formats.jpl.media import COMPLEXES, Calibration, Form, Part

# Niell (1996): the coefficients a, b and c at these latitudes.
_LATITUDES_DEG = (15.0, 30.0, 45.0, 60.0, 75.0)
_DRY_MEAN = (
    (1.2769934e-3, 1.2683230e-3, 1.2465397e-3, 1.2196049e-3, 1.2045996e-3),
    (2.9153695e-3, 2.9152299e-3, 2.9288445e-3, 2.9022565e-3, 2.9024912e-3),
    (62.610505e-3, 62.837393e-3, 63.721774e-3, 63.824265e-3, 64.258455e-3),
)
_DRY_SEASONAL = (
    (0.0, 1.2709626e-5, 2.6523662e-5, 3.4000452e-5, 4.1202191e-5),
    (0.0, 2.1414979e-5, 3.0160779e-5, 7.2562722e-5, 11.723375e-5),
    (0.0, 9.0128400e-5, 4.3497037e-5, 84.795348e-5, 170.37206e-5),
)
_DRY_PER_KM = (2.53e-5, 5.49e-3, 1.14e-3)
_WET = (
    (5.8021897e-4, 5.6794847e-4, 5.8118019e-4, 5.9727542e-4, 6.1641693e-4),
    (1.4275268e-3, 1.5138625e-3, 1.4572752e-3, 1.5007428e-3, 1.7599082e-3),
    (4.3472961e-2, 4.6729510e-2, 4.3908931e-2, 4.4626982e-2, 5.4736038e-2),
)
_MIDWINTER_S = 26.5 * DAY_S
"""28 January, from J2000."""
_SEASONAL_START_S = -10227.5 * DAY_S
"""1972-01-01, from J2000."""
_SEA_LEVEL_DRY_M, _SCALE_HEIGHT_KM, _USUAL_WET_M = 2.3, 8.6, 0.1
_SAME_AIR_KM = 50.0


def niell_mapping(sines: Floats, latitude_rad: float, height_km: float, j2000_s: Floats) -> tuple[Floats, Floats]:
    """The dry and wet factors: m = (1 + a / (1 + b / (1 + c))) / (sin E + a / (sin E + b / (sin E + c))).

    The dry one has a seasonal term, and one for the station's height.
    Reference: Niell (1996), Global mapping functions for the atmosphere delay at radio wavelengths, JGR 101.
    """

    def here(table: tuple[tuple[float, ...], ...]) -> Floats:
        return np.array([np.interp(abs(np.degrees(latitude_rad)), _LATITUDES_DEG, row) for row in table])

    def fraction(a: Floats | float, b: Floats | float, c: Floats | float) -> Floats:
        return (1 + a / (1 + b / (1 + c))) / (sines + a / (sines + b / (sines + c)))

    winter = np.sign(latitude_rad) * np.cos(2 * np.pi * (j2000_s - _MIDWINTER_S) / YEAR_S)
    dry = fraction(*(mean - swing * winter for mean, swing in zip(here(_DRY_MEAN), here(_DRY_SEASONAL), strict=True)))
    return dry + height_km * (1 / sines - fraction(*_DRY_PER_KM)), fraction(*here(_WET))


def chao_mapping(sines: Floats) -> tuple[Floats, Floats]:
    """m = 1 / (sin E + A / (tan E + B)). Reference: Chao (1974), JPL Technical Report 32-1587."""
    tangents = sines / np.sqrt(1 - sines**2 + 1e-30)
    return 1 / (sines + 0.00143 / (tangents + 0.0445)), 1 / (sines + 0.00035 / (tangents + 0.017))


def air_above(name: str, fixed_km: Floats, height_km: float) -> Site:
    """The catalog's site whose troposphere holds at a place: the station's own, or else the nearest, scaled for height.

    Far from them all it is a standard atmosphere, whose dry zenith delay is 2.3 m × exp(-height / 8.6 km).
    """
    catalog = station_catalog()
    known = [(own, site) for own, sites in catalog.sites.items() for site in sites]
    near = sorted(
        (own != catalog.identity(name), distance_km, index)
        for index, (own, site) in enumerate(known)
        if (site.complex or site.zenith_m) and (distance_km := math.dist(site.position_km, fixed_km)) < _SAME_AIR_KM
    )
    if not near:
        return Site(
            tuple(fixed_km), zenith_m=(_SEA_LEVEL_DRY_M * math.exp(-height_km / _SCALE_HEIGHT_KM), _USUAL_WET_M)
        )
    is_other, _, index = near[0]
    site = known[index][1]
    if not is_other:
        return site
    lower_km = erfa.gc2gd(erfa.WGS84, np.multiply(site.position_km, M_PER_KM))[2] / M_PER_KM - height_km
    dry_m = site.zenith_m[0] if site.zenith_m else site.complex.dry_m[0] if site.complex else 0.0
    more_m = dry_m * math.expm1(lower_km / _SCALE_HEIGHT_KM)
    zenith_m = (dry_m + more_m, site.zenith_m[1]) if site.zenith_m else None
    return replace(site, dry_offset_m=site.dry_offset_m + more_m, zenith_m=zenith_m)


def seasonal_model(site: Site) -> list[Calibration]:
    """A site's built-in zenith delays, as the statements that a calibration file would hold."""

    def statement(part: Part, stations: range, coefficients: Sequence[float]) -> Calibration:
        terms = tuple(coefficients) if len(coefficients) == 1 else (YEAR_S, *coefficients)
        form: Form = "const" if len(terms) == 1 else "trig"
        return Calibration(part, stations, 0, _SEASONAL_START_S, _SEASONAL_START_S + 300 * YEAR_S, form, terms, False)

    alone = range(1)
    if site.zenith_m or site.complex is None:
        dry_m, wet_m = site.zenith_m or (_SEA_LEVEL_DRY_M, _USUAL_WET_M)
        return [statement("dry", alone, [dry_m]), statement("wet", alone, [wet_m])]
    shared = COMPLEXES[f"C{site.complex.number}"]
    return [
        statement("dry", shared, site.complex.dry_m),
        statement("wet", shared, site.complex.wet_m),
        statement("dry", alone, [site.dry_offset_m]),
    ]

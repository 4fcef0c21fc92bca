"""Values that no mission could have, and so must be slips of a unit or an exponent.

The bounds are wide. They admit a CubeSat and a space station, Phobos and Jupiter, a solar probe and a solar sail.
"""

import math
import re
from collections.abc import Iterator
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

from pydantic import BaseModel

from odp.arc.fields import Estimable
from odp.core.constants import DAY_S, M_PER_KM

if TYPE_CHECKING:
    from odp.arc.schema import Arc


class Bounds(NamedTuple):
    least: float
    most: float
    unit: str = ""
    size: float = 1.0
    """That unit, in the arc's own."""


def _either_sign(most: float, unit: str = "", size: float = 1.0) -> Bounds:
    return Bounds(-most, most, unit, size)


_DEG = "deg", math.pi / 180
_ATMOSPHERE = "drag.*.atmosphere"

BOUNDS = {
    "**.dec **.pole_dec **.latitude **.min_elevation": _either_sign(90, *_DEG),
    "**.ra **.pole_ra **.west_longitude **.b_angle": _either_sign(720, *_DEG),
    "**.min_sun_angle **.max_phase **.half_angle **.pointing_error opnav.pointing_sigma": Bounds(0, 180, *_DEG),
    "**.ascending_node **.argument_of_periapsis **.true_anomaly": _either_sign(720, *_DEG),
    "**.elements.inclination": Bounds(0, 180, *_DEG),
    "**.elements.semi_major_axis **.elements.periapsis **.elements.apoapsis": _either_sign(1e11, "km"),
    "**.elements.eccentricity": Bounds(0, 1e15),
    "**.elements.mean_anomaly": _either_sign(1e18, *_DEG),
    "spacecraft.mass generator.reference_mass": Bounds(0.1, 1e6, "kg"),
    "spacecraft.position": _either_sign(1e11, "km"),
    "bodies.*.position bodies.*.offset": _either_sign(2e10, "km"),
    "spacecraft.velocity bodies.*.velocity **.v_inf": _either_sign(700, "km/s"),
    "bodies.*.gm": Bounds(0, 2e11, "km3/s2"),
    "bodies.*.radius bodies.*.gravity_radius bodies.*.ellipsoid": Bounds(1e-3, 1e6, "km"),
    "bodies.*.harmonics.*": _either_sign(1),
    "impulses.*.dv impulses.*.magnitude burns.*.dv burns.*.magnitude": _either_sign(30, "km/s"),
    "thrust.*.dv thrust.*.magnitude drag.*.impulse.dv": _either_sign(30, "km/s"),
    "burns.*.thrust": Bounds(1e-9, 1e8, "N"),
    "burns.*.isp": Bounds(10, 1e5, "s"),
    "burns.*.duration": Bounds(1e-6, 4e8, "s"),
    "generator.acceleration": _either_sign(1e-6, "km/s2"),
    "stochastics.*.sigma": Bounds(0, 1e-2, "km/s2"),
    "sunlight.area drag.*.area.constant drag.*.area.components.*.area": Bounds(0, 1e6, "m2"),
    "drag.*.cd sunlight.scale profiles.*.scale": _either_sign(1000),
    f"{_ATMOSPHERE}.density {_ATMOSPHERE}.densities": Bounds(0, 1000, "kg/m3"),
    f"{_ATMOSPHERE}.scale_height {_ATMOSPHERE}.scale_heights": Bounds(0.1, 1e6, "km"),
    "tracking.doppler.sigma": Bounds(1e-6, 1e7, "mm/s", 1e-6),
    "simulation.doppler_noise": Bounds(0, 1e7, "mm/s", 1e-6),
    "tracking.range.sigma": Bounds(1e-6, 1e9, "m", 1e-3),
    "**.weight_factor opnav.sigma_scale prior.sigma_scale.*": Bounds(1e-9, 1e9),
    "simulation.pass_length": Bounds(0, 24, "h", DAY_S / 24),
    "stations.sites.*.velocity": _either_sign(10, "m/yr", 1e-3 / (365.25 * DAY_S)),
    "stations.zenith_delay": _either_sign(100, "m", 1e-3),
    "filter.tolerance": Bounds(1e-12, 1e6),
    "filter.outlier_sigmas": Bounds(1, math.inf),
    # A double holds 10 km/s to 2e-9 mm/s.
    "integrator.tolerance": Bounds(1e-10, 1e4, "mm/s", 1e-6),
}
"""By dotted path, in which * is any one name and ** any run of them. They hold for each number of a vector."""

_LARGEST_SIGMA = 1e20
_EARTH_RADII_KM = 6300.0, 6450.0
_MOST_DRAG_M2_KG, _MOST_SUNLIGHT_M2_KG = 1.0, 100.0
_MOST_THRUST_M_S2 = 1000.0
_GRAMS = re.compile(r"(?i)[\d.\s\[](?:m?g|(?:milli)?gram(?:me)?s?)\]?\s*$")


def check_plausible(arc: "Arc") -> None:
    for path, value in _numbers(arc, ""):
        numbers = (value.value or ()) if isinstance(value, Estimable) else value
        if isinstance(value, Estimable) and max(value.sigma or (0,)) > _LARGEST_SIGMA:
            raise arc.error(f"{path}.sigma", "is too large to compute with. Check its unit and its exponent.")
        if (bounds := _bounds_of(path)) is not None:
            for number in numbers:
                _check_within(arc, path.replace(".harmonics.", "."), number / bounds.size, bounds)
    _check_mass(arc)
    for name, site in arc.stations.sites.items():
        if site.position and not _EARTH_RADII_KM[0] < (radius_km := math.hypot(*site.position)) < _EARTH_RADII_KM[1]:
            raise arc.error(
                f"stations.sites.{name}.position",
                f"is {radius_km:.6g} km from the Earth's centre, and so not on the ground. Give ITRF x, y and z.",
            )


def _check_within(arc: "Arc", path: str, number: float, bounds: Bounds) -> None:
    slack = 1 + 1e-12  # for the rounding of units
    if not bounds.least * (slack if bounds.least < 0 else 1 / slack) <= number <= bounds.most * slack:
        unit = f" {bounds.unit}".rstrip()
        allowed = (
            f"between {bounds.least:g} and {bounds.most:g}" if bounds.most < math.inf else f"above {bounds.least:g}"
        )
        raise arc.error(
            path, f"{number:.6g}{unit} cannot be right: it must lie {allowed}{unit}. Check it and its unit."
        )


def _check_mass(arc: "Arc") -> None:
    """A mass that is possible by itself, but not for this spacecraft."""
    mass_kg, table = arc.spacecraft.mass, arc.source.document.get("spacecraft", {})
    written = table.get("mass") if isinstance(table, dict) else None
    written = written.get("value") if isinstance(written, dict) else written
    if mass_kg < 100 and _GRAMS.search(str(written)):
        raise arc.error("spacecraft.mass", f"{written!r} is only {mass_kg:g} kg. If that is meant, write it in kg.")
    areas = [("sunlight.area", arc.sunlight.area, _MOST_SUNLIGHT_M2_KG)] if arc.sunlight else []
    for body, drag in arc.drag.items():
        if drag.area is not None and drag.impulse is None:
            parts = (drag.area.components or {}).values()
            sizes_m2 = [each.area for each in parts if each.area]
            sizes_m2 += [2 * each.radius * (each.length or each.radius) for each in parts if each.radius]
            areas.append((f"drag.{body}.area", drag.area.constant or max(sizes_m2, default=0.0), _MOST_DRAG_M2_KG))
    for key, area_m2, most in areas:
        if area_m2 > most * mass_kg:
            fault = f"{mass_kg:g} kg is too light for the {area_m2:.3g} m² of {key}: the limit is {most:g} m²/kg."
            raise arc.error("spacecraft.mass", f"{fault} Check both, and their units.")
    for name, burn in arc.burns.items():
        if burn.thrust and burn.thrust.value and burn.thrust.value[0] > _MOST_THRUST_M_S2 * mass_kg:
            fault = f"gives {mass_kg:g} kg over {_MOST_THRUST_M_S2 / M_PER_KM:g} km/s²."
            raise arc.error(f"burns.{name}.thrust", f"{fault} Check it and the mass, and their units.")


def path_pattern(path: str) -> str:
    """The regular expression of one of the paths in BOUNDS."""
    return re.escape(path).replace(r"\*\*", ".+").replace(r"\*", "[^.]+")


_PATTERNS = [(re.compile("|".join(map(path_pattern, paths.split()))), bounds) for paths, bounds in BOUNDS.items()]


@lru_cache(maxsize=4096)
def _bounds_of(path: str) -> Bounds | None:
    return next((bounds for pattern, bounds in _PATTERNS if pattern.fullmatch(path)), None)


def _numbers(value: object, path: str) -> Iterator[tuple[str, Estimable | tuple[float, ...]]]:
    if isinstance(value, float):
        yield path, (value,)
    elif isinstance(value, Estimable) or (isinstance(value, tuple) and all(isinstance(n, float) for n in value)):
        yield path, value
    elif isinstance(value, BaseModel | dict) and path.rpartition(".")[2] not in ("cases", "truth"):
        for key, item in (vars(value) if isinstance(value, BaseModel) else value).items():
            yield from _numbers(item, f"{path}.{key}" if path else key)

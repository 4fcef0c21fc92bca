"""The units that results carry in their fields' names, and those results as astropy's Quantity and Time."""

import dataclasses
import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar

import numpy as np

from odp.core.errors import InputError

_SUFFIXES = {
    **{"tdb_s": "TDB s", "km3_s2": "km3/s2", "km_s2": "km/s2", "kg_m3": "kg/m3", "kg_m2": "kg m2", "a_m2": "A m2"},
    **{
        "km_s": "km/s",
        "mm_s": "mm/s",
        "m_s": "m/s",
        "rad_s": "rad/s",
        "deg_s": "deg/s",
        "n_m_s": "N m s",
        "n_m": "N m",
    },
    **{"days": "d", "px": "pix", "hz": "Hz", "percent": "%"},
    **{unit: unit for unit in ("km", "m2", "m", "kg", "deg", "mrad", "rad", "arcsec", "s")},
}
"""Of two that fit a name, the first holds."""
_Value = TypeVar("_Value")


def split_unit(name: str) -> tuple[str, str]:
    """`v_inf_km_s` is ("v_inf", "km/s"). A name with no unit has ""."""
    ends = ((name.removesuffix(f"_{end}"), unit) for end, unit in _SUFFIXES.items() if name.endswith(f"_{end}"))
    return next(ends, (name, ""))


def takes_quantities(function: Callable[..., _Value]) -> Callable[..., _Value]:
    """Let each argument be an astropy Quantity too, which is converted to the unit that its name gives."""
    signature = inspect.signature(function)

    def plain(name: str, value: Any) -> Any:
        try:
            if not hasattr(value, "to_value"):
                return value
            return value.to_value(unit) if (unit := split_unit(name)[1]) else value.decompose().value  # a direction
        except ValueError as error:
            raise InputError(f"{function.__name__}: {name}: {error}.") from None

    @wraps(function)
    def converting(*arguments: Any, **keywords: Any) -> _Value:
        given = signature.bind(*arguments, **keywords).arguments
        return function(**{name: plain(name, value) for name, value in given.items()})

    return converting


def field_quantity(record: Any, name: str) -> Any:
    """A numeric field, named with or without its unit, with that unit attached."""
    names = [field.name for field in dataclasses.fields(record)]
    with_units = {split_unit(each)[0]: each for each in names if split_unit(each)[1]}
    field = with_units.get(name, name)
    if field not in names:
        raise AttributeError(f"{type(record).__name__} has no quantity {name!r}. It has: {', '.join(with_units)}.")
    try:
        return _with_unit(getattr(record, field), split_unit(field)[1] or getattr(record, "unit", ""))
    except TypeError:
        raise AttributeError(f"{field} of {type(record).__name__} is not a number.") from None


def _with_unit(value: Any, unit: str) -> Any:
    from astropy import units
    from astropy.time import Time

    if value is None:
        return None
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        own = {key: "s" if key == "sigma" and unit == "TDB s" else unit for key in vars(value)}
        return dataclasses.replace(value, **{key: _with_unit(getattr(value, key), own[key]) for key in own})
    if np.asarray(value).dtype.kind not in "fiu":
        raise TypeError
    if unit != "TDB s":
        return units.Quantity(value, unit)
    if not np.isfinite(value).all():
        return None
    days, rest_s = np.divmod(value, 86400.0)
    time = Time(2451545.0 + days, rest_s / 86400.0, format="jd", scale="tdb", precision=6)
    time.format = "isot"
    return time

"""Units as people write them: `km/s`, `KM/SEC`, `kilometres per second`. astropy does the algebra."""

import math
import re
import unicodedata
import warnings
from functools import cache, lru_cache
from typing import Any

from odp.core.constants import LIGHT_KM_S
from odp.core.errors import InputError
from odp.core.text import excerpt

_PREFIXES = {"": "", "nano": "n", "micro": "u", "milli": "m", "centi": "c", "kilo": "k", "mega": "M", "giga": "G"}
_PREFIXED = {
    "m": "meter metre",
    "s": "second sec",
    "g": "gram gramme",
    "rad": "radian rad",
    "N": "newton",
    "Hz": "hertz",
    "T": "tesla",
    "W": "watt",
}
_UNPREFIXED = {
    "ms": "msec",
    "us": "usec",
    "ns": "nsec",
    "min": "minute min",
    "h": "hour hr",
    "d": "day",
    "wk": "week wk",
    "yr": "year yr",
    "km": "km",
    "kg": "kilogram kg",
    "t": "tonne",
    "deg": "degree deg",
    "mdeg": "millidegree",
    "arcmin": "arcminute arcmin",
    "arcsec": "arcsecond arcsec asec",
    "mas": "milliarcsecond milliarcsec",
    "K": "kelvin",
    "%": "percent pct",
    "pix": "pixel px",
    "cycle": "rev revolution",
    "ft": "foot feet",
    "lb": "lb lbm",
}
_WORDS = {
    word + plural: symbol
    for symbol, words in [
        *(
            (short + symbol, " ".join(prefix + word for word in words.split()))
            for prefix, short in _PREFIXES.items()
            for symbol, words in _PREFIXED.items()
        ),
        *_UNPREFIXED.items(),
    ]
    for word in words.split()
    for plural in ("", "s")
} | {"per": "/", "kps": "km/s", "mps": "m/s", "kph": "km/h", "cc": "cm3"}
"""Units written as words, in lower case, and their symbols."""
_CAPITALS = {
    each.lower(): each
    for each in ["N", "kN", "mN", "uN", "nN", "Hz", "kHz", "GHz", "K", "T", "nT", "uT", "W", "A", "RU"]
}
_CAPITALS |= {f"{prefix}nm{time}": f"({prefix}N m {time})" for prefix in ("", "m", "u") for time in ("", "s")}
"""Symbols that have capitals, or a space, by their spelling in lower case."""
_SIGNS = str.maketrans(
    {"°": " deg", "º": " deg", "µ": "u", "μ": "u", "·": " ", "⋅": " ", "×": " ", "−": "-", "″": "arcsec"}
)
_POWERS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-")
_MEGA = re.compile(r"(?<![A-Za-z])M(?:m|s|g|rad|N|Nm|Nms|as)(?![A-Za-z])")
_EXAMPLES = {"rad": "deg"}
_COMMON = {
    "km": {"m": 0.001, "cm": 1e-05, "mm": 1e-06},
    "km/s": {"m/s": 0.001, "cm/s": 1e-05, "mm/s": 1e-06, "m/yr": 3.168808781402895e-11, "mm/yr": 3.168808781402895e-14},
    "km/s2": {"m/s2": 0.001, "mm/s2": 1e-06},
    "s": {"ms": 0.001, "min": 60.0, "h": 3600.0, "d": 86400.0, "yr": 31557600.0},
    "rad": {
        "deg": 0.017453292519943295,
        "mrad": 0.001,
        "urad": 1e-06,
        "arcsec": 4.84813681109536e-06,
        "mas": 4.84813681109536e-09,
    },
    "rad/s": {"mas/yr": 1.5362818500441604e-16},
    "kg/m3": {"g/cm3": 999.9999999999999},
    "": {"%": 0.01},
}
"""astropy's own sizes of the commonest units, by the internal unit. Most arcs then need not wait for its import."""


class UnitError(InputError):
    """A unit that is unknown, of the wrong kind, or doubtful."""


def example_unit(internal: str) -> str:
    """The unit in which people usually write what odp holds in `internal`."""
    return _EXAMPLES.get(internal, internal)


@lru_cache(maxsize=4096)
def unit_size(written: str, internal: str, *, scaled: bool = False) -> float:
    """How many of the internal unit make one of the unit as written. With `scaled`, `1e-12 kg/m3` is a unit too.

    The letters' case matters only where both readings are of the right kind.
    """
    if written == internal:
        return 1.0
    text, example = _in_symbols(written[:100]), example_unit(internal)
    typed = written.replace("µ", "u")
    if (mega := _MEGA.search(typed)) and written != "Mg" and _size(_any_case(text), internal, scaled):
        milli = written.replace(mega[0], f"m{mega[0][1:]}")
        raise UnitError(f"{excerpt(written)} says mega. Write {milli!r} for milli, or else use {example!r}")
    if "mhz" in text.lower() and not re.search("[mM]Hz", text):
        raise UnitError(f"{excerpt(written)} could be millihertz or megahertz. Write 'mHz' or 'MHz'")
    spellings = (text, _any_case(text))
    for spelled in spellings:
        if size := _size(spelled, internal, scaled):
            return size
    if all(_parsed(spelled) is None for spelled in spellings):
        raise UnitError(f"{excerpt(written)} is not a unit. Write one like {example or '%'!r}")
    remedy = f"one like {example!r}" if internal else "none"
    raise UnitError(f"{excerpt(written)} is the wrong kind of unit. Write {remedy}")


def is_unit(written: str) -> bool:
    text = _in_symbols(written[:100])
    return any(_parsed(spelled) is not None for spelled in (text, _any_case(text)))


def _in_symbols(written: str) -> str:
    text = unicodedata.normalize("NFKC", written.strip().translate(_SIGNS).translate(_POWERS)).removesuffix(".")
    if re.fullmatch(r"\[[^\[\]]*\]|\([^()]*\)", text):
        text = text[1:-1]
    text = re.sub(r"(?i)\barc[ -](?=sec|min)", "arc", text)
    text = re.sub(r"[A-Za-z]+", lambda word: _WORDS.get(word[0].lower(), word[0]), text)
    for words, power in (("sq|square|squared", 2), ("cu|cubic|cubed", 3)):
        text = re.sub(rf"(?i)\b(?:{words})\.? ([A-Za-z]+)", rf"\g<1>{power}", text)
        text = re.sub(rf"(?i)([A-Za-z]+) (?:{words})\b", rf"\g<1>{power}", text)
    text = re.sub(r"(?<=[A-Za-z])[-.](?=[A-Za-z])", " ", text)  # N-m, kg.m2
    return re.sub(r"\s*/\s*", "/", text).strip()


def _any_case(text: str) -> str:
    return re.sub(r"[a-z]+", lambda word: _CAPITALS.get(word[0], word[0]), text.lower())


def _size(text: str, internal: str, scaled: bool) -> float | None:
    if common := _COMMON.get(internal, {}).get(text):
        return common
    unit, wanted = _parsed(text), _parsed(internal)
    if unit is None or not unit.is_equivalent(wanted) or not (scaled or unit.scale == 1):
        return None
    try:
        size = float(unit.to(wanted))
    except (ArithmeticError, TypeError):
        return None
    return size if 0 < size < math.inf else None


@lru_cache(maxsize=4096)
def _parsed(text: str) -> Any:
    from astropy import units

    with warnings.catch_warnings(), units.add_enabled_units(_more_units()):
        warnings.simplefilter("ignore")
        try:
            unit = units.Unit(text)
        except (ValueError, TypeError, ArithmeticError, RecursionError):
            return None
    return unit if isinstance(unit, units.UnitBase) else None


@cache
def _more_units() -> list[Any]:
    from astropy import units
    from astropy.units import imperial

    return [
        # One range unit is 1498/221 cycles of a 7.175 GHz uplink, there and back.
        units.def_unit("RU", LIGHT_KM_S / 2 * 1498 / 221 / 7.175e9 * units.km),
        units.def_unit("rpm", 2 * math.pi / 60 * units.rad / units.s),
        imperial.ft,
        imperial.lb,
        imperial.lbf,
    ]

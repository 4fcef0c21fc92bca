"""Times: read from text, converted between scales, and written.

An arc's times are `tdb_s`: geocentric TDB seconds from J2000, good to 30 ns in a double. Data tags are `tai_ns`:
whole nanoseconds of TAI from 2000-01-01T12:00:00 TAI. `calendar_ns` counts UTC from 2000-01-01T12:00:00 UTC as if
every day had 86400 s, as DSN files do. Leap seconds are those built into ERFA.
"""

import re
from collections.abc import Sequence
from datetime import date

import erfa
import numpy as np

from odp.core.arrays import Floats, Ints
from odp.core.constants import DAY_S
from odp.core.errors import InputError
from odp.core.interop.values import TimeLike, time_text
from odp.core.maths.interpolation import by_cubics
from odp.core.spelling.names import unquoted
from odp.core.spelling.times import DAY_NS as DAY_NS
from odp.core.spelling.times import DAY_ZERO, SCALES, UnreadableTimeError, day_number, read_time
from odp.core.spelling.times import NS_PER_S as NS_PER_S
from odp.core.text import excerpt

_NOON_NS = DAY_NS // 2
_AHEAD_OF_TAI_NS = {"TAI": 0, "TT": 32_184_000_000, "GPS": -19 * NS_PER_S}
_J2000_JD = 2451545
_MANY_TAGS = 32
_TDB_STEP_S = 10800.0

_LEAPS = [leap for leap in erfa.leap_seconds.get() if leap["year"] >= 1972]
_LEAP_DAYS = np.array([date(leap["year"], leap["month"], 1).toordinal() - DAY_ZERO for leap in _LEAPS], np.int64)
_LEAP_CALENDAR_NS = _LEAP_DAYS * DAY_NS - _NOON_NS
_TAI_MINUS_UTC_NS = np.array([int(leap["tai_utc"]) * NS_PER_S for leap in _LEAPS], np.int64)
_FIRST_UTC_DAY = int(_LEAP_DAYS[0])
_LONG_DAYS = frozenset((_LEAP_DAYS[1:] - 1).tolist())

_ISO = re.compile(r"(\d{4}-(?:\d\d-\d\d|\d{3}))[T ]([01]\d|2[0-3]):([0-5]\d):([0-5]\d)(?:\.(\d{0,9}))?", re.ASCII)


def parse_time(text: TimeLike, default_scale: str | None = None) -> float:
    """The `tdb_s` of a time as people write it. A scale in the text comes before the default."""
    day, ns_of_day, scale = _read(time_text(text), default_scale)
    if scale == "TDB":
        return (day * DAY_NS + ns_of_day - _NOON_NS) / NS_PER_S
    return float(tdb_s_from_tai_ns(_tai_ns(np.array([day]), np.array([ns_of_day]), scale))[0])


def parse_tags(texts: Sequence[str], scale: str) -> Ints:
    """The `tai_ns` of many times in one scale, to the nanosecond."""
    scale = scale_named(scale)
    if len(texts) < _MANY_TAGS or (days_and_ns := _read_alike_tags(texts, scale)) is None:
        days_and_ns = np.array([_read_tag(text, scale) for text in texts], np.int64).reshape(-1, 2)
    return _tai_ns(days_and_ns[:, 0], days_and_ns[:, 1], scale)


def parse_times(texts: Sequence[str], scale: str) -> Floats:
    """The `tdb_s` of many times in one scale."""
    if scale_named(scale) != "TDB":
        return tdb_s_from_tai_ns(parse_tags(texts, scale))
    days_and_ns = (_read_tag(text, "TDB") for text in texts)
    return np.array([(day * DAY_NS + ns_of_day - _NOON_NS) / NS_PER_S for day, ns_of_day in days_and_ns], float)


def scale_named(name: str) -> str:
    """UTC, TDB, TT, TAI or GPS, from any of their names."""
    scale = SCALES.get(unquoted(name).upper())
    if scale is None:
        raise InputError(f"the time scale {excerpt(name)} is not supported. Use UTC, TDB (or ET), TT, TAI or GPS.")
    return scale


def tdb_s_from_tai_ns(tai_ns: Ints) -> Floats:
    whole_s, rest_ns = np.divmod(np.asarray(tai_ns, np.int64) + _AHEAD_OF_TAI_NS["TT"], NS_PER_S)
    rest_s = rest_ns / NS_PER_S
    return whole_s + (rest_s + tdb_minus_tt_s(whole_s + rest_s))


def clock_s(tai_ns: Ints, epoch_tdb_s: float) -> Floats:
    """A station clock's time as an offset, which keeps its digits: TT less the epoch's TDB."""
    whole_s = int(epoch_tdb_s)
    return (tai_ns + (_AHEAD_OF_TAI_NS["TT"] - whole_s * NS_PER_S)) / NS_PER_S - (epoch_tdb_s - whole_s)


def tai_ns_from_tdb_s(tdb_s: Floats) -> Ints:
    return _tai_ns_from_tdb_ns(_nanoseconds(tdb_s))


def tai_ns_from_calendar_ns(calendar_ns: Ints) -> Ints:
    return calendar_ns + _TAI_MINUS_UTC_NS[np.searchsorted(_LEAP_CALENDAR_NS[1:], calendar_ns, side="right")]


def calendar_ns_from_tai_ns(tai_ns: Ints) -> Ints:
    """A leap second has no count of its own: it reads as the first second of the next day."""
    return tai_ns - _TAI_MINUS_UTC_NS[_leaps_before(tai_ns)]


def tdb_minus_tt_s(time_s: Floats) -> Floats:
    """ERFA's full series at the geocentre, at TT or TDB seconds from J2000.

    Cubics through a fixed three-hour grid follow it to 1e-13 s, at a small part of the cost.
    """
    return by_cubics(lambda nodes_s: erfa.dtdb(_J2000_JD, nodes_s / DAY_S, 0.0, 0.0, 0.0, 0.0), time_s, _TDB_STEP_S)


def format_time(tdb_s: float, scale: str = "TDB", decimals: int = 3) -> str:
    """Like `2005-09-07T08:13:02.800 TDB`."""
    return f"{format_times(np.array([tdb_s]), scale, decimals)[0]} {scale_named(scale)}"


def format_times(tdb_s: Floats, scale: str = "TDB", decimals: int = 9) -> list[str]:
    """Like `2005-09-07T08:13:02.800000000`, without the scale's name."""
    if scale_named(scale) == "TDB":
        return _iso(_nanoseconds(tdb_s), decimals)
    return format_tags(tai_ns_from_tdb_s(tdb_s), scale, decimals)


def format_tags(tai_ns: Ints, scale: str = "UTC", decimals: int = 9) -> list[str]:
    """Like `2005-09-07T08:13:02.800000000`, without the scale's name."""
    scale, tai_ns = scale_named(scale), np.asarray(tai_ns, np.int64)
    if scale == "TDB":
        tt_ns = tai_ns + _AHEAD_OF_TAI_NS["TT"]
        return _iso(tt_ns + _nanoseconds(tdb_minus_tt_s(tt_ns / NS_PER_S)), decimals)
    if scale != "UTC":
        return _iso(tai_ns + _AHEAD_OF_TAI_NS[scale], decimals)
    tai_ns = _rounded(tai_ns, decimals)
    leaping = _leaps_before(tai_ns + NS_PER_S) != _leaps_before(tai_ns)
    texts = _iso(calendar_ns_from_tai_ns(tai_ns) - leaping * NS_PER_S, decimals)
    for row in np.flatnonzero(leaping):
        texts[row] = texts[row].replace("23:59:59", "23:59:60")
    return texts


def _iso(count_ns: Ints, decimals: int) -> list[str]:
    moments = np.datetime64("2000-01-01T12:00", "ns") + _rounded(count_ns, decimals).astype("m8[ns]")
    length = 20 + decimals if decimals else 19
    return [text[:length] for text in np.datetime_as_string(moments).tolist()]


def _rounded(count_ns: Ints, decimals: int) -> Ints:
    step_ns = 10 ** max(9 - decimals, 0)
    return (count_ns + step_ns // 2) // step_ns * step_ns


def _nanoseconds(seconds: Floats) -> Ints:
    whole = np.floor(seconds)
    return whole.astype(np.int64) * NS_PER_S + np.rint((seconds - whole) * NS_PER_S).astype(np.int64)


def _leaps_before(tai_ns: Ints) -> Ints:
    return np.searchsorted((_LEAP_CALENDAR_NS + _TAI_MINUS_UTC_NS)[1:], tai_ns, side="right")


def _tai_ns_from_tdb_ns(tdb_ns: Ints) -> Ints:
    return tdb_ns - _nanoseconds(tdb_minus_tt_s(tdb_ns / NS_PER_S)) - _AHEAD_OF_TAI_NS["TT"]


def _tai_ns(days: Ints, ns_of_day: Ints, scale: str) -> Ints:
    midnight_ns = days.astype(np.int64) * DAY_NS - _NOON_NS
    if scale == "UTC":
        return tai_ns_from_calendar_ns(midnight_ns) + ns_of_day
    if scale == "TDB":
        return _tai_ns_from_tdb_ns(midnight_ns + ns_of_day)
    return midnight_ns + ns_of_day - _AHEAD_OF_TAI_NS[scale]


def _read_alike_tags(texts: Sequence[str], scale: str) -> Ints | None:
    """(times, 2): as `_read_tag`, but all at once. None unless they are all written in the first one's usual form."""
    match, width = _ISO.fullmatch(texts[0]), len(texts[0])
    if match is None or not (joined := "".join(texts)).isascii() or set(map(len, texts)) != {width}:
        return None
    letters = np.frombuffer(joined.encode(), np.uint8).reshape(-1, width)
    digits = letters - np.uint8(ord("0"))
    numeric = digits[0] < 10
    if (digits[:, numeric] > 9).any() or (letters[:, ~numeric] != letters[0, ~numeric]).any():
        return None

    def number(group: int) -> Ints:
        first, last = match.span(group)
        return digits[:, first:last] @ 10 ** np.arange(last - first - 1, -1, -1, dtype=np.int64)

    hours, minutes, seconds = number(2), number(3), number(4)
    if hours.max() > 23 or minutes.max() > 59 or seconds.max() > 59:
        return None
    fraction_ns = number(5) * 10 ** (9 - len(match[5])) if match[5] else 0
    dates = letters[:, : match.end(1)]
    firsts = np.flatnonzero(np.append(True, (dates[1:] != dates[:-1]).any(axis=1)))
    days = np.repeat(
        [_read_tag(texts[row], scale)[0] for row in firsts.tolist()], np.diff(np.append(firsts, len(texts)))
    )
    return np.column_stack([days, (hours * 3600 + minutes * 60 + seconds) * NS_PER_S + fraction_ns])


def _read_tag(text: str, scale: str) -> tuple[int, int]:
    """The day and time of day, by a short cut for the usual form."""
    if match := _ISO.fullmatch(text.removesuffix("Z") if scale == "UTC" else text):
        day_text, hour, minute, second, digits = match.groups("")
        try:
            day = day_number(day_text)
        except UnreadableTimeError:
            pass
        else:
            if day >= _FIRST_UTC_DAY:
                return day, (int(hour) * 3600 + int(minute) * 60 + int(second)) * NS_PER_S + int(digits.ljust(9, "0"))
    day, ns_of_day, written = _read(text, scale)
    if written != scale:
        raise InputError(f"{excerpt(text)} is in {written}, among times in {scale}. Give them all in one scale.")
    return day, ns_of_day


def _read(text: str, default_scale: str | None) -> tuple[int, int, str]:
    """Days from 2000-01-01, nanoseconds from midnight, and the scale."""
    try:
        day, ns_of_day, scale = read_time(text)
        if scale is None and default_scale is None:
            raise UnreadableTimeError(f'has no time scale. Add UTC, TDB, TT or TAI, as in "{text.strip()[:60]} UTC"')
        scale = scale or scale_named(default_scale or "")
        if ns_of_day >= DAY_NS and not (scale == "UTC" and day in _LONG_DAYS):
            raise UnreadableTimeError(f"names a leap second that {scale} did not have. Check the date and the scale")
        if scale == "UTC" and day < _FIRST_UTC_DAY:
            raise UnreadableTimeError(
                "is before 1972, when UTC took its present form. Check the year, or give it in TDB"
            )
    except UnreadableTimeError as error:
        raise InputError(f"{excerpt(text)} {error}.") from None
    return day, ns_of_day, scale

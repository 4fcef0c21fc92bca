"""Times: read from text, converted between scales, and written.

An arc's times are `tdb_s`: geocentric TDB seconds from J2000, good to 30 ns in a double. Data tags are `tai_ns`:
whole nanoseconds of TAI from 2000-01-01T12:00:00 TAI. `calendar_ns` counts UTC from 2000-01-01T12:00:00 UTC as if
every day had 86400 s, as DSN files do. Leap seconds are those built into ERFA.
"""

import re
from collections.abc import Sequence
from datetime import date
from fractions import Fraction
from functools import lru_cache

import erfa
import numpy as np

from odp.core.arrays import Floats, Ints
from odp.core.constants import DAY_S
from odp.core.errors import InputError
from odp.core.text import excerpt

NS_PER_S = 10**9
DAY_NS = 86400 * NS_PER_S
SCALES = {"UTC": "UTC", "Z": "UTC", "TDB": "TDB", "ET": "TDB", "TT": "TT", "TDT": "TT", "TAI": "TAI", "GPS": "GPS"}
"""Each name of a time scale, and the scale that it means."""

_NOON_NS = DAY_NS // 2
_AHEAD_OF_TAI_NS = {"TAI": 0, "TT": 32_184_000_000, "GPS": -19 * NS_PER_S}
_J2000_JD = 2451545
_DAY_ZERO = date(2000, 1, 1).toordinal()
_FIRST_DAY, _LAST_DAY = (date(year, 1, 1).toordinal() - _DAY_ZERO for year in (1900, 2200))
_TDB_STEP_S = 10800.0

_LEAPS = [leap for leap in erfa.leap_seconds.get() if leap["year"] >= 1972]
_LEAP_DAYS = np.array([date(leap["year"], leap["month"], 1).toordinal() - _DAY_ZERO for leap in _LEAPS], np.int64)
_LEAP_CALENDAR_NS = _LEAP_DAYS * DAY_NS - _NOON_NS
_TAI_MINUS_UTC_NS = np.array([int(leap["tai_utc"]) * NS_PER_S for leap in _LEAPS], np.int64)
_FIRST_UTC_DAY = int(_LEAP_DAYS[0])
_LONG_DAYS = frozenset((_LEAP_DAYS[1:] - 1).tolist())

_MONTHS = "JANUARY FEBRUARY MARCH APRIL MAY JUNE JULY AUGUST SEPTEMBER OCTOBER NOVEMBER DECEMBER".split()  # noqa: SIM905
_SCALE = re.compile(rf"(?<![A-Z])\(?({'|'.join(SCALES)})\)?$")
_ZONE = re.compile(r"(:\d\d(?:[.,]\d*)?) ?([+-])(\d\d):?(\d\d)?$")
_JULIAN = re.compile(r"(M?JD) ?(\d{1,9}(?:[.,]\d{0,30})?)")
_CLOCK = re.compile(r"(?:(?<=\d)T|[ _/,-])(\d\d?):(\d\d)(?::(\d\d?)(?:[.,](\d*))?)?(?: ?([AP]M))?$")
_DAY_FRACTION = re.compile(r"(?<=[-/ ]\d\d)\.\d{1,30}$|(?<=-\d\d\d)\.\d{1,30}$", re.ASCII)
_ISO = re.compile(r"(\d{4}-(?:\d\d-\d\d|\d{3}))[T ]([01]\d|2[0-3]):([0-5]\d):([0-5]\d)(?:\.(\d{0,9}))?", re.ASCII)


class _UnreadableError(ValueError):
    """Why a text is no time, and the remedy."""


_NOT_A_TIME = "is not a time that odp knows. Write it like 2005-09-07 08:13:02.8 UTC"


def parse_time(text: str, default_scale: str | None = None) -> float:
    """The `tdb_s` of a time as people write it. A scale in the text comes before the default."""
    day, ns_of_day, scale = _read(text, default_scale)
    if scale == "TDB":
        return (day * DAY_NS + ns_of_day - _NOON_NS) / NS_PER_S
    return float(tdb_s_from_tai_ns(_tai_ns(np.array([day]), np.array([ns_of_day]), scale))[0])


def parse_tags(texts: Sequence[str], scale: str) -> Ints:
    """The `tai_ns` of many times in one scale, to the nanosecond."""
    scale = scale_named(scale)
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
    scale = SCALES.get(name.strip().upper())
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
    steps = np.asarray(time_s, float) / _TDB_STEP_S
    cells = np.floor(steps)
    nodes = np.unique(np.unique(cells)[:, None] + np.arange(-1, 3))
    series = erfa.dtdb(_J2000_JD, nodes * (_TDB_STEP_S / DAY_S), 0.0, 0.0, 0.0, 0.0)
    at, x = np.searchsorted(nodes, cells), steps - cells
    outer = x * (x - 1) * ((x + 1) * series[at + 2] - (x - 2) * series[at - 1]) / 6
    return outer + (x + 1) * (x - 2) * ((x - 1) * series[at] - x * series[at + 1]) / 2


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


def _read_tag(text: str, scale: str) -> tuple[int, int]:
    """The day and time of day, by a short cut for the usual form."""
    if match := _ISO.fullmatch(text.removesuffix("Z") if scale == "UTC" else text):
        day_text, hour, minute, second, digits = match.groups("")
        try:
            day = _day_number(day_text)
        except _UnreadableError:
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
    rest = " ".join(text[:200].upper().split())
    scale = None
    if named := _SCALE.search(rest):
        rest, scale = rest[: named.start()].rstrip(), SCALES[named[1]]
    try:
        if zone := _ZONE.search(rest):
            if int(zone[3]) or int(zone[4] or 0) or scale not in (None, "UTC"):
                raise _UnreadableError("has a time zone. Give it in UTC")
            rest, scale = rest[: zone.end(1)], "UTC"
        day, ns_of_day = _day_and_time(rest)
        if scale is None and default_scale is None:
            raise _UnreadableError(f'has no time scale. Add UTC, TDB, TT or TAI, as in "{text.strip()} UTC"')
        scale = scale or scale_named(default_scale or "")
        if ns_of_day >= DAY_NS and not (scale == "UTC" and day in _LONG_DAYS):
            raise _UnreadableError(f"names a leap second that {scale} did not have. Check the date and the scale")
        if scale == "UTC" and day < _FIRST_UTC_DAY:
            raise _UnreadableError("is before 1972, when UTC took its present form. Check the year, or give it in TDB")
    except _UnreadableError as error:
        raise InputError(f"{excerpt(text)} {error}.") from None
    return day, ns_of_day, scale


def _day_and_time(text: str) -> tuple[int, int]:
    # A fraction of a day is always of 86400 s, as in SPICE, so that .5 is noon on a leap-second day too.
    if julian := _JULIAN.fullmatch(text):
        days = Fraction(julian[2].replace(",", ".")) - (_J2000_JD - Fraction(1, 2) if julian[1] == "JD" else 51544)
        day, ns_of_day = divmod(round(days * DAY_NS), DAY_NS)
        return _in_range(day), ns_of_day
    if clock := _CLOCK.search(text):
        return _day_number(text[: clock.start()]), _time_of_day_ns(*clock.groups(""))
    if fraction := _DAY_FRACTION.search(text):
        return _day_number(text[: fraction.start()]), int(Fraction(fraction[0]) * DAY_NS)
    return _day_number(text), 0


def _time_of_day_ns(hours: str, minutes: str, seconds: str, digits: str, half_day: str) -> int:
    hour, minute, second = int(hours), int(minutes), int(seconds or 0)
    if hour > (12 if half_day else 23) or minute > 59 or second > (60 if (hour, minute) == (23, 59) else 59):
        raise _UnreadableError("has no such time of day. Check the hour, minute and second")
    if half_day:
        hour = hour % 12 + (12 if half_day == "PM" else 0)
    fraction_ns = min((int(digits[:10].ljust(10, "0")) + 5) // 10, NS_PER_S - 1)
    return (hour * 3600 + minute * 60 + second) * NS_PER_S + fraction_ns


@lru_cache(maxsize=4096)
def _day_number(text: str) -> int:
    """Days from 2000-01-01."""
    words = re.findall(r"[0-9]+|[A-Z]+|[^-/., ]", text)
    shape = "".join(str(min(len(word), 9)) if word.isascii() and word.isdigit() else "M" for word in words)
    shape = shape.replace("1", "2")
    order = {"422": "ymd", "4M2": "ymd", "2M4": "dmy", "M24": "mdy", "43": "yd"}.get(shape)
    if shape == "224" and (max(int(words[0]), int(words[1])) > 12 or int(words[0]) == int(words[1])):
        order = "dmy" if int(words[0]) > 12 else "mdy"
    elif shape in ("224", "222", "2M2", "M22"):
        raise _UnreadableError("is ambiguous: day, month and year could be in any order. Write it like 2005-02-01")
    if order is None:
        raise _UnreadableError(_NOT_A_TIME)
    fields = dict(zip(order, words, strict=True))
    year, day = int(fields["y"]), int(fields["d"])
    month = _month(fields["m"]) if "m" in fields else None
    try:
        moment = (
            date(year, month, day) if month is not None else date.fromordinal(date(year, 1, 1).toordinal() + day - 1)
        )
    except ValueError:
        moment = None
    if moment is None or moment.year != year:
        raise _UnreadableError("has no such date. Check the month and the day")
    return _in_range(moment.toordinal() - _DAY_ZERO)


def _month(word: str) -> int:
    if word.isascii() and word.isdigit():
        return int(word)
    for number, name in enumerate(_MONTHS, 1):
        if len(word) >= 3 and name.startswith(word):
            return number
    raise _UnreadableError(_NOT_A_TIME)


def _in_range(day: int) -> int:
    if not _FIRST_DAY <= day < _LAST_DAY:
        raise _UnreadableError("is not within the years 1900 to 2199. Check the year")
    return day

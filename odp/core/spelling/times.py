"""Dates and times as people and other tools write them. What can mean only one instant is read; the rest is refused."""

import re
from datetime import date
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

from odp.core.spelling.names import unquoted

NS_PER_S = 10**9
DAY_NS = 86400 * NS_PER_S
DAY_ZERO = date(2000, 1, 1).toordinal()

_SCALE_NAMES = {
    "UTC": "UTC UTCG GMT UT ZULU Z",
    "TDB": "TDB TDBG ET",
    "TT": "TT TDT TDTG",
    "TAI": "TAI TAIG",
    "GPS": "GPS GPST GPSG",
}
SCALES = {name: scale for scale, names in _SCALE_NAMES.items() for name in names.split()}
"""Each name of a time scale, and the scale that it means. Those that end in G are STK's, and UT is Horizons's."""
DAY_COUNTS = {"JD": Fraction(4903089, 2), "MJD": Fraction(51544), "MJD2000": Fraction(0)}
"""Each count of days, and its value at 2000-01-01 00:00."""

_FIRST_DAY, _LAST_DAY = (date(year, 1, 1).toordinal() - DAY_ZERO for year in (1900, 2200))
_MONTHS = "JANUARY FEBRUARY MARCH APRIL MAY JUNE JULY AUGUST SEPTEMBER OCTOBER NOVEMBER DECEMBER".split()  # noqa: SIM905
_WEEKDAYS = "MONDAY TUESDAY WEDNESDAY THURSDAY FRIDAY SATURDAY SUNDAY".split()  # noqa: SIM905

_SCALE = re.compile(rf"(?:(?<![A-Z])|(?<=JD))[(\[]?({'|'.join(SCALES)})(?![A-Z])[)\]]?(?: ?[=:](?!\d\d\b))?")
_WEEKDAY = re.compile(r"^(MON|TUE|WED|THU|FRI|SAT|SUN)[A-Z]*\.?,? ")
_FILLERS = re.compile(r"^@|(?<![A-Z])(?:A\.D\.|AD|AT|OF|DOY)(?![A-Z])|(?<=\d)(?:ST|ND|RD|TH)\b")
_ZONE = re.compile(r"(:\d\d(?:[.,]\d*)?(?: ?[AP]M)?|T\d{4,6}(?:[.,]\d*)?) ?([+-])(\d\d):?(\d\d)?$")
_DAYS = r"[-+]?\d{1,9}(?:[.,]\d{0,30})?"
_DAY_COUNT = re.compile(rf"(MJD2000(?= )|M?JD) ?({_DAYS})|({_DAYS}) ?(MJD2000|M?JD)")
_CLOCK = r"(\d\d?):(\d\d)(?::(\d\d?)(?:[.,](\d*))?)?(?: ?([AP])\.?M\.?)?"
_DATE_AND_CLOCK = [
    re.compile(pattern, re.ASCII)
    for pattern in (
        rf"(\d{{4}}:\d{{3}}|\d{{4}}:\d\d:\d\d)[:T ]{_CLOCK}",  # 2005:245:12:00:00
        rf"(.+?)(?:(?<=\d)T|::| ?// ?|,? ?[ _/,-] ?){_CLOCK}",
        r"(.+?\d)[T _-](\d\d?) ?H(?: ?(\d\d?) ?M?(?: ?(\d\d?)(?:[.,](\d*))? ?S?)?)?()",  # 12h30m15s
        r"(\d{4}-?(?:\d\d-?\d\d|\d{3}))T(\d\d)(?:[-.]?(\d\d)(?:[-.]?(\d\d)(?:[.,](\d*))?)?)?()",  # ISO's basic form
        r"(\d{8}|\d{4}-\d\d-\d\d)[ _-]?(\d\d)[-.]?(\d\d)[-.]?(\d\d)(?:[.,](\d*))?()",  # as in a file's name
        r"(\d{4} \w+ \d\d?) (\d\d?) (\d\d?) (\d\d?)(?:[.,](\d*))?()",
        r"(.+?),? (\d\d?)()()() ?([AP])\.?M\.?",
    )
]
_CLOCK_INSIDE = re.compile(rf"(.*?) ?(?<![^ ])(?P<clock>{_CLOCK}),? (?P<rest>.+)", re.ASCII)
_DAY_FRACTION = re.compile(r"(?<=[-/ ]\d\d)\.\d{1,30}$|(?<=-\d\d\d)\.\d{1,30}$", re.ASCII)
_NOT_A_TIME = "is not a time that odp knows. Write it like 2005-09-07 08:13:02.8 UTC"


class UnreadableTimeError(ValueError):
    """Why a text is no time, and the remedy."""


class WrittenTime(NamedTuple):
    day: int
    """From 2000-01-01."""
    ns_of_day: int
    """From midnight. It passes 86400 s only in a leap second."""
    scale: str | None


def read_time(text: str) -> WrittenTime:
    rest = " ".join(re.sub("[‐‑–−]", "-", unquoted(text[:200])).upper().split())
    rest = re.sub(r"\bJED(?![A-Z])", "JD TDB", rest)
    scales = {SCALES[name] for name in _SCALE.findall(rest)}
    rest = " ".join(_FILLERS.sub(" ", _SCALE.sub(" ", rest)).split()).strip(", ")
    east_minutes = 0
    if zone := _ZONE.search(rest):
        east_minutes = int(zone[2] + "1") * (60 * int(zone[3]) + int(zone[4] or 0))
        if not -720 <= east_minutes <= 840 or int(zone[4] or 0) > 59:
            raise UnreadableTimeError("has no such time zone. Give it in UTC")
        rest, scales = rest[: zone.end(1)], scales | {"UTC"}
    if len(scales) > 1:
        raise UnreadableTimeError(f"names two time scales, {' and '.join(sorted(scales))}. Keep one")
    weekday = _WEEKDAY.match(rest)
    day, ns_of_day = _day_and_time(rest[weekday.end() :] if weekday else rest, east_minutes, weekday and weekday[1])
    return WrittenTime(_in_range(day), ns_of_day, next(iter(scales), None))


def _day_and_time(text: str, east_minutes: int, weekday: str | None) -> tuple[int, int]:
    # A fraction of a day is always of 86400 s, as in SPICE, so that .5 is noon on a leap-second day too.
    if counted := _DAY_COUNT.fullmatch(text):
        days = Fraction((counted[2] or counted[3]).replace(",", ".")) - DAY_COUNTS[counted[1] or counted[4]]
        return divmod(round(days * DAY_NS), DAY_NS)
    if inside := _CLOCK_INSIDE.fullmatch(text):  # Sep 2 12:00:00 2005
        text = f"{inside[1]} {inside['rest']} {inside['clock']}".strip() if inside["rest"][-1] not in "M." else text
    if found := next(filter(None, (pattern.fullmatch(text) for pattern in _DATE_AND_CLOCK)), None):
        date_text, *clock = found.groups("")
        day, (days_on, ns_of_day) = day_number(date_text), _time_of_day(east_minutes, *clock)
    elif fraction := _DAY_FRACTION.search(text):
        day, days_on, ns_of_day = day_number(text[: fraction.start()]), 0, int(Fraction(fraction[0]) * DAY_NS)
    else:
        day, days_on, ns_of_day = day_number(text), 0, 0
    if weekday and not (actual := _WEEKDAYS[date.fromordinal(DAY_ZERO + day).weekday()]).startswith(weekday):
        raise UnreadableTimeError(f"has the wrong day of the week: that date is a {actual.capitalize()}. Check both")
    return day + days_on, ns_of_day


def _time_of_day(east_minutes: int, *clock: str) -> tuple[int, int]:
    """How many days on from the written date, and the nanoseconds from that day's midnight."""
    hours, minutes, seconds, digits, half_day = clock
    hour, minute, second = int(hours), int(minutes or 0), int(seconds or 0)
    fraction_ns = min((int(digits[:10].ljust(10, "0")) + 5) // 10, NS_PER_S - 1)
    last_hour = 12 if half_day else 23 if minute or second or fraction_ns else 24
    full_hour = hour % 12 + (12 if half_day == "P" else 0) if half_day else hour
    days_on, minute_of_day = divmod(60 * full_hour + minute - east_minutes, 1440)
    if hour > last_hour or minute > 59 or second > (60 if minute_of_day == 1439 else 59):
        raise UnreadableTimeError("has no such time of day. Check the hour, minute and second")
    return days_on, (60 * minute_of_day + second) * NS_PER_S + fraction_ns


@lru_cache(maxsize=4096)
def day_number(text: str) -> int:
    """A date's days from 2000-01-01."""
    if packed := re.fullmatch(r"((?:19|20|21)\d\d)(?:(\d\d)(\d\d)|(\d{3}))", text, re.ASCII):
        text = "-".join(filter(None, packed.groups()))
    words = re.findall(r"[0-9]+|[A-Z]+|[^-/.,:_ ]", text)
    shape = "".join(str(min(len(word), 9)) if word.isascii() and word.isdigit() else "M" for word in words)
    shape = shape.replace("1", "2")
    order = {"422": "ymd", "4M2": "ymd", "2M4": "dmy", "M24": "mdy", "43": "yd", "34": "dy"}.get(shape)
    if shape == "224" and (max(int(words[0]), int(words[1])) > 12 or int(words[0]) == int(words[1])):
        order = "dmy" if int(words[0]) > 12 else "mdy"
    elif shape in ("224", "222", "2M2", "M22"):
        raise UnreadableTimeError("is ambiguous: day, month and year could be in any order. Write it like 2005-02-01")
    if order is None:
        raise UnreadableTimeError(_NOT_A_TIME)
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
        raise UnreadableTimeError("has no such date. Check the month and the day")
    return _in_range(moment.toordinal() - DAY_ZERO)


def _month(word: str) -> int:
    if word.isascii() and word.isdigit():
        return int(word)
    for number, name in enumerate(_MONTHS, 1):
        if len(word) >= 3 and name.startswith(word):
            return number
    raise UnreadableTimeError(_NOT_A_TIME)


def _in_range(day: int) -> int:
    if not _FIRST_DAY <= day < _LAST_DAY:
        raise UnreadableTimeError("is not within the years 1900 to 2199. Check the year")
    return day

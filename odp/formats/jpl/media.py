"""The DSN's troposphere and ionosphere calibrations (TRK-2-23): ADJUST statements, each a series over a span.

A DELETE statement leaves data out. Both may be limited by time, station, data type, band and spacecraft.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.polynomial.polynomial import polyval

from odp.catalog.stations import dsn_number
from odp.core.arrays import Floats
from odp.core.errors import InputError
from odp.core.text import at_line, excerpt, located, parse_number, read_text
from odp.formats.keywords import keyword_table, unused_warnings
from odp.formats.tracking import BANDS

Part = Literal["dry", "wet", "ionosphere"]
Form = Literal["const", "power", "trig"]

_PARTS: dict[str, Part] = {"DRYNUPART": "dry", "WETNUPART": "wet", "CHPART": "ionosphere"}
_FORMS: dict[str, Form] = {"CONST": "const", "NRMPOW": "power", "TRIG": "trig"}
COMPLEXES = {"C10": range(10, 30), "C40": range(30, 50), "C60": range(50, 70)}
_DOPPLER = frozenset({"doppler1", "doppler2", "doppler3"})
_DATA_TYPES = {
    **dict.fromkeys(("ALL", "DOPRNG"), _DOPPLER | {"range"}),
    "DOPPLER": _DOPPLER,
    "F1": frozenset({"doppler1"}),
    "F2": frozenset({"doppler2"}),
    **dict.fromkeys(("F3", "F3C"), frozenset({"doppler3"})),
    **dict.fromkeys(("RANGE", "PLOP", "SRA"), frozenset({"range"})),
    **dict.fromkeys(("VLBI", "DVLBI"), frozenset[str]()),
}
_SERIES = {f"BY{double}{name}": form for name, form in _FORMS.items() for double in ("", "D")}
_VERBS = ("ADJUST", "DELETE", "WEIGHT")
_LIMITS = ("FROM", "TO", "AFTER", "BEFORE", "AT", "DSN", "SCID", "BAND", "DOWNLINK")
KEYWORDS = keyword_table(
    " ".join(["ADJUST DELETE MODEL", *_LIMITS, *_SERIES, *_PARTS, *(name for name, own in _DATA_TYPES.items() if own)]),
    harmless={"They are for VLBI, which odp does not fit.": "VLBI DVLBI QUASAR"},
    warned={
        "Set the weights with `sigma` in [tracking.doppler] and [tracking.range].": "WEIGHT",
        "Model the solar plasma with [tracking.corona], and the ionosphere with CHPART statements.": "DRVID",
    },
)
_INSTANT_S = 1e-3
"""How near a time tag must be to that of AT."""
_CLAUSE = re.compile(r"([A-Z]+)\(([^()]*)\)")
_TIME = re.compile(r"(\d\d|\d{4})/(\d\d?)/(\d\d?)(?:,(\d\d?)(?::(\d\d?)(?::([0-5]?\d(?:\.\d*)?|60(?:\.\d*)?))?)?)?")


@dataclass(frozen=True)
class Calibration:
    """A one-way delay: at the zenith for the troposphere; along the line of sight, at 2295 MHz, for the ionosphere."""

    part: Part
    stations: range
    spacecraft: int
    """DSN number; 0 for any."""
    start_calendar_s: float
    """UTC from J2000, with 86400 s in every day."""
    end_calendar_s: float
    form: Form
    coefficients: tuple[float, ...]
    """In metres. Those of "trig" follow its period, in seconds."""
    predicted: bool
    types: frozenset[str] = _DATA_TYPES["ALL"]
    band: int = 0
    """The downlink's code; 0 for any."""

    def delay_m(self, calendar_s: Floats) -> Floats:
        """The series at these times, whether or not they lie in its span."""
        elapsed_s = np.asarray(calendar_s, float) - self.start_calendar_s
        if len(self.coefficients) == 1:
            return np.full(elapsed_s.shape, self.coefficients[0])
        if self.form != "trig":
            return polyval(2 * elapsed_s / (self.end_calendar_s - self.start_calendar_s) - 1, self.coefficients)
        period_s, mean_m, *terms = self.coefficients
        # a cos kx + b sin kx is the real part of (a - ib) exp(ix)ᵏ, so one exponential serves every term.
        harmonics = [mean_m, *(a - 1j * b for a, b in zip(terms[0::2], terms[1::2], strict=True))]
        return np.real(polyval(np.exp(2j * np.pi * elapsed_s / period_s), harmonics))


@dataclass(frozen=True)
class Deletion:
    """Data to leave out, by their time tags. Its fields are as a calibration's; no stations stands for all."""

    stations: tuple[range, ...]
    spacecraft: int
    start_calendar_s: float
    end_calendar_s: float
    types: frozenset[str]
    band: int


@dataclass(frozen=True)
class MediaFile:
    """A file's statements for Doppler and range, in its order. Those for VLBI alone are left out."""

    calibrations: list[Calibration] = field(default_factory=list)
    deletions: list[Deletion] = field(default_factory=list)
    warnings: tuple[str, ...] = ()


def read_media(path: Path | str) -> list[Calibration]:
    return read_media_file(path).calibrations


def read_media_file(path: Path | str) -> MediaFile:
    calibrations, deletions, unused = list[Calibration](), list[Deletion](), list[str]()
    for line, statement, comments in _statements(read_text(path), Path(path)):
        with located(path, line):
            clauses = _clauses(statement)
            verb = next(iter(clauses))
            if "QUASAR" in clauses or not (types := _types(verb, clauses[verb])):
                continue
            if verb == "WEIGHT" or clauses.get("MODEL") == "DRVID":
                unused.append(verb if verb == "WEIGHT" else "DRVID")
            elif verb == "DELETE":
                deletions.append(_scope(clauses, types, [verb]))
            else:
                calibrations += _calibrations(clauses, types, predicted=bool(re.search(r"\bPRE\b", comments)))
    if not (calibrations or deletions or unused):
        raise InputError(f"{path}: holds no ADJUST statement for Doppler or range. Give a DSN .TRO, .ION or .CSP file.")
    return MediaFile(calibrations, deletions, unused_warnings(KEYWORDS, unused, path))


def _statements(text: str, path: Path) -> Iterator[tuple[int, str, str]]:
    """Each statement's first line, its text without spaces, and the comments on its own lines."""
    first, pieces, comments, begun = 0, list[str](), list[str](), False
    for number, line in enumerate(text.upper().split("\n"), 1):
        code, _, comment = line.partition("#")
        code = "".join(code.split())
        # Free text above the first statement is a title.
        begun = (
            begun
            or code.startswith("ADJUST")
            or bool(re.match(r"(DELETE|WEIGHT)\(", code))
            or bool(re.search(r"\([-+]?\d*\.\d|MODEL\(", code))
        )
        if not (code and begun):
            continue
        for piece in filter(None, re.split(r"(?<=\)\.)", code)):
            first = first if pieces else number
            pieces.append(piece)
            comments.append(comment)
            if piece.endswith(").") or (piece == "." and len(pieces) > 1):
                yield first, "".join(pieces)[:-1], " ".join(comments)
                pieces, comments = [], []
    if pieces:
        raise at_line(path, first, "this statement has no closing full stop. The file may be cut short: get it again.")


def _clauses(statement: str) -> dict[str, str]:
    clauses, position = {}, 0
    while position < len(statement):
        clause = _CLAUSE.match(statement, position)
        if not clause or clause[1] in clauses or (clause[1] in _VERBS) != (position == 0):
            raise InputError(
                f"{excerpt(statement[position:], 30)} is out of place. "
                "A statement runs ADJUST(...) BY ... MODEL(...) FROM(...) TO(...) DSN(...), and ends with a full stop."
            )
        clauses[clause[1]], position = clause[2], clause.end()
    return clauses


def _types(verb: str, text: str) -> frozenset[str]:
    if unknown := [word for word in text.split(",") if word not in _DATA_TYPES]:
        raise InputError(f"{verb} of {excerpt(unknown[0])} is not supported. Use ALL, DOPRNG, DOPPLER or RANGE.")
    return frozenset().union(*(_DATA_TYPES[word] for word in text.split(",")))


def _scope(clauses: dict[str, str], types: frozenset[str], own: list[str]) -> Deletion:
    """The data that a statement is for. `own` are the clauses of its verb."""
    if unknown := [name for name in clauses if name not in (*own, *_LIMITS)]:
        raise InputError(f"the clause {excerpt(unknown[0])} is not supported. Mend or remove the statement.")
    if not re.fullmatch("[0-9]{1,4}", clauses.get("SCID", "0")):
        raise InputError(f"SCID holds {excerpt(clauses['SCID'])}. Give the DSN's number for the spacecraft, like 82.")
    band = clauses.get("BAND", clauses.get("DOWNLINK"))
    if band is not None and band.capitalize() not in (*BANDS, "L"):
        raise InputError(f"the band {excerpt(band)} is not known. Use S, X or KA.")
    stations = tuple(map(_stations, clauses["DSN"].split(","))) if "DSN" in clauses else ()
    code = 0 if band is None else BANDS.get(band.capitalize(), -1)
    return Deletion(stations, int(clauses.get("SCID", 0)), *_span_s(clauses), types, code)


def _span_s(clauses: dict[str, str]) -> tuple[float, float]:
    starts_s = [_calendar_s(clauses[name]) for name in ("FROM", "AFTER") if name in clauses]
    ends_s = [_calendar_s(clauses[name]) for name in ("TO", "BEFORE") if name in clauses]
    if "AT" in clauses:
        starts_s.append(_calendar_s(clauses["AT"]) - _INSTANT_S)
        ends_s.append(starts_s[-1] + 2 * _INSTANT_S)
    if ("FROM" in clauses and not ends_s) or ("TO" in clauses and not starts_s):
        lacking = "FROM" if "TO" in clauses else "TO"
        raise InputError(f"this statement lacks {lacking}(...). Add it, or write AFTER or BEFORE for an open span.")
    start_s, end_s = max(starts_s, default=-math.inf), min(ends_s, default=math.inf)
    if end_s <= start_s:
        raise InputError("TO is not after FROM. Check both times.")
    return start_s, end_s


def _calibrations(clauses: dict[str, str], types: frozenset[str], predicted: bool) -> list[Calibration]:
    """One for each station or complex that the statement names."""
    series = next((name for name in clauses if name in _SERIES), "BY CONST, NRMPOW or TRIG")
    scope = _scope(clauses, types, ["ADJUST", series, "MODEL"])
    if missing := [name for name in (series, "MODEL", "DSN") if name not in clauses]:
        raise InputError(f"this statement lacks {missing[0]}(...). Add it.")
    if clauses["MODEL"] not in _PARTS:
        raise InputError(
            f"the MODEL {excerpt(clauses['MODEL'])} is not supported. Use DRY NUPART, WET NUPART or CHPART."
        )
    form, span_s = _SERIES[series], (scope.start_calendar_s, scope.end_calendar_s)
    coefficients = _coefficients(clauses[series], form)
    needed_s = {"const": (), "trig": span_s[:1], "power": span_s if len(coefficients) > 1 else ()}[form]
    if not all(map(math.isfinite, needed_s)) or not any(map(math.isfinite, span_s)):
        raise InputError("this statement lacks FROM(...) and TO(...), between which its series runs. Add them.")
    part = _PARTS[clauses["MODEL"]]
    return [
        Calibration(part, stations, scope.spacecraft, *span_s, form, coefficients, predicted, types, scope.band)
        for stations in scope.stations
    ]


def _stations(text: str) -> range:
    if text in COMPLEXES:
        return COMPLEXES[text]
    if not (station := dsn_number(text.lower().replace("-", ""))):
        raise InputError(f"{excerpt(text)} is not a DSN station. Write it like 14, or a complex like C10.")
    return range(station, station + 1)


def _coefficients(text: str, form: Form) -> tuple[float, ...]:
    words = text.split(",")
    # The DSN writes a point in every number, so pairs of whole numbers are decimal commas.
    if len(words) > 1 and "." not in text and any(re.match(r"0\d", word) for word in words):
        raise InputError("these coefficients seem to have decimal commas. Write them with decimal points.")
    numbers = tuple(parse_number(word) for word in words)
    if form == "const" and len(numbers) != 1:
        raise InputError("CONST takes one number. Use NRMPOW for a series.")
    if form == "trig" and (len(numbers) % 2 or numbers[0] <= 0):
        raise InputError("TRIG takes a period, a mean, and then pairs of coefficients. Check their number.")
    return numbers


def _calendar_s(text: str) -> float:
    try:
        if not (match := _TIME.fullmatch(text)):
            raise ValueError(text)
        year, month, day, hour, minute = (int(word) for word in match.groups("0")[:5])
        year += 0 if year >= 100 else 1900 if year >= 69 else 2000
        moment = datetime(year, month, day, hour, minute)
    except ValueError:
        raise InputError(f"{excerpt(text)} is not a time. Write it as YY/MM/DD,hh:mm:ss.") from None
    return (moment - datetime(2000, 1, 1, 12)).total_seconds() + float(match[6] or 0)

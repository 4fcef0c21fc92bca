"""The DSN's troposphere and ionosphere calibrations (TRK-2-23): ADJUST statements, each a series over a span."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.polynomial.polynomial import polyval

from odp.core.arrays import Floats
from odp.core.errors import InputError
from odp.core.text import at_line, excerpt, located, parse_number, parse_station, read_text

Part = Literal["dry", "wet", "ionosphere"]
Form = Literal["const", "power", "trig"]

_PARTS: dict[str, Part] = {"DRYNUPART": "dry", "WETNUPART": "wet", "CHPART": "ionosphere"}
_FORMS: dict[str, Form] = {"CONST": "const", "NRMPOW": "power", "TRIG": "trig"}
_COMPLEXES = {"C10": range(10, 30), "C40": range(30, 50), "C60": range(50, 70)}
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

    def delay_m(self, calendar_s: Floats) -> Floats:
        """The series at these times, whether or not they lie in its span."""
        elapsed_s = np.asarray(calendar_s, float) - self.start_calendar_s
        if self.form != "trig":
            return polyval(2 * elapsed_s / (self.end_calendar_s - self.start_calendar_s) - 1, self.coefficients)
        period_s, mean_m, *terms = self.coefficients
        angles = np.multiply.outer(2 * np.pi * elapsed_s / period_s, np.arange(1, len(terms) // 2 + 1))
        return mean_m + np.cos(angles) @ terms[0::2] + np.sin(angles) @ terms[1::2]


def read_media(path: Path | str) -> list[Calibration]:
    """A file's calibrations for Doppler and range, in its order. Those for VLBI alone are left out."""
    calibrations = []
    for line, statement, comments in _statements(read_text(path), Path(path)):
        with located(path, line):
            clauses = _clauses(statement)
            if "QUASAR" not in clauses and "VLBI" not in clauses["ADJUST"]:
                calibrations.append(_calibration(clauses, predicted=bool(re.search(r"\bPRE\b", comments))))
    if not calibrations:
        raise InputError(f"{path}: holds no ADJUST statement for Doppler or range. Give a DSN .TRO, .ION or .CSP file.")
    return calibrations


def _statements(text: str, path: Path) -> Iterator[tuple[int, str, str]]:
    """Each statement's first line, its text without spaces, and the comments on its own lines."""
    first, pieces, comments, begun = 0, list[str](), list[str](), False
    for number, line in enumerate(text.upper().split("\n"), 1):
        code, _, comment = line.partition("#")
        code = "".join(code.split())
        # Free text above the first statement is a title.
        begun = begun or code.startswith("ADJUST") or bool(re.search(r"\([-+]?\d*\.\d|MODEL\(", code))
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
        if not clause or clause[1] in clauses or (clause[1] == "ADJUST") != (position == 0):
            raise InputError(
                f"{excerpt(statement[position:], 30)} is out of place. "
                "A statement runs ADJUST(...) BY ... MODEL(...) FROM(...) TO(...) DSN(...), and ends with a full stop."
            )
        clauses[clause[1]], position = clause[2], clause.end()
    return clauses


def _calibration(clauses: dict[str, str], predicted: bool) -> Calibration:
    forms = {f"BY{double}{name}": form for name, form in _FORMS.items() for double in ("", "D")}
    series = next((name for name in clauses if name in forms), "BY CONST, NRMPOW or TRIG")
    needed = ["ADJUST", series, "MODEL", "FROM", "TO", "DSN"]
    if unknown := [name for name in clauses if name not in [*needed, "SCID"]]:
        raise InputError(f"the clause {excerpt(unknown[0])} is not supported. Mend or remove the statement.")
    if missing := [name for name in needed if name not in clauses]:
        raise InputError(f"this statement lacks {missing[0]}(...). Add it.")
    if clauses["ADJUST"] not in ("ALL", "DOPRNG"):
        raise InputError(f"ADJUST of {excerpt(clauses['ADJUST'])} is not supported. Use ALL or DOPRNG.")
    if clauses["MODEL"] not in _PARTS:
        raise InputError(
            f"the MODEL {excerpt(clauses['MODEL'])} is not supported. Use DRY NUPART, WET NUPART or CHPART."
        )
    if not re.fullmatch("[0-9]{1,4}", clauses.get("SCID", "0")):
        raise InputError(f"SCID holds {excerpt(clauses['SCID'])}. Give the DSN's number for the spacecraft, like 82.")
    start_s, end_s = _calendar_s(clauses["FROM"]), _calendar_s(clauses["TO"])
    if end_s <= start_s:
        raise InputError("TO is not after FROM. Check both times.")
    return Calibration(
        _PARTS[clauses["MODEL"]],
        _stations(clauses["DSN"]),
        int(clauses.get("SCID", 0)),
        start_s,
        end_s,
        forms[series],
        _coefficients(clauses[series], forms[series]),
        predicted,
    )


def _stations(text: str) -> range:
    if text in _COMPLEXES:
        return _COMPLEXES[text]
    station = parse_station(text)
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

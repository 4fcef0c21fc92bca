"""Gravity fields: PDS's SHADR tables, ICGEM's files, and tables that open with just a GM and a radius in SI units."""

import itertools
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from pathlib import Path

import numpy as np

from odp.core.arrays import Floats
from odp.core.constants import M_PER_KM, YEAR_S
from odp.core.errors import InputError
from odp.core.limits import MAX_GRAVITY_DEGREE
from odp.core.maths.harmonics import normalization
from odp.core.text import at_line, excerpt, read_text

GRAVITY_SIGN = r"^end_of_head|^ *2[, ]+0[, ]+\S+[, ].*\n *2[, ]+1[, ]+\S+[, ].*\n *2[, ]+2[, ]"

_DENSITY_RANGE = (3e-8, 7e-6)
"""Of GM / R³ in 1/s², in any unit of length: from 0.1 to 25 g/cm³."""
_PLAIN = str.maketrans(',"dD', "  ee")
_REMARK = re.compile(r"\t[^\t\d+.-][^\t]*$")
"""A last column of words, as a spreadsheet may add."""
_END_OF_LABEL = re.compile(r"^\s*END\s*$", re.MULTILINE)
_END_OF_HEAD = re.compile(r"^\s*end_of_head.*$", re.MULTILINE | re.IGNORECASE)
_J2000 = datetime(2000, 1, 1, 12)
_REMEDY = "Give a SHADR table or an ICGEM file."


@dataclass(frozen=True, eq=False)
class GravityFile:
    format: str
    gm_km3_s2: float
    radius_km: float
    coefficients: Floats
    """(degree + 1, degree + 1, 2): C and S by degree and order, fully normalized, with no point mass."""
    sigmas: Floats
    """The same for their sigmas; zero where the file has none."""
    tide_system: str = "unknown"

    @property
    def degree(self) -> int:
        return len(self.coefficients) - 1


def read_gravity_field(path: Path, tdb_s: float | None = None) -> GravityFile:
    """An ICGEM file's trends and periodic terms are taken at `tdb_s`, or else each at its first time."""
    status = path.stat()
    return _read(path, tdb_s, status.st_mtime_ns, status.st_size)


@lru_cache(maxsize=4)
def _read(path: Path, tdb_s: float | None, *_: int) -> GravityFile:
    text = read_text(path)
    if found := _END_OF_HEAD.search(text):
        return _icgem(path, text[: found.start()], _numbered(text, found.end()), tdb_s)
    label = _END_OF_LABEL.search(text, 0, 1 << 17)
    return _table(path, _numbered(text, label.end() if label else 0))


def _numbered(text: str, start: int) -> list[tuple[int, str]]:
    """The lines from a place on, but for blank ones and comments."""
    lines = enumerate(text[start:].split("\n"), start=text.count("\n", 0, start) + 1)
    return [(number, line) for number, raw in lines if (line := raw.strip()) and line[0] != "#"]


def _numbers(path: Path, number: int, text: str, least: int, what: str) -> list[float]:
    with suppress(ValueError):
        values = [float(word) for word in _REMARK.sub("", text).translate(_PLAIN).split()]
        if len(values) >= least and np.isfinite(values).all():
            return values
    raise at_line(path, number, f"{excerpt(text)} is not {what}. {_REMEDY}")


def _rows(path: Path, lines: Sequence[tuple[int, str]]) -> Floats:
    """(rows, 6): degree, order, C, S and their sigmas."""
    if not lines:
        raise InputError(f"{path}: holds no coefficients. {_REMEDY}")
    with suppress(ValueError):
        rows = np.loadtxt("\n".join(line for _, line in lines).translate(_PLAIN).split("\n"), ndmin=2)
        if rows.shape[1] >= 4 and np.isfinite(rows).all():
            return np.pad(rows[:, :6], ((0, 0), (0, max(0, 6 - rows.shape[1]))))
    ragged = [_numbers(path, *each, 4, "a degree, an order, C and S") for each in lines]
    if len(ragged[-1]) < min(map(len, ragged[:-1]), default=0) and ragged[-1][1]:
        raise at_line(path, lines[-1][0], "the file is cut short. Copy or download it again.")
    return np.array([[*row, 0.0, 0.0][:6] for row in ragged])


def _table(path: Path, lines: list[tuple[int, str]]) -> GravityFile:
    if not lines:
        raise InputError(f"{path}: is empty. Copy or download it again.")
    titles = itertools.takewhile(lambda line: not re.match(r'[\s"]*[-+.\d]', line[1]), lines[:-1])
    lines = lines[len(list(titles)) :]
    header = _numbers(path, *lines[0], 2, "the header of a gravity field, with its radius and GM")
    _, degree, _, normalized, longitude, latitude = header[2:8] + [0.0, 0.0, 0.0, 1.0, 0.0, 0.0][len(header) - 2 :]
    if normalized not in (0, 1):
        raise at_line(path, lines[0][0], f"normalization {normalized:g} is unknown. Give a fully normalized field.")
    if longitude or latitude:
        raise at_line(path, lines[0][0], "the reference longitude and latitude are not zero, which odp cannot use.")
    gm_km3_s2, radius_km = _gm_and_radius(path, lines[0][0], *header[:2])
    coefficients, sigmas, central = _arranged(path, lines[1:], _rows(path, lines[1:]), int(degree), bool(normalized))
    return GravityFile("SHADR" if len(header) > 2 else "table", gm_km3_s2 * central, radius_km, coefficients, sigmas)


def _gm_and_radius(path: Path, number: int, first: float, second: float) -> tuple[float, float]:
    """The archive has the radius and GM in km; others have GM and the radius in m. The density tells which."""
    metres = M_PER_KM if first > 1e5 else 1.0
    for gm, radius in ((second / metres**3, first / metres), (first / M_PER_KM**3, second / M_PER_KM)):
        if radius > 0 and _DENSITY_RANGE[0] < gm / radius**3 < _DENSITY_RANGE[1]:
            return gm, radius
    raise at_line(
        path, number, f"{first:g} and {second:g} are no body's radius and GM in km, nor its GM and radius in m."
    )


def _arranged(
    path: Path, lines: Sequence[tuple[int, str]], rows: Floats, declared: int, normalized: bool
) -> tuple[Floats, Floats, float]:
    """The coefficients, their sigmas, and C00. Those that a file leaves out are zero, as far as its last degree."""
    degrees, orders = rows[:, :2].T
    wrong = (rows[:, :2] % 1).any(axis=1) | (orders < 0) | (orders > degrees) | (rows[:, 4:] < 0).any(axis=1)
    if wrong.any():
        number, line = lines[int(wrong.argmax())]
        raise at_line(path, number, f"{excerpt(line)} has an impossible degree, order or sigma. Correct it.")
    if degrees.max() < declared:
        raise InputError(
            f"{path}: ends at degree {degrees.max():.0f}, and its header says {declared}. Copy or download it again."
        )
    # A file that is dense up to its last row has lost the rest of that degree.
    dense = (degrees[-1] * (degrees[-1] + 1) - degrees[0] * (degrees[0] + 1)) / 2 + orders[-1] - orders[0] + 1
    if len(rows) == dense > 1 and 0 < orders[-1] < degrees[-1]:
        raise at_line(path, lines[-1][0], "the file is cut short. Copy or download it again.")
    kept = np.flatnonzero(degrees <= MAX_GRAVITY_DEGREE + 1)  # one more, so that its user can tell that it goes on
    rows, size = rows[kept], int(degrees[kept].max(initial=0)) + 1
    degrees, orders = rows[:, :2].T.astype(int)
    _, firsts = np.unique(degrees * size + orders, return_index=True)
    if len(firsts) < len(rows):
        row = int(np.setdiff1d(np.arange(len(rows)), firsts)[0])
        raise at_line(path, lines[kept[row]][0], f"degree {degrees[row]}, order {orders[row]} is given twice.")
    table = np.zeros((size, size, 4))
    table[0, 0, 0], table[degrees, orders] = 1.0, rows[:, 2:]
    if not normalized:
        factors = np.array([normalization(*each) for each in zip(degrees.tolist(), orders.tolist(), strict=True)])
        table[degrees, orders] /= np.maximum(factors, np.finfo(float).tiny)[:, None]
    central, table[0, 0], table[:, 0, 1::2] = float(table[0, 0, 0]) or 1.0, 0.0, 0.0
    table /= central
    table.flags.writeable = False
    return table[..., :2], table[..., 2:], central


def _icgem(path: Path, head: str, lines: list[tuple[int, str]], tdb_s: float | None) -> GravityFile:
    words = (line.lower().split() for line in re.split("begin_of_head", head, flags=re.IGNORECASE)[-1].split("\n"))
    keys = {each[0].removeprefix("earth_"): each[1] for each in words if len(each) > 1}
    try:
        gm, radius, degree = (
            float(keys[key].translate(_PLAIN)) for key in ("gravity_constant", "radius", "max_degree")
        )
    except (KeyError, ValueError):
        raise InputError(f"{path}: the header needs numbers for gravity_constant, radius and max_degree.") from None
    if not (radius > 0 and _DENSITY_RANGE[0] < gm / radius**3 < _DENSITY_RANGE[1]):
        raise InputError(f"{path}: {gm:g} m3/s2 and {radius:g} m are no body's GM and radius. Check the header.")
    norm = keys.get("norm", "fully_normalized")
    if norm not in ("fully_normalized", "unnormalized") or keys.get("product_type", "gravity_field") != "gravity_field":
        raise InputError(f"{path}: product_type must be gravity_field, and norm fully_normalized or unnormalized.")
    static = [(number, line[3:]) for number, line in lines if line[:4].lower().rstrip() == "gfc"]
    others = [each for each in lines if each[1][:4].lower().rstrip() != "gfc"]
    varying = _at_time(path, others, tdb_s, keys.get("format") == "icgem2.0")
    rows = np.vstack([_rows(path, static) if static or not varying else np.empty((0, 6)), *varying.values()])
    if keys.get("errors") == "no":
        rows[:, 4:] = 0.0
    coefficients, sigmas, central = _arranged(path, [*static, *varying], rows, int(degree), norm != "unnormalized")
    tides = keys.get("tide_system", "unknown")
    return GravityFile("ICGEM", gm / M_PER_KM**3 * central, radius / M_PER_KM, coefficients, sigmas, tides)


def _at_time(
    path: Path, lines: Iterable[tuple[int, str]], tdb_s: float | None, has_spans: bool
) -> dict[tuple[int, str], Floats]:
    """gfct + trnd Δt + acos cos(2π Δt / period) + asin sin(2π Δt / period), in years, as rows by their first line."""
    found: dict[tuple[float, float], tuple[tuple[int, str], Floats, float]] = {}
    named = set()
    for number, line in lines:
        key, *words = line.lower().split()
        if key not in ("gfct", "trnd", "dot", "acos", "asin"):
            raise at_line(path, number, f"{excerpt(key)} is no key of an ICGEM file's data. Remove the line.")
        values = _numbers(path, number, " ".join(words), 4, "a degree, an order, C and S")
        period = values.pop() if key in ("acos", "asin") else 1.0
        count, place = 2 if has_spans else int(key == "gfct"), (values[0], values[1])
        if len(values) < 4 + count or period <= 0:
            raise at_line(path, number, f"this {key} lacks its time or its period. Add it.")
        times_s = [_seconds(path, number, each) for each in values[len(values) - count :]]
        named.add(place)
        now_s = tdb_s if tdb_s is not None else found[place][2] if place in found else [*times_s, 0.0][0]
        if has_spans and not times_s[0] <= now_s < times_s[1]:
            continue
        if key == "gfct":
            found[place] = (number, line), np.array([*values[:-count], 0.0, 0.0][:6]), times_s[0]
            continue
        if place not in found:
            raise at_line(path, number, f"this {key} has no gfct line before it. Add one.")
        _, row, start_s = found[place]
        years = (now_s - (times_s[0] if times_s else start_s)) / YEAR_S
        phase = 2 * np.pi * years / period
        row[2:4] += np.array(values[2:4]) * {"acos": np.cos(phase), "asin": np.sin(phase)}.get(key, years)
    if missing := sorted(named - set(found)):
        raise InputError(
            f"{path}: degree {missing[0][0]:.0f}, order {missing[0][1]:.0f} is not given for the arc's epoch. "
            "Use a static field, or one that covers it."
        )
    return {line: row for line, row, _ in found.values()}


def _seconds(path: Path, number: int, date: float) -> float:
    """From yyyymmdd.hhmm. A field changes too slowly for the time scale to matter."""
    try:
        day, minutes = f"{date:.4f}".split(".")
        moment = datetime.strptime(day, "%Y%m%d")
    except ValueError:
        raise at_line(path, number, f"{date:.4f} is no date of the form yyyymmdd.hhmm. Correct it.") from None
    return (moment - _J2000).total_seconds() + 3600 * int(minutes[:2]) + 60 * int(minutes[2:])

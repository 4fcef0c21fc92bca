"""Users' CSV tables (RFC 4180, and its usual dialects), with units in the header: `altitude [km]`, `time [UTC]`."""

import csv
import io
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from odp.core.arrays import Floats
from odp.core.epochs import parse_time, parse_times
from odp.core.errors import InputError
from odp.core.spelling.names import fold, near_miss, same_name
from odp.core.spelling.times import DAY_COUNTS, SCALES
from odp.core.spelling.units import UnitError, is_unit, unit_size
from odp.core.text import at_line, excerpt, located, parse_number, read_text
from odp.formats.keywords import KeywordTable, Use, unused_warnings
from odp.formats.table_layout import Layout, find_layout, split_heading

_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:\{group}\d{{3}})+(?:\{mark}\d*)?") for mark, group in (".,", ",.")
}
"""Numbers with their thousands marked, by decimal mark."""
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_DECIMAL = re.compile(r"[+-]?\d*([.,])\d+(?:[eE][+-]?\d+)?")
_WITH_UNIT = re.compile(r"([-+−]?[\d.,]++(?:[eE][-+]?\d+)?+) ?((?![eEdD][-+]?\d)[A-Za-z°%µ][^#]{0,30})")
_SPACED = re.compile(r"[-+−]?[1-9]\d{0,2}(?:[ '’\u2009\u202f]\d{3})+(?:[.,]\d*)?")
"""A number whose thousands are marked by spaces or apostrophes."""
_BLANKS = ("", "nan", "n/a", "na", "#n/a", "-")
_PLAIN_UNITS = ("", "-", "1", "px", "pix", "pixel", "pixels")
NOTES = {"It is for people.": "note notes comment comments remark description source"}
"""The columns that any table may have."""
_MOST_NAMED = 40
_FORMULA = re.compile(r"""(^|[,;\t\n\r])(?=[\s"]*[=+\-@])""")

Column = Sequence[Any] | np.ndarray[Any, Any]


@dataclass(frozen=True)
class DataTable:
    """Names match whatever their case, spaces or underscores. Rows count from 0, below the header."""

    path: Path
    _layout: Layout

    def __len__(self) -> int:
        return len(self._layout.rows)

    @property
    def comments(self) -> list[str]:
        """The `#` lines and any title, without the `#`."""
        return self._layout.comments

    @property
    def headings(self) -> list[str]:
        return [heading for heading in self._layout.header if heading]

    def has(self, name: str) -> bool:
        return bool(self._matches(name))

    def line(self, row: int) -> int:
        """A row's line in the file, from 1."""
        return self._layout.lines[row]

    def unit(self, name: str) -> str:
        """What a column's heading has in brackets."""
        return split_heading(self._layout.header[self._column(name)])[1]

    def texts(self, name: str) -> list[str]:
        column = self._column(name)
        return [re.sub(r"^'(?=[=+\-@#])", "", row[column]) for row in self._layout.rows]

    def numbers(self, name: str, unit: str, *, allow_blank: bool = False) -> Floats:
        """A column in `unit`, which is "" for plain numbers. A blank is NaN, if it is allowed."""
        column = self._column(name)
        if all(_WITH_UNIT.fullmatch(cells[column]) for cells in self._layout.rows) and len(self):
            return self._quantities(name, unit)
        factor = self._factor(name, unit)
        numbers = np.empty(len(self))
        for row, cells in enumerate(self._layout.rows):
            try:
                numbers[row] = self._number(cells[column], allow_blank)
            except InputError as error:
                raise at_line(self.path, self.line(row), f"in column {name!r}, {error}") from None
        return numbers * factor

    def _quantities(self, name: str, unit: str) -> Floats:
        """A column each of whose cells has its unit, as a spreadsheet's number format may give them."""
        numbers, heading = np.empty(len(self)), self.unit(name)
        for row, cell in enumerate(self.texts(name)):
            number, written = _WITH_UNIT.findall(cell)[0]
            try:
                numbers[row] = self._number(number, False) * (size := unit_size(written, unit))
                if heading and not math.isclose(unit_size(heading, unit, scaled=True), size):
                    raise InputError(f"{excerpt(cell)} is not in the heading's {excerpt(heading)}. Keep one unit")
            except InputError as error:
                raise at_line(self.path, self.line(row), f"in column {name!r}, {str(error).rstrip('.')}.") from None
        return numbers

    def times(self, name: str) -> Floats:
        """A column as `tdb_s`. The scale is in its heading, or in each cell."""
        cells, words = self.texts(name), re.sub(r"(?<=JD)(?=[A-Z])|[,_]", " ", self.unit(name).upper()).split()
        count = next((word for word in words if word in DAY_COUNTS), "")
        scales = [word for word in words if word != count]
        if len(scales) > 1 or (scales and scales[0] not in SCALES):
            raise self._heading_error(
                name, f"is in {excerpt(self.unit(name))}. Head it {name} [UTC], [TDB], [TT] or [TAI]."
            )
        scale = SCALES[scales[0]] if scales else None
        cells = [f"{count} {cell}" for cell in cells] if count else cells
        if scale:
            try:
                return parse_times(cells, scale)
            except InputError:
                pass  # cell by cell, to honour each one's own scale or to name its line
        times = np.empty(len(self))
        for row, cell in enumerate(cells):
            with located(self.path, self.line(row)):
                times[row] = parse_time(cell, scale)
        return times

    def refuse_near_misses(self, columns: KeywordTable) -> None:
        absent = [name for name, keyword in columns.items() if keyword.use is Use.USED and not self.has(name)]
        for name in self._unknown(columns)[:_MOST_NAMED]:
            if meant := _meant(name, absent):
                remedy = f"Did you mean {meant!r}? Head it so, with any unit in brackets, or else remove it."
                raise at_line(self.path, self._layout.header_line, f"column {excerpt(name)} is not known. {remedy}")

    def warnings(self, columns: KeywordTable) -> tuple[str, ...]:
        """Of the columns that are not used, unless they are known to be harmless."""
        headless = any(cell for row in self._layout.rows for key, cell in zip(self._keys, row, strict=False) if not key)
        unknown = [excerpt(name) for name in self._unknown(columns)[:_MOST_NAMED]] + ["one with no heading"] * headless
        used = ", ".join(name for name, keyword in columns.items() if keyword.use is Use.USED)
        warning = f"{self.path}: these columns are not used: {', '.join(unknown)}. odp reads {used}."
        return (warning,) * bool(unknown) + unused_warnings(columns, filter(self.has, columns), self.path)

    def _matches(self, name: str) -> list[int]:
        return [column for column, key in enumerate(self._keys) if key == fold(name)]

    @cached_property
    def _keys(self) -> list[str]:
        return [fold(split_heading(heading)[0]) for heading in self._layout.header]

    def _unknown(self, columns: KeywordTable) -> list[str]:
        names = (split_heading(heading)[0] for heading in self.headings)
        return [name for name in names if same_name(name, columns) is None]

    def _column(self, name: str) -> int:
        columns = self._matches(name)
        if len(columns) == 1:
            return columns[0]
        there = ", ".join(excerpt(heading) for heading in self.headings[:_MOST_NAMED])
        slips = (each for each in self.headings[:_MOST_NAMED] if _meant(split_heading(each)[0], [name]))
        remedy = f"Rename {excerpt(slip)}" if (slip := next(slips, None)) else "Add it"
        fault = (
            f"{len(columns)} columns are named {name!r}. Keep one"
            if columns
            else f"no column is named {name!r}. {remedy}"
        )
        raise at_line(self.path, self._layout.header_line, f"{fault}. The columns are {there}.")

    def _heading_error(self, name: str, fault: str) -> InputError:
        return at_line(self.path, self._layout.header_line, f"column {name!r} {fault}")

    def _factor(self, name: str, unit: str) -> float:
        written = self.unit(name)
        if written == unit or (not unit and written.lower() in _PLAIN_UNITS):
            return 1.0
        if not written:
            raise self._heading_error(name, f'has no unit. Put it in the header, as in "{name} [{unit}]".')
        try:
            return unit_size(written, unit, scaled=True)
        except UnitError as error:
            raise self._heading_error(name, f"is in {excerpt(written)}: {error}.") from None

    def _number(self, cell: str, allow_blank: bool) -> float:
        if cell.lower() in _BLANKS:
            if allow_blank:
                return math.nan
            raise InputError("a value is missing. Fill it in, or remove the row.")
        if _SPACED.fullmatch(cell):
            return parse_number(re.sub(r"[^-+−\d.,]", "", cell).replace(",", "."))
        if "," not in cell and not _EITHER_WAY.fullmatch(cell):
            return parse_number(cell.partition(" #")[0])
        if _EITHER_WAY.fullmatch(cell):
            mark = self._decimal_mark or ("" if "," in cell else ".")
            if mark not in (".", ",") or mark not in cell:
                raise InputError(
                    f"{excerpt(cell)} is ambiguous: its mark may be for decimals or thousands. "
                    "Save the table with decimal points, and no marks for thousands."
                )
        elif _GROUPED["."].fullmatch(cell):
            return parse_number(cell.replace(",", ""))
        elif _GROUPED[","].fullmatch(cell):
            cell = cell.replace(".", "")
        return parse_number(cell.replace(",", ".") if cell.count(",") == 1 and "." not in cell else cell)

    @cached_property
    def _decimal_mark(self) -> str:
        """The marks of the numbers that can be read in one way only; failing those, what the separator implies."""
        decimals = (_DECIMAL.fullmatch(cell) for cells in self._layout.rows for cell in cells)
        marks = {match[1] for match in decimals if match and not _EITHER_WAY.fullmatch(match[0])}
        if not marks and self._layout.separator == ";":
            marks = {
                "," for cells in self._layout.rows for cell in cells if "," in cell and _EITHER_WAY.fullmatch(cell)
            }
        return "".join(sorted(marks))


def read_table(path: Path | str, columns: KeywordTable | None = None) -> DataTable:
    """If the `columns` that such a table may have are given, a heading that nearly names one is refused."""
    table = DataTable(Path(path), find_layout(read_text(path), Path(path)))
    if columns is not None:
        table.refuse_near_misses(columns)
    return table


def _meant(name: str, choices: Iterable[str]) -> str | None:
    """The column that a name is a slip for: misspelt, or with its unit as a suffix, as in `sigma_px`."""
    choices = list(choices)
    if misspelt := near_miss(name, choices):
        return misspelt
    words = re.split(r"[\s_/,]+", name[:100])
    for count in range(1, len(words)):
        unit = " ".join(words[count:])
        if (stem := same_name("_".join(words[:count]), choices)) and (
            unit.upper() in SCALES or (is_unit(unit) and unit != "mag")
        ):
            return stem
    return None


def table_text(columns: Mapping[str, Column], comments: Iterable[str] = ()) -> str:
    """CSV with every digit of its numbers, in which no text can become a spreadsheet's formula. NaN is left blank."""
    stream = io.StringIO()
    for comment in comments:
        stream.writelines(_FORMULA.sub(r"\1'", f"# {line}") + "\n" for line in comment.splitlines())
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(_cell(heading) for heading in columns)
    writer.writerows(zip(*(map(_cell, column) for column in columns.values()), strict=True))
    return stream.getvalue()


def _cell(value: object) -> str:
    if isinstance(value, int | float | np.number):
        return "" if value != value else str(value)
    text = "" if value is None else " ".join(str(value).splitlines())
    # A spreadsheet set to semicolons or tabs splits there, whatever the quotes.
    text = re.sub(r"""(^|[;\t])(?=[\s"]*[=+\-@])""", r"\1'", text)
    return f"'{text}" if text.lstrip().startswith("#") else text

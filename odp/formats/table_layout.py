"""Finding a table in a text: its separator, its header and its rows."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from odp.core.errors import InputError
from odp.core.spelling.times import SCALES
from odp.core.text import at_line, excerpt

_SEPARATORS = ("\t", ";", ",", "|")
_OPENING_ROWS = 200
_COMMENT = re.compile(r'\s*"?#(?!N/A|DIV/0!|NAME\?|NULL!|NUM!|REF!|VALUE!)')
"""A spreadsheet's error in the first column is a bad value, and no comment."""
_VALUE = re.compile(r"[-+−]?[.,]?\d[\d.,]*(?:[eEdD][-+]?\d+)?$|\d{4}[-/ ]\w+[-/ T]\d|\d\d?[-/. ]\w+[-/. ]\d\d|M?JD ?\d")
_UNIT = re.compile(
    r"\[.*\]|\(.*\)|UTC|TDB|ET|TT|TAI|-?|(?:(?:[kcm]?[mgs]|m?rad|deg|rpm|px|Nms?|N)(?![a-z])[-\d^*/ ]*)+"
)
"""What a row of units, below the names, may hold."""
_SCALE = rf"(?i: {{1,2}}(?:{'|'.join(SCALES)}))?"
_DATE = r"\d{4}[-/:. ]\w{1,9}(?:[-/. ] ?\d\d?)?|\d\d?[-/. ]\w{1,9}[-/. ]\d{4}|[A-Za-z]{3,9}\.? \d\d?, ?\d{4}"
_WORD = re.compile(
    rf'"[^"]*"|(?:(?:{_DATE})(?:T| {{1,2}})\d\d?:\d\d\S*(?i: [AP]M)?|M?JD \d\S*){_SCALE}(?!\S)'
    r"|[^\s\[(]+(?:\s*(?:\[[^\]]*\]|\([^)]*\)))*|\S+"
)
"""A cell of a table that is lined up with spaces. A time, a quoted text and a name with its unit may hold spaces."""
_RULE = re.compile(r"[\s|+:]*+(?:[-=_]{3,}+[\s|+:]*+)+")
"""A line under a header, as Markdown and printed tables have."""

Row = tuple[int, list[str]]
"""A line's number, and its cells."""


class Layout(NamedTuple):
    separator: str
    header: list[str]
    header_line: int
    rows: list[list[str]]
    lines: list[int]
    comments: list[str]


def split_heading(heading: str) -> tuple[str, str]:
    """The name and the unit of `altitude [km]` or `altitude (km)`."""
    for opening, closing in ("[]", "()"):
        if heading.endswith(closing) and opening in heading:
            name, _, unit = heading[:-1].partition(opening)
            return name.strip(), unit.strip()
    return heading, ""


def find_layout(text: str, path: Path, *, ragged: bool = False) -> Layout:
    """With `ragged`, rows may differ in length from the header, as those of a triangular matrix do."""
    lines = text.replace("\xa0", " ").split("\n")
    comments = {row + 1: line.strip('#" \t,;') for row, line in enumerate(lines) if _COMMENT.match(line)}
    lines = ["" if row + 1 in comments or _is_furniture(line) else line for row, line in enumerate(lines)]
    separator = _separator([line for line in lines if line.strip(' \t,;"')][:_OPENING_ROWS], ragged)
    rows = list(_rows(lines, separator, path))
    if not rows:
        raise InputError(f"{path}: holds no table. Write a header, like altitude [km], and rows below it.")
    if _has_values(rows[0][1]) and (above := [line for line in comments if line < rows[0][0]]):
        # numpy, among others, writes the header as the last comment.
        commented = [cells for _, cells in _rows([comments[above[-1]]], separator, path)]
        if commented and len(commented[0]) == len(rows[0][1]) and not _has_values(commented[0]):
            rows.insert(0, (above[-1], commented[0]))
            del comments[above[-1]]
    at = _header_row(rows[:_OPENING_ROWS], path)
    title, (header_line, header) = rows[:at], rows[at]
    if title and all(map(_UNIT.fullmatch, header)):
        header_line, names = title.pop()
        units = [unit.strip("[]() ") for unit in header] + [""] * len(names)
        header = [_with_unit(name, unit, path, header_line) for name, unit in zip(names, units, strict=False)]
    header = _trimmed(header)
    for line, cells in title:
        if at + 1 < len(rows) and _pattern(cells) == _pattern(rows[at + 1][1]) and _pattern(cells).count(True) > 1:
            raise at_line(path, line, "this row of values stands above the header. Move the header to the top.")
    comments |= {line: " ".join(filter(None, cells)) for line, cells in title}
    repeats = [cells for _, cells in rows[len(title) : at + 1]]
    body = [(line, cells) for line, cells in rows[at + 1 :] if cells not in repeats]
    if not ragged:
        _check_widths(body, len(header), path)
    notes = [comments[line] for line in sorted(comments)]
    return Layout(separator, header, header_line, [cells for _, cells in body], [line for line, _ in body], notes)


def _with_unit(heading: str, unit: str, path: Path, line: int) -> str:
    """A heading, with the unit that a row of units gives it."""
    own = split_heading(heading)[1]
    if own and unit not in ("", "-", own):
        raise at_line(path, line, f"{excerpt(heading)} has {excerpt(unit)} below it. Give its unit once.")
    return f"{heading} [{unit}]" if heading and unit and not own else heading


def _is_furniture(line: str) -> bool:
    return bool(re.fullmatch(r'"?sep=."?', line) or _RULE.fullmatch(line))


def _separator(lines: list[str], ragged: bool) -> str:
    """The one that cuts the most lines into equally many cells. A space only if no other cuts any."""

    def agreement(separator: str) -> int:
        counts = Counter(re.sub(r'"[^"]*"', "", line).count(separator) for line in lines)
        if ragged:
            return counts.total() - counts[0]
        return max((times for count, times in counts.items() if count), default=0)

    # Where commas tie with another mark, they are decimal commas.
    best = max(_SEPARATORS, key=agreement)
    if agreement(best) > 1 or (agreement(best) and len(lines) <= 2):
        return best
    rows = [_words(line) for line in lines]
    if rows and _has_values(last := rows[-1]):
        widths = {len(each) for line in lines for each in (_words(line), _spaced_names(line)) if not _has_values(each)}
        if ragged or len(last) in widths or all(_pattern(last)):
            return " "
    return best if agreement(best) else ","


def _words(line: str) -> list[str]:
    return [word.strip('"') for word in _WORD.findall(line)]


def _spaced_names(line: str) -> list[str]:
    """Cells that are parted by several spaces, and may hold single ones: `scale height [km]`."""
    return [cell.strip('"') for cell in re.split(r"\s{2,}+(?![\[(])", line.strip())]


def _spaced_rows(lines: list[str]) -> Iterator[Row]:
    rows = [(number, _words(line)) for number, line in enumerate(lines, 1) if line.strip()]
    widths = Counter(len(cells) for _, cells in rows if _has_values(cells))
    usual = max(widths, key=widths.__getitem__, default=0)
    for number, cells in rows:
        wider = _spaced_names(lines[number - 1]) if len(cells) > usual else cells
        yield number, wider if len(wider) == usual > 1 else cells


def _rows(lines: list[str], separator: str, path: Path) -> Iterator[Row]:
    if separator == " ":
        yield from _spaced_rows(lines)
        return
    reader = csv.reader(
        (f"{line.rstrip(' ')}\n" for line in lines), delimiter=separator, skipinitialspace=True, strict=True
    )
    number = 1
    try:
        for row in reader:
            if any(cells := [cell.strip() for cell in row]):
                yield number, cells
            number = reader.line_num + 1
    except csv.Error as error:
        raise at_line(
            path, number, f"a cell does not end where it should ({error}). Check its quotation marks."
        ) from None


def _has_values(cells: list[str]) -> bool:
    return any(_pattern(cells))


def _pattern(cells: list[str]) -> list[bool]:
    return [bool(_VALUE.match(cell)) for cell in cells]


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max(column for column, cell in enumerate(cells) if cell) + 1]


def _header_row(rows: list[Row], path: Path) -> int:
    """The first row of names that stands right above values and is as wide as they are; one with units if any is."""
    valued = [_has_values(cells) for _, cells in rows]
    widths = [len(_trimmed(cells)) for _, cells in rows]
    if not any(valued):
        return widths.index(max(widths))
    heads = [row for row in range(len(rows) - 1) if not valued[row] and valued[row + 1]]
    heads = [row for row in heads if widths[row] > 1 or widths[row + 1] == 1 or _UNIT.fullmatch(rows[row][1][0])]
    if not heads:
        raise at_line(
            path, rows[valued.index(True)][0], "no header stands above these values. Add one, like altitude [km]."
        )
    return next((row for row in heads if any(split_heading(cell)[1] for cell in rows[row][1])), heads[0])


def _check_widths(rows: list[Row], width: int, path: Path) -> None:
    for line, cells in rows:
        if any(cells[width:]) and not cells[width].startswith("#"):
            fault = f"this row has more cells than the header's {width}. If it has decimal commas, use points instead."
            raise at_line(path, line, fault)
        if len(cells) < width:
            fault = f"this row has {len(cells)} of the header's {width} cells. Complete it; or begin a note with #."
            raise at_line(path, line, fault)

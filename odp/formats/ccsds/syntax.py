"""The syntax that CCSDS messages share. KVN and XML (505.0-B) both become one list of keywords and values."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple, TypeVar
from xml.parsers import expat

import numpy as np

from odp.core.arrays import Floats, Ints
from odp.core.epochs import parse_tags, parse_times, scale_named
from odp.core.errors import InputError
from odp.core.spelling.names import near_miss, nearest, same_name, unquoted
from odp.core.spelling.units import UnitError, unit_size
from odp.core.text import at_line, excerpt, located, parse_number

_KVN_VERSION = re.compile(r"^[^\S\n]*CCSDS_([A-Z]{3})_VERS\s*=", re.MULTILINE | re.IGNORECASE)
_XML_ROOT = re.compile(r"<(?:\w{1,20}:)?(tdm|oem|opm|omm|ocm|aem|apm|acm|cdm|rdm)[\s>]", re.IGNORECASE)
_MARKER = re.compile(r"(?:META|DATA|COVARIANCE)_(?:START|STOP)", re.IGNORECASE)
_XML_BLOCKS = {"METADATA": "META", "DATA": "DATA", "COVARIANCEMATRIX": "COVARIANCE"}
_DECIMAL_COMMA = re.compile(r"\s*[+-]?(?![1-9]\d{0,2},\d{3}\s*$)\d+,\d+(?:[eE][+-]?\d+)?\s*")
_PLAIN_ROWS = re.compile(
    r"^(?:[ \t]*+[A-Z_0-9]++[ \t]++=[ \t]++[0-9]{4}-[-0-9]++T[0-9:.]++[ \t]++[-+0-9.eE]++[ \t]*+\n){32,50000}+",
    re.MULTILINE,
)

Times = TypeVar("Times", Ints, Floats)


class Item(NamedTuple):
    line: int
    key: str
    """In capitals. Empty for a bare row of numbers."""
    value: str


class PlainRows(NamedTuple):
    """Many lines of the form `KEY = time number`, kept as text so that they can be read all at once."""

    line: int
    text: str

    def items(self) -> list[Item]:
        return _kvn_lines(self.text, self.line)


def message_type(text: str) -> str | None:
    """TDM, OEM, OPM and so on; None for what is no CCSDS message."""
    match = (_XML_ROOT if _is_xml(text) else _KVN_VERSION).search(text)
    return match[1].upper() if match else None


def read_items(text: str, path: Path) -> list[Item]:
    """A message's items in order, without comments, or any title above its first line."""
    if _is_xml(text):
        return _XmlReader(path).read(text)
    start, line = _opening(text)
    return _kvn_lines(text[start:], line)


def _is_xml(text: str) -> bool:
    return text.lstrip().startswith("<")


def read_items_and_rows(text: str, path: Path) -> Iterator[Item | PlainRows]:
    """As `read_items`, but long runs of plain rows stay together."""
    if _is_xml(text):
        yield from read_items(text, path)
        return
    done, line = _opening(text)
    for run in _PLAIN_ROWS.finditer(text, done):
        yield from _kvn_lines(text[done : run.start()], line)
        line += text.count("\n", done, run.start())
        yield PlainRows(line, run[0])
        done, line = run.end(), line + run[0].count("\n")
    yield from _kvn_lines(text[done:], line)


def _opening(text: str) -> tuple[int, int]:
    """The offset and the number of a KVN message's first line, below any title."""
    start = opening.start() if (opening := _KVN_VERSION.search(text)) else 0
    return start, text.count("\n", 0, start) + 1


def _kvn_lines(text: str, first_line: int) -> list[Item]:
    items = []
    for number, line in enumerate(text.split("\n"), first_line):
        key, equals, value = line.partition("=")
        key = key.strip().upper()
        if key.startswith(("COMMENT", "#")) or not (key or equals):
            continue
        if equals or _MARKER.fullmatch(key):
            items.append(Item(number, key, unquoted(value)))
        else:
            items.append(Item(number, "", key))
    return items


class _XmlReader:
    """Gives the items of the same message in KVN. A document type is refused, so no entity is ever expanded."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.items: list[Item] = []
        self.open: list[tuple[int, int, str]] = []  # line, items so far, unit
        self.text: list[str] = []
        self.in_leaf = False
        self.parser = expat.ParserCreate()
        self.parser.buffer_text = True
        self.parser.StartDoctypeDeclHandler = self.refuse_doctype
        self.parser.StartElementHandler = self.start
        self.parser.EndElementHandler = self.end
        self.parser.CharacterDataHandler = self.text.append

    def read(self, text: str) -> list[Item]:
        # The text is decoded already, so a declared encoding no longer holds.
        body = re.sub(r"\A(\s*)<\?xml[^>]*\?>", r"\1", text)
        try:
            self.parser.Parse(body, True)
        except expat.ExpatError as error:
            fault = f"the XML is damaged or cut short ({expat.ErrorString(error.code)}). Get the whole file."
            raise at_line(self.path, error.lineno, fault) from error
        return self.items

    def refuse_doctype(self, *_: object) -> None:
        fault = "a DOCTYPE is not supported, since it can declare entities. Remove it."
        raise at_line(self.path, self.parser.CurrentLineNumber, fault)

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        name, line = tag.rpartition(":")[2].upper(), self.parser.CurrentLineNumber
        if name in _XML_BLOCKS:
            self.items.append(Item(line, f"{_XML_BLOCKS[name]}_START", ""))
        self.open.append((line, len(self.items), attributes.get("units", "")))
        self.text.clear()
        self.in_leaf = True

    def end(self, tag: str) -> None:
        name, (line, first, unit) = tag.rpartition(":")[2].upper(), self.open.pop()
        if name in _XML_BLOCKS:
            self.items.append(Item(self.parser.CurrentLineNumber, f"{_XML_BLOCKS[name]}_STOP", ""))
        elif name == "OBSERVATION":
            self.items[first:] = [self.observation(self.items[first:], line)]
        elif self.in_leaf and name != "COMMENT" and (value := unquoted("".join(self.text))):
            self.items.append(Item(line, name, f"{value} [{unit}]" if unit else value))
        self.in_leaf = False

    def observation(self, parts: list[Item], line: int) -> Item:
        if len(parts) != 2 or parts[0].key != "EPOCH":
            raise at_line(self.path, line, "an observation must hold an EPOCH and then one value. Mend or remove it.")
        return Item(line, parts[1].key, f"{parts[0].value} {parts[1].value}")


def unexpected(item: Item, known: Iterable[str], path: Path) -> InputError:
    near = near_miss(item.key, sorted(known), 0.6) if item.key else None
    remedy = f"Did you mean {near}?" if near and near != item.key else "Mend it, or make it a COMMENT."
    return at_line(path, item.line, f"{excerpt(item.key or item.value)} does not belong here. {remedy}")


def number_in(text: str) -> float:
    """A number, perhaps typed with a decimal comma where that cannot mark thousands."""
    return parse_number(text.replace(",", ".") if "," in text and _DECIMAL_COMMA.fullmatch(text) else text)


def split_unit(text: str) -> tuple[str, str]:
    """`1.5 [km]` or `1.5 km` as the number and the unit."""
    parts = re.fullmatch(r"(.*?)\s*\[(.*)\]|(\S+)\s+([A-Za-z].*)", text.strip()[:400])
    return (parts[1] or parts[3] or "", (parts[2] or parts[4] or "").strip()) if parts else (text.strip(), "")


def factor_of(key: str, written: str, unit: str) -> float:
    """How many of the standard's unit make the one written after a keyword's value."""
    if written.lower() in ("", "n/a", unit.lower()):
        return 1.0
    try:
        # The length of a range unit depends on the uplink, and on whether a distance is one-way or round-trip.
        if "RU" not in (written.upper(), unit.upper()):
            return unit_size(written, unit)
    except UnitError as error:
        raise InputError(f"{key}: {error}.") from None
    raise InputError(f"{key} is in {excerpt(written)}, and the data in {unit or 'plain numbers'}. Convert it.")


def numbers_in(texts: Sequence[str], lines: Sequence[int], path: Path) -> Floats:
    numbers = np.empty(len(texts))
    for row, text in enumerate(texts):
        try:
            numbers[row] = number_in(text)
        except InputError as error:
            raise at_line(path, lines[row], str(error)) from None
    return numbers


def times_in(
    parse: Callable[[Sequence[str], str], Times], texts: Sequence[str], lines: Sequence[int], scale: str, path: Path
) -> Times:
    """Parse many times at once, and name the line of the first that fails."""
    try:
        return parse(texts, scale)
    except InputError:
        for text, line in zip(texts, lines, strict=True):
            with located(path, line):
                parse([text], scale)
        raise


@dataclass
class KeywordBlock:
    """Keywords that each stand once, such as a segment's metadata."""

    path: Path
    line: int
    items: dict[str, Item] = field(default_factory=dict)

    def __contains__(self, key: str) -> bool:
        return key in self.items

    def add(self, item: Item, known: Collection[str]) -> None:
        if item.key not in known:
            raise unexpected(item, known, self.path)
        if item.value and self.items.setdefault(item.key, item).value != item.value:
            raise at_line(self.path, item.line, f"{item.key} is given twice. Keep one.")

    def error(self, key: str, fault: str) -> InputError:
        return at_line(self.path, self.items[key].line if key in self else self.line, fault)

    def text(self, key: str, default: str | None = None) -> str:
        if key in self:
            return self.items[key].value
        if default is None:
            raise self.error(key, f"{key} is missing from the block that starts here. Add it.")
        return default

    def choice(self, key: str, choices: Sequence[str], default: str | None = None) -> str:
        written = self.text(key, default)
        if (word := same_name(written, choices)) is None:
            slip = f"{nearest(written, choices)} " if near_miss(written, choices) else ""
            raise self.error(key, f"{key} = {excerpt(written)} is not supported. {slip}Use {' or '.join(choices)}.")
        return word

    def number(self, key: str, default: float | None = None, unit: str = "") -> float:
        """A keyword's number in the standard's `unit`. Another unit may follow it, in brackets or not."""
        if key not in self and default is not None:
            return default
        value, written = split_unit(self.text(key))
        with located(self.path, self.items[key].line):
            return number_in(value) * factor_of(key, written, unit)

    def scale(self) -> str:
        name = self.text("TIME_SYSTEM")
        with located(self.path, self.items["TIME_SYSTEM"].line):
            return scale_named(name)

    def tai_ns(self, key: str, scale: str) -> int:
        return int(times_in(parse_tags, [self.text(key)], [self.items[key].line], scale, self.path)[0])

    def tdb_s(self, key: str, scale: str) -> float:
        return float(times_in(parse_times, [self.text(key)], [self.items[key].line], scale, self.path)[0])


def header_lines(kind: str, comments: Iterable[str]) -> list[str]:
    """The opening of a KVN message of version 2."""
    return [
        f"CCSDS_{kind}_VERS = 2.0",
        *(f"COMMENT {part}" for comment in comments for line in comment.splitlines() for part in _folded(line)),
        f"CREATION_DATE = {datetime.now(UTC):%Y-%m-%dT%H:%M:%S}",
        "ORIGINATOR = ODP",
    ]


def plain(text: str) -> str:
    """Users' text on one line of printable ASCII, as KVN must be."""
    return re.sub(r"[^ -~]", "?", " ".join(text.split()))


def _folded(line: str, width: int = 200) -> list[str]:
    text = plain(line)
    return [text[start : start + width] for start in range(0, len(text), width)]

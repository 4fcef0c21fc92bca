"""JPL's small-forces files (SFF, or .DV): a header, `$$EOH`, and then one thruster event on each line.

The layout is that of the files in Cassini's navigation archive.
"""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from odp.catalog.spacecraft import SpacecraftEntry, is_no_name
from odp.core.arrays import Floats
from odp.core.constants import M_PER_KM
from odp.core.epochs import parse_time
from odp.core.errors import InputError
from odp.core.spelling.names import unquoted
from odp.core.text import excerpt, located, parse_number, read_text

_FIELDS = "index, P or R, generation time, start, stop, duration, mass change, dvx, dvy, dvz, and EARTH or OTHER"
_RECORD = re.compile(r'"?\d+[" ]*([,;\t])')
_CLOCK = re.compile(r"\d:\d\d[:.\d]*[ \"]*[,;\t]")
_END_OF_HEADER = re.compile(r'"?\$\$EOH', re.IGNORECASE)
_OWNER = re.compile(r"(?im)^[ \t]*(?:DSN_SPACECRAFT_ID|SPACECRAFT_NAME|MISSION_NAME)[ \t]*=([^;#\n]{0,100})")
_WRAPPER = re.compile(r'"?(?:CCSD|NJPL|\$\$EO[DF])')


@dataclass(frozen=True)
class SmallForce:
    index: int
    predicted: bool
    """False for an event reconstructed from telemetry."""
    start_tdb_s: float
    stop_tdb_s: float
    duration_s: float
    """As the file gives it. It can be much less than stop minus start."""
    dv_km_s: Floats
    """J2000."""
    mass_change: float = 0.0


def read_small_forces(path: Path | str) -> list[SmallForce]:
    """A file's events, in its order. Its times are UTC, and its velocities m/s."""
    lines = [line.partition("#")[0].strip() for line in read_text(path).split("\n")]
    # The header ends at its mark; in a file without one, at the first record.
    opening = (row for row, line in enumerate(lines) if _END_OF_HEADER.match(line) or len(_CLOCK.findall(line)) > 1)
    first = next(opening, None)
    if first is None:
        raise InputError(f"{path}: has no $$EOH line and no records. Give a small-forces (.DV) file, whole.")
    events: dict[int, SmallForce] = {}
    for number, line in enumerate(lines[first:], first + 1):
        if line.strip(',;" \t') and not _WRAPPER.match(line) and not _END_OF_HEADER.match(line):
            with located(path, number):
                event = _event(_cells(line))
                if events.setdefault(event.index, event) is not event:
                    raise InputError(f"index {event.index} is used twice. Remove the repeat, or give it a new index.")
    return list(events.values())


def small_forces_warnings(path: Path, spacecraft: SpacecraftEntry) -> Iterator[str]:
    """Of a header that names another spacecraft, and of changes of mass."""
    names = [unquoted(name) for name in _OWNER.findall(read_text(path))]
    # An arc that gives no id cannot tell whose number it is.
    names = [name for name in names if not is_no_name(name) and (spacecraft.dsn_number or not name.isdigit())]
    if others := [name for name in names if not spacecraft.may_be_called(name)]:
        yield f"{path}: is of the spacecraft {excerpt(others[0])}, and is taken for {spacecraft.name}'s."
    if any(event.mass_change for event in read_small_forces(path)):
        yield f"{path}: its changes of mass are not used. Only a burn with an `isp` changes the mass."


def _cells(line: str) -> list[str]:
    record = _RECORD.match(line)
    if not record or len(line) > 10_000:
        raise InputError(f"{excerpt(line)} is no record. Write {_FIELDS}; or begin a comment with #.")
    cells = [cell.strip() for cell in next(csv.reader([line], delimiter=record[1], skipinitialspace=True))]
    while not cells[-1]:
        cells.pop()
    # The last field is a word, which shows that the numbers before it are whole and in their places.
    if len(cells) != 11 or not cells[10][0].isalpha():
        raise InputError(f"this record has {len(cells)} fields, or is cut short. Write these eleven: {_FIELDS}.")
    return cells


def _event(cells: list[str]) -> SmallForce:
    if cells[1].upper() not in ("P", "R"):
        raise InputError(f"the record type is {excerpt(cells[1])}. Write P for predicted, or R for reconstructed.")
    if len(cells[0]) > 18 or not all(":" in cell for cell in cells[3:5]):
        raise InputError("the index, start or stop is not as it should be. Write times like 2006-07-18 22:01:17.125.")
    start_tdb_s, stop_tdb_s = (parse_time(cell, "UTC") for cell in cells[3:5])
    duration_s, mass_change, *dv_m_s = (parse_number(cell.replace(",", ".")) for cell in cells[5:10])
    if stop_tdb_s < start_tdb_s or duration_s < 0:
        raise InputError("this event stops before it starts. Check its times and duration.")
    predicted = cells[1].upper() == "P"
    return SmallForce(
        int(cells[0]), predicted, start_tdb_s, stop_tdb_s, duration_s, np.array(dv_m_s) / M_PER_KM, mass_change
    )

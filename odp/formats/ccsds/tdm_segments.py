"""The segments of a TDM: their metadata, their participants and their rows."""

import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from odp.catalog.stations import dsn_number, station_name
from odp.core.arrays import Floats, Ints
from odp.core.errors import InputError
from odp.core.spelling.names import same_name
from odp.core.text import at_line, excerpt
from odp.formats.ccsds.syntax import (
    Item,
    KeywordBlock,
    PlainRows,
    unexpected,
)
from odp.formats.ccsds.tdm_keywords import DATA, HEADER, METADATA, UNITS
from odp.formats.ccsds.tdm_series import KeywordSeries, joined_series, plain_series
from odp.formats.tracking import (
    BANDS,
    CATALOG_TURNAROUNDS,
    StationCodes,
    Turnarounds,
)

_OTHER_BANDS = ("VHF", "UHF", "L", "C", "Ku", "K")


@dataclass
class TdmSegment:
    meta: KeywordBlock
    rows: dict[str, list[Item | KeywordSeries]] = field(default_factory=lambda: defaultdict(list))
    stations: StationCodes = field(default_factory=StationCodes)
    turnarounds: Turnarounds = CATALOG_TURNAROUNDS

    @cached_property
    def series(self) -> dict[str, tuple[Ints, Floats]]:
        """Each data keyword's tags and values."""
        return {key: joined_series(items, self.unit(key), self.meta) for key, items in self.rows.items()}

    def unit(self, key: str) -> str | None:
        """That of a data keyword, if it is used."""
        return self.meta.choice("RANGE_UNITS", ("km", "s", "RU"), "km") if key == "RANGE" else UNITS.get(key)

    @cached_property
    def path(self) -> list[int]:
        """The participants that the signal visits, in order. Empty for differenced data."""
        if "PATH" not in self.meta:
            return []
        text = self.meta.text("PATH")
        if not re.fullmatch(r"[1-5](\s*[,;]\s*[1-5])+", text):
            raise self.meta.error("PATH", f"PATH = {excerpt(text)} is no list of participants. Write it like 1,2,1.")
        return [int(digit) for digit in re.findall("[1-5]", text)]

    def name(self, participant: int) -> str:
        return self.meta.text(f"PARTICIPANT_{participant}")

    @cached_property
    def on_ground(self) -> dict[int, str]:
        """The participants that are stations, and their names. A TDM tells them from spacecraft only by their part."""
        names = {}
        for participant in range(1, 6):
            with suppress(InputError):
                names[participant] = station_name(self.name(participant))
        numbered = {participant: name for participant, name in names.items() if dsn_number(name)}
        if len(self.path) == 3:
            return {end: names[end] for end in self.path[::2] if end in names}
        if len(self.path) != 2:
            return numbered
        # One leg goes down if it holds what was received, and up if it holds only what was sent.
        ends = self.path if all(key.startswith("TRANSMIT") for key in self.rows) else self.path[::-1]
        end = next((end for end in ends if end in numbered), ends[0])
        return {end: names[end]} if end in names else {}

    def station(self, participant: int) -> int:
        """A participant's station code, or 0."""
        self.name(participant)
        return self.stations.code(self.on_ground[participant]) if participant in self.on_ground else 0

    def band(self, key: str, ratio_key: str, by_band: Floats) -> int:
        """The band that `key` names, or else the one that its part of the turnaround ratio implies."""
        if named := same_name(re.sub("(?i)[ _-]?band$", "", self.meta.text(key, "")), (*BANDS, *_OTHER_BANDS)):
            return BANDS.get(named, 0)
        return int(np.argmax(by_band == self.meta.number(ratio_key, 0.0)))

    def correction(self, key: str, unit: str | None = "Hz") -> float:
        applied = self.meta.choice("CORRECTIONS_APPLIED", ("YES", "NO"), "NO") == "YES"
        return 0.0 if applied else self.meta.number(key, 0.0, unit or "")


def read_segments(parts: Iterator[Item | PlainRows], path: Path) -> Iterator[TdmSegment]:
    following = {"": "META_START", "META_START": "META_STOP", "META_STOP": "DATA_START", "DATA_START": "DATA_STOP"}
    following["DATA_STOP"] = "META_START"
    marker, segment = "", TdmSegment(KeywordBlock(path, 1))

    def items() -> Iterator[Item]:
        for part in parts:
            if isinstance(part, Item):
                yield part
            elif marker == "DATA_START" and (found := plain_series(part, segment.meta)):
                for key, series in found.items():
                    segment.rows[key].append(series)
            else:
                yield from part.items()

    for item in items():
        if marker == "DATA_START" and item.key in DATA:
            segment.rows[item.key].append(item)
        elif item.key == following[marker]:
            marker = item.key
            if marker == "META_START":
                segment = TdmSegment(KeywordBlock(path, item.line))
            elif marker == "DATA_STOP":
                yield segment
        elif item.key in following and item.key:
            raise at_line(path, item.line, f"{following[marker]} is missing before {item.key}. Add it.")
        elif marker == "META_START":
            segment.meta.add(item, METADATA)
        elif following[marker] != "META_START" or item.key not in HEADER:
            raise unexpected(item, [*(DATA if marker == "DATA_START" else HEADER), following[marker]], path)
    if marker != "DATA_STOP":
        raise InputError(f"{path}: this TDM ends before its {following[marker]}. It is cut short: get the whole file.")

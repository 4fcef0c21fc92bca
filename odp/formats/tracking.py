"""Radio tracking in memory, whatever file it came from."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from odp.catalog.files import known_spacecraft
from odp.catalog.spacecraft import SpacecraftEntry, is_no_name
from odp.catalog.stations import dsn_number
from odp.core.arrays import Floats, Ints, Mask, Records
from odp.core.text import excerpt


class Kind(IntEnum):
    """What a point's `value` holds. Two- and three-way data differ only in their stations."""

    DOPPLER = 0
    """The mean received frequency over the count, less `reference_hz`, in Hz."""
    RANGE = 1
    """Sequential range, in range units."""
    DISTANCE = 2
    """Range in km, as written: the arc says whether it is one-way or round-trip."""
    RANGE_RATE = 3
    """The mean rate of that distance over the count, in km/s; instantaneous if the count is 0."""
    ONE_WAY_DOPPLER = 4
    """As DOPPLER, of the spacecraft's own oscillator. `reference_hz` is the nominal frequency sent, and `turnaround`
    is that over the frequency by which the file names the oscillator."""


BANDS = {"S": 1, "X": 2, "Ka": 3}
"""Band codes. 0 is any other band, or none."""

TURNAROUND_NUMERATORS = np.array([np.nan, 240, 880, 3344])
"""By downlink band code."""
TURNAROUND_DENOMINATORS = np.array([np.nan, 221, 749, 3599])
"""By uplink band code."""
RANGE_UNITS_PER_CYCLE = 221 / (2 * TURNAROUND_DENOMINATORS)
"""By uplink band code: a range unit is two cycles of the uplink, scaled to S band."""

POINT = np.dtype(
    [
        ("tai_ns", "i8"),  # reception; the middle of a count
        ("kind", "u1"),
        ("spacecraft", "i2"),  # DSN number; 0 if the file gives none
        ("receiver", "i2"),  # a code of StationCodes
        ("transmitter", "i2"),  # 0 if the file names none
        ("uplink_band", "u1"),
        ("downlink_band", "u1"),
        ("value", "f8"),
        ("reference_hz", "f8"),
        ("count_s", "f8"),
        ("turnaround", "f8"),
        ("units_per_cycle", "f8"),  # range units for each cycle of the uplink
        ("modulus", "f8"),  # in the unit of `value`; 0 for none
        ("uplink_delay_s", "f8"),
        ("downlink_delay_s", "f8"),
        ("transponder_delay_s", "f8"),
        ("uplink_hz", "f8"),  # the record's own, in a file that has no ramps for its transmitter; else 0
        ("follows_exciter", "?"),  # whether `reference_hz` holds only if the uplink is not ramped
    ]
)

RAMP = np.dtype(
    [
        ("station", "i2"),
        ("band", "u1"),
        ("start_tai_ns", "i8"),
        ("end_tai_ns", "i8"),
        ("frequency_hz", "f8"),  # at the start
        ("rate_hz_s", "f8"),
    ]
)


class RawType(IntEnum):
    """What a file's record is, whether or not odp can use it."""

    OTHER = 0
    DOPPLER1 = 1
    DOPPLER2 = 2
    DOPPLER3 = 3
    RANGE = 4
    RAMPS = 5


RAW = np.dtype([("tai_ns", "i8"), ("type", "u1"), ("station", "i2"), ("band", "u1")])
"""`station` and `band` are the receiver's, or for a ramp the transmitter's; 0 if unknown."""


ONE_WAY = "one-way Doppler"
"""Its key among skipped records."""
_FIRST_NAMED = 1000


@dataclass(frozen=True)
class StationCodes:
    """Records hold a station's name as a small code: its DSN number, or else 1000 plus its place in `named`."""

    named: tuple[str, ...] = ()

    def including(self, names: Iterable[str]) -> "StationCodes":
        return StationCodes(tuple(dict.fromkeys([*self.named, *(name for name in names if not dsn_number(name))])))

    def code(self, name: str) -> int:
        return dsn_number(name) or _FIRST_NAMED + self.named.index(name)

    def name(self, code: int) -> str:
        return f"dss{code}" if code < _FIRST_NAMED else self.named[code - _FIRST_NAMED]


@dataclass(frozen=True)
class Turnarounds:
    """Turnaround ratios, for records that state none."""

    own: Mapping[str, Sequence[int]] | None = None
    """A spacecraft's, by uplink and downlink band: {"Ka/Ka": (14, 15)}. By default, the catalog's for each record."""

    def ratios(self, spacecraft: ArrayLike, uplinks: ArrayLike, downlinks: ArrayLike) -> Floats:
        """From DSN numbers and band codes. Where the spacecraft has none of its own, the standard ones hold."""
        spacecraft, uplinks, downlinks = np.broadcast_arrays(spacecraft, uplinks, downlinks)
        ratios = np.array(TURNAROUND_NUMERATORS[downlinks] / TURNAROUND_DENOMINATORS[uplinks])
        for number in np.unique(spacecraft).tolist():
            own = _cataloged_turnarounds(number) if self.own is None else self.own
            for bands, (numerator, denominator) in own.items():
                up, down = (BANDS[band] for band in bands.split("/"))
                ratios[(spacecraft == number) & (uplinks == up) & (downlinks == down)] = numerator / denominator
        return ratios


@cache
def _cataloged_turnarounds(number: int) -> Mapping[str, Sequence[int]]:
    return next((each.turnaround for each in known_spacecraft() if number and each.dsn_number == number), {})


CATALOG_TURNAROUNDS = Turnarounds()


class OpenRamp(NamedTuple):
    """A ramp that holds until the next, and so through whatever data of its pass other files have."""

    row: int
    reach_ns: int
    """How long after its end in its own file those data may begin."""
    gap_ns: int
    """A longer gap in them ends the pass."""


@dataclass(frozen=True)
class Tracking:
    points: Records
    """Valid two- and three-way data, of dtype POINT."""
    ramps: Records
    """Uplink ramps in the file's order, of dtype RAMP. They may overlap, or leave gaps."""
    skipped: Counter[str] = field(default_factory=Counter)
    """How many records were left out, by reason: "one-way Doppler", "flagged invalid"."""
    raw: Records = field(default_factory=lambda: np.empty(0, RAW))
    """Every record that was read, used or skipped, of dtype RAW."""
    one_way: Records = field(default_factory=lambda: np.empty(0, POINT))
    """Valid one-way Doppler. It is fitted only on request, so `skipped` counts it too."""
    stations: StationCodes = field(default_factory=StationCodes)
    warnings: tuple[str, ...] = ()
    """Of what the file holds that could matter, and that odp does not use."""
    open_ramps: tuple[OpenRamp, ...] = ()
    spacecraft_names: tuple[str, ...] = ()
    """As the file writes them, if it does."""

    def warnings_as(self, spacecraft: SpacecraftEntry, path: Path | str) -> list[str]:
        """Its warnings, and one for each other spacecraft whose data its number cannot tell from this one's."""
        others = [name for name in self.spacecraft_names if not (is_no_name(name) or spacecraft.may_be_called(name))]
        return [*self.warnings] + [
            f"{path}: its data of {excerpt(name)} are taken for {spacecraft.name}'s. If that is meant, rename one."
            for name in others
            if not (spacecraft.dsn_number and spacecraft_number(name))
        ]

    def recoded(self, stations: StationCodes) -> "Tracking":
        """The same records, under codes that include all of these."""
        if stations.named[: len(self.stations.named)] == self.stations.named:
            return replace(self, stations=stations)
        codes = np.array([*range(_FIRST_NAMED), *map(stations.code, self.stations.named)])
        tables = {name: getattr(self, name).copy() for name in ("points", "ramps", "raw", "one_way")}
        for table in tables.values():
            for column in {"receiver", "transmitter", "station"} & set(table.dtype.names):
                table[column] = codes[table[column]]
        return replace(self, stations=stations, **tables)


def join(parts: Sequence[Tracking]) -> Tracking:
    """All the records of several files, in order."""
    stations = StationCodes().including(name for part in parts for name in part.stations.named)
    parts = [part.recoded(stations) for part in parts]
    return Tracking(
        _joined_records(POINT, [part.points for part in parts]),
        _joined_records(RAMP, [part.ramps for part in parts]),
        sum((part.skipped for part in parts), Counter[str]()),
        _joined_records(RAW, [part.raw for part in parts]),
        warnings=tuple(dict.fromkeys(warning for part in parts for warning in part.warnings)),
        one_way=_joined_records(POINT, [part.one_way for part in parts]),
        stations=stations,
    )


def _joined_records(kind: np.dtype, parts: Sequence[Records]) -> Records:
    """As bytes, since numpy would compare the parts' fields one by one, and copy them so too."""
    whole = f"V{kind.itemsize}"
    return np.concatenate([np.empty(0, whole), *(np.asarray(part, kind).view(whole) for part in parts)]).view(kind)


def joined_ramps(files: Sequence[Tracking]) -> Records:
    """The ramps of files whose stations have the same codes, with each open one carried to the end of its pass."""
    parts, ends_ns = [np.empty(0, RAMP)], dict[int, Ints]()
    for file in files:
        parts.append(ramps := file.ramps.copy())
        for row, reach_ns, gap_ns in file.open_ramps:
            if (station := int(ramps["station"][row])) not in ends_ns:
                sent = [count_ends_tai_ns(each.points)[each.points["transmitter"] == station] for each in files]
                ends_ns[station] = np.sort(np.concatenate(sent))
            later_ns = ends_ns[station][np.searchsorted(ends_ns[station], ramps["end_tai_ns"][row], "right") :]
            if len(later_ns) and later_ns[0] - ramps["end_tai_ns"][row] <= reach_ns:
                ramps["end_tai_ns"][row] = later_ns[np.argmax(np.append(np.diff(later_ns) > gap_ns, True))]
    return np.concatenate(parts)


def spacecraft_number(name: str) -> int:
    """The DSN's number for a spacecraft of the catalog, or the one in a name like SC-82; or else 0."""
    number = re.fullmatch(r"(?:DSN)?[ _-]?(?:SC|SCID|SPACECRAFT)?[ _-]?([0-9]{1,4})", name.upper())
    return int(number[1]) if number else next((e.dsn_number for e in known_spacecraft() if e.may_be_called(name)), 0)


def records(dtype: np.dtype[np.void], length: int, **columns: ArrayLike) -> Records:
    """A structured array from some of its columns. The rest are zero."""
    table = np.zeros(length, dtype)
    for name, column in columns.items():
        table[name] = column
    return table


def sift(length: int, reasons: Mapping[str, Mask]) -> tuple[Mask, Counter[str]]:
    """Which records no reason applies to, and the others counted by the first reason that does."""
    kept, skipped = np.ones(length, bool), Counter[str]()
    for reason, applies in reasons.items():
        skipped[reason] = int(np.count_nonzero(kept & applies))
        kept &= ~applies
    return kept, +skipped


def taken(table: Records, rows: Mask) -> Records:
    """The table itself if the rows are all of it. Records are copied whole, which is quicker than field by field."""
    return table if rows.all() else _opaque(table)[rows].view(table.dtype)


def in_time_order(points: Records) -> Records:
    tags = np.ascontiguousarray(points["tai_ns"])
    return (
        points if (tags[1:] >= tags[:-1]).all() else _opaque(points)[np.argsort(tags, kind="stable")].view(points.dtype)
    )


def _opaque(table: Records) -> Records:
    return table.view(np.dtype((np.void, table.itemsize)))


def count_ends_tai_ns(points: Records) -> Ints:
    return points["tai_ns"] + np.ceil(points["count_s"] * 5e8).astype(np.int64)


def band_of(frequency_hz: Floats) -> Ints:
    """The band code of each sky frequency."""
    edges_hz = [2e9, 2.4e9, 7e9, 8.6e9, 25e9, 36e9]
    return np.array([0, BANDS["S"], 0, BANDS["X"], 0, BANDS["Ka"], 0])[np.searchsorted(edges_hz, frequency_hz)]


def one_way_points(points: Records, oscillator_hz: Floats) -> Records:
    """Doppler records as one-way data. The oscillator's nominal frequency may be at S band, for any downlink."""
    points, named_bands = points.copy(), band_of(oscillator_hz)
    multiples = TURNAROUND_NUMERATORS[points["downlink_band"]] / TURNAROUND_NUMERATORS[named_bands]
    points["kind"], points["transmitter"], points["uplink_band"] = Kind.ONE_WAY_DOPPLER, 0, 0
    points["uplink_delay_s"] = points["transponder_delay_s"] = points["uplink_hz"] = points["follows_exciter"] = 0
    points["turnaround"] = np.where(named_bands > 0, multiples, 1.0)
    nominal_hz = points["turnaround"] * oscillator_hz
    points["value"] += points["reference_hz"] - nominal_hz
    points["reference_hz"] = nominal_hz
    return points

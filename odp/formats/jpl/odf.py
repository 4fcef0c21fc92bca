"""The DSN's Orbit Data File (TRK-2-18, format 2): 36-byte records of nine big-endian words, in groups."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from odp.core.arrays import Floats, Ints, Mask
from odp.core.epochs import DAY_NS, NS_PER_S, tai_ns_from_calendar_ns
from odp.core.errors import InputError
from odp.formats.keywords import keyword_table
from odp.formats.tracking import (
    CATALOG_TURNAROUNDS,
    ONE_WAY,
    POINT,
    RAMP,
    RANGE_UNITS_PER_CYCLE,
    RAW,
    TURNAROUND_DENOMINATORS,
    Kind,
    RawType,
    Tracking,
    Turnarounds,
    band_of,
    join,
    one_way_points,
    records,
    sift,
)

_RECORD_BYTES = 36
_BLOCK_RECORDS = 224
_LABEL, _SUMMARY, _IDENTIFIER, _ORBIT_DATA, _RAMPS, _CLOCK_OFFSETS, _END = 101, 105, 107, 109, 2030, 2040, 2**32 - 1
_FROM_1950_NS = 18262 * DAY_NS + DAY_NS // 2
_AGAIN = "Copy or download the file again, in binary mode."

ORBIT_FIELDS = {  # name: width in bits, in the record's order
    "seconds": 32,
    "milliseconds": 10,
    "downlink_delay_ns": 22,
    "whole": 32,
    "billionths": 32,
    "format": 3,
    "receiver": 7,
    "transmitter": 7,
    "network": 2,
    "type": 6,
    "downlink_band": 2,
    "uplink_band": 2,
    "reference_band": 2,
    "invalid": 1,
    "last_component": 7,
    "spacecraft": 10,
    "constant_reference": 1,
    "reference_high": 14,
    "reference_low": 32,
    "item_20": 20,
    "count_high": 12,
    "count_low": 10,
    "uplink_delay_ns": 22,
}
FIELDS = keyword_table(
    """seconds milliseconds downlink_delay_ns whole billionths format receiver transmitter network type downlink_band
    uplink_band reference_band invalid last_component spacecraft constant_reference reference_high reference_low
    count_high count_low uplink_delay_ns
    ramp_start ramp_end ramp_rate ramp_frequency ramp_station label_epoch""",
    harmless={
        "For range, the coders' offsets are already taken out of the observable. For the DSN's Doppler it is zero.": (
            "item_20"
        ),
        "They say who wrote the file, and when.": "label_system label_program label_creation identifier",
        "They repeat what the records hold.": "label_spacecraft summary",
        "They are for VLBI alone, and are counted as skipped.": "clock_offsets",
    },
)
"""The fields of orbit data, as `ORBIT_FIELDS` names them, and of the other groups."""


def is_odf(data: bytes) -> bool:
    """Whether the data open with the header of a label, identifier or orbit-data group."""
    return data[:4] in [key.to_bytes(4) for key in (_LABEL, _IDENTIFIER, _ORBIT_DATA)] and not any(data[12:36])


def parse_odf(data: bytes, path: Path, turnarounds: Turnarounds = CATALOG_TURNAROUNDS) -> Tracking:
    parts, found = [], list(groups(data, path))
    ramped = [station for key, station, _, words in found if key == _RAMPS and len(words)]
    for key, station, first, words in found:
        if key == _ORBIT_DATA:
            parts.append(_orbit_data(_checked(orbit_fields(words), first, path), ramped, turnarounds))
        elif key == _RAMPS:
            parts.append(_ramps(words, station, first, path))
        elif key == _CLOCK_OFFSETS:
            parts.append(Tracking(np.empty(0, POINT), np.empty(0, RAMP), +Counter({"clock offsets": len(words)})))
        elif key == _SUMMARY:
            _require(words[:, 4] <= 4, first, "is no summary record", path)
        elif key not in (_LABEL, _IDENTIFIER) or len(words) > 1:
            raise InputError(f"{path}: record {first - 1} heads a group (key {key}) that is damaged. {_AGAIN}")
        elif key == _LABEL and len(words) and (words[0, 7] not in (0, 19500101) or words[0, 8]):
            raise InputError(f"{path}: its label counts time from {words[0, 7]}, where an ODF has 19500101. {_AGAIN}")
    return join(parts)


def groups(data: bytes, path: Path) -> Iterator[tuple[int, int, int, Ints]]:
    """Each group's key, secondary key, first record's index, and (records, 9) unsigned words."""
    words = np.frombuffer(data, ">u4", len(data) // _RECORD_BYTES * 9).reshape(-1, 9).astype(np.int64)
    # A header has no count of its records: it is known by holding its own index, and then zeros.
    blank = ~words[:, 4:].any(axis=1)
    headers = np.flatnonzero(blank & (words[:, 3] == np.arange(len(words))))
    ends = headers[words[headers, 0] == _END]
    if not len(ends) or headers[0] != 0:
        raise InputError(f"{path}: this ODF is cut short or damaged: no end-of-file record is in its place. {_AGAIN}")
    # Padding may hold anything, but it stops at the end of the block.
    beyond = np.arange(len(words)) >= (ends[0] // _BLOCK_RECORDS + 1) * _BLOCK_RECORDS
    if (beyond & blank & np.isin(words[:, 0], (_ORBIT_DATA, _RAMPS, _END))).any():
        raise InputError(f"{path}: more data follow the end-of-file record. If ODFs were joined, list each by itself.")
    for header, following in zip(headers[headers < ends[0]], headers[1:], strict=False):
        yield int(words[header, 0]), int(words[header, 1]), int(header) + 1, words[header + 1 : following]


def orbit_fields(words: Ints) -> dict[str, Ints]:
    """The unsigned bit fields of orbit-data records."""
    by_word, fields, offset = np.ascontiguousarray(words.T), {}, 0
    for name, width in ORBIT_FIELDS.items():
        word, bit = divmod(offset, 32)
        fields[name] = (by_word[word] >> (32 - bit - width)) & ((1 << width) - 1)
        offset += width
    return fields


def _checked(fields: dict[str, Ints], first: int, path: Path) -> dict[str, Ints]:
    if len(fields["format"]) and (fields["format"] == 1).all():
        raise InputError(f"{path}: ODF format 1, from before April 1997, is not supported. Use a TDM of these data.")
    sound = (fields["format"] == 2) & (fields["milliseconds"] < 1000) & _is_fraction(fields["billionths"])
    _require(sound, first, "is no orbit-data record", path)
    return fields


def _orbit_data(fields: dict[str, Ints], ramped: list[int], turnarounds: Turnarounds) -> Tracking:
    """The observable is the reference less the received frequency. That reference is the receiver's where the
    transmitter is among the `ramped` stations, the transmitter's where it is not, and one-way the oscillator's.
    """
    data_type, uplink, downlink = fields["type"], fields["uplink_band"], fields["downlink_band"]
    doppler, ranging = np.isin(data_type, (12, 13)), data_type == 37
    observable = _signed_sum(fields["whole"], fields["billionths"])
    stated_hz = (fields["reference_high"] << 32 | fields["reference_low"]) / 1000
    reference_hz = stated_hz * turnarounds.ratios(fields["spacecraft"], fields["reference_band"], downlink)
    uplink_hz = stated_hz * TURNAROUND_DENOMINATORS[uplink] / TURNAROUND_DENOMINATORS[fields["reference_band"]]
    # A three-way record in a file with ramps has its receiver's frequency, even if its transmitter's are missing.
    steady = ~np.isin(fields["transmitter"], ramped) & ((fields["transmitter"] == fields["receiver"]) | (not ramped))
    follows_exciter = doppler & (fields["constant_reference"] == 0)
    count_s = (fields["count_high"] << 10 | fields["count_low"]) / 100
    points = records(
        POINT,
        len(data_type),
        tai_ns=_tai_ns(fields["seconds"], fields["milliseconds"] * 10**6),
        kind=np.where(doppler, Kind.DOPPLER, Kind.RANGE),
        spacecraft=fields["spacecraft"],
        receiver=fields["receiver"],
        transmitter=fields["transmitter"],
        uplink_band=uplink,
        downlink_band=downlink,
        value=np.where(doppler, -observable, observable),
        reference_hz=np.where(doppler, reference_hz, 0.0),
        count_s=np.where(doppler, count_s, 0.0),
        turnaround=turnarounds.ratios(fields["spacecraft"], uplink, downlink),
        uplink_hz=np.where(steady & (band_of(uplink_hz) == uplink), uplink_hz, 0.0),
        follows_exciter=follows_exciter,
        units_per_cycle=np.where(ranging, RANGE_UNITS_PER_CYCLE[uplink], 0.0),
        modulus=np.where(ranging, 2.0 ** (fields["last_component"] + 6), 0.0),
        uplink_delay_s=fields["uplink_delay_ns"] / NS_PER_S,
        downlink_delay_s=fields["downlink_delay_ns"] / NS_PER_S,
    )
    kept, skipped = sift(
        len(points),
        {
            ONE_WAY: data_type == 11,
            "VLBI": (data_type >= 1) & (data_type <= 6),
            "total phase": (data_type >= 21) & (data_type <= 23),
            "range of an older type": np.isin(data_type, (36, 38, 41)),
            "angles": (data_type >= 51) & (data_type <= 58),
            "unknown data type": ~(doppler | ranging),
            "flagged invalid": fields["invalid"] == 1,
            "station outside the DSN": fields["network"] > 1,
            # Its range unit is not that of the Block V exciter.
            "range from an older exciter": ranging & (fields["network"] == 1),
            "no transmitter or receiver": (fields["transmitter"] == 0) | (fields["receiver"] == 0),
            "band other than S, X or Ka": np.isnan(points["turnaround"] + points["reference_hz"]),
            "Doppler against a ramped receiver": follows_exciter & (points["uplink_hz"] == 0),
            "Doppler without a count time": doppler & (count_s == 0),
        },
    )
    raw_types = np.zeros(64, np.uint8)
    raw_types[11:14] = RawType.DOPPLER1, RawType.DOPPLER2, RawType.DOPPLER3
    raw_types[[36, 37, 38, 41]] = RawType.RANGE
    raw = records(
        RAW, len(points), tai_ns=points["tai_ns"], type=raw_types[data_type], station=fields["receiver"], band=downlink
    )
    sound = (data_type == 11) & (fields["invalid"] == 0) & (fields["network"] <= 1) & (fields["receiver"] > 0)
    sound &= (count_s > 0) & (downlink > 0) & (band_of(stated_hz) > 0)
    one_way = one_way_points(points[sound], stated_hz[sound])
    one_way["value"], one_way["count_s"] = -observable[sound], count_s[sound]
    return Tracking(points[kept], np.empty(0, RAMP), skipped, raw, one_way=one_way)


def _ramps(words: Ints, station: int, first: int, path: Path) -> Tracking:
    start_s, start_ns, rate, rate_billionths, packed, hertz, nanohertz, end_s, end_ns = words.T
    sound = (packed & 1023 == station) & (words[:, [1, 6, 8]] < NS_PER_S).all(axis=1) & _is_fraction(rate_billionths)
    _require(sound, first, f"is no ramp of station {station}", path)
    gigahertz = packed >> 10
    frequency_hz = gigahertz * 1e9 + hertz + nanohertz / 1e9
    ramps = records(
        RAMP,
        len(words),
        station=station,
        band=band_of(frequency_hz),
        start_tai_ns=_tai_ns(start_s, start_ns),
        end_tai_ns=_tai_ns(end_s, end_ns),
        frequency_hz=frequency_hz,
        rate_hz_s=_signed_sum(rate, rate_billionths),
    )
    kept, skipped = sift(
        len(ramps),
        {
            "ramp not at sky frequency": ramps["band"] == 0,
            "ramp that ends before it starts": ramps["end_tai_ns"] < ramps["start_tai_ns"],
        },
    )
    raw = records(
        RAW, len(ramps), tai_ns=ramps["start_tai_ns"], type=RawType.RAMPS, station=station, band=ramps["band"]
    )
    return Tracking(np.empty(0, POINT), ramps[kept], skipped, raw)


def _tai_ns(seconds_from_1950: Ints, nanoseconds: Ints) -> Ints:
    return tai_ns_from_calendar_ns(seconds_from_1950 * NS_PER_S + nanoseconds - _FROM_1950_NS)


def _signed_sum(whole: Ints, billionths: Ints) -> Floats:
    return whole.astype(np.int32) + billionths.astype(np.int32) / 1e9


def _is_fraction(billionths: Ints) -> Mask:
    return np.abs(billionths.astype(np.int32).astype(np.int64)) <= 10**9


def _require(sound: Mask, first: int, fault: str, path: Path) -> None:
    if not sound.all():
        raise InputError(f"{path}: record {first + int(np.argmin(sound))} {fault}: it is damaged. {_AGAIN}")

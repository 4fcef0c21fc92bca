"""The DSN's Tracking and Navigation File (TRK-2-34): big-endian records that each state their length."""

from collections import Counter, defaultdict
from pathlib import Path

import numpy as np

from odp.core.arrays import Floats, Ints, Mask, Records
from odp.core.epochs import DAY_NS, NS_PER_S, tai_ns_from_calendar_ns
from odp.core.errors import InputError
from odp.formats.tracking import (
    POINT,
    RAMP,
    RANGE_UNITS_PER_CYCLE,
    RAW,
    TURNAROUND_DENOMINATORS,
    TURNAROUND_NUMERATORS,
    Kind,
    RawType,
    Tracking,
    band_of,
    count_ends_tai_ns,
    join,
    records,
    sift,
)

_MAGIC = b"NJPL2I00C12"
_WRAPPER = b"CCSD3ZF0"
_LONGEST_WRAPPER = 1 << 16
_RANGE, _RAMP, _CARRIER, _PHASE = 7, 9, 16, 17
_CLASSES = {_RANGE: b"5", _RAMP: b"3", _CARRIER: b"5", _PHASE: b"5"}
_OTHERS = {
    **dict.fromkeys((0, 1), "raw carrier phase"),
    **dict.fromkeys((2, 3, 4, 5), "raw ranging phase"),
    6: "Doppler counts",
    8: "angles",
    10: "VLBI",
    11: "DRVID",
    **dict.fromkeys((12, 13), "noise statistics"),
    14: "pseudo-noise range",
    15: "tone range",
}
_AGAIN = "Copy or download the file again, in binary mode."
_SAME_PASS_NS = 12 * 3600 * NS_PER_S

_TIME = np.dtype([("year", ">u2"), ("day", ">u2"), ("seconds", ">f8")])
_DERIVED = {  # name: (offset, type)
    "spacecraft": (39, "u1"),
    "time": (44, _TIME),
    "uplink_band": (63, "u1"),
    "transmit_delay_s": (70, ">f8"),
    "uplink_z_s": (78, ">f4"),
    "receiver": (82, "u1"),
    "predicted_ways": (85, "u1"),
    "predicted_transmitter": (86, "u1"),
    "array_delay_s": (88, ">f8"),
    "arrayed": (98, "u1"),
    "receive_delay_s": (100, ">f8"),
    "downlink_z_s": (108, ">f4"),
    "transmitter": (112, "u1"),
    "ways": (113, "u1"),
    "downlink_band": (115, "u1"),
    "transponder_delay_s": (128, ">f8"),
    "numerator": (136, ">u4"),
    "denominator": (140, ">u4"),
}
_COUNTED = {**_DERIVED, "values": (188, ">u2"), "count_s": (190, ">f4")}
_LAYOUTS = {
    _RAMP: {
        "time": (48, _TIME),
        "station": (66, "u1"),
        "frequency_hz": (118, ">f8"),
        "rate_hz_s": (126, ">f8"),
        "kind": (134, "u1"),
    },
    _CARRIER: {**_COUNTED, "value": (194, ">f8")},
    _PHASE: {**_COUNTED, "start": (194, _TIME), "cycles": (206, ">u8"), "fraction": (214, ">u4")},
    _RANGE: {
        **_DERIVED,
        "uplink_calibration": (164, ">f8"),
        "downlink_calibration": (172, ">f8"),
        "measured": (180, ">f8"),
        "exciter_numerator": (254, ">u4"),
        "exciter_denominator": (258, ">u4"),
        "modulus": (270, ">u4"),
        "uplink_hz": (282, ">f8"),
        "kind": (290, "u1"),
        "valid": (338, "u1"),
    },
}
_VALUE_BYTES = {_CARRIER: 18, _PHASE: 22}
"""The spacing of further values, in a record that holds several."""


def is_tnf(data: bytes) -> bool:
    return data.startswith(_MAGIC) or (data.startswith(_WRAPPER) and _MAGIC in data[:_LONGEST_WRAPPER])


def parse_tnf(data: bytes, path: Path) -> Tracking:
    starts = _frame(data, path)
    tables = {kind: _table(data, starts.pop(kind, []), kind, path) for kind in _LAYOUTS}
    # Damaged numbers become NaN or infinity, and are counted as invalid.
    with np.errstate(all="ignore"):
        observed = join([_doppler(tables[_CARRIER], tables[_PHASE]), _range(tables[_RANGE])])
        ramps = _ramps(tables[_RAMP], observed.points)
    return join([observed, ramps, *(_not_modelled(data, places, kind) for kind, places in starts.items())])


def _not_modelled(data: bytes, starts: list[tuple[int, int]], kind: int) -> Tracking:
    # Uplink and downlink records have one more sequence number before their time.
    places = (offset + (48 if data[offset + 11] in b"34" else 44) for offset, length in starts if length >= 60)
    times = np.frombuffer(b"".join(data[place : place + _TIME.itemsize] for place in places), _TIME)
    tags = _tai_ns(times[_is_time(times)])
    skipped = Counter({_OTHERS.get(kind, "unknown data type"): len(starts)})
    return Tracking(np.empty(0, POINT), np.empty(0, RAMP), skipped, records(RAW, len(tags), tai_ns=tags))


def _frame(data: bytes, path: Path) -> dict[int, list[tuple[int, int]]]:
    """Each record's offset and length, by data type."""
    starts, offset = defaultdict(list), 0
    while offset < len(data):
        if data.startswith(_WRAPPER, offset):
            first = data.find(_MAGIC, offset, offset + _LONGEST_WRAPPER)
            # A wrapper is text: a zero in it is a record whose label was damaged.
            offset = first if first > 0 and b"\0" not in data[offset:first] else offset
        if not data.startswith(_MAGIC, offset):
            if data[offset:].strip(b"\0\r\n ") in (b"", b"00000001"):  # padding, or the end-of-file mark
                break
            raise InputError(f"{path}: no TNF record starts at byte {offset}: it is damaged or cut short. {_AGAIN}")
        length = 20 + int.from_bytes(data[offset + 12 : offset + 20])
        if length < 32 or offset + length > len(data) or data.find(_MAGIC, offset + 1, offset + length) > 0:
            raise InputError(f"{path}: the TNF record at byte {offset} is cut short or damaged. {_AGAIN}")
        starts[data[offset + 31]].append((offset, length))
        offset += length
    return starts


def _table(data: bytes, starts: list[tuple[int, int]], kind: int, path: Path) -> dict[str, Records]:
    """The fields of one type's records, with a row for each value, and `tai_ns` for its time."""
    layout = _LAYOUTS[kind]
    offsets, formats = zip(*layout.values(), strict=True)
    dtype = np.dtype({"names": list(layout), "formats": formats, "offsets": offsets})
    rows, places, later, spacing = [], [], [], _VALUE_BYTES.get(kind, 0)
    for offset, length in starts:
        values = int.from_bytes(data[offset + 188 : offset + 190]) if spacing else 1
        if (
            not values
            or length < dtype.itemsize + (values - 1) * spacing
            or data[offset + 11 : offset + 12] != _CLASSES[kind]
        ):
            raise InputError(f"{path}: the record at byte {offset} does not fit its data type, {kind}. {_AGAIN}")
        split = offset + (194 if spacing else 0)
        for index in range(values):
            rows.append(data[offset:split] + data[split + index * spacing : offset + dtype.itemsize + index * spacing])
            places.append(offset)
            later.append(index)
    table = np.frombuffer(b"".join(rows), dtype)
    sound = _is_time(table["time"])
    if not sound.all():
        raise InputError(f"{path}: the record at byte {places[np.argmin(sound)]} has an impossible time. {_AGAIN}")
    fields = {name: table[name] for name in layout}
    fields["tai_ns"] = _tai_ns(table["time"])
    if spacing:
        fields["count_s"] = _count_s(table["count_s"])
        fields["tai_ns"] += np.rint(np.array(later) * fields["count_s"] * NS_PER_S).astype(np.int64)
    return fields


def _count_s(single: Floats) -> Floats:
    """Count times as they were meant: single precision cannot hold 0.1. Zero for an impossible one."""
    return np.where((single > 0) & (single < 1e5), single, 0).astype(float).round(6)


def _is_time(time: Records) -> Mask:
    dated = (time["year"] >= 1972) & (time["year"] < 2200) & (time["day"] >= 1) & (time["day"] <= 366)
    return dated & (time["seconds"] >= 0) & (time["seconds"] < 86401)


def _tai_ns(time: Records) -> Ints:
    new_year = (time["year"].astype(np.int64) - 1970).astype("M8[Y]")
    days = (new_year - np.datetime64("2000-01-01")).astype(np.int64) + time["day"] - 1
    return tai_ns_from_calendar_ns(days * DAY_NS - DAY_NS // 2) + np.rint(time["seconds"] * NS_PER_S).astype(np.int64)


def _link(fields: dict[str, Records], kind: Kind) -> tuple[Records, Ints]:
    """What Doppler and range records share, and each one's number of ways."""
    ways = np.where(fields["ways"], fields["ways"], fields["predicted_ways"])
    transmitter = np.where(fields["transmitter"], fields["transmitter"], fields["predicted_transmitter"])
    uplink, downlink = (np.where(fields[name] <= 3, fields[name], 0) for name in ("uplink_band", "downlink_band"))
    stated = (fields["numerator"] > 0) & (fields["denominator"] > 0)
    usual = TURNAROUND_NUMERATORS[downlink] / TURNAROUND_DENOMINATORS[uplink]
    points = records(
        POINT,
        len(ways),
        tai_ns=fields["tai_ns"],
        kind=kind,
        spacecraft=fields["spacecraft"],
        receiver=fields["receiver"],
        transmitter=np.where(ways == 2, fields["receiver"], transmitter),
        uplink_band=uplink,
        downlink_band=downlink,
        turnaround=np.where(stated, fields["numerator"] / fields["denominator"], usual),
        downlink_delay_s=np.where(fields["arrayed"], _given(fields["array_delay_s"], -1), 0.0),
        transponder_delay_s=_given(fields["transponder_delay_s"], -1),
    )
    return points, ways


def _given(values: Floats, missing: float) -> Floats:
    return np.where(values == missing, 0.0, values)


def _sifted(points: Records, ways: Ints, reasons: dict[str, Mask]) -> Tracking:
    ranging = points["kind"] == Kind.RANGE
    delays_s = np.array([points[name] for name in ("uplink_delay_s", "downlink_delay_s", "transponder_delay_s")])
    kept, skipped = sift(
        len(points),
        {
            "one-way range": ranging & (ways == 1),
            "one-way Doppler": ways == 1,
            "no transmitter or receiver": ~np.isin(ways, (2, 3))
            | (points["transmitter"] == 0)
            | (points["receiver"] == 0),
            "band other than S, X or Ka": (points["uplink_band"] == 0) | (points["downlink_band"] == 0),
            **reasons,
            "impossible value or delay": ~(np.isfinite(points["value"]) & (np.abs(delays_s) < 1).all(axis=0)),
        },
    )
    raw_type = np.where(ranging, RawType.RANGE, np.where(ways <= 3, ways, RawType.OTHER))
    raw = records(
        RAW,
        len(points),
        tai_ns=points["tai_ns"],
        type=raw_type,
        station=points["receiver"],
        band=points["downlink_band"],
    )
    return Tracking(points[kept], np.empty(0, RAMP), skipped, raw)


def _doppler_link(fields: dict[str, Records]) -> tuple[Records, Ints]:
    points, ways = _link(fields, Kind.DOPPLER)
    points["count_s"] = fields["count_s"]
    points["uplink_delay_s"] += _given(fields["transmit_delay_s"], -1)
    points["downlink_delay_s"] += _given(fields["receive_delay_s"], -1)
    return points, ways


def _doppler(carrier: dict[str, Records], phase: dict[str, Records]) -> Tracking:
    points, ways = _doppler_link(carrier)
    received_hz = -carrier["value"].astype(float)
    points["reference_hz"] = _reference_hz(received_hz)
    points["value"] = received_hz - points["reference_hz"]
    from_carrier = _sifted(points, ways, _doppler_faults(points))
    return join([from_carrier, _doppler_from_phase(phase, from_carrier.points)])


def _reference_hz(received_hz: Floats) -> Floats:
    """A round frequency near each one, so that values stay small and a pass shares few references."""
    return np.round(received_hz, -7)


def _doppler_faults(points: Records) -> dict[str, Mask]:
    return {
        "Doppler without a count time": points["count_s"] == 0,
        "flagged invalid": band_of(points["reference_hz"] + points["value"]) != points["downlink_band"],
    }


def _doppler_from_phase(fields: dict[str, Records], from_carrier: Records) -> Tracking:
    """Each record's phase less the one a count before it, in the same unbroken accumulation."""
    order = np.lexsort([fields[name] for name in ("tai_ns", "downlink_band", "receiver", "spacecraft")])
    fields = {name: column[order] for name, column in fields.items()}
    points, ways = _doppler_link(fields)
    count_ns = np.rint(points["count_s"] * NS_PER_S).astype(np.int64)
    link = points[["spacecraft", "receiver", "transmitter", "uplink_band", "downlink_band"]]
    follows = (link == np.roll(link, 1)) & (ways == np.roll(ways, 1)) & (fields["start"] == np.roll(fields["start"], 1))
    follows &= np.abs(points["tai_ns"] - np.roll(points["tai_ns"], 1) - count_ns) < 100
    whole, fraction = (fields[name].astype(np.int64) for name in ("cycles", "fraction"))
    whole, fraction = whole - np.roll(whole, 1), (fraction - np.roll(fraction, 1)) / 2**32
    points["reference_hz"] = _reference_hz(whole / points["count_s"])
    points["value"] = (whole - points["reference_hz"] * points["count_s"] + fraction) / points["count_s"]
    points["tai_ns"] -= count_ns // 2
    reasons = {
        "phase that starts a count": ~follows,
        **_doppler_faults(points),
        "phase that repeats a carrier frequency": _overlaps(points, from_carrier),
    }
    return _sifted(points, ways, reasons)


def _overlaps(points: Records, others: Records) -> Mask:
    """Which counts share time with one of `others` at the same receiver, in the same band."""
    overlaps, key = np.zeros(len(points), bool), ["spacecraft", "receiver", "downlink_band"]
    for link in np.unique(others[key]) if len(points) else ():
        theirs, mine = np.sort(others[others[key] == link], order="tai_ns"), np.flatnonzero(points[key] == link)
        after = np.searchsorted(theirs["tai_ns"], points["tai_ns"][mine])
        for near in (theirs[np.maximum(after - 1, 0)], theirs[np.minimum(after, len(theirs) - 1)]):
            apart_s = np.abs(near["tai_ns"] - points["tai_ns"][mine]) / NS_PER_S
            overlaps[mine] |= apart_s < (near["count_s"] + points["count_s"][mine]) / 2 - 1e-6
    return overlaps


def _range(fields: dict[str, Records]) -> Tracking:
    """The measured range. The station's calibrations stand in for its nominal delays."""
    points, ways = _link(fields, Kind.RANGE)
    numerator, denominator = fields["exciter_numerator"], fields["exciter_denominator"]
    usual = RANGE_UNITS_PER_CYCLE[points["uplink_band"]]
    points["units_per_cycle"] = np.where((numerator > 0) & (denominator > 0), 16.0 * numerator / denominator, usual)
    points["value"], points["modulus"] = fields["measured"], fields["modulus"]
    units_per_s = points["units_per_cycle"] * fields["uplink_hz"]
    for leg in ("uplink", "downlink"):
        points[f"{leg}_delay_s"] += fields[f"{leg}_calibration"] / units_per_s + _given(fields[f"{leg}_z_s"], -99)
    reasons = {
        "range calibration": fields["kind"] != 0,
        "flagged invalid": (fields["valid"] == 0) | (fields["measured"] < 0),
        "range without a station calibration": (fields["uplink_calibration"] == -1)
        | (fields["downlink_calibration"] == -1),
    }
    return _sifted(points, ways, reasons)


def _ramps(fields: dict[str, Records], points: Records) -> Tracking:
    """Each ramp lasts until its transmitter's next record. A last one holds through the data of its pass."""
    ramps = records(
        RAMP,
        len(fields["kind"]),
        station=fields["station"],
        band=band_of(fields["frequency_hz"]),
        start_tai_ns=fields["tai_ns"],
        frequency_hz=fields["frequency_hz"],
        rate_hz_s=fields["rate_hz_s"],
    )
    for station in np.unique(ramps["station"]):
        sent = points[points["transmitter"] == station]
        sent_ns = count_ends_tai_ns(sent)
        ours = ramps["station"] == station
        for band in np.unique(ramps["band"][ours]):
            # A record without a frequency ends the ramps of every band.
            rows = np.flatnonzero(ours & np.isin(ramps["band"], (0, band)))
            rows = rows[np.argsort(ramps["start_tai_ns"][rows], kind="stable")]
            starts = ramps["start_tai_ns"][rows]
            ends = np.append(starts[1:], np.iinfo(np.int64).max)
            for row in np.flatnonzero(ends > starts + _SAME_PASS_NS):
                ends[row] = sent_ns[sent_ns < starts[row] + _SAME_PASS_NS].max(initial=starts[row])
            ramps["end_tai_ns"][rows] = ends
    closing = np.isin(fields["kind"], (4, 5))
    invalid = (fields["kind"] > 5) | (ramps["band"] == 0) | ~np.isfinite(ramps["rate_hz_s"])
    kept, skipped = sift(len(ramps), {"invalid ramp": invalid & ~closing})
    raw = records(
        RAW, len(ramps), tai_ns=fields["tai_ns"], type=RawType.RAMPS, station=ramps["station"], band=ramps["band"]
    )
    return Tracking(np.empty(0, POINT), ramps[kept & ~closing], skipped, raw)

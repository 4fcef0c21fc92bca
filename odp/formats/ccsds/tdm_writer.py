"""Tracking as a TDM (CCSDS 503.0-B-2) in KVN that reads back to the same numbers."""

from collections.abc import Iterable, Iterator
from fractions import Fraction

import numpy as np

from odp.catalog.files import known_spacecraft
from odp.catalog.stations import dsn_number
from odp.core.arrays import Records
from odp.core.epochs import DAY_NS, format_tags
from odp.core.errors import InputError
from odp.formats.ccsds.syntax import header_lines
from odp.formats.tracking import (
    BANDS,
    POINT,
    RAMP,
    RANGE_UNITS_PER_CYCLE,
    Kind,
    StationCodes,
    Tracking,
    count_ends_tai_ns,
    records,
)

_BAND_NAMES = {code: name for name, code in BANDS.items()}


def tdm_text(tracking: Tracking, comments: Iterable[str] = ()) -> str:
    """One segment for each unbroken run of ramps, then one for each set of points that share their metadata."""
    crafts = np.unique(tracking.points["spacecraft"])
    spacecraft = _spacecraft_name(int(crafts[0]) if len(crafts) == 1 else 0)
    if ((tracking.points["transmitter"] == 0) & (tracking.points["kind"] != Kind.ONE_WAY_DOPPLER)).any():
        raise InputError("these data name no transmitter, and a TDM must. Fit them, and export the fit's `tdm`.")
    ramps = np.concatenate([tracking.ramps, *_steady_ramps(tracking.points)])
    segments = [_ramp_segment(run, spacecraft, tracking.stations) for run in _unbroken_runs(ramps)]
    segments += [_point_segment(points, tracking.stations) for points in _alike(tracking.points)]
    if not segments:
        raise InputError("there are no two- or three-way data and no ramps to write. Check the file with odp inspect.")
    return "\n".join([*header_lines("TDM", comments), *segments, ""])


def _steady_ramps(points: Records) -> Iterator[Records]:
    """For records that give their own uplink. When it was sent is not known, so each ramp starts a day early."""
    steady = points[points["uplink_hz"] > 0]
    for station, band in np.unique(steady[["transmitter", "uplink_band"]]).tolist():
        own = steady[(steady["transmitter"] == station) & (steady["uplink_band"] == band)]
        if np.ptp(own["uplink_hz"]):
            raise InputError("the uplink changes without ramps, and a TDM cannot say when. Use the original file.")
        span = {"start_tai_ns": own["tai_ns"].min() - DAY_NS, "end_tai_ns": count_ends_tai_ns(own).max()}
        yield records(RAMP, 1, station=station, band=band, frequency_hz=own["uplink_hz"][0], **span)


def _unbroken_runs(ramps: Records) -> list[Records]:
    """Runs without a gap or an overlap. Each station's keep their order, which decides overlaps."""
    ramps = ramps[ramps["end_tai_ns"] > ramps["start_tai_ns"]]
    ramps = ramps[np.lexsort((ramps["band"], ramps["station"]))]
    other_uplink = ramps[["station", "band"]][1:] != ramps[["station", "band"]][:-1]
    breaks = other_uplink | (ramps["start_tai_ns"][1:] != ramps["end_tai_ns"][:-1])
    return np.split(ramps, np.flatnonzero(breaks) + 1) if len(ramps) else []


def _alike(points: Records) -> list[Records]:
    """Points that differ only in time and value, in order of time."""
    if not len(points):
        return []
    shared = [name for name in POINT.names or () if name not in ("tai_ns", "value")]
    points = points[np.lexsort([points[name] for name in ["tai_ns", *shared]])]
    breaks = np.flatnonzero(points[shared][1:] != points[shared][:-1]) + 1
    return sorted(np.split(points, breaks), key=lambda group: int(group["tai_ns"][0]))


def _ramp_segment(ramps: Records, spacecraft: str, stations: StationCodes) -> str:
    tags = _tags(np.append(ramps["start_tai_ns"], ramps["end_tai_ns"][-1]))
    meta = {
        "START_TIME": tags[0],
        "STOP_TIME": tags[-1],
        "PARTICIPANT_1": _participant(stations, ramps["station"][0]),
        "PARTICIPANT_2": spacecraft,
        "MODE": "SEQUENTIAL",
        "PATH": "1,2",
        "TRANSMIT_BAND": _BAND_NAMES.get(ramps["band"][0]),
    }
    rows = zip(tags, ramps["frequency_hz"].tolist(), ramps["rate_hz_s"].tolist(), strict=False)
    data = (f"TRANSMIT_FREQ_1 = {tag} {hz!r}\nTRANSMIT_FREQ_RATE_1 = {tag} {rate!r}" for tag, hz, rate in rows)
    return _segment(meta.items(), data)


def _point_segment(points: Records, stations: StationCodes) -> str:
    first, tags = points[0], _tags(points["tai_ns"])
    keyword = {
        Kind.DOPPLER: f"RECEIVE_FREQ_{_receiver(first)}",
        Kind.ONE_WAY_DOPPLER: "RECEIVE_FREQ_1",
        Kind.RANGE_RATE: "DOPPLER_INTEGRATED" if first["count_s"] else "DOPPLER_INSTANTANEOUS",
    }.get(first["kind"], "RANGE")
    data = (f"{keyword} = {tag} {value!r}" for tag, value in zip(tags, points["value"].tolist(), strict=True))
    span = [("START_TIME", tags[0]), ("STOP_TIME", tags[-1])]
    if first["kind"] != Kind.ONE_WAY_DOPPLER:
        return _segment([*span, *_metadata(first, stations)], data)
    oscillator = f"TRANSMIT_FREQ_2 = {tags[0]} {float(first['reference_hz'] / first['turnaround'])!r}"
    return _segment([*span, *_one_way_metadata(first, stations)], [oscillator, *data])


def _one_way_metadata(point: np.void, stations: StationCodes) -> Iterator[tuple[str, object]]:
    yield "PARTICIPANT_1", _participant(stations, point["receiver"])
    yield "PARTICIPANT_2", _spacecraft_name(point["spacecraft"])
    yield "MODE", "SEQUENTIAL"
    yield "PATH", "2,1"
    yield "RECEIVE_BAND", _BAND_NAMES.get(point["downlink_band"])
    yield "INTEGRATION_INTERVAL", point["count_s"]
    yield "INTEGRATION_REF", "MIDDLE"
    yield "FREQ_OFFSET", point["reference_hz"]
    yield "RECEIVE_DELAY_1", point["downlink_delay_s"] or None


def _metadata(point: np.void, stations: StationCodes) -> Iterator[tuple[str, object]]:
    receiver = _receiver(point)
    yield "PARTICIPANT_1", _participant(stations, point["transmitter"])
    yield "PARTICIPANT_2", _spacecraft_name(point["spacecraft"])
    if receiver == 3:
        yield "PARTICIPANT_3", _participant(stations, point["receiver"])
    yield "MODE", "SEQUENTIAL"
    yield "PATH", f"1,2,{receiver}"
    yield "TRANSMIT_BAND", _BAND_NAMES.get(point["uplink_band"])
    yield "RECEIVE_BAND", _BAND_NAMES.get(point["downlink_band"])
    if point["turnaround"]:
        ratio = Fraction(point["turnaround"]).limit_denominator(10**6)
        yield "TURNAROUND_NUMERATOR", ratio.numerator
        yield "TURNAROUND_DENOMINATOR", ratio.denominator
    yield "TIMETAG_REF", "RECEIVE"
    if point["count_s"]:
        yield "INTEGRATION_INTERVAL", point["count_s"]
        yield "INTEGRATION_REF", "MIDDLE"
    if point["kind"] == Kind.DOPPLER:
        yield "FREQ_OFFSET", point["reference_hz"]
    elif point["kind"] != Kind.RANGE_RATE:
        yield from _range_metadata(point)
    yield "TRANSMIT_DELAY_1", point["uplink_delay_s"] or None
    yield "TRANSMIT_DELAY_2", point["transponder_delay_s"] or None
    yield f"RECEIVE_DELAY_{receiver}", point["downlink_delay_s"] or None


def _range_metadata(point: np.void) -> Iterator[tuple[str, object]]:
    sequential = point["kind"] == Kind.RANGE
    if sequential and not abs(point["units_per_cycle"] - RANGE_UNITS_PER_CYCLE[point["uplink_band"]]) < 1e-15:
        raise InputError("the range unit is not the DSN's usual one, and a TDM cannot say so. Use the original file.")
    yield "RANGE_MODE", "COHERENT" if sequential else "CONSTANT"
    yield "RANGE_MODULUS", point["modulus"]
    yield "RANGE_UNITS", "RU" if sequential else "km"


def _segment(meta: Iterable[tuple[str, object]], data: Iterable[str]) -> str:
    keywords = [f"{key} = {value}" for key, value in meta if value is not None]
    return "\n".join(["", "META_START", "TIME_SYSTEM = UTC", *keywords, "META_STOP", "DATA_START", *data, "DATA_STOP"])


def _tags(tai_ns: Records) -> list[str]:
    return format_tags(tai_ns, "UTC", 9 if (tai_ns % 10**6).any() else 3)


def _participant(stations: StationCodes, code: int) -> str:
    name = stations.name(code)
    return f"DSS-{number:02}" if (number := dsn_number(name)) else name.upper()


def _receiver(point: np.void) -> int:
    return 1 if point["receiver"] == point["transmitter"] else 3


def _spacecraft_name(number: int) -> str:
    names = {each.dsn_number: each.name.upper() for each in known_spacecraft()} | {0: "SPACECRAFT"}
    return names.get(number, f"SC-{number}")

"""Tracking as a TDM (CCSDS 503.0-B-2) in KVN that reads back to the same numbers."""

from collections.abc import Iterable, Iterator
from fractions import Fraction

import numpy as np

from odp.core.arrays import Records
from odp.core.epochs import format_tags
from odp.core.errors import InputError
from odp.formats.ccsds.syntax import header_lines
from odp.formats.tracking import BANDS, POINT, RANGE_UNITS_PER_CYCLE, Kind, Tracking

_BAND_NAMES = {code: name for name, code in BANDS.items()}


def tdm_text(tracking: Tracking, comments: Iterable[str] = ()) -> str:
    """One segment for each unbroken run of ramps, then one for each set of points that share their metadata."""
    crafts = np.unique(tracking.points["spacecraft"])
    spacecraft = _spacecraft_name(int(crafts[0]) if len(crafts) == 1 else 0)
    segments = [_ramp_segment(run, spacecraft) for run in _unbroken_runs(tracking.ramps)]
    segments += [_point_segment(points) for points in _alike(tracking.points)]
    if not segments:
        raise InputError("there are no two- or three-way data and no ramps to write. Check the file with odp inspect.")
    return "\n".join([*header_lines("TDM", comments), *segments, ""])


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


def _ramp_segment(ramps: Records, spacecraft: str) -> str:
    tags = _tags(np.append(ramps["start_tai_ns"], ramps["end_tai_ns"][-1]))
    meta = {
        "START_TIME": tags[0],
        "STOP_TIME": tags[-1],
        "PARTICIPANT_1": f"DSS-{ramps['station'][0]:02}",
        "PARTICIPANT_2": spacecraft,
        "MODE": "SEQUENTIAL",
        "PATH": "1,2",
        "TRANSMIT_BAND": _BAND_NAMES.get(ramps["band"][0]),
    }
    rows = zip(tags, ramps["frequency_hz"].tolist(), ramps["rate_hz_s"].tolist(), strict=False)
    data = (f"TRANSMIT_FREQ_1 = {tag} {hz!r}\nTRANSMIT_FREQ_RATE_1 = {tag} {rate!r}" for tag, hz, rate in rows)
    return _segment(meta.items(), data)


def _point_segment(points: Records) -> str:
    first, tags = points[0], _tags(points["tai_ns"])
    keyword = {
        Kind.DOPPLER: f"RECEIVE_FREQ_{_receiver(first)}",
        Kind.RANGE_RATE: "DOPPLER_INTEGRATED" if first["count_s"] else "DOPPLER_INSTANTANEOUS",
    }.get(first["kind"], "RANGE")
    data = (f"{keyword} = {tag} {value!r}" for tag, value in zip(tags, points["value"].tolist(), strict=True))
    return _segment([("START_TIME", tags[0]), ("STOP_TIME", tags[-1]), *_metadata(first)], data)


def _metadata(point: np.void) -> Iterator[tuple[str, object]]:
    receiver = _receiver(point)
    yield "PARTICIPANT_1", f"DSS-{point['transmitter']:02}"
    yield "PARTICIPANT_2", _spacecraft_name(point["spacecraft"])
    if receiver == 3:
        yield "PARTICIPANT_3", f"DSS-{point['receiver']:02}"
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


def _receiver(point: np.void) -> int:
    return 1 if point["receiver"] == point["transmitter"] else 3


def _spacecraft_name(number: int) -> str:
    return {0: "SPACECRAFT", 82: "CASSINI"}.get(number, f"SC-{number}")

"""The CCSDS Tracking Data Message (503.0-B), versions 1 and 2, in KVN or XML."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from odp.core.arrays import Floats, Ints, Records
from odp.core.constants import LIGHT_KM_S
from odp.core.epochs import NS_PER_S
from odp.core.text import at_line, excerpt
from odp.formats.ccsds.syntax import (
    KeywordBlock,
    read_items_and_rows,
)
from odp.formats.ccsds.tdm_keywords import DATA, NOT_MODELLED, OBSERVABLES
from odp.formats.ccsds.tdm_ramps import SegmentUplink, close_ramps, ramps_from_changes
from odp.formats.ccsds.tdm_segments import TdmSegment, read_segments
from odp.formats.keywords import unused_warnings
from odp.formats.tracking import (
    CATALOG_TURNAROUNDS,
    ONE_WAY,
    POINT,
    RAMP,
    RANGE_UNITS_PER_CYCLE,
    RAW,
    TURNAROUND_DENOMINATORS,
    TURNAROUND_NUMERATORS,
    Kind,
    RawType,
    StationCodes,
    Tracking,
    Turnarounds,
    band_of,
    count_ends_tai_ns,
    join,
    one_way_points,
    records,
    spacecraft_number,
)

_LONGEST_CODE_RU = 2.0**31
"""No ranging code is longer. It is 300,000 km."""
_NO_MODULUS = "range in RU with no RANGE_MODULUS"
_LONGEST_COUNT_S = 1e6


def parse_tdm(text: str, path: Path, turnarounds: Turnarounds = CATALOG_TURNAROUNDS) -> Tracking:
    segments = list(read_segments(read_items_and_rows(text, path), path))
    stations = StationCodes().including(name for segment in segments for name in segment.on_ground.values())
    for segment in segments:
        segment.stations, segment.turnarounds = stations, turnarounds
    uplinks = [_uplinks(segment) for segment in segments]
    every_ramp = join(uplinks).ramps
    observed = [_observations(segment, every_ramp) for segment in segments]
    closed, open_ended = close_ramps(
        [
            SegmentUplink(uplink.ramps, data.points, _last_tag(segment, data.points), _stop(segment))
            for segment, uplink, data in zip(segments, uplinks, observed, strict=True)
            if segment.rows
        ]
    )
    whole = join([*observed, *uplinks])
    warnings = unused_warnings(DATA, (key for segment in segments for key in segment.rows), path)
    warnings += tuple(warning for segment in segments for warning in _warnings(segment))
    pairs = zip(segments, observed, strict=True)
    names = (segment.name(segment.path[-2]) for segment, data in pairs if len(data.points) or len(data.one_way))
    return replace(
        whole,
        ramps=closed,
        stations=stations,
        warnings=tuple(dict.fromkeys(warnings + whole.warnings)),
        open_ramps=open_ended,
        spacecraft_names=tuple(dict.fromkeys(names)),
    )


def _stop(segment: TdmSegment) -> int | None:
    return segment.meta.tai_ns("STOP_TIME", segment.meta.scale()) if "STOP_TIME" in segment.meta else None


def _last_tag(segment: TdmSegment, points: Records) -> int:
    return int(np.concatenate([count_ends_tai_ns(points), *(tags for tags, _ in segment.series.values())]).max())


def _uplinks(segment: TdmSegment) -> Tracking:
    """A segment's ramps. Each station's last has no length as yet."""
    parts, nothing = [], (np.empty(0, np.int64), np.empty(0))
    for participant in range(1, 6):
        keys = f"TRANSMIT_FREQ_{participant}", f"TRANSMIT_FREQ_RATE_{participant}"
        (tags, hertz), (rate_tags, rates) = (segment.series.get(key, nothing) for key in keys)
        starts = np.union1d(tags, rate_tags)
        if not len(starts):
            continue
        station = segment.station(participant)
        raw = records(
            RAW, len(starts), tai_ns=starts, type=RawType.RAMPS if station else RawType.OTHER, station=station
        )
        ramps = ramps_from_changes(station, tags, hertz + segment.correction("CORRECTION_TRANSMIT"), rate_tags, rates)
        skipped = Counter({"ramp rate before any frequency": len(starts) - len(ramps)})
        raw["band"][len(starts) - len(ramps) :] = ramps["band"]
        if not station:
            ramps, skipped = ramps[:0], Counter({"frequency of a transmitter outside the DSN": len(starts)})
        elif not ramps["band"].any():
            ramps, skipped = ramps[:0], Counter({"uplink frequency outside S, X and Ka band": len(starts)})
        elif not ramps["band"].all():
            fault = f"{keys[0]} is not in S, X or Ka band throughout. Give the sky frequency, in Hz."
            raise at_line(segment.meta.path, segment.rows[keys[0]][0].line, fault)
        lost = f"{segment.meta.path}: {keys[1]} is not used where no {keys[0]} comes before it in its segment."
        warnings = (lost,) * bool(skipped["ramp rate before any frequency"])
        parts.append(Tracking(np.empty(0, POINT), ramps, +skipped, raw, warnings=warnings))
    return join(parts)


def _observations(segment: TdmSegment, ramps: Records) -> Tracking:
    parts = []
    for key, (tags, values) in segment.series.items():
        if key not in OBSERVABLES and key not in NOT_MODELLED:
            continue
        reason = NOT_MODELLED.get(key) or _why_unusable(segment, key)
        points = np.empty(0, POINT) if reason else _points(segment, key, tags, values, ramps)
        raw = records(
            RAW,
            len(tags),
            tai_ns=tags,
            type=_raw_type(segment, key),
            station=segment.station(segment.path[-1] if segment.path else 1),
            band=segment.band("RECEIVE_BAND", "TURNAROUND_NUMERATOR", TURNAROUND_NUMERATORS)
            if reason
            else points["downlink_band"],
        )
        parts.append(Tracking(points, np.empty(0, RAMP), Counter({reason: len(tags)} if reason else {}), raw))
        if reason == ONE_WAY:
            parts[-1] = replace(parts[-1], one_way=_one_way(segment, key, tags, values))
    return join(parts)


def _raw_type(segment: TdmSegment, key: str) -> RawType:
    if key == "RANGE":
        return RawType.RANGE
    if key not in OBSERVABLES or len(segment.path) not in (2, 3):
        return RawType.OTHER
    if len(segment.path) == 2:
        return RawType.DOPPLER1
    transmitter, receiver = (segment.station(end) or segment.name(end) for end in segment.path[::2])
    return RawType.DOPPLER2 if transmitter == receiver else RawType.DOPPLER3


def _why_unusable(segment: TdmSegment, key: str) -> str | None:
    meta, path = segment.meta, segment.path
    if meta.choice("MODE", ("SEQUENTIAL", "SINGLE_DIFF"), "SEQUENTIAL") == "SINGLE_DIFF":
        return "differenced data"
    meta.text("PATH")
    range_mode = meta.choice("RANGE_MODE", ("COHERENT", "CONSTANT", "ONE_WAY"), "COHERENT") if key == "RANGE" else None
    if len(path) == 2 or range_mode == "ONE_WAY":
        return "one-way range" if key == "RANGE" else ONE_WAY
    if len(path) > 3:
        return "relayed data (a PATH of more than two legs)"
    for end in path[::2]:
        if not segment.station(end):
            return f"{excerpt(segment.name(end))} is no station"
    if meta.choice("TIMETAG_REF", ("RECEIVE", "TRANSMIT"), "RECEIVE") == "TRANSMIT":
        return "tagged at transmission"
    if key[-1].isdigit() and int(key[-1]) != path[-1]:
        return "frequency received before the end of the PATH"
    if range_mode == "CONSTANT" and segment.unit(key) == "RU":
        return "range units of a constant frequency"
    if key == "RANGE" and "RANGE_MODULUS" not in meta and _must_be_wrapped(segment):
        return _NO_MODULUS
    return None


def _must_be_wrapped(segment: TdmSegment) -> bool:
    return segment.unit("RANGE") == "RU" and bool(segment.series["RANGE"][1].max() < _LONGEST_CODE_RU)


def _warnings(segment: TdmSegment) -> Iterator[str]:
    """Of metadata that are missing, or that apply to nothing."""
    meta, path = segment.meta, segment.meta.path
    corrections = [f"CORRECTION_{kind}" for kind in ("DOPPLER", "RANGE", "RECEIVE", "TRANSMIT")]
    if "CORRECTIONS_APPLIED" not in meta and (given := [key for key in corrections if _is_set(meta, key)]):
        yield f"{path}: there is no CORRECTIONS_APPLIED, so {', '.join(given)} is added to the data. Write YES or NO."
    kinds = {key.partition("_")[0] for key in segment.rows if key in OBSERVABLES}
    for kind, other in (("DOPPLER", "RECEIVE"), ("RECEIVE", "DOPPLER")):
        is_due = _is_set(meta, f"CORRECTION_{kind}") and meta.text("CORRECTIONS_APPLIED", "").upper() != "YES"
        if is_due and other in kinds and kind not in kinds:
            yield f"{path}: CORRECTION_{kind} is not used: the correction of such data is CORRECTION_{other}."
    has_range = "RANGE" in segment.rows and _why_unusable(segment, "RANGE") in (None, _NO_MODULUS)
    if has_range and not _is_set(meta, "RANGE_MODULUS") and _must_be_wrapped(segment):
        outcome = "it is taken as whole" if "RANGE_MODULUS" in meta else "it is left out"
        yield f"{path}: range in RU is too short for a round trip, and with no modulus {outcome}. Give RANGE_MODULUS."


def _is_set(meta: KeywordBlock, key: str) -> bool:
    return bool(re.match(r"[^eEdD\[]*[1-9]", meta.text(key, "")))


def _points(segment: TdmSegment, key: str, tags: Ints, values: Floats, ramps: Records) -> Records:
    meta, (transmitter, spacecraft, receiver) = segment.meta, segment.path
    points = records(
        POINT,
        len(tags),
        tai_ns=tags,
        value=values,
        spacecraft=spacecraft_number(segment.name(spacecraft)),
        receiver=segment.station(receiver),
        transmitter=segment.station(transmitter),
        uplink_delay_s=_delay_s(meta, f"TRANSMIT_DELAY_{transmitter}"),
        downlink_delay_s=_delay_s(meta, f"RECEIVE_DELAY_{receiver}"),
        transponder_delay_s=sum(_delay_s(meta, f"{way}_DELAY_{spacecraft}") for way in ("RECEIVE", "TRANSMIT")),
    )
    if key == "RANGE":
        _fill_range(points, segment)
    elif key.startswith("DOPPLER"):
        points["kind"] = Kind.RANGE_RATE
        points["value"] += segment.correction("CORRECTION_DOPPLER", "km/s")
    else:
        points["kind"] = Kind.DOPPLER
        points["value"] += segment.correction("CORRECTION_RECEIVE")
        points["reference_hz"] = meta.number("FREQ_OFFSET", 0.0, "Hz")
    if key not in ("RANGE", "DOPPLER_INSTANTANEOUS"):
        _fill_count(points, meta)
    _fill_link(points, segment, ramps)
    return points


def _one_way(segment: TdmSegment, key: str, tags: Ints, values: Floats) -> Records:
    """Received frequencies, against the one that the spacecraft is said to send, or else against FREQ_OFFSET."""
    meta, (sender, receiver) = segment.meta, segment.path
    if (
        key not in ("RECEIVE_FREQ", f"RECEIVE_FREQ_{receiver}")
        or list(segment.on_ground) != [receiver]
        or not ("INTEGRATION_INTERVAL" in meta and "INTEGRATION_REF" in meta)
        or meta.choice("TIMETAG_REF", ("RECEIVE", "TRANSMIT"), "RECEIVE") == "TRANSMIT"
    ):
        return np.empty(0, POINT)
    offset_hz = meta.number("FREQ_OFFSET", 0.0, "Hz")
    points = records(
        POINT,
        len(tags),
        tai_ns=tags,
        value=values + segment.correction("CORRECTION_RECEIVE"),
        reference_hz=offset_hz,
        spacecraft=spacecraft_number(segment.name(sender)),
        receiver=segment.station(receiver),
        downlink_band=band_of(offset_hz + values),
        downlink_delay_s=_delay_s(meta, f"RECEIVE_DELAY_{receiver}"),
    )
    _fill_count(points, meta)
    sent = segment.series.get(f"TRANSMIT_FREQ_{sender}")
    points = points[points["downlink_band"] > 0]
    return one_way_points(points, np.full(len(points), sent[1][0] if sent else offset_hz))


def _delay_s(meta: KeywordBlock, key: str) -> float:
    delay_s = meta.number(key, 0.0, "s")
    if abs(delay_s) >= 1:
        raise meta.error(key, f"{key} = {delay_s:g} is too long for a delay in electronics. Give it in seconds.")
    return delay_s


def _fill_count(points: Records, meta: KeywordBlock) -> None:
    count_s = meta.number("INTEGRATION_INTERVAL", unit="s")
    if not 0 < count_s <= _LONGEST_COUNT_S:
        raise meta.error("INTEGRATION_INTERVAL", f"INTEGRATION_INTERVAL = {count_s:g} is no count time. Give it in s.")
    to_middle = {"START": 0.5, "MIDDLE": 0.0, "END": -0.5}
    points["count_s"] = count_s
    points["tai_ns"] += round(to_middle[meta.choice("INTEGRATION_REF", list(to_middle))] * count_s * NS_PER_S)


def _fill_range(points: Records, segment: TdmSegment) -> None:
    unit = segment.unit("RANGE") or ""
    modulus = segment.meta.number("RANGE_MODULUS", 0.0, unit)
    if modulus < 0:
        raise segment.meta.error("RANGE_MODULUS", "RANGE_MODULUS is negative. Give the modulus, or 0 for none.")
    # The standard's own example writes 2^26 as 2.0e+26, and files copy it. No ranging code is near that long.
    miswritten = {float(f"2e{power}"): 2.0**power for power in range(16, 41)}
    if unit == "RU" and modulus in miswritten:
        modulus = miswritten[modulus]
    factor = LIGHT_KM_S if unit == "s" else 1.0
    points["kind"] = Kind.RANGE if unit == "RU" else Kind.DISTANCE
    points["value"] = (points["value"] + segment.correction("CORRECTION_RANGE", unit)) * factor
    points["modulus"] = modulus * factor


def _fill_link(points: Records, segment: TdmSegment, ramps: Records) -> None:
    """Bands and ratios: as the metadata give them, or else as the frequencies show them."""
    meta, kind = segment.meta, points["kind"][0]
    uplink = segment.band("TRANSMIT_BAND", "TURNAROUND_DENOMINATOR", TURNAROUND_DENOMINATORS)
    downlink = segment.band("RECEIVE_BAND", "TURNAROUND_NUMERATOR", TURNAROUND_NUMERATORS)
    if not uplink and len(bands := np.unique(ramps["band"][ramps["station"] == points["transmitter"][0]])) == 1:
        uplink = int(bands[0])
    if not uplink and kind in (Kind.DOPPLER, Kind.RANGE):
        raise meta.error(
            "TRANSMIT_BAND", "the uplink band of this segment is unknown. Set TRANSMIT_BAND to S, X or Ka."
        )
    if kind != Kind.DOPPLER:
        # Here the downlink's band only scales the plasma's delay.
        downlink = downlink or uplink
    else:
        seen = band_of(points["reference_hz"] + points["value"])
        downlink = downlink or int(seen[0])
        if not downlink or (seen != downlink).any():
            fault = "FREQ_OFFSET + RECEIVE_FREQ must be the sky frequency in Hz, in the RECEIVE_BAND (S, X or Ka)."
            raise meta.error("FREQ_OFFSET", f"{fault} Check all three.")
    turnaround = float(segment.turnarounds.ratios(points["spacecraft"][0], uplink, downlink))
    if "TURNAROUND_NUMERATOR" in meta or "TURNAROUND_DENOMINATOR" in meta:
        numerator, denominator = meta.number("TURNAROUND_NUMERATOR"), meta.number("TURNAROUND_DENOMINATOR")
        if min(numerator, denominator) < 1:
            raise meta.error("TURNAROUND_NUMERATOR", "the turnaround ratio needs whole numbers, like 880 and 749.")
        turnaround = numerator / denominator
    points["uplink_band"], points["downlink_band"] = uplink, downlink
    points["turnaround"] = np.nan_to_num(turnaround)
    if kind == Kind.RANGE:
        points["units_per_cycle"] = RANGE_UNITS_PER_CYCLE[uplink]

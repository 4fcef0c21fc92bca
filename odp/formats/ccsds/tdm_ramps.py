"""Ramps from a TDM (CCSDS 503.0-B), which says when a frequency or rate begins but not when it ends."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from odp.core.arrays import Floats, Ints, Records
from odp.core.epochs import NS_PER_S
from odp.formats.tracking import RAMP, OpenRamp, band_of, records

_SAME_PASS_NS = 12 * 3600 * NS_PER_S
_PASS_GAP_NS = 2 * 3600 * NS_PER_S


class SegmentUplink(NamedTuple):
    ramps: Records
    points: Records
    last_tai_ns: int
    """The end of the segment's data."""
    stop_tai_ns: int | None
    """Its STOP_TIME."""


def ramps_from_changes(station: int, tags: Ints, hertz: Floats, rate_tags: Ints, rates_hz_s: Floats) -> Records:
    """A ramp from each change to the next. A rate holds until the next rate, and the frequency runs on across one."""
    frequency_at = dict(zip(tags.tolist(), hertz.tolist(), strict=True))
    rate_at = dict(zip(rate_tags.tolist(), rates_hz_s.tolist(), strict=True))
    starts: list[int] = []
    frequencies, rates = [], []
    frequency, rate = 0.0, 0.0
    for tag in sorted(frequency_at | rate_at):
        if starts:
            frequency += rate * (tag - starts[-1]) / NS_PER_S
        frequency, rate = frequency_at.get(tag, frequency), rate_at.get(tag, rate)
        if starts or tag in frequency_at:
            starts.append(tag)
            frequencies.append(frequency)
            rates.append(rate)
    return records(
        RAMP,
        len(starts),
        station=station,
        band=band_of(np.array(frequencies)),
        start_tai_ns=starts,
        end_tai_ns=starts[1:] + starts[-1:],
        frequency_hz=frequencies,
        rate_hz_s=rates,
    )


def close_ramps(segments: Sequence[SegmentUplink]) -> tuple[Records, tuple[OpenRamp, ...]]:
    """All the ramps, with an end for each segment's last; and those whose end the file leaves open.

    In a segment with data, the last ramp holds through those data. In a segment of ramps alone it holds to STOP_TIME;
    without one, through the segments of that pass that have no ramps of their own.
    """
    ramps = np.concatenate([np.empty(0, RAMP), *(segment.ramps for segment in segments)])
    owners = np.repeat(np.arange(len(segments)), [len(segment.ramps) for segment in segments])
    borrowers = [segment for segment in segments if len(segment.points) and not len(segment.ramps)]
    transmitters, firsts, lasts = (
        np.array([(s.points["transmitter"][0], s.points["tai_ns"].min(), s.last_tai_ns) for s in borrowers], np.int64)
        .reshape(-1, 3)
        .T
    )
    open_ended = []
    for row in np.flatnonzero(ramps["end_tai_ns"] == ramps["start_tai_ns"]):
        segment, start = segments[owners[row]], ramps["start_tai_ns"][row]
        end = max(segment.last_tai_ns, segment.stop_tai_ns or start)
        # A STOP_TIME at the last change only says where the records end.
        has_no_end = segment.stop_tai_ns is None or segment.stop_tai_ns <= start
        if not len(segment.points) and has_no_end:
            end = lasts[(transmitters == ramps["station"][row]) & (firsts < start + _SAME_PASS_NS)].max(initial=end)
        ramps["end_tai_ns"][row] = end
        if len(segment.points) or has_no_end:
            open_ended.append(int(row))
    _yield_to_later_ramps(ramps, open_ended)
    reaches_ns = (_PASS_GAP_NS if len(segments[owners[row]].points) else _SAME_PASS_NS for row in open_ended)
    return ramps, tuple(
        OpenRamp(row, reach_ns, _PASS_GAP_NS) for row, reach_ns in zip(open_ended, reaches_ns, strict=True)
    )


def _yield_to_later_ramps(ramps: Records, open_ended: list[int]) -> None:
    """End each open ramp at its transmitter's next change, in whatever segment, and hand its reach on."""
    starts, ends = ramps["start_tai_ns"], ramps["end_tai_ns"]
    uplinks = ramps["station"].astype(int) * 4 + ramps["band"]
    changes = {uplink: np.unique(starts[uplinks == uplink]) for uplink in np.unique(uplinks)}
    reach: dict[int, int] = {}
    for row in sorted(open_ended, key=lambda row: int(starts[row])):
        uplink = uplinks[row]
        reach[uplink] = ends[row] = max(ends[row], reach.get(uplink, ends[row]))
        following = np.searchsorted(changes[uplink], starts[row], side="right")
        ends[row] = changes[uplink][following : following + 1].min(initial=ends[row])

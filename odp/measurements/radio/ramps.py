"""The uplink frequency, from ramp records that may overlap, repeat or leave gaps.

Within a ramp, f(t) = f₀ + ḟ (t - t₀), in Hz, on the transmitter's clock. Reference: Moyer (2003), section 13.
"""

import math
from typing import NamedTuple

import numpy as np

from odp.core.arrays import Floats, Ints, Records
from odp.core.compiled import compiled
from odp.core.epochs import clock_s

_SEAM_S = 1e-6
"""A gap this short is only rounding."""


class Ramps(NamedTuple):
    """Ramps that do not overlap, sorted by uplink and then by time."""

    uplinks: Ints
    """From `uplink_code`."""
    starts_s: Floats
    ends_s: Floats
    frequencies_hz: Floats
    rates_hz_s: Floats


def uplink_code(station: Ints, band: Ints) -> Ints:
    return station.astype(np.int64) * 8 + band


def resolve_ramps(records: Records, epoch_tdb_s: float) -> Ramps:
    """A ramp ends where a later one starts. Of two that start together, the later record holds."""
    records = records[records["end_tai_ns"] > records["start_tai_ns"]]
    uplinks = uplink_code(records["station"], records["band"])
    order = np.lexsort((records["start_tai_ns"], uplinks))
    records, uplinks = records[order], uplinks[order]
    starts_s, ends_s = (clock_s(records[key], epoch_tdb_s) for key in ("start_tai_ns", "end_tai_ns"))
    law = records[["start_tai_ns", "frequency_hz", "rate_hz_s"]]
    for copy in np.flatnonzero((uplinks[1:] == uplinks[:-1]) & (law[1:] == law[:-1])) + 1:
        ends_s[copy] = max(ends_s[copy], ends_s[copy - 1])  # one file may hold only the first part of a ramp
    ends_s[:-1] = np.where(uplinks[1:] == uplinks[:-1], np.minimum(ends_s[:-1], starts_s[1:]), ends_s[:-1])
    kept = ends_s > starts_s
    return Ramps(uplinks[kept], starts_s[kept], ends_s[kept], records["frequency_hz"][kept], records["rate_hz_s"][kept])


def with_gaps_filled(ramps: Records, constant: Records) -> Records:
    """These ramps, and the parts of some constant uplinks that they do not cover."""
    parts, never = [ramps], np.iinfo(np.int64)
    for uplink in constant:
        own = ramps[(ramps["station"] == uplink["station"]) & (ramps["band"] == uplink["band"])]
        own = np.sort(own[own["end_tai_ns"] > own["start_tai_ns"]], order="start_tai_ns")
        gaps = np.repeat(uplink, len(own) + 1)
        covered_ns = np.append(never.min, np.maximum.accumulate(own["end_tai_ns"]))
        gaps["start_tai_ns"] = np.maximum(covered_ns, uplink["start_tai_ns"])
        gaps["end_tai_ns"] = np.minimum(np.append(own["start_tai_ns"], never.max), uplink["end_tai_ns"])
        parts.append(gaps[gaps["end_tai_ns"] > gaps["start_tai_ns"]])
    return np.concatenate(parts)


def uplink_hz(
    ramps: Ramps, uplinks: Ints, bases_s: Floats, shifts_s: Floats, lengths_s: Floats, slack_s: float
) -> Floats:
    """(spans, 3): the mean, first and last frequency over each span that starts at base + shift.

    NaN where the ramps do not cover a span, less `slack_s` at each end.
    """
    out = np.full((len(bases_s), 3), np.nan)
    for uplink in np.unique(uplinks):
        rows, own = np.flatnonzero(uplinks == uplink), ramps.uplinks == uplink
        firsts = np.searchsorted(ramps.starts_s[own], bases_s[rows] + shifts_s[rows] + slack_s, "right") - 1
        spans = np.column_stack([bases_s[rows], shifts_s[rows], lengths_s[rows]])
        out[rows] = _average(Ramps(*(part[own] for part in ramps)), firsts, spans, slack_s)
    return out


@compiled
def _average(ramps: Ramps, firsts: Ints, spans: Floats, slack_s: float) -> Floats:
    """Cycles are summed above the span's first frequency, which keeps their digits."""
    out = np.full((len(spans), 3), math.nan)
    for row in range(len(spans)):
        base_s, shift_s, length_s = spans[row, 0], spans[row, 1], spans[row, 2]
        ramp, done_s, cycles = firsts[row], 0.0, 0.0
        if ramp < 0:
            continue
        floor_hz = ramps.frequencies_hz[ramp]
        first_hz = floor_hz + ramps.rates_hz_s[ramp] * ((base_s - ramps.starts_s[ramp]) + shift_s)
        while True:
            age_s, left_s = (base_s - ramps.starts_s[ramp]) + shift_s, (ramps.ends_s[ramp] - base_s) - shift_s
            joined = ramp + 1 < len(ramps.starts_s) and ramps.starts_s[ramp + 1] - ramps.ends_s[ramp] <= _SEAM_S
            last = left_s >= length_s or not joined
            until_s = length_s if last else left_s
            above_hz = ramps.frequencies_hz[ramp] - floor_hz + ramps.rates_hz_s[ramp] * age_s
            cycles += (above_hz + ramps.rates_hz_s[ramp] * (done_s + until_s) / 2) * (until_s - done_s)
            if last:
                if left_s >= length_s - slack_s:
                    out[row, 0], out[row, 1] = floor_hz + cycles / length_s, first_hz
                    out[row, 2] = floor_hz + above_hz + ramps.rates_hz_s[ramp] * length_s
                break
            ramp, done_s = ramp + 1, until_s
    return out

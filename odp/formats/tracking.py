"""Radio tracking in memory, whatever file it came from."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from odp.core.arrays import Records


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


BANDS = {"S": 1, "X": 2, "Ka": 3}
"""Band codes. 0 is any other band, or none."""

POINT = np.dtype(
    [
        ("tai_ns", "i8"),  # reception; the middle of a count
        ("kind", "u1"),
        ("spacecraft", "i2"),  # DSN number (Cassini is 82); 0 if the file gives none
        ("receiver", "i2"),
        ("transmitter", "i2"),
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


@dataclass(frozen=True)
class Tracking:
    points: Records
    """Valid two- and three-way data, of dtype POINT."""
    ramps: Records
    """Uplink ramps in the file's order, of dtype RAMP. They may overlap, or leave gaps."""
    skipped: Counter[str] = field(default_factory=Counter)
    """How many records were left out, by reason: "one-way Doppler", "flagged invalid"."""


def join(parts: Sequence[Tracking]) -> Tracking:
    """All the records of several files, in order."""
    return Tracking(
        np.concatenate([np.empty(0, POINT), *(part.points for part in parts)]),
        np.concatenate([np.empty(0, RAMP), *(part.ramps for part in parts)]),
        sum((part.skipped for part in parts), Counter[str]()),
    )

"""ESA's level 2 Doppler tables (IFMS): 17 fields a row, and no header. Only the file's name gives the station."""

import re
from pathlib import Path

import numpy as np

from odp.core.arrays import Floats, Ints, Records
from odp.core.epochs import NS_PER_S
from odp.core.errors import InputError
from odp.formats.esa.rows import Rows, usual_spacing_s
from odp.formats.keywords import keyword_table
from odp.formats.tracking import (
    CATALOG_TURNAROUNDS,
    ONE_WAY,
    POINT,
    RAMP,
    RAW,
    Kind,
    RawType,
    Tracking,
    Turnarounds,
    band_of,
    one_way_points,
    records,
    sift,
)

IFMS_SIGN = r'^[ \t"]*\d+[ \t,;"]+\d{4}-\d\d-\d\dT[\d:.]{8,}Z?[ \t,;"]+\d{1,3}\.\d+[ \t,;"]+\d{8,10}\.\d+[ \t,;"]'
"""A row's number, and its time in three ways."""
COLUMNS = [
    "sample",
    "utc",
    "day_of_year",
    "tdb",
    "distance",
    "ramp_time",
    "uplink",
    "ramp_rate",
    "received",
    "predicted",
    "troposphere",
    "residual",
    "signal_level",
    "differential_doppler",
    "scatter",
    "signal_quality",
    "signal_scatter",
]
FIELDS = keyword_table(
    "utc ramp_time uplink ramp_rate received",
    harmless={
        "They repeat the row's number or its time.": "sample day_of_year tdb",
        "They come from the producer's own orbit.": "distance predicted residual",
        "The received frequency is not corrected by them.": "troposphere differential_doppler",
        "They describe the signal, and the fit finds its own weights.": "signal_level scatter signal_quality "
        "signal_scatter",
    },
)
_NAME = re.compile(r"([A-Z])(\d\d)[A-Z\d]{4}L02_D[A-Z\d]{2}", re.IGNORECASE)
_SPACECRAFT = {"M": 41, "V": 248, "R": 226}
"""DSN numbers of Mars Express, Venus Express and Rosetta."""
_MISSING = re.compile(r"-9+(?:\.9*0*)?")
_MARGIN_NS = NS_PER_S
"""The file's times of sending are from the producer's orbit, so an uplink is taken to reach a little beyond them."""


def parse_ifms(text: str, path: Path, turnarounds: Turnarounds = CATALOG_TURNAROUNDS) -> Tracking:
    if not (name := _NAME.search(path.name)) or not int(name[2]):
        raise InputError(
            f"{path}: an IFMS file gives its station only in its name. Name it as the archive does, like "
            "M32ICL1L02_D2X_133621819_00.TAB for Mars Express (M) at station 32."
        )
    rows = Rows(text, path, len(COLUMNS), "an IFMS row", or_more=True)
    station, spacecraft = int(name[2]), _SPACECRAFT.get(name[1].upper(), 0)
    tags = rows.tags(COLUMNS.index("utc"))
    received_hz, uplink_hz, rates_hz_s = (_given(rows, column) for column in ("received", "uplink", "ramp_rate"))
    # With no uplink, that field holds what the spacecraft's own oscillator sends.
    one_way = (uplink_hz > 0) & (np.abs(uplink_hz - received_hz) < 1e-3 * received_hz)
    sent = (band_of(uplink_hz) > 0) & ~one_way
    points = records(
        POINT,
        len(rows),
        tai_ns=tags,
        kind=Kind.DOPPLER,
        spacecraft=spacecraft,
        receiver=station,
        transmitter=np.where(sent, station, 0),
        uplink_band=np.where(sent, band_of(uplink_hz), 0),
        downlink_band=band_of(received_hz),
        reference_hz=np.round(received_hz, -7),
        value=received_hz - np.round(received_hz, -7),
        count_s=usual_spacing_s(tags, path),
    )
    points["turnaround"] = np.nan_to_num(turnarounds.ratios(spacecraft, points["uplink_band"], points["downlink_band"]))
    in_band = points["downlink_band"] > 0
    kept, skipped = sift(
        len(rows), {"without a frequency": received_hz == 0, "band other than S, X or Ka": ~in_band, ONE_WAY: one_way}
    )
    ramps = _ramps(rows, points, np.flatnonzero(sent), uplink_hz, rates_hz_s)
    types = np.where(one_way, RawType.DOPPLER1, RawType.DOPPLER2)
    raw = np.concatenate(
        [
            records(RAW, len(rows), tai_ns=tags, type=types, station=station, band=points["downlink_band"]),
            records(RAW, len(ramps), tai_ns=ramps["start_tai_ns"], type=RawType.RAMPS, station=station),
        ]
    )
    own = one_way_points(points[one_way & in_band], uplink_hz[one_way & in_band])
    return Tracking(points[kept], ramps, skipped, raw, one_way=own)


def _given(rows: Rows, column: str) -> Floats:
    """Zero where a run of nines stands for no value."""
    index = COLUMNS.index(column)
    missing = [len(text) > 5 and bool(_MISSING.fullmatch(text)) for text in rows.texts(index)]
    return np.where(missing, 0.0, rows.numbers(index))


def _ramps(rows: Rows, points: Records, sent: Ints, uplink_hz: Floats, rates_hz_s: Floats) -> Records:
    """f(t) = uplink + rate (t - ramp time). That time is either each row's time of sending, or its ramp's start."""
    column = COLUMNS.index("ramp_time")
    if not len(sent):
        return np.empty(0, RAMP)
    sent = sent[np.argsort(points["tai_ns"][sent], kind="stable")]
    times_ns, hertz, rates = rows.tags(column, sent), uplink_hz[sent], rates_hz_s[sent]
    half_ns = round(points["count_s"][0] * NS_PER_S / 2)
    per_row = 2 * len(np.unique(times_ns)) > len(sent)
    changes = (np.diff(hertz) != 0) | (np.diff(rates) != 0) | ((rates[1:] != 0) & (np.diff(times_ns) != 0))
    firsts = np.flatnonzero(np.append(True, changes))
    starts_ns = times_ns[firsts] - half_ns * per_row
    starts_ns[0] -= _MARGIN_NS
    last_ns = (times_ns if per_row else points["tai_ns"][sent])[-1] + half_ns + _MARGIN_NS
    return records(
        RAMP,
        len(firsts),
        station=points["receiver"][0],
        band=band_of(hertz[firsts]),
        start_tai_ns=starts_ns,
        end_tai_ns=np.append(starts_ns[1:], last_ns),
        frequency_hz=hertz[firsts] + rates[firsts] * (starts_ns - times_ns[firsts]) / NS_PER_S,
        rate_hz_s=rates[firsts],
    )

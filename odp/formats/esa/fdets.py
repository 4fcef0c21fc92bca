"""PRIDE's frequency detections (Fdets): the carrier as a radio telescope heard it. They name no transmitter."""

import re
from pathlib import Path

import numpy as np

from odp.catalog.stations import station_name
from odp.core.arrays import Ints
from odp.core.epochs import DAY_NS, NS_PER_S, tai_ns_from_calendar_ns
from odp.core.errors import InputError
from odp.core.text import at_line, excerpt
from odp.formats.esa.rows import Rows, usual_spacing_s
from odp.formats.keywords import keyword_table
from odp.formats.tracking import POINT, RAMP, RAW, Kind, RawType, StationCodes, Tracking, band_of, records, sift

FDETS_SIGN = r'^[ \t"]*#[ \t,;"]*(?:Observation[ \t,;"]+conducted|Base[ \t,;"]+frequency)'
FIELDS = keyword_table(
    "utc mjd seconds frequency",
    harmless={
        "Scans are told apart by their times.": "scan",
        "They describe the signal, and the fit finds its own weights.": "snr peak noise",
    },
)
_HEADINGS = {  # in the order in which they are tried
    "scan": r"scan",
    "mjd": r"\bm?jd\b",
    "seconds": r"time.*\[s\]",
    "utc": r"utc|time",
    "snr": r"signal|snr",
    "peak": r"spectral",
    "frequency": r"freq",
    "noise": r"noise",
}
_USUAL = ["utc", "snr", "peak", "frequency", "noise"]
_EXPONENTS = {"hz": "", "khz": "e3", "mhz": "e6", "ghz": "e9"}
_SPACECRAFT = {"mex": 41, "vex": 248, "jui": 28, "juice": 28, "mro": 74}
"""DSN numbers, by the code in a file's name."""
_MJD_2000 = 51544


def parse_fdets(text: str, path: Path) -> Tracking:
    header = "\n".join(" ".join(re.findall(r'[^\s,;"]+', line)) for line in re.findall(r'(?m)^[ \t"]*#.*', text))
    columns = _columns(header, path)
    rows = Rows(text, path, len(columns), "its Format line")
    name = station_name(
        _stated(r"conducted on \S+ at ([^\W\d]\w*)", header, path, "Observation conducted on DATE at Xx")
    )
    base = _stated(r"Base frequency ?: ?(\d{1,12}(?:\.\d*)? ?[kMG]?Hz)", header, path, "Base frequency: 8412.00 MHz")
    unit = base.lstrip("0123456789. ")
    base_hz = float(base.removesuffix(unit).strip() + _EXPONENTS[unit.lower()])
    tags, offsets_hz = _tags(rows, columns), rows.numbers(columns.index("frequency"))
    stations, bands = StationCodes().including([name]), band_of(base_hz + offsets_hz)
    code = re.match(r"fdets\.([a-z]+)", path.name.lower())
    points = records(
        POINT,
        len(rows),
        tai_ns=tags,
        kind=Kind.DOPPLER,
        spacecraft=_SPACECRAFT.get(code[1], 0) if code else 0,
        receiver=stations.code(name),
        downlink_band=bands,
        reference_hz=base_hz,
        value=offsets_hz,
        count_s=usual_spacing_s(tags, path),
    )
    kept, skipped = sift(len(rows), {"without a frequency": offsets_hz == 0, "band other than S, X or Ka": bands == 0})
    raw = records(RAW, len(rows), tai_ns=tags, type=RawType.DOPPLER3, station=points["receiver"], band=bands)
    return Tracking(points[kept], np.empty(0, RAMP), skipped, raw, stations=stations)


def _stated(pattern: str, header: str, path: Path, example: str) -> str:
    """The one value that the header gives. Files joined end to end must agree on it."""
    found: list[str] = re.findall(pattern, header, re.IGNORECASE)
    if not found:
        raise InputError(f'{path}: this Fdets file lacks a line like "# {example}". Add it.')
    if len({each.lower() for each in found}) > 1:
        raise InputError(f"{path}: its headers differ: {', '.join(sorted(set(found)))}. List each file by itself.")
    return found[0]


def _columns(header: str, path: Path) -> list[str]:
    if not (line := re.search(r"Format ?:(.*)", header, re.IGNORECASE)):
        return _USUAL
    columns = []
    for heading in filter(None, map(str.strip, line[1].lower().split("|"))):
        column = next((name for name, sign in _HEADINGS.items() if re.search(sign, heading)), None)
        if column is None or column in columns or re.search(r"\[[kmg]hz\]", heading):
            raise InputError(f"{path}: the Format line's column {excerpt(heading)} is not known. Check the line.")
        columns.append(column)
    if "frequency" not in columns or not ("utc" in columns or {"mjd", "seconds"} <= set(columns)):
        raise InputError(f"{path}: the Format line must name a UTC Time and a Freq detection [Hz]. Check the line.")
    return columns


def _tags(rows: Rows, columns: list[str]) -> Ints:
    """Some files keep their first day's date past midnight, so a fall of over half a day starts the next."""
    if "utc" in columns:
        tags = rows.tags(columns.index("utc"))
    else:
        days, seconds = np.floor(rows.numbers(columns.index("mjd"))), rows.numbers(columns.index("seconds"))
        if (wrong := (days < 41317) | (days > 120000) | (seconds < 0) | (seconds > 1e6)).any():
            raise at_line(rows.path, rows.lines[wrong.argmax()], "has an impossible day or time. Get the file again.")
        midnights_ns = (days.astype(np.int64) - _MJD_2000) * DAY_NS - DAY_NS // 2
        tags = tai_ns_from_calendar_ns(midnights_ns) + np.rint(seconds * NS_PER_S).astype(np.int64)
    steps_ns = np.diff(tags, prepend=tags[0])
    wraps = (steps_ns < -DAY_NS // 2) & (steps_ns > -DAY_NS)
    # Where the dates catch up later, the day that was added is taken back.
    behind, late_days = 0, np.zeros(len(tags), np.int64)
    for row in np.flatnonzero(wraps | (steps_ns > DAY_NS)):
        behind = behind + 1 if wraps[row] else max(behind - steps_ns[row] // DAY_NS, 0)
        late_days[row:] = behind
    return tags + late_days * DAY_NS

"""What a data file holds, as plain values that JSON can carry."""

from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from odp.core.arrays import Ints, Records
from odp.core.epochs import NS_PER_S, format_tags, format_time, tai_ns_from_calendar_ns
from odp.core.errors import InputError
from odp.core.text import read_bytes
from odp.formats.ccsds.orbit_messages import read_orbit
from odp.formats.images import is_image_table, read_images, sightings_in, target_names
from odp.formats.jpl.media import read_media
from odp.formats.jpl.small_forces import read_small_forces
from odp.formats.read import TRACKING_FORMATS, read_tracking, recognise
from odp.formats.table import read_table
from odp.formats.tracking import BANDS, RawType

Contents = dict[str, Any]

_PASS_GAP_NS = 2 * 3600 * NS_PER_S
_OBSERVED = (RawType.DOPPLER1, RawType.DOPPLER2, RawType.DOPPLER3, RawType.RANGE)
_SPICE_ADVICE = "List it among an arc's kernels."
_NOT_READ = {
    "Earth orientation": "odp does not read it: Earth orientation comes from SPICE kernels.",
    "PDS label": "It describes a data file, which lies beside it. Inspect that one.",
}


def describe(path: Path) -> Contents:
    data = read_bytes(path)
    kind = recognise(data, path)
    readers: dict[str, Callable[[Path], Contents]] = {
        **dict.fromkeys(TRACKING_FORMATS, _tracking),
        **dict.fromkeys(("OEM", "OPM"), _orbit),
        "media calibrations": _media,
        "small forces": _small_forces,
        "astrometry": lambda _: _images(read_images(path)),
        "SPICE kernel": lambda _: _kernel(data),
        "text": _table,
    }
    if kind in _NOT_READ:
        return {"file": str(path), "type": kind, "note": _NOT_READ[kind]}
    if kind not in readers:
        raise InputError(f"{path}: a CCSDS {kind} is not supported. odp reads the TDM, OEM and OPM.")
    return {"file": str(path), "type": "table" if kind == "text" else kind, **readers[kind](path)}


def _span(tai_ns: Ints) -> Contents:
    if not len(tai_ns):
        return {"start": None, "stop": None}
    start, stop = format_tags(np.array([tai_ns.min(), tai_ns.max()]), "UTC", 3)
    return {"start": f"{start} UTC", "stop": f"{stop} UTC"}


def _counts(raw: Records, types: tuple[RawType, ...]) -> dict[str, int]:
    return {kind.name.lower(): int(np.count_nonzero(raw["type"] == kind)) for kind in types}


def _tracking(path: Path) -> Contents:
    tracking = read_tracking(path)
    raw = tracking.raw
    # A ramp table often reaches far beyond the data.
    received = raw[raw["type"] != RawType.RAMPS]
    return {
        **_span((received if len(received) else raw)["tai_ns"]),
        "spacecraft": [int(number) for number in np.unique(tracking.points["spacecraft"]) if number],
        "stations": [int(station) for station in np.unique(raw["station"]) if station],
        "counts": _counts(raw, (*_OBSERVED, RawType.RAMPS)),
        "usable": len(tracking.points),
        "skipped": dict(tracking.skipped.most_common()),
        "passes": _passes(raw[np.isin(raw["type"], _OBSERVED) & (raw["station"] != 0)]),
    }


def _passes(raw: Records) -> list[Contents]:
    raw = raw[np.lexsort((raw["tai_ns"], raw["station"]))]
    breaks = np.flatnonzero((np.diff(raw["station"]) != 0) | (np.diff(raw["tai_ns"]) > _PASS_GAP_NS)) + 1
    passes = [
        {
            "station": int(run["station"][0]),
            **_span(run["tai_ns"]),
            "bands": [name for name, code in BANDS.items() if code in run["band"]],
            **_counts(run, _OBSERVED),
        }
        for run in (np.split(raw, breaks) if len(raw) else [])
    ]
    return sorted(passes, key=lambda each: str(each["start"]))


def _media(path: Path) -> Contents:
    calibrations = read_media(path)
    ends_s = np.array([(each.start_calendar_s, each.end_calendar_s) for each in calibrations])
    groups = sorted({(each.stations[0], each.stations[-1]) for each in calibrations})
    return {
        **_span(tai_ns_from_calendar_ns(np.rint(ends_s * 1000).astype(np.int64).ravel() * 10**6)),
        "spacecraft": sorted({each.spacecraft for each in calibrations} - {0}),
        "covers": [f"DSS-{first}" if first == last else f"DSS-{first} to {last}" for first, last in groups],
        "calibrations": dict(Counter(each.part for each in calibrations)),
        "predicted": sum(each.predicted for each in calibrations),
    }


def _small_forces(path: Path) -> Contents:
    events = read_small_forces(path)
    return {
        "start": format_time(min(event.start_tdb_s for event in events), "UTC") if events else None,
        "stop": format_time(max(event.stop_tdb_s for event in events), "UTC") if events else None,
        "events": len(events),
        "predicted": sum(event.predicted for event in events),
        "total_dv_mm_s": round(sum(1e6 * float(np.linalg.norm(event.dv_km_s)) for event in events), 6),
    }


def _orbit(path: Path) -> Contents:
    message = read_orbit(path)
    return {
        "start": format_time(min(segment.start_tdb_s for segment in message.segments), message.time_system),
        "stop": format_time(max(segment.stop_tdb_s for segment in message.segments), message.time_system),
        "object": message.object_name,
        "center": message.center,
        "frame": message.frame,
        "segments": len(message.segments),
        "states": sum(len(segment.tdb_s) for segment in message.segments),
        "covariances": sum(len(segment.covariances) for segment in message.segments),
        "skipped": {"maneuvers": message.maneuvers} if message.maneuvers else {},
    }


def _images(rows: Records) -> Contents:
    return {
        "start": format_time(rows["tdb_s"].min(), "UTC"),
        "stop": format_time(rows["tdb_s"].max(), "UTC"),
        "rows": len(rows),
        "images": len(set(rows["image"])),
        "counts": dict(Counter(target_names(rows)).most_common()),
    }


def _kernel(data: bytes) -> Contents:
    label = b"".join(data[:64].split()[:1])[:8].decode("ascii", "replace")
    if label.startswith(("DAFETF", "DASETF")):
        return {"kernel": "transfer format", "note": "Make it binary with NAIF's tobin."}
    return {
        "kernel": label[4:] if label.startswith(("DAF/", "DAS/", "KPL/")) else "of an old, unlabelled form",
        "note": _SPICE_ADVICE,
    }


def _table(path: Path) -> Contents:
    known = "odp reads ODF, TNF, TDM, OEM, OPM, media and small-forces files, and CSV tables with a header."
    try:
        table = read_table(path)
    except InputError as error:
        raise InputError(f"{error} (It was tried as a table. {known})") from None
    if len(table.headings) < 2 and "[" not in table.headings[0]:
        raise InputError(f"{path}: is no file that odp knows. {known}")
    if is_image_table(table) and len(table):
        return {"type": "images", **_images(sightings_in(table))}
    times_s = table.times("time") if table.has("time") and table.unit("time") != "s" else np.empty(0)
    span = (
        {"start": format_time(times_s.min(), "UTC"), "stop": format_time(times_s.max(), "UTC")} if len(times_s) else {}
    )
    return {**span, "columns": table.headings, "rows": len(table)}

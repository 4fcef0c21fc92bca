"""What a data file holds. Each result's fields are the keys of `odp inspect --json`."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from odp.catalog.stations import dsn_number
from odp.core.arrays import Floats, Ints, Records
from odp.core.epochs import NS_PER_S, format_tags, format_time, tai_ns_from_calendar_ns
from odp.core.errors import InputError
from odp.core.records import Record
from odp.formats.ccsds.orbit_messages import read_orbit
from odp.formats.gravity_field import read_gravity_field
from odp.formats.images import is_image_table, read_images, sightings_in, target_names
from odp.formats.jpl.media import Calibration, Deletion, read_media_file
from odp.formats.jpl.small_forces import read_small_forces
from odp.formats.read import KERNEL_MARKS, TRACKING_FORMATS, read_opening, read_tracking, recognise_file
from odp.formats.table import read_table
from odp.formats.tracking import BANDS, RawType, StationCodes

_PASS_GAP_NS = 2 * 3600 * NS_PER_S
_OBSERVED = (RawType.DOPPLER1, RawType.DOPPLER2, RawType.DOPPLER3, RawType.RANGE)
_NOT_READ = {
    "Earth orientation": "odp does not read it: Earth orientation comes from SPICE kernels.",
    "PDS label": "It describes a data file, which lies beside it. Inspect that one.",
}


@dataclass(frozen=True)
class Contents(Record):
    """What is said of every file."""

    file: str
    type: str


@dataclass(frozen=True)
class UnreadContents(Contents):
    """A file that odp knows, and has no use for."""

    note: str


@dataclass(frozen=True)
class GravityContents(Contents):
    """A gravity field. J2 is unnormalized."""

    format: str
    degree: int
    gm_km3_s2: float
    radius_km: float
    j2: float
    has_sigmas: bool
    tide_system: str


@dataclass(frozen=True)
class DatedContents(Contents):
    """A file that covers a span. Its times are text with their scale, or None if it has no records."""

    start: str | None
    stop: str | None


@dataclass(frozen=True)
class PassContents:
    """One station's records with no gap of over two hours, counted by type."""

    station: int | str
    """Its DSN number, or else its name."""
    start: str | None
    stop: str | None
    bands: list[str]
    doppler1: int
    doppler2: int
    doppler3: int
    range: int


@dataclass(frozen=True)
class TrackingContents(DatedContents):
    """Radio tracking. `counts` are of all records by type, and `skipped` of those left out by reason."""

    spacecraft: list[int]
    stations: list[int | str]
    counts: dict[str, int]
    usable: int
    skipped: dict[str, int]
    passes: list[PassContents]
    warnings: list[str]


@dataclass(frozen=True)
class MediaContents(DatedContents):
    """Troposphere and ionosphere calibrations, and the stations that they cover."""

    spacecraft: list[int]
    covers: list[str]
    calibrations: dict[str, int]
    predicted: int


@dataclass(frozen=True)
class SmallForcesContents(DatedContents):
    """Thruster events."""

    events: int
    predicted: int
    total_dv_mm_s: float


@dataclass(frozen=True)
class OrbitContents(DatedContents):
    """An OEM or an OPM."""

    object: str
    center: str
    frame: str
    segments: int
    states: int
    covariances: int
    skipped: dict[str, int]
    warnings: list[str]


@dataclass(frozen=True)
class ImageContents(DatedContents):
    """Optical measurements. `counts` are of rows by target."""

    rows: int
    images: int
    counts: dict[str, int]


@dataclass(frozen=True)
class TableContents(Contents):
    """Any other table."""

    columns: list[str]
    rows: int


@dataclass(frozen=True)
class TimeSeriesContents(TableContents, DatedContents):
    """A table with a column of dates."""


@dataclass(frozen=True)
class KernelContents(Contents):
    """A SPICE kernel."""

    kernel: str
    """Its kind: SPK, CK, PCK and so on."""
    note: str
    """How to use it, or why it cannot be used."""

    @property
    def is_binary(self) -> bool:
        return read_opening(Path(self.file)).startswith(KERNEL_MARKS)


def describe(path: Path) -> Contents:
    kind = recognise_file(path)
    readers: dict[str, Callable[[Path, str], Contents]] = {
        **dict.fromkeys(TRACKING_FORMATS, _tracking),
        **dict.fromkeys(("OEM", "OPM"), _orbit),
        "media calibrations": _media,
        "small forces": _small_forces,
        "astrometry": lambda path, kind: _images(path, kind, read_images(path)),
        "gravity field": _gravity,
        "SPICE kernel": _kernel,
        "text": lambda path, _: _table(path),
    }
    if kind in _NOT_READ:
        return UnreadContents(str(path), kind, _NOT_READ[kind])
    if kind not in readers:
        raise InputError(f"{path}: a CCSDS {kind} is not supported. odp reads the TDM, OEM and OPM.")
    return readers[kind](path, kind)


def _gravity(path: Path, kind: str) -> GravityContents:
    field = read_gravity_field(path, None)
    j2 = -np.sqrt(5) * field.coefficients[2:3, 0, 0].sum()
    sizes = field.degree, field.gm_km3_s2, field.radius_km, float(j2)
    return GravityContents(str(path), kind, field.format, *sizes, bool(field.sigmas.any()), field.tide_system)


def _span_of_tags(tai_ns: Ints) -> tuple[str | None, str | None]:
    if not len(tai_ns):
        return None, None
    start, stop = format_tags(np.array([tai_ns.min(), tai_ns.max()]), "UTC", 3)
    return f"{start} UTC", f"{stop} UTC"


def _span(tdb_s: Floats, scale: str = "UTC") -> tuple[str | None, str | None]:
    return (format_time(tdb_s.min(), scale), format_time(tdb_s.max(), scale)) if tdb_s.size else (None, None)


def _counts(raw: Records, types: tuple[RawType, ...]) -> dict[str, int]:
    return {kind.name.lower(): int(np.count_nonzero(raw["type"] == kind)) for kind in types}


def _tracking(path: Path, kind: str) -> TrackingContents:
    tracking = read_tracking(path)
    raw = tracking.raw
    # A ramp table often reaches far beyond the data.
    received = raw[raw["type"] != RawType.RAMPS]
    return TrackingContents(
        str(path),
        kind,
        *_span_of_tags((received if len(received) else raw)["tai_ns"]),
        spacecraft=[
            int(number)
            for number in np.union1d(tracking.points["spacecraft"], tracking.one_way["spacecraft"])
            if number
        ],
        stations=[_station(tracking.stations, code) for code in np.unique(raw["station"]) if code],
        counts=_counts(raw, (*_OBSERVED, RawType.RAMPS)),
        usable=len(tracking.points),
        skipped=dict(tracking.skipped.most_common()),
        warnings=[*tracking.warnings],
        passes=_passes(raw[np.isin(raw["type"], _OBSERVED) & (raw["station"] != 0)], tracking.stations),
    )


def _station(stations: StationCodes, code: int) -> int | str:
    name = stations.name(code)
    return dsn_number(name) or name


def _passes(raw: Records, stations: StationCodes) -> list[PassContents]:
    raw = raw[np.lexsort((raw["tai_ns"], raw["station"]))]
    breaks = np.flatnonzero((np.diff(raw["station"]) != 0) | (np.diff(raw["tai_ns"]) > _PASS_GAP_NS)) + 1
    passes = [
        PassContents(
            _station(stations, run["station"][0]),
            *_span_of_tags(run["tai_ns"]),
            [name for name, code in BANDS.items() if code in run["band"]],
            *_counts(run, _OBSERVED).values(),
        )
        for run in (np.split(raw, breaks) if len(raw) else [])
    ]
    return sorted(passes, key=lambda each: str(each.start))


def _media(path: Path, kind: str) -> MediaContents:
    file = read_media_file(path)
    calibrations = file.calibrations
    statements: list[Calibration | Deletion] = [*calibrations, *file.deletions]
    ends_s = np.array([(each.start_calendar_s, each.end_calendar_s) for each in statements]).ravel()
    ends_s = ends_s[np.isfinite(ends_s)]
    groups = sorted({(each.stations[0], each.stations[-1]) for each in calibrations})
    return MediaContents(
        str(path),
        kind,
        *_span_of_tags(tai_ns_from_calendar_ns(np.rint(ends_s * 1000).astype(np.int64).ravel() * 10**6)),
        spacecraft=sorted({each.spacecraft for each in calibrations} - {0}),
        covers=[f"DSS-{first}" if first == last else f"DSS-{first} to {last}" for first, last in groups],
        calibrations=dict(Counter(each.part for each in calibrations) + Counter(deletions=len(file.deletions))),
        predicted=sum(each.predicted for each in calibrations),
    )


def _small_forces(path: Path, kind: str) -> SmallForcesContents:
    events = read_small_forces(path)
    return SmallForcesContents(
        str(path),
        kind,
        *_span(np.array([(event.start_tdb_s, event.stop_tdb_s) for event in events])),
        events=len(events),
        predicted=sum(event.predicted for event in events),
        total_dv_mm_s=round(sum(1e6 * float(np.linalg.norm(event.dv_km_s)) for event in events), 6),
    )


def _orbit(path: Path, kind: str) -> OrbitContents:
    message = read_orbit(path)
    return OrbitContents(
        str(path),
        kind,
        *_span(np.array([(each.start_tdb_s, each.stop_tdb_s) for each in message.segments]), message.time_system),
        object=message.object_name,
        center=message.center,
        frame=message.frame,
        segments=len(message.segments),
        states=sum(len(segment.tdb_s) for segment in message.segments),
        covariances=sum(len(segment.covariances) for segment in message.segments),
        skipped={"maneuvers": message.maneuvers} if message.maneuvers else {},
        warnings=[*message.warnings],
    )


def _images(path: Path, kind: str, rows: Records) -> ImageContents:
    counts = dict(Counter(target_names(rows)).most_common())
    return ImageContents(str(path), kind, *_span(rows["tdb_s"]), len(rows), len(set(rows["image"])), counts)


def _kernel(path: Path, kind: str) -> KernelContents:
    label = b"".join(read_opening(path).split()[:1])[:8].decode("ascii", "replace")
    if label.startswith(("DAFETF", "DASETF")):
        return KernelContents(str(path), kind, "transfer format", "Make it binary with NAIF's tobin.")
    kernel = label[4:] if label.startswith(("DAF/", "DAS/", "KPL/")) else "of an old, unlabelled form"
    return KernelContents(str(path), kind, kernel, "List it among an arc's kernels.")


def _table(path: Path) -> Contents:
    known = (
        "odp reads ODF, TNF, TDM, IFMS, Fdets, OEM, OPM, media and small-forces files, and CSV tables with a header."
    )
    try:
        table = read_table(path)
    except InputError as error:
        raise InputError(f"{error} (It was tried as a table. {known})") from None
    if len(table.headings) < 2 and "[" not in table.headings[0]:
        raise InputError(f"{path}: is no file that odp knows. {known}")
    if is_image_table(table) and len(table):
        return _images(path, "images", sightings_in(table))
    if len(table) and table.has("time") and table.unit("time") != "s":
        return TimeSeriesContents(str(path), "table", *_span(table.times("time")), table.headings, len(table))
    return TableContents(str(path), "table", table.headings, len(table))

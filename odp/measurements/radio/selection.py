"""Choosing and compressing radio points, as far as that needs no trajectory."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from odp.core.arrays import Floats, Ints, Mask, Records
from odp.core.epochs import clock_s, format_tags
from odp.formats.tracking import BANDS, ONE_WAY, POINT, Kind, StationCodes, Tracking, in_time_order, sift, taken
from odp.measurements.base import EditLog, SkipReason

_PREFERRED_BANDS = ("X", "Ka", "S")
_TOUCHING_NS = 1_000_000
_SAME_LINK = ("kind", "receiver", "transmitter", "uplink_band", "downlink_band", "count_s", "turnaround", "uplink_hz")
_SAME_DELAYS = ("uplink_delay_s", "downlink_delay_s", "transponder_delay_s")


@dataclass(frozen=True)
class TypeSelection:
    """Which Doppler, or which range, is wanted."""

    use: bool = True
    downlink_bands: Sequence[str] | None = None
    """The most wanted first; None for all."""
    min_sun_angle_rad: float = 0.0


@dataclass(frozen=True)
class DataEdit:
    """Data to leave out, by reception time. None stands for all."""

    start_s: float
    end_s: float
    stations: Sequence[int] | None = None
    """By their codes."""
    types: Sequence[str] | None = None
    band: int = 0
    """The downlink's code; 0 for any."""


@dataclass(frozen=True)
class CountSpan:
    """The count time to compress to, between two reception times."""

    start_s: float
    end_s: float
    count_s: float


@dataclass(frozen=True)
class Selection:
    """Times are seconds from the epoch."""

    epoch_tdb_s: float
    spacecraft: int = 0
    """Its DSN number. With 0, the data of any spacecraft are taken."""
    cutoff_s: float = np.inf
    pass_gap_s: float = 7200.0
    min_elevation_rad: float | None = None
    doppler: TypeSelection = TypeSelection()
    range: TypeSelection = TypeSelection()
    edits: Mapping[str, DataEdit] = field(default_factory=dict)
    counts: Sequence[CountSpan] = ()
    """Where they overlap, the later one holds."""
    one_way: bool = False
    deletions: Sequence[DataEdit] = ()
    """Those of the media files."""


@dataclass(frozen=True)
class Passes:
    """Each station's runs of data. They are found before any is left out, so their names do not depend on that."""

    stations: Ints
    starts_tai_ns: Ints
    ends_tai_ns: Ints
    gap_s: float
    codes: StationCodes

    @classmethod
    def of(cls, points: Records, gap_s: float, codes: StationCodes) -> "Passes":
        order = np.lexsort((points["tai_ns"], points["receiver"]))
        stations, tags = points["receiver"][order].astype(np.int64), points["tai_ns"][order]
        opens = np.append(True, (np.diff(stations) != 0) | (np.diff(tags) > gap_s * 1e9))[: len(tags)]
        return cls(stations[opens], tags[opens], tags[np.roll(opens, -1)], gap_s, codes)

    def holding(self, points: Records) -> Ints:
        passes = np.zeros(len(points), dtype=np.int64)
        for station in np.unique(self.stations):
            own, rows = np.flatnonzero(self.stations == station), points["receiver"] == station
            passes[rows] = own[np.searchsorted(self.starts_tai_ns[own], points["tai_ns"][rows], "right") - 1]
        return passes

    def sending(self, points: Records, round_trips_s: Floats) -> Ints:
        """The transmitter's own pass, where it has one near each point's time of sending; or else -1."""
        passes, gap_ns = np.full(len(points), -1), round(self.gap_s * 1e9)
        for station in np.intersect1d(self.stations, points["transmitter"]):
            own, rows = np.flatnonzero(self.stations == station), np.flatnonzero(points["transmitter"] == station)
            tags = points["tai_ns"][rows]
            latest = own[np.maximum(np.searchsorted(self.starts_tai_ns[own], tags, "right") - 1, 0)]
            near = (tags + gap_ns >= self.starts_tai_ns[latest]) & (
                tags - round_trips_s[rows] * 1e9 <= self.ends_tai_ns[latest] + gap_ns
            )
            passes[rows[near]] = latest[near]
        return passes

    def name(self, index: int) -> str:
        """Like dss25_20060227T0305, with the start in UTC."""
        start = format_tags(self.starts_tai_ns[index : index + 1])[0]
        return f"{self.codes.name(self.stations[index])}_{start[:16].replace('-', '').replace(':', '')}"


def is_doppler(points: Records) -> Mask:
    return np.isin(points["kind"], (Kind.DOPPLER, Kind.RANGE_RATE, Kind.ONE_WAY_DOPPLER))


def is_one_way(points: Records) -> Mask:
    return np.asarray(points["kind"] == Kind.ONE_WAY_DOPPLER)


def kind_masks(points: Records) -> dict[str, Mask]:
    """A point whose transmitter is not known yet is of no kind."""
    doppler, two_way = is_doppler(points), points["receiver"] == points["transmitter"]
    three_way = doppler & ~two_way & (points["transmitter"] != 0)
    return {"doppler2": doppler & two_way, "doppler3": three_way, "doppler1": is_one_way(points), "range": ~doppler}


def select(selection: Selection, files: Sequence[Tracking], log: EditLog) -> tuple[Records, Passes]:
    """The points to fit, compressed and in time order. The rest are counted in the log.

    The files must share their station codes.
    """
    parts = [np.concatenate([file.points, file.one_way]) if selection.one_way else file.points for file in files]
    points = parts[0] if len(parts) == 1 else np.concatenate([np.empty(0, POINT), *parts])
    for file, part in zip(files, parts, strict=True):
        log.skip(file.skipped - Counter({ONE_WAY: len(part) - len(file.points)}))
    passes = Passes.of(points, selection.pass_gap_s, files[0].stations if files else StationCodes())
    times_s, doppler = clock_s(points["tai_ns"], selection.epoch_tdb_s), is_doppler(points)
    ranks = np.where(
        doppler, *(_band_ranks(points, each.downlink_bands) for each in (selection.doppler, selection.range))
    )
    reasons = {
        SkipReason.OTHER_SPACECRAFT: ~np.isin(points["spacecraft"], (0, selection.spacecraft))
        & (selection.spacecraft != 0),
        SkipReason.UNUSED_BAND: ranks < 0,
        SkipReason.BEFORE_EPOCH: times_s < 0,
        SkipReason.AFTER_CUTOFF: times_s > selection.cutoff_s,
        SkipReason.SWITCHED_OFF: ~np.where(doppler, selection.doppler.use, selection.range.use),
        **edited(selection, points, times_s),
    }
    kept, skipped = sift(len(points), reasons)
    for name, rows, use in (("doppler", doppler, selection.doppler.use), ("range", ~doppler, selection.range.use)):
        if use and rows.any() and (ranks[rows] < 0).all():
            there = ", ".join(band for band, code in BANDS.items() if code in points["downlink_band"][rows])
            log.notes.append(
                f"No {name} is fitted: the files have none in tracking.{name}.downlink_bands, only {there or 'others'}."
            )
    from_last = np.repeat(np.arange(len(files))[::-1], [len(part) for part in parts])
    points = taken(points, kept)
    once = _once_each(points, (ranks * len(files) + from_last)[kept])
    skipped[SkipReason.REPEATED] = int(np.count_nonzero(~once))
    points, skipped[SkipReason.COMPRESSION_REMAINDER] = compress(selection, taken(points, once))
    log.skip(skipped)
    return in_time_order(points), passes


def _band_ranks(points: Records, bands: Sequence[str] | None) -> Ints:
    """0 for the band most wanted; -1 for one that is not."""
    ranks = np.full(256, len(_PREFERRED_BANDS) if bands is None else -1)
    for rank, band in enumerate(_PREFERRED_BANDS if bands is None else bands):
        ranks[BANDS[band]] = rank
    return ranks[points["downlink_band"]]


def edited(selection: Selection, points: Records, times_s: Floats) -> dict[str, Mask]:
    """The points in each edit, by the reason under which they are counted."""
    masks = {SkipReason.EDITED.format(name): _inside(edit, points, times_s) for name, edit in selection.edits.items()}
    for deletion in selection.deletions:
        masks[SkipReason.DELETED] = masks.get(SkipReason.DELETED, False) | _inside(deletion, points, times_s)
    return masks


def _inside(edit: DataEdit, points: Records, times_s: Floats) -> Mask:
    kinds = {**kind_masks(points), "doppler": is_doppler(points)}
    inside = (times_s >= edit.start_s) & (times_s <= edit.end_s)
    if edit.band:
        inside &= points["downlink_band"] == edit.band
    if edit.stations is not None:
        inside &= np.isin(points["receiver"], edit.stations)
    return inside if edit.types is None else inside & np.any([kinds[kind] for kind in edit.types], axis=0)


def _once_each(points: Records, ranks: Ints) -> Mask:
    """Keep no point whose count overlaps that of a lower rank, or of an earlier point, at the same station."""
    half_ns = np.maximum(np.rint(points["count_s"] * 5e8).astype(np.int64) - _TOUCHING_NS, 0)
    starts, ends = points["tai_ns"] - half_ns, points["tai_ns"] + half_ns
    streams, kept = (
        3 * points["receiver"].astype(np.int64) + is_doppler(points) + is_one_way(points),
        np.zeros(len(points), dtype=bool),
    )
    for stream in np.unique(streams):
        rows = np.flatnonzero(streams == stream)
        rows = rows[np.argsort(starts[rows], kind="stable")]
        for rank in np.unique(ranks[rows]):
            taken, new = rows[kept[rows]], rows[ranks[rows] == rank]
            following = np.append(starts[taken], np.iinfo(np.int64).max)[np.searchsorted(ends[taken], starts[new])]
            new = new[following > ends[new]]
            kept[new[_disjoint(starts[new], ends[new])]] = True
    return kept


def _disjoint(starts: Ints, ends: Ints) -> Ints:
    """Of spans in order of their starts: the first, then the first that starts after it ends, and so on."""
    following, chosen = np.searchsorted(starts, ends, "right"), [0]
    if (following == np.arange(1, len(starts) + 1)).all():
        return np.arange(len(starts))
    while (row := int(following[chosen[-1]])) < len(starts):
        chosen.append(row)
    return np.array(chosen)


def compress(selection: Selection, points: Records) -> tuple[Records, int]:
    """Average runs of touching Doppler counts, which is exact. Also return how many points were left over.

    A group that fills less than half of its count time is too noisy for the stated sigma, and is left over.
    """
    wanted_s = np.zeros(len(points))
    times_s = clock_s(points["tai_ns"], selection.epoch_tdb_s)
    for span in selection.counts:
        wanted_s[(times_s >= span.start_s) & (times_s < span.end_s)] = span.count_s
    short = is_doppler(points) & (points["count_s"] > 0) & (2 * points["count_s"] <= wanted_s * (1 + 1e-9))
    if not short.any():
        return points, 0
    order = np.flatnonzero(short)[
        np.lexsort((points["tai_ns"][short], is_one_way(points)[short], points["receiver"][short]))
    ]
    fine, sizes = points[order], np.floor(wanted_s[order] / points["count_s"][order] + 1e-9).astype(np.int64)
    link = fine[[*_SAME_LINK, *_SAME_DELAYS]]
    touching = np.abs(np.diff(fine["tai_ns"]) - fine["count_s"][1:] * 1e9) < 1000
    opens_run = np.append(True, ~touching | (link[1:] != link[:-1]) | (np.diff(sizes) != 0))
    opens_run[1:] |= is_one_way(fine[1:]) & (np.diff(fine["reference_hz"]) != 0)  # the oscillator's bias is from it
    index = np.arange(len(fine))
    firsts = np.flatnonzero((index - np.maximum.accumulate(index * opens_run)) % sizes == 0)
    members = np.diff(np.append(firsts, len(fine)))
    coarse = fine[firsts]
    above = fine["value"] + (fine["reference_hz"] - np.repeat(coarse["reference_hz"], members))
    coarse["value"] = np.add.reduceat(above, firsts) / members
    coarse["tai_ns"] += (fine["tai_ns"][firsts + members - 1] - coarse["tai_ns"]) // 2
    coarse["count_s"] *= members
    full = 2 * members >= sizes[firsts]
    return np.concatenate([points[~short], coarse[full]]), int(members[~full].sum())

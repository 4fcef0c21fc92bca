"""Telemetry as CSV, and the mending of its usual faults."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from odp.arc.tables.telemetry import THRUSTER_NAMES
from odp.core.arrays import Floats, Ints, Mask
from odp.core.epochs import format_time
from odp.core.errors import InputError
from odp.core.text import at_line
from odp.formats.keywords import keyword_table
from odp.formats.table import NOTES, read_table, table_text
from odp.telemetry.signals.smoothing import noise_covariance

LEAST_SAMPLES = 20
_GAP_INTERVALS = 3.0
_SPIKE_SIGMAS = 8.0
_SAME_TIME_S = 5e-4
_LISTED = 5


class Group(NamedTuple):
    suffixes: tuple[str, ...]
    unit: str
    """As it is written."""
    size: float
    """That unit, in SI."""


GROUPS = {
    "attitude_error": Group(("x", "y", "z"), "mrad", 1e-3),
    "rate_error": Group(("x", "y", "z"), "mrad/s", 1e-3),
    "rate": Group(("x", "y", "z"), "mrad/s", 1e-3),
    "wheel": Group(("1", "2", "3"), "rpm", np.pi / 30),
    "on_time": Group(THRUSTER_NAMES, "s", 1.0),
    "leak_torque": Group(("x", "y", "z"), "N m", 1.0),
}


def column_names(group: str) -> list[str]:
    return [f"{group}_{suffix}" for suffix in GROUPS[group].suffixes]


COLUMNS = keyword_table(" ".join(["time", *(name for group in GROUPS for name in column_names(group))]), NOTES)


@dataclass(frozen=True)
class Channels:
    origin: str
    tdb_s: Floats
    values: dict[str, Floats]
    """(samples, columns) for each group that is present, in SI units."""
    lines: Ints
    """Each sample's line in its file."""
    unused: tuple[str, ...] = ()
    """What there is to say of the file's other columns."""

    def rows(self, rows: Ints | Mask) -> "Channels":
        values = {group: values[rows] for group, values in self.values.items()}
        return replace(self, tdb_s=self.tdb_s[rows], values=values, lines=self.lines[rows])

    def as_csv(self, comment: str) -> str:
        columns = {"time [TDB]": [format_time(time).removesuffix(" TDB") for time in self.tdb_s]}
        numbers = {
            f"{name} [{GROUPS[group].unit}]": np.round(column / GROUPS[group].size, 9) + 0.0
            for group, values in self.values.items()
            for name, column in zip(column_names(group), values.T, strict=True)
        }
        return table_text({**columns, **numbers}, [comment])


def read_channels(path: Path) -> Channels:
    """A group of channels is present if any of its columns is, and then needs them all."""
    table = read_table(path, COLUMNS)
    if not len(table):
        raise InputError(f"{path}: the telemetry has no rows. Add them below the header.")
    values = {
        group: size * np.column_stack([table.numbers(name, unit, allow_blank=True) for name in column_names(group)])
        for group, (_, unit, size) in GROUPS.items()
        if any(map(table.has, column_names(group)))
    }
    values = {group: each for group, each in values.items() if not np.isnan(each).all()}
    for group, each in values.items():
        for name in np.array(column_names(group))[np.isnan(each).all(axis=0)]:
            raise InputError(f"{path}: column {name} is empty. Fill it in, or remove all the {group} columns.")
    if not values:
        wanted = ", ".join(f"{column_names(group)[0]} [{GROUPS[group].unit}]" for group in GROUPS)
        raise InputError(f"{path}: no column holds a telemetry channel. Name them like {wanted}.")
    lines = np.array([table.line(row) for row in range(len(table))])
    return Channels(str(path), table.times("time"), values, lines, table.warnings(COLUMNS))


def mend(channels: Channels, start_tdb_s: float, end_tdb_s: float) -> tuple[Channels, list[str]]:
    """The samples that can be used, in order, and a note of each kind of fault that was met."""
    notes = [*channels.unused]

    def without(channels: Channels, faulty: Mask, fault: str) -> Channels:
        if faulty.any():
            notes.append(f"Dropped {_rows(channels.lines[faulty])}: {fault}.")
        if np.count_nonzero(~faulty) < LEAST_SAMPLES:
            raise InputError(
                f"{channels.origin}: fewer than {LEAST_SAMPLES} samples are left. {' '.join(notes)} "
                "Give more rows, with every channel filled in, between `start` and `end`."
            )
        return channels.rows(~faulty)

    outside = (channels.tdb_s < start_tdb_s) | (channels.tdb_s > end_tdb_s)
    channels = without(channels, outside, "the time is not between `start` and `end`")
    totals = np.hstack(list(channels.values.values())).sum(axis=1)
    channels = without(channels, np.isnan(totals), "a value is missing")
    if (early := np.diff(channels.tdb_s) < 0).any():
        notes.append(f"Sorted by time: {_rows(channels.lines[1:][early])} came out of order.")
        channels = channels.rows(np.argsort(channels.tdb_s, kind="stable"))
    channels = without(channels, np.diff(channels.tdb_s, prepend=-np.inf) < _SAME_TIME_S, "the time is repeated")
    for group in channels.values:
        channels = without(channels, _spikes(channels, group), f"a spike in {group}")
    if "on_time" in channels.values and (falls := (np.diff(channels.values["on_time"], axis=0) < 0).any(axis=1)).any():
        raise at_line(
            channels.origin,
            int(channels.lines[1:][falls][0]),
            "a thruster's on-time falls. Give each as a running total, with any reset of its counter undone.",
        )
    if len(gaps := gaps_s(channels.tdb_s)):
        start, end = gaps[np.ptp(gaps, axis=1).argmax()]
        notes.append(
            f"Bridged {len(gaps)} gap{'s' * (len(gaps) > 1)}: the longest is {end - start:.0f} s, "
            f"from {format_time(start, decimals=0)}."
        )
    return channels, notes


def is_gap(times_s: Floats) -> Mask:
    """For each step between samples."""
    steps_s = np.diff(times_s)
    return steps_s > _GAP_INTERVALS * np.median(steps_s)


def gaps_s(times_s: Floats) -> Floats:
    """The start and end of each gap, as rows."""
    return np.column_stack([times_s[:-1], times_s[1:]])[is_gap(times_s)]


def _rows(lines: Ints) -> str:
    plural = "s" * (len(lines) > 1)
    listed = ", ".join(map(str, lines[:_LISTED])) + ", ..." * (len(lines) > _LISTED)
    return f"{len(lines)} row{plural} (line{plural} {listed})"


def _spikes(channels: Channels, group: str) -> Mask:
    """Samples, alone or in pairs, that leave the local trend by far more than the noise and its bending allow."""
    times_s, values = channels.tdb_s, channels.values[group]
    if group == "on_time":
        return _counter_spikes(values)
    steps_s = np.diff(times_s)[:, None]
    slopes = np.diff(values, axis=0) / steps_s
    trend = median_filter(slopes, (5, 1), mode="mirror")
    # The trend is not carried across a gap, where anything may have happened.
    rises = np.where(is_gap(times_s)[:, None], slopes, trend) * steps_s
    level = values - np.vstack([np.zeros_like(values[:1]), np.cumsum(rises, axis=0)])
    bending = median_filter(np.abs(np.diff(slopes, axis=0)), (13, 1), mode="mirror") * np.median(steps_s)
    allowed = np.sqrt(np.diag(noise_covariance(times_s, values))) + np.pad(bending, ((1, 1), (0, 0)), "edge") / 2
    if "on_time" in channels.values:  # a pulse is a true jump in rate, which the next one may undo
        pulsed = np.diff(channels.values["on_time"], axis=0).any(axis=1)
        allowed[np.convolve(pulsed, np.ones(4))[1:-1] > 0] += np.ptp(median_filter(values, (5, 1)), axis=0) / 2
    return (np.abs(level - median_filter(level, (5, 1), mode="mirror")) > _SPIKE_SIGMAS * allowed).any(axis=1)


def _counter_spikes(totals: Floats) -> Mask:
    """Samples that break the rise of a running total, where their neighbours keep it."""
    spikes = np.zeros(len(totals), dtype=bool)
    for row in np.flatnonzero((np.diff(totals, axis=0) < 0).any(axis=1)):
        for suspect in (row, row + 1):
            others = np.delete(np.arange(row - 1, row + 3), suspect - row + 1).clip(0, len(totals) - 1)
            if suspect not in others and (np.diff(totals[others], axis=0) >= 0).all():
                spikes[suspect] = True
    return spikes

"""Residuals by type and station, as a plot and as tables."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from odp.core.arrays import Floats, Ints, Mask
from odp.core.constants import DAY_S
from odp.core.epochs import calendar_ns_from_tai_ns, format_times, tai_ns_from_tdb_s
from odp.estimation.estimate import Residuals, root_mean_square
from odp.report.render.page import ReportTable
from odp.report.render.style import ALERT, COLOURS, GREY, MARKERS, Style, new_figure, plain
from odp.report.render.wording import kind_name

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_DRAWN = 20_000
_ROW_IN, _HEAD_IN, _FOOT_IN = 1.85, 0.75, 0.6


def residual_figure(
    title: str,
    residuals: Sequence[Residuals],
    epoch_tdb_s: float,
    *,
    prefit: bool = False,
    marks: Mapping[str, float] | None = None,
) -> "Figure":
    """A panel for each kind of data. `marks` are named times, in `tdb_s`."""
    from matplotlib import dates
    from matplotlib.lines import Line2D

    height_in = _HEAD_IN + _ROW_IN * len(residuals) + _FOOT_IN - 0.35
    figure, panels = new_figure(title, len(residuals), size=(10.0, height_in), by_hand=True, sharex=True)
    figure.subplots_adjust(0.1, _FOOT_IN / height_in, 0.86, 1 - _HEAD_IN / height_in, hspace=0.35 / (_ROW_IN - 0.35))
    names = sorted({data.source_names[index] for data in residuals for index in np.unique(data.sources)})
    styles: dict[str, Style] = {
        name: {"color": COLOURS[i % len(COLOURS)], "marker": MARKERS[i % len(MARKERS)], "linestyle": "none", "mew": 0}
        for i, name in enumerate(names)
    }
    for panel, data in zip(panels, residuals, strict=True):
        _draw(panel, data, _days(epoch_tdb_s + data.times_s), data.prefit if prefit else data.postfit, styles)
    handles = [Line2D([], [], **(style | {"label": plain(name), "markersize": 5})) for name, style in styles.items()]
    if not all(data.used.all() for data in residuals):
        handles.append(Line2D([], [], label="rejected", color=ALERT, marker="x", linestyle="none", markersize=5))
    first, last = panels[0].get_xlim()
    for name, tdb_s in (marks or {}).items():
        if first < (day := _days(np.array([tdb_s]))[0]) < last:
            lines = [panel.axvline(day, color=GREY, linestyle="--", linewidth=0.8, zorder=1) for panel in panels]
            lines[0].set_label(plain(name[:16]))
            handles.append(lines[0])
    figure.legend(handles=handles, loc="upper left", bbox_to_anchor=(0.865, 1 - _HEAD_IN / height_in), frameon=False)
    locator = dates.AutoDateLocator(tz="UTC", minticks=4, maxticks=11)  # type: ignore[no-untyped-call]
    panels[-1].xaxis.set_major_locator(locator)
    panels[-1].xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz="UTC"))  # type: ignore[no-untyped-call]
    panels[-1].set_xlabel("Time (UTC)")
    return figure


def _days(tdb_s: Floats) -> Floats:
    """UTC as matplotlib counts it."""
    from matplotlib import dates

    noon = dates.date2num(np.datetime64("2000-01-01T12:00"))  # type: ignore[no-untyped-call]
    return noon + calendar_ns_from_tai_ns(tai_ns_from_tdb_s(tdb_s)) / 1e9 / DAY_S


def _draw(panel: Any, data: Residuals, days: Floats, values: Floats, styles: Mapping[str, Style]) -> None:
    for index in np.unique(data.sources):
        rows = _thinned(np.flatnonzero(data.used & (data.sources == index)), values)
        panel.plot(days[rows], values[rows], markersize=3.2, alpha=0.8, **styles[data.source_names[index]])
    # The scale is the used points'. A rejected point beyond it is drawn at the edge.
    reach = 1.15 * float(np.abs(values[data.used] if data.used.any() else values).max()) or 1.0
    rows = _thinned(np.flatnonzero(~data.used), values)
    panel.plot(days[rows], np.clip(values[rows], -reach, reach), "x", color=ALERT, markersize=5, clip_on=False)
    panel.axhline(0, color=GREY, linewidth=0.7, zorder=1)
    panel.set(ylim=(-reach, reach), ylabel=plain(data.unit))
    rms = root_mean_square(values[data.used], len(data.components) if data.vector_rms else 1)
    name = kind_name(data.kind)
    heading = f"{name[0].upper()}{name[1:]}: {data.count(data.used):,} points, RMS {rms:.3g} {data.unit}"
    panel.set_title(plain(heading), loc="left", fontsize=10, y=1.0)


def _thinned(rows: Ints, values: Floats) -> Ints:
    """Few enough to draw quickly, with the extremes of each stretch."""
    if len(rows) <= _MOST_DRAWN:
        return rows
    size = 4 * len(rows) // _MOST_DRAWN
    groups = np.pad(rows, (0, -len(rows) % size), "edge").reshape(-1, size)
    picks = np.column_stack([values[groups].argmin(axis=1), values[groups].argmax(axis=1)])
    return np.union1d(np.take_along_axis(groups, picks, axis=1), groups[:, :: size // 2])


def _groups(residuals: Sequence[Residuals], by_pass: bool) -> Iterator[tuple[Residuals, Ints]]:
    for data in residuals:
        keys = data.passes * len(data.source_names) * by_pass + data.sources
        order = np.argsort(keys, kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)
        yield from ((data, rows) for rows in sorted(groups, key=lambda rows: by_pass and data.times_s[rows[0]]))


def _statistics(data: Residuals, rows: Ints, fitted: bool) -> list[object]:
    used: Mask = data.used[rows]
    values, size = data.postfit[rows[used]], len(data.components) if data.vector_rms else 1
    figures = [f"{values.mean():+.3g}", f"{root_mean_square(values, size):.4g}"] if len(values) else ["", ""]
    weights = [f"{np.median(data.sigmas[rows]):.3g}", data.count(~used)] if fitted else []
    return [data.count(used), *figures, data.unit, *weights]


def _columns(fitted: bool) -> list[str]:
    return ["Used" if fitted else "Points", "Mean", "RMS", "Unit", *["Sigma", "Rejected"] * fitted]


def source_table(residuals: Sequence[Residuals], *, fitted: bool = True) -> ReportTable:
    rows = [
        [kind_name(data.kind), data.source_names[data.sources[rows[0]]], *_statistics(data, rows, fitted)]
        for data, rows in _groups(residuals, by_pass=False)
    ]
    return ReportTable("Residuals by type and source", ["Data", "Source", *_columns(fitted)], rows)


def pass_table(residuals: Sequence[Residuals], epoch_tdb_s: float, *, fitted: bool = True) -> ReportTable:
    groups = list(_groups(residuals, by_pass=True))
    starts = format_times(epoch_tdb_s + np.array([data.times_s[rows[0]] for data, rows in groups]), "UTC", 0)
    rows = [
        [
            kind_name(data.kind),
            data.source_names[data.sources[rows[0]]],
            f"{start} UTC",
            *_statistics(data, rows, fitted),
        ]
        for (data, rows), start in zip(groups, starts, strict=True)
    ]
    return ReportTable(
        f"Residuals by pass ({len(rows)})", ["Data", "Source", "From", *_columns(fitted)], rows, folded=True
    )

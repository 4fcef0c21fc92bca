"""`odp.compare`: the files that it writes, and what the command prints."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import astuple
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from odp.core.arrays import Floats
from odp.core.constants import DAY_S
from odp.core.epochs import format_time
from odp.core.folders import staged
from odp.core.interop.values import Times, time_texts
from odp.core.records import RecordDict
from odp.report.render.drag import overlaid_plots
from odp.report.render.page import Item, Plot, ReportTable, Section, write_page
from odp.report.render.style import COLOURS, INK, new_figure, plain
from odp.report.render.wording import caveats, to_sigma, with_sigma
from odp.results.rtn import AXES
from odp.studies.comparison import Member, compare_solutions
from odp.studies.comparison_results import Comparison, SolutionPair

PAGE_NAME = "comparison.html"

_MOST_PANELS = 12
_MOST_OVERLAPS = 6


def compare(
    solutions: Member | Iterable[Member],
    out: str | Path | None = None,
    *,
    chain: bool = False,
    cutoffs: Times = (),
    parameters: Sequence[str] = (),
    bodies: Sequence[str] = (),
) -> RecordDict[Comparison]:
    """Compare solutions, each with the one before it, and give what comparison.json holds.

    Each is a Solution, an Arc or a path to either. The arguments are those of `odp compare`. Without `out`,
    nothing is written. The dict also has the attributes of its typed `result`.
    """
    members = solutions if isinstance(solutions, Iterable) and not isinstance(solutions, Member) else [solutions]
    lists = ([each] if isinstance(each, str) else each for each in (time_texts(cutoffs), parameters, bodies))
    results = compare_solutions(members, chain, *lists)
    written = RecordDict(results)
    if out is not None:
        with staged(Path(out)) as scratch:
            (scratch / "comparison.json").write_text(json.dumps(written, indent=2) + "\n", encoding="utf-8")
            flags, warnings = caveats(results), results.warnings
            write_page(scratch / PAGE_NAME, "Solutions compared", _sections(results), flags=flags, warnings=warnings)
    return written


def comparison_tables(results: Comparison) -> list[ReportTable]:
    tables = _solution_table(results), _target_table(results), _overlap_table(results), _history_table(results)
    return [table for table in tables if table.rows]


def _sections(results: Comparison) -> list[Section | None]:
    apart: list[Item] = [table for table in (_target_table(results), _overlap_table(results)) if table.rows]
    overlapping = [pair for pair in results.pairs if len(pair.tdb_s) > 1 and pair.bodies]
    for number, pair in enumerate(overlapping[-_MOST_OVERLAPS:], start=1):
        apart.append(Plot(f"overlap-{number}", overlap_figure(results, pair), "The band is one joint sigma."))
    groups: dict[str, list[str]] = {}
    for name, entry in results.histories.items():
        groups.setdefault(entry.group, []).append(name)
    histories: list[Item] = [
        Plot(f"history-{group}", history_figure(results, group, names[first : first + _MOST_PANELS]))
        for group, names in groups.items()
        for first in range(0, min(len(names), 4 * _MOST_PANELS), _MOST_PANELS)
    ]
    caption = f"Each solution less {results.drift_from}'s moons, propagated on. A band is that solution's own sigma."
    drifts = [Plot(f"drift-{moon}", drift_figure(results, moon), caption) for moon in results.drift]
    drags = [plot for body in results.drag for plot in _drag_plots(results, body)]
    return [
        Section("Solutions", [_solution_table(results)]),
        Section("Differences", apart) if apart else None,
        Section("Drag", drags) if drags else None,
        Section("Histories", [*histories, _history_table(results)]) if histories else None,
        Section("The moons' drift", drifts) if drifts else None,
    ]


def _drag_plots(results: Comparison, body: str) -> list[Plot]:
    latest = dict(list(results.drag[body].items())[-_MOST_PANELS:])
    return overlaid_plots(body, latest, lambda what: _titled(results, f"The {what} at {body.capitalize()}"))


def _solution_table(results: Comparison) -> ReportTable:
    rows = [
        [each.label, each.epoch[:16], (each.last_data or "")[:16], each.points, ", ".join(caveats(each))]
        for each in results.solutions
    ]
    return ReportTable("", ["Solution", "Epoch, TDB", "Last data", "Points", ""], rows)


def _figure(value: float | None) -> str:
    return "" if value is None else f"{value:.3g}"


def _target_table(results: Comparison) -> ReportTable:
    rows = [
        [pair.first, pair.second, name, *map(_figure, astuple(entry))]
        for pair in results.pairs
        for name, entry in pair.targets.items()
    ]
    headings = ["From", "To", "Target", "B·T, km", "B·R, km", "Time, s", "σ of first", "σ of second", "Joint σ"]
    note = "Sigmas are 3-D. Joint sigmas add the covariances, so they understate a gap between fits that share data."
    return ReportTable("How far the flybys move", headings, rows, note)


def _overlap_table(results: Comparison) -> ReportTable:
    rows = [
        [pair.first, pair.second, body, _figure(entry.largest_km), _figure(entry.largest_in_joint_sigmas)]
        for pair in results.pairs
        for body, entry in pair.bodies.items()
    ]
    headings = ["From", "To", "Body", "km", "Joint σ"]
    return ReportTable("The largest gap where both have a trajectory", headings, rows, folded=len(rows) > 20)


def _history_table(results: Comparison) -> ReportTable:
    rows = []
    for name, entry in results.histories.items():
        known = [
            (value, sigma)
            for value, sigma in zip(entry.value, entry.sigma, strict=True)
            if value is not None and sigma is not None
        ]
        (first, sigma), (last, _) = known[0], known[-1]
        rows.append([name, with_sigma(*known[0]), with_sigma(*known[-1]), entry.unit, f"{(last - first) / sigma:.2f}"])
    return ReportTable(
        "From the first estimate to the last", ["Parameter", "First", "Last", "Unit", "Moved, σ of first"], rows
    )


def _titled(results: Comparison, what: str) -> str:
    return what + (f" ({', '.join(caveats(results))})" if caveats(results) else "")


def history_figure(results: Comparison, group: str, names: Sequence[str]) -> Figure:
    """A value that would take many digits on every tick is measured from its last."""
    labels, columns = [plain(each.label) for each in results.solutions], min(len(names), 3)
    rows = -(-len(names) // columns)
    size = 9.0, 1.3 + 1.7 * rows + 0.04 * max(map(len, labels))
    figure, panels = new_figure(_titled(results, f"History: {group}"), rows, columns, size=size)
    for index, (panel, name) in enumerate(zip(panels, names, strict=False)):
        entry = results.histories[name]
        values, sigmas = np.array([entry.value, entry.sigma], dtype=float)
        last = np.flatnonzero(np.isfinite(values))[-1]
        offset = to_sigma(values[last], sigmas[last]) if abs(values[last]) > 300 * np.nanmax(sigmas) else ""
        panel.errorbar(range(len(labels)), values - float(offset or 0), sigmas, fmt="o-", linewidth=1, markersize=3)
        panel.set_title(plain(f"{name}\n{f'less {offset} ' * bool(offset)}{entry.unit}"), loc="right", fontsize=9)
        lowest, every = index + columns >= len(names), -(-len(labels) // 10)
        shown = [label * lowest for label in labels[::every]]
        panel.set_xticks(range(0, len(labels), every), shown, rotation=40, ha="right", rotation_mode="anchor")
        panel.set_xlim(-0.5, len(labels) - 0.5)
    for panel in panels[len(names) :]:
        panel.set_visible(False)
    return figure


def _days(times_tdb_s: Floats, start_tdb_s: float) -> Floats:
    return (times_tdb_s - start_tdb_s) / DAY_S


def overlap_figure(results: Comparison, pair: SolutionPair) -> Figure:
    bodies, start = pair.bodies, pair.tdb_s[0]
    title = _titled(results, f"{pair.second} less {pair.first}")
    figure, panels = new_figure(title, len(bodies), 3, size=(9.0, 1.3 + 1.3 * len(bodies)), sharex=True)
    days = _days(pair.tdb_s, start)
    for row, (body, entry) in enumerate(bodies.items()):
        for panel, axis, (values, sigmas) in zip(panels[3 * row :], AXES, entry.difference, strict=False):
            panel.fill_between(days, -sigmas, sigmas, color=COLOURS[0], alpha=0.18, linewidth=0)
            panel.plot(days, values, color=INK, linewidth=1)
            panel.set_title(axis * (row == 0), loc="left", fontsize=10)
        panels[3 * row].set_ylabel(f"{body.capitalize()}, km")
    figure.supxlabel(f"days from {format_time(start)[:16]} TDB", fontsize=9.5)
    return figure


def drift_figure(results: Comparison, moon: str) -> Figure:
    tracks = results.drift[moon]
    start = min(track.tdb_s[0] for track in tracks.values())
    figure, panels = new_figure(_titled(results, f"The drift of {moon.capitalize()}"), 3, size=(9.0, 5.2), sharex=True)
    for index, (label, track) in enumerate(tracks.items()):
        days, colour = _days(track.tdb_s, start), COLOURS[index % len(COLOURS)]
        for panel, axis, (values, sigmas) in zip(panels, AXES, track.difference, strict=True):
            panel.fill_between(days, values - sigmas, values + sigmas, color=colour, alpha=0.15, linewidth=0)
            panel.plot(days, values, color=colour, linewidth=1, label=plain(label))
            panel.set_ylabel(f"{axis}, km")
    panels[-1].set_xlabel(f"days from {format_time(start)[:16]} TDB")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center", frameon=False, fontsize=9)
    return figure

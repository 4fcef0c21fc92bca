"""The sections that every run's page has."""

import json
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from odp.arc.source import leaves
from odp.fitting.storage import library_versions
from odp.report.fit import tables
from odp.report.fit.parameter_view import parameter_view
from odp.report.fit.residual_view import event_marks, residual_view, seen_tdb_s
from odp.report.fit.residuals import pass_table, residual_figure, source_table
from odp.report.render.bplane import Disc, Point
from odp.report.render.bplane_view import bplane_plot
from odp.report.render.page import Code, Item, Plot, ReportTable, Section
from odp.report.render.style import titled
from odp.report.render.wording import to_sigma, with_sigma
from odp.results.types import FitSummary
from odp.solutions.solution import Solution, checksums_of, estimate_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def headlines(summary: FitSummary) -> list[tuple[str, str]]:
    """The figures that a reader looks for first."""
    cards = []
    for name, target in list(summary.targets.items())[:2]:
        tca, altitude = target.tca_tdb_s, target.altitude_km
        when = f"{tables.clock(tca.value, tca.sigma)} ± {to_sigma(tca.sigma, tca.sigma)} s"
        cards.append((f"{name}: closest approach, {target.tca[:10]} TDB", when))
        cards.append((f"{name}: altitude", f"{with_sigma(altitude.value, altitude.sigma)} km"))
    for body, drag in summary.drag.items():
        dv = drag.dv_mm_s
        cards.append((f"Drag at {body.capitalize()}", f"{with_sigma(dv.value, dv.sigma)} mm/s"))
    used = sum(each.used for each in summary.residuals.values())
    return [*cards, ("Points fitted", f"{used:,}")]


def target_plot(summary: FitSummary, name: str) -> Plot:
    target = summary.targets[name]
    return bplane_plot(
        f"bplane-{name}",
        titled(summary, f"the B-plane of {name}"),
        Disc.of(target),
        [Point.of("estimate", target)],
        aim=Point.aim_in(target),
        truth=Point.truth_of(target),
        caption="B·R points down, and θ runs clockwise from T. The errors include the body's own.",
    )


def bplane_of(summary: FitSummary, name: str) -> "Figure":
    return target_plot(summary, name).figure


def target_section(solution: Solution) -> Section | None:
    summary, items = solution.result, list[Item]()
    for name in summary.targets:
        items += [tables.target_table(summary, name), target_plot(summary, name)]
    return Section("B-plane", items) if items else None


def parameter_section(solution: Solution) -> Section | None:
    summary, items = solution.result, list[Item]()
    if summary.drag:
        items.append(tables.drag_table(summary))
    if notable := tables.notable(summary):
        note = "Moved is the change from the prior, in the prior's sigmas."
        items.append(tables.parameter_table("The parameters that matter", notable, note=note))
    if unknown := list(tables.components(summary, summary.undetermined)):
        title = f"Not determined by the data ({len(unknown)})"
        note = "Each kept 99 % or more of its prior sigma. Its value is the prior's, and is no measurement."
        items.append(tables.parameter_table(title, unknown, note=note, folded=len(unknown) > 8))
    groups: dict[str, list[tables.ParameterComponent]] = {}
    for each in tables.components(summary):
        groups.setdefault(each.group, []).append(each)
    whole = [tables.parameter_table(f"All of: {name} ({len(own)})", own, folded=True) for name, own in groups.items()]
    if view := parameter_view(solution, whole):
        items.append(view)
    return Section("Parameters", items) if items else None


def residual_section(solution: Solution) -> Section | None:
    """Images and positions have plots of their own."""
    summary, arc, residuals = solution.result, solution.arc, estimate_of(solution).residuals
    items: list[Item] = [replace(tables.residual_table(summary), title="")]
    view = residual_view(arc, residuals, event_marks(solution))
    if radio := [data for data in residuals if data.is_radio]:
        marks = {name: seen_tdb_s(solution, each.tca_tdb_s.value) for name, each in summary.targets.items()}
        figure = partial(residual_figure, titled(summary, "residuals after the fit"), radio, arc.epoch, marks=marks)
        caption = (
            "Observed less computed, one-way, by time of reception. A dashed line marks when a closest approach was "
            "seen on Earth. A rejected point beyond the scale is drawn at its edge."
        )
        items += [Plot("residuals", figure, caption, view), source_table(radio), pass_table(radio, arc.epoch)]
    elif view:
        items.append(view)
    items += [tables.outlier_table(summary), tables.skipped_table(summary.skipped)]
    items = [item for item in items if not isinstance(item, ReportTable) or item.rows]
    return Section("Residuals", items) if items else None


def fit_section(solution: Solution) -> Section | None:
    summary = solution.result
    verb = "converged" if summary.converged else "did NOT converge"
    outcome = f"The fit {verb} in {summary.iterations} iteration(s)."
    return Section("Iterations", [outcome, tables.iteration_table(summary)]) if summary.residuals else None


def input_section(solution: Solution) -> Section:
    summary = solution.result
    rows = [["Arc file", solution.arc.source.path.name], ["Epoch", summary.epoch]]
    rows += [["Data cut-off", summary.cutoff or "none"], ["odp", library_versions()["cassini-odp"]]]
    items: list[Item] = [ReportTable("", ["What", "Value"], rows)]
    source = solution.arc.source
    written = dict(leaves(source.written))
    changes = [
        f"{key} = {json.dumps(new, default=str)}" for key, new in leaves(source.document) if written.get(key) != new
    ]
    if changes:
        items += ["Changed from the arc file, by the case or by overrides:", Code("\n".join(changes))]
    if files := [[Path(name).name, digest] for name, digest in checksums_of(solution).items()]:
        items.append(ReportTable("Files", ["Name", "SHA-256"], files))
    return Section("Inputs", items)

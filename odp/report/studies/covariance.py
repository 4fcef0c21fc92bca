"""The files that `odp covariance` writes, and what it prints."""

import json
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from odp.arc.output_folder import results_folder
from odp.arc.schema import Arc
from odp.core.constants import DAY_S
from odp.core.epochs import format_time, parse_time
from odp.formats.table import table_text
from odp.report.render.page import Item, Plot, ReportTable, Section, write_page
from odp.report.render.style import COLOURS, GREY, new_figure, plain, titled
from odp.report.render.wording import caveats, kind_name, run_name
from odp.results.rtn import AXES
from odp.studies.covariance_results import TOTAL, CovarianceResult, ErrorBudget

PAGE_NAME = "covariance.html"

_HEADINGS = {"b_dot_t_km": "B·T, km", "b_dot_r_km": "B·R, km", "tca_tdb_s": "Time, s", "altitude_km": "Altitude, km"}
_HEADINGS |= {f"{axis}_km": f"{axis.capitalize()}, km" for axis in AXES}
_NEGLIGIBLE = 1e-3
"""Of the total sigma."""


def write_covariance(results: CovarianceResult, arc: Arc, folder: Path) -> None:
    columns = {"time [TDB]": [format_time(each).removesuffix(" TDB") for each in results.tdb_s]}
    for body, entry in results.bodies.items():
        columns |= {f"{body}_{axis} [km]": each.tolist() for axis, each in zip(AXES, entry.rtn_km, strict=True)}
    with results_folder(folder, arc) as scratch:
        (scratch / "covariance.json").write_text(json.dumps(results.to_json(), indent=2) + "\n", encoding="utf-8")
        comment = run_name(results, f"sigmas about {results.center}")
        (scratch / "sigmas.csv").write_text(table_text(columns, [comment]), encoding="utf-8")
        write_page(
            scratch / PAGE_NAME,
            run_name(results, "covariance", flagged=False),
            _sections(results),
            subtitle=data_text(results),
            flags=caveats(results) + ["covariance only"] * results.covariance_only,
            warnings=results.warnings,
            notes=results.notes,
        )


def data_text(results: CovarianceResult) -> str:
    data = ", ".join(f"{count:,} of {kind_name(kind)}" for kind, count in results.data.items()) or "none"
    return f"Points: {data}." + " They are not fitted: only their times and weights count." * results.covariance_only


def covariance_tables(results: CovarianceResult) -> list[ReportTable]:
    """The ones that matter most."""
    budgets = [budget_table(f"Error budget of {name}", entry.budget) for name, entry in results.targets.items()]
    budgets += [_parameter_budget(results, path) for path in results.parameter_budgets]
    return [table for table in (_ellipse_table(results), *budgets, _body_table(results)) if table.rows]


def _sections(results: CovarianceResult) -> list[Section | None]:
    targets: list[Item] = [_ellipse_table(results)]
    for name, entry in results.targets.items():
        figure = budget_figure(titled(results, f"the error budget of {name}"), entry.budget)
        targets += [Plot(f"budget-{name}", figure), budget_table(f"Error budget of {name}", entry.budget)]
    bodies: list[Item] = [_body_table(results)]
    for body, sigmas in results.bodies.items():
        bodies.append(budget_table(f"Error budget of {body} at {results.time}", sigmas.budget, folded=True))
    if results.bodies:
        bodies.insert(0, Plot("sigmas", sigma_figure(results), "Dotted lines mark the targets."))
    rows = [
        [path, _numbers(entry.prior_sigma), _numbers(entry.sigma), entry.unit, "yes" * entry.consider]
        for path, entry in results.parameters.items()
    ]
    parameters: list[Item] = [_parameter_budget(results, path) for path in results.parameter_budgets]
    headings = ["Parameter", "Prior sigma", "Sigma", "Unit", "Considered"]
    parameters.append(ReportTable(f"All {len(rows)} parameters", headings, rows, folded=len(rows) > 15))
    return [
        Section("Targets", targets) if results.targets else None,
        Section("Bodies", bodies) if results.bodies else None,
        Section("Parameters", parameters),
    ]


def _numbers(values: float | list[float]) -> str:
    return ", ".join(f"{value:.3g}" for value in np.atleast_1d(values))


def _ellipse_table(results: CovarianceResult) -> ReportTable:
    rows = [[name, *(f"{each:.3g}" for each in entry.ellipse)] for name, entry in results.targets.items()]
    return ReportTable("B-plane, one sigma", ["Target", "SMAA, km", "SMIA, km", "θ, deg", "Time of flight, s"], rows)


def _body_table(results: CovarianceResult) -> ReportTable:
    rows = [
        [body, *(f"{shares[TOTAL]:.3g}" for shares in entry.budget.values())] for body, entry in results.bodies.items()
    ]
    headings = ["Body", *(_HEADINGS[f"{axis}_km"] for axis in AXES)]
    return ReportTable(f"Sigmas about {results.center} at {results.time}", headings, rows)


def _parameter_budget(results: CovarianceResult, path: str) -> ReportTable:
    unit = results.parameters[path].unit if path in results.parameters else ""
    return budget_table(f"Error budget of {path}" + f", {unit}" * bool(unit), results.parameter_budgets[path])


def _sources(budget: ErrorBudget) -> list[str]:
    """Those that matter, the largest first."""
    weights = {
        source: max(shares[source] / (shares[TOTAL] or 1.0) for shares in budget.values())
        for source in next(iter(budget.values()))
        if source != TOTAL
    }
    return sorted((source for source in weights if weights[source] > _NEGLIGIBLE), key=lambda each: -weights[each])


def _source_name(source: str) -> str:
    return f"noise of {kind_name(source.removeprefix('noise: '))}" if source.startswith("noise: ") else source


def budget_table(title: str, budget: ErrorBudget, *, folded: bool = False) -> ReportTable:
    rows = [[_source_name(s), *(f"{shares[s]:.3g}" for shares in budget.values())] for s in [*_sources(budget), TOTAL]]
    note = "Their squares add up to the total's. A group's share is what the data leave of its prior's error."
    return ReportTable(title, ["Source", *(_HEADINGS.get(key, key) for key in budget)], rows, note, folded)


def budget_figure(title: str, budget: ErrorBudget) -> Figure:
    sources = [*_sources(budget)[:12], TOTAL]
    figure, panels = new_figure(title, 1, len(budget), size=(9.0, 1.2 + 0.25 * len(sources)), sharey=True)
    colours = [GREY if s == TOTAL else COLOURS[1 if s.endswith("(considered)") else 0] for s in sources]
    for panel, (key, shares) in zip(panels, budget.items(), strict=True):
        panel.barh([plain(_source_name(s)) for s in sources], [shares[s] for s in sources], color=colours)
        panel.set_xlabel(plain(_HEADINGS.get(key, key)))
        panel.grid(axis="y", visible=False)
        panel.locator_params(axis="x", nbins=3)
    panels[0].invert_yaxis()
    return figure


def sigma_figure(results: CovarianceResult) -> Figure:
    bodies, epoch = results.bodies, parse_time(results.epoch)
    columns = min(len(bodies), 2)
    rows = -(-len(bodies) // columns)
    title = titled(results, f"position sigmas about {results.center}")
    figure, panels = new_figure(title, rows, columns, size=(9.0, 1.4 + 1.6 * rows), sharex=True)
    days = (results.tdb_s - epoch) / DAY_S
    for panel, (body, entry) in zip(panels, bodies.items(), strict=False):
        sigmas = np.array(entry.rtn_km)
        for axis, own, colour in zip(AXES, sigmas, COLOURS, strict=False):
            panel.plot(days, own, color=colour, linewidth=1, label=axis)
        for target in results.targets.values():
            panel.axvline((target.tdb_s - epoch) / DAY_S, color=GREY, linestyle=":", linewidth=1)
        if sigmas.max() > 30 * sigmas.min() > 0:
            panel.set_yscale("log")
        else:
            panel.set_ylim(bottom=0)
        panel.set_title(body.capitalize(), loc="left", fontsize=10)
        panel.set_ylabel("km")
    for panel in panels[len(bodies) :]:
        panel.set_visible(False)
    figure.supxlabel(f"days from {results.epoch[:16]} TDB", fontsize=9.5)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right upper", frameon=False, fontsize=9)
    return figure

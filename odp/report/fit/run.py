"""The folder that `odp run` writes. A new part of the report takes one line in SECTIONS."""

import json
from collections.abc import Callable, Sequence
from pathlib import Path

from odp.arc.output_folder import results_folder
from odp.arc.schema import Arc
from odp.fitting.storage import FILE_NAME
from odp.products.export import Export, write_products
from odp.products.names import check_formats
from odp.report.fit.combination import combination_section
from odp.report.fit.events import scan_section
from odp.report.fit.forces import flyby_force_section, small_force_section, stochastic_section
from odp.report.fit.optical import optical_section
from odp.report.fit.positions import position_section, write_states
from odp.report.fit.prior import prior_section
from odp.report.fit.sections import (
    fit_section,
    headlines,
    input_section,
    parameter_section,
    residual_section,
    target_section,
)
from odp.report.fit.verdict import verdict_line, verdict_section
from odp.report.render.page import Notice, Section, write_page
from odp.report.render.wording import caveats, run_name
from odp.solutions.solution import Solution, estimate_of, fit

PAGE_NAME = "report.html"
SECTIONS: list[Callable[[Solution], Section | None]] = [
    combination_section,
    target_section,
    verdict_section,
    residual_section,
    scan_section,
    position_section,
    optical_section,
    prior_section,
    parameter_section,
    flyby_force_section,
    small_force_section,
    stochastic_section,
    fit_section,
    input_section,
]


def run(arc: Arc, out: str | Path, *, export: str | Sequence[str] = (), report: bool = True) -> Solution:
    """Fit an arc, and write into the folder `out` what `odp run` does. `export` names products, as in "spk"."""
    check_formats(products := [export] if isinstance(export, str) else list(export))
    solution = fit(arc)
    write_run(solution, Path(out), page=report, products=products)
    return solution


def write_run(solution: Solution, folder: Path, *, page: bool = True, products: Sequence[str] = ()) -> list[str]:
    """Write solution.nc, summary.json, the page and the products: all of them, or none. Give the files' names."""

    def write_files() -> None:
        write_products(Export(estimate_of(solution), solution.result, scratch), products)
        solution.save(scratch / FILE_NAME)
        (scratch / "summary.json").write_text(json.dumps(solution.summary, indent=2) + "\n", encoding="utf-8")
        write_states(solution, scratch, folder)

    # An earlier page must not pass for this solution's.
    with results_folder(folder, solution.arc, stale=[PAGE_NAME]) as scratch:
        if page:
            _write_page(solution, scratch, write_files)
        else:
            write_files()
        return sorted(path.name for path in scratch.iterdir())


def write_report(solution: Solution, folder: str | Path) -> Path:
    """Write report.html, with its plots beside it, and give its path."""
    with results_folder(Path(folder), solution.arc) as scratch:
        _write_page(solution, scratch)
    return Path(folder, PAGE_NAME)


def _write_page(solution: Solution, folder: Path, meanwhile: Callable[[], None] = lambda: None) -> None:
    summary = solution.result
    write_page(
        folder / PAGE_NAME,
        run_name(summary, flagged=False),
        (build(solution) for build in SECTIONS),
        subtitle=summary.description,
        flags=caveats(summary),
        verdict=Notice(verdict_line(summary), warning=not summary.trusted),
        warnings=summary.warnings,
        notes=summary.notes,
        headlines=headlines(summary),
        meanwhile=meanwhile,
    )

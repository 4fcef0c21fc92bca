"""The run command."""

from contextlib import nullcontext
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from odp.cli.options import ArcFile, Case, Out, Products, Set, Strict, exit_code, out_folder, product_names, read_arc
from odp.cli.startup import quick_imports
from odp.core.folders import check_replaceable

if TYPE_CHECKING:
    from odp.results.types import FitSummary

_RESULTS = (".png", ".bsp", ".oem", ".opm", ".tdm", ".csv")


def run(
    arc: ArcFile,
    /,
    *,
    out: Out = None,
    set: Set = None,
    case: Case = None,
    export: Products = None,
    strict: Strict = False,
    no_report: Annotated[
        bool, Parameter(help="Write no page and no plots. `odp plot --page` makes them later.")
    ] = False,
) -> int:
    """Fit an arc's data, map the result to its targets, and write a report."""
    with quick_imports():
        loaded, folder = read_arc(arc, set, case), out_folder(out, arc, case)
        products = product_names(export)
        # Now, and not after a long fit.
        check_replaceable(folder, ["solution.nc", "summary.json", *["report.html"] * (not no_report)])

        from odp.report.fit.run import write_run
        from odp.report.render.plot_workers import plot_workers
        from odp.report.render.terminal import say, working
        from odp.solutions.solution import fit

    with nullcontext() if no_report else plot_workers():
        with working(f"{loaded.title}: reading the data") as doing:
            solution = fit(
                loaded, lambda step: doing(f"Iteration {step.number}: a step of {step.step_sigmas:.3g} sigmas")
            )
        show_summary(solution.result)
        with working("Writing the report"):
            written = write_run(solution, folder, page=not no_report, products=products)
    if earlier := sorted(
        path.name for path in folder.iterdir() if path.suffix in _RESULTS and path.name not in written
    ):
        say(f"Note: these files in {folder} are not from this run: {', '.join(earlier)}.")
    beside = [name for name in written if not name.endswith((".png", ".html"))]
    first = f"to {folder}:" if no_report else f"{folder / 'report.html'}, with its plots,"
    say(f"\nWrote {first} {', '.join(beside)}")
    return exit_code(solution.result, strict)


def show_summary(summary: "FitSummary") -> None:
    from odp.report.fit import tables
    from odp.report.fit.events import scan_items
    from odp.report.fit.verdict import remedy_items, verdict_line
    from odp.report.render.terminal import say, show_items, show_remarks, show_table
    from odp.report.render.wording import run_name

    say(run_name(summary), "bold")
    say(verdict_line(summary), "bold green" if summary.trusted else "bold red")
    for table in tables.fit_tables(summary) + tables.target_tables(summary):
        show_table(table)
    show_items(scan_items(summary.scan))
    notes = list(summary.notes)
    if unknown := summary.undetermined:
        listed = ", ".join(unknown[:4]) + f" and {len(unknown) - 4} more" * (len(unknown) > 4)
        notes.append(f"The data cannot determine {listed}. Each keeps its prior sigma.")
    show_remarks(summary.warnings, notes)
    show_items(remedy_items(summary))

"""The run command."""

from typing import TYPE_CHECKING

from odp.cli.options import ArcFile, Case, Out, Set, out_folder, read_arc

if TYPE_CHECKING:
    from odp.report.tables import Summary


def run(arc: ArcFile, /, *, out: Out = None, set: Set = None, case: Case = None) -> int:
    """Fit an arc's data, map the result to its targets, and write a report."""
    loaded, folder = read_arc(arc, set, case), out_folder(out, arc, case)

    from odp.mapping.solution import fit
    from odp.report.terminal import say, working

    with working(f"{loaded.title}: reading the data") as doing:
        solution = fit(loaded, lambda step: doing(f"Iteration {step.number}: a step of {step.step_sigmas:.3g} sigmas"))
    show_summary(solution.summary)
    with working("Writing the report"):
        from odp.report.run import write_run

        write_run(solution, folder)
    say(f"\nWrote {folder / 'report.html'}, with solution.nc and summary.json")
    return 0 if solution.converged else 1


def show_summary(summary: "Summary") -> None:
    from odp.report import tables
    from odp.report.terminal import say, show_remarks, show_table
    from odp.report.wording import caveats

    name = summary["arc"] + (f", case {summary['case']}" if summary["case"] else "")
    say(name + (f" ({', '.join(caveats(summary))})" if caveats(summary) else ""), "bold")
    shown = [
        tables.iteration_table(summary),
        tables.residual_table(summary),
        tables.skipped_table(summary),
        tables.parameter_table("The parameters that matter", tables.notable(summary)),
        tables.drag_table(summary),
        *(tables.target_table(summary, name) for name in summary["targets"]),
    ]
    for table in shown:
        if table.rows:
            show_table(table)
    show_remarks(summary["warnings"], summary["notes"])

"""The residuals command."""

from pathlib import Path

from odp.cli.options import ArcFile, Case, Out, Set, out_folder, read_arc


def residuals(
    arc: ArcFile, trajectory: Path | None = None, *, out: Out = None, set: Set = None, case: Case = None
) -> int:
    """Pass an arc's data through a trajectory, with no fit.

    Parameters
    ----------
    trajectory
        A solution or its folder, an SPK or an OEM. By default it is the arc's a priori trajectory.
    """
    loaded, folder = read_arc(arc, set, case), out_folder(out, arc, case, "residuals")

    from odp.arc.output_folder import results_folder
    from odp.products.export import residual_text
    from odp.report.fit.residuals import pass_table, residual_figure, source_table
    from odp.report.fit.tables import skipped_table
    from odp.report.render.style import save_figure, titled
    from odp.report.render.terminal import say, show_remarks, show_table, working
    from odp.report.render.wording import run_name
    from odp.solutions.pass_through import pass_through

    with working("Computing the data"):
        summary = pass_through(loaded, trajectory)
        data = summary.residuals
        what = f"residuals through {trajectory.name if trajectory else 'the prior'}, with no fit"
        with results_folder(folder, loaded, trajectory) as scratch:
            text = residual_text(data, loaded.epoch, [titled(summary, what)], fitted=False)
            (scratch / "residuals.csv").write_text(text, encoding="utf-8", newline="\n")
            save_figure(residual_figure(titled(summary, what), data, loaded.epoch), scratch / "residuals.png")
    say(run_name(summary, what), "bold")
    by_pass, by_source = pass_table(data, loaded.epoch, fitted=False), source_table(data, fitted=False)
    for table in [by_pass] * (len(by_pass.rows) > len(by_source.rows)) + [by_source, skipped_table(summary.skipped)]:
        if table.rows:
            show_table(table)
    show_remarks(summary.warnings, summary.notes)
    say(f"\nWrote residuals.csv and residuals.png to {folder}")
    return 0

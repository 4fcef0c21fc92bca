"""The simulate command."""

from odp.cli.options import ArcFile, Case, Out, Set, out_folder, read_arc


def simulate(arc: ArcFile, /, *, out: Out = None, set: Set = None, case: Case = None) -> int:
    """Write an arc's simulated tracking as a TDM, with the truth behind it."""
    loaded, folder = read_arc(arc, set, case), out_folder(out, arc, case, "simulated")

    from odp.products import simulated
    from odp.report.render.page import ReportTable
    from odp.report.render.terminal import say, show_remarks, show_table, working
    from odp.report.render.wording import kind_name, run_name

    with working("Simulating"):
        truth = simulated.simulate(loaded, folder)
    say(run_name(truth), "bold")
    show_table(ReportTable("", ["Data", "Points"], [[kind_name(kind), count] for kind, count in truth.points.items()]))
    keys = {"altitude_km": "Altitude (km)", "b_dot_t_km": "B·T (km)", "b_dot_r_km": "B·R (km)"}
    rows = [[name, each.tca, *(f"{getattr(each, key):.3f}" for key in keys)] for name, each in truth.targets.items()]
    if rows:
        show_table(ReportTable("The true flybys", ["Target", "Closest approach", *keys.values()], rows))
    show_remarks(notes=truth.notes)
    say(f"\nWrote {', '.join(truth.files)} to {folder}")
    return 0

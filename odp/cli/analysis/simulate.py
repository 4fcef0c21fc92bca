"""The simulate command."""

from odp.cli.options import ArcFile, Case, Out, Set, out_folder, read_arc


def simulate(arc: ArcFile, /, *, out: Out = None, set: Set = None, case: Case = None) -> int:
    """Write an arc's simulated tracking as a TDM, with the truth behind it."""
    loaded, folder = read_arc(arc, set, case), out_folder(out, arc, case, "simulated")
    if loaded.simulation is None:
        remedy = (
            "Extend it in a file that has a [simulation] table, and empties its lists of data files."
            if loaded.tracking.files or loaded.positions or (loaded.opnav and loaded.opnav.files)
            else "Add a [simulation] table, or --set simulation.seed=1"
        )
        raise loaded.error("simulation", f"the arc is not simulated. {remedy}")

    from odp.arc.output_folder import results_folder
    from odp.products.simulated import write_simulation
    from odp.report.render.page import Table
    from odp.report.render.terminal import say, show_remarks, show_table, working
    from odp.report.render.wording import kind_name, run_name

    with working("Simulating"), results_folder(folder, loaded) as scratch:
        truth = write_simulation(loaded, scratch)
        names = sorted(path.name for path in scratch.iterdir())
    say(run_name(truth), "bold")
    show_table(Table("", ["Data", "Points"], [[kind_name(kind), count] for kind, count in truth.points.items()]))
    keys = {"altitude_km": "Altitude (km)", "b_dot_t_km": "B·T (km)", "b_dot_r_km": "B·R (km)"}
    rows = [[name, each.tca, *(f"{getattr(each, key):.3f}" for key in keys)] for name, each in truth.targets.items()]
    if rows:
        show_table(Table("The true flybys", ["Target", "Closest approach", *keys.values()], rows))
    show_remarks(notes=truth.notes)
    say(f"\nWrote {', '.join(names)} to {folder}")
    return 0

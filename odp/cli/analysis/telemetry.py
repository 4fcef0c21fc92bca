"""The telemetry command."""

from odp.cli.options import ArcFile, Case, Out, Set, out_folder, read_arc


def telemetry(arc: ArcFile, *, out: Out = None, set: Set = None, case: Case = None) -> int:
    """Find density or GM from attitude-control telemetry, and make it ready for an arc.

    The arc needs a telemetry table. If that names no file, the telemetry is simulated.
    """
    checked, folder = read_arc(arc, set, case), out_folder(out, arc, case, "telemetry")

    from odp.report.render.terminal import say, working
    from odp.report.telemetry import PAGE, show_telemetry, write_telemetry
    from odp.telemetry import analyze

    with working("Analysing the telemetry"):
        analysis = analyze(checked)
        write_telemetry(analysis, folder)
    show_telemetry(analysis.result)
    say(f"\nWrote {folder / PAGE}")
    return 0

"""The telemetry command."""

import sys
from pathlib import Path


def telemetry(file: Path, *, out: Path | None = None, set: list[str] | None = None) -> int:
    """Find density or GM from attitude-control telemetry, and make it ready for an arc.

    Parameters
    ----------
    file
        An arc with a telemetry table. If that names no file, the telemetry is simulated.
    out
        The folder for the results. By default it is named after FILE, with -telemetry added.
    set
        Change a value, as PATH=VALUE. It may be given several times.
    """
    from odp.arc.schema import load_arc
    from odp.arc.source import parse_setting

    arc = load_arc(file, dict(map(parse_setting, set or [])))

    from odp.core.compiled import on_first_compile
    from odp.report.telemetry import summary_lines, write_telemetry
    from odp.telemetry import analyze

    folder = out or Path(f"{file.stem}-telemetry")
    with on_first_compile(lambda: print("Compiling, once: this takes a minute or so.", file=sys.stderr)):
        summary = write_telemetry(analyze(arc), folder)
    print("\n".join(summary_lines(summary)))
    print(f"\nWrote {folder / 'telemetry.html'}")
    return 0

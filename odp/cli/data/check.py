"""The check command."""

from contextlib import nullcontext
from types import SimpleNamespace
from typing import Annotated

from cyclopts import Parameter

from odp.cli.options import ArcFile, Case, Set, read_arc


def check(
    arc: ArcFile,
    /,
    *,
    set: Set = None,
    case: Case = None,
    propagate: Annotated[bool, Parameter(name=["--propagate", "--fly"])] = False,
) -> int:
    """Check an arc, its cases and its files, with no fit.

    Parameters
    ----------
    propagate
        Also load every kernel, and propagate each case's a priori state. It is slower, and finds more.
    """
    loaded = read_arc(arc, set, case)

    from odp.core.epochs import format_time
    from odp.fitting.checking import check as check_arc
    from odp.report.render.terminal import say, show_remarks, working
    from odp.report.render.wording import run_name

    with working("Propagating the a priori states") if propagate else nullcontext():
        checked = check_arc(loaded, propagate=propagate)
    facts = {
        "epoch": format_time(loaded.epoch),
        "cut-off": "none" if loaded.cutoff is None else format_time(loaded.cutoff),
        "targets": ", ".join(f"{name} ({target.body.capitalize()})" for name, target in loaded.targets.items()),
        "cases": ", ".join(loaded.cases) if case is None else "",
        "files": ("\n" + " " * 9).join(f"{path}{what and f': {what}'}" for path, what in checked.files.items()),
    }
    say(run_name(SimpleNamespace(arc=loaded.title, case=case, simulated=loaded.simulation is not None)), "bold")
    for name, fact in facts.items():
        if fact:
            say(f"{name:<9}{fact}")
    no_data = ["The arc has no data, so a run would only map its a priori covariance."]
    show_remarks(checked.warnings, [] if loaded.has_data or loaded.telemetry else no_data)
    say(f"{arc} can be run, but see the warnings." if checked.warnings else f"{arc} is in order.")
    return 0

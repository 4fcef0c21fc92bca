"""The commands that look along a trajectory: geometry and pointing."""

from pathlib import Path
from typing import TYPE_CHECKING

from odp.cli.options import Case, Out, Set, Strict, exit_code, out_folder, read_arc_or_solution
from odp.cli.startup import quick_imports

if TYPE_CHECKING:
    from odp.solutions.solution import Solution


def geometry(
    source: Path,
    /,
    *,
    end: str | None = None,
    apriori: bool = False,
    out: Out = None,
    set: Set = None,
    case: Case = None,
    strict: Strict = False,
) -> int:
    """List an arc's flybys and events, and draw its orbit and ground tracks.

    Parameters
    ----------
    source
        A solution or its folder; or an arc file, which is fitted first if it has data.
    end
        Propagate at least this far, as in "2005-09-20 00:00 TDB".
    apriori
        Take the arc's a priori trajectory, without its data.
    """
    with quick_imports():
        opened = read_arc_or_solution(source, set, case)

        from odp.planning.arc_geometry import arc_geometry
        from odp.report.navigation.geometry import terminal_items, write_geometry
        from odp.report.render.plot_workers import plot_workers
        from odp.report.render.terminal import say, show_items, show_remarks, working
        from odp.solutions.derived import as_solution

    with plot_workers(), working("Finding the events"):
        solution = _apriori(opened, source) if apriori else as_solution(opened)
        result = arc_geometry(solution, end)
        folder = out_folder(out, solution.arc.source.path, result.case, "geometry")
        write_geometry(result, folder)
    show_items(terminal_items(result))
    show_remarks(result.warnings, result.notes)
    say(f"\nWrote {folder / 'report.html'}, with geometry.json")
    return exit_code(solution.result, strict)


def _apriori(opened: object, source: Path) -> "Solution":
    from odp.arc.schema import Arc
    from odp.core.errors import InputError
    from odp.solutions.propagation import propagate_prior

    if not isinstance(opened, Arc):
        raise InputError(f"{source}: this is a solution, and --apriori takes an arc. Name its arc file.")
    return propagate_prior(opened)


def pointing(
    delivery: Path,
    reconstruction: Path | None = None,
    /,
    *,
    target: str | None = None,
    body: str | None = None,
    place: str | None = None,
    start: str | None = None,
    end: str | None = None,
    requirement: str | None = None,
    field_of_view: str | None = None,
    instrument: str | None = None,
    confidence: float = 0.99,
    out: Out = None,
    set: Set = None,
    case: Case = None,
    strict: Strict = False,
) -> int:
    """Find the error of pointing an instrument with a delivered trajectory, and whether it needs an update.

    Parameters
    ----------
    delivery
        A folder that odp maneuver or odp run wrote, a solution, or an arc file. --set and --case change an arc.
    reconstruction
        A later solution, an arc file, an SPK or an OEM, to give the actual error too.
    target
        Only this flyby. By default each one, for two hours either side.
    body
        The body to point at, if not the flyby's own.
    place
        A planetocentric latitude and an east longitude on the body, in degrees, as in --place=-82,30.
    start
        The start of the span.
    end
        The end of the span.
    requirement
        The largest error allowed, as in "2 mrad".
    field_of_view
        The full width of the field, as in "0.35 deg". The limit is half of it.
    instrument
        An instrument or camera in the catalog, whose field sets the limit. By default the spacecraft's camera.
    confidence
        The probability with which the predicted error must keep within the limit.
    """
    with quick_imports():
        changed = read_arc_or_solution(delivery, set, case) if set or case else delivery

        from odp.maneuvers.delivery import read_delivery
        from odp.planning.pointing import pointing_errors
        from odp.report.navigation.pointing import terminal_items, write_pointing
        from odp.report.render.plot_workers import plot_workers
        from odp.report.render.terminal import say, show_items, show_remarks, working

    with plot_workers(most=1), working("Mapping the errors"):
        delivered = read_delivery(changed)
        result = pointing_errors(
            delivered,
            reconstruction,
            target=target,
            body=body,
            place=None if place is None else place.replace(",", " ").split(),
            start=start,
            end=end,
            requirement=requirement,
            field_of_view=field_of_view,
            instrument=instrument,
            confidence=confidence,
        )
        folder = out_folder(out, delivered.solution.arc.source.path, result.case, "pointing")
        write_pointing(result, folder)
    show_items(terminal_items(result))
    show_remarks(result.warnings, result.notes)
    say(f"\nWrote {folder / 'report.html'}, with pointing.json")
    return exit_code(delivered.solution.result, strict)

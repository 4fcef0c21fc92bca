"""The commands that span many encounters: tour and deltav."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from odp.cli.options import ArcFile, Case, Out, Set, Strict, out_folder, read_arc


def tour(
    solutions: Annotated[
        list[Path],
        Parameter(
            help="Folders that odp run or odp maneuver wrote, solution.nc files, or arc files, which are fitted. "
            "A result whose data end before a flyby is its delivery.",
            json_list=False,
        ),
    ],
    /,
    *,
    out: Annotated[Path, Parameter(help="The folder for the results.")] = Path("out", "tour"),
    strict: Strict = False,
) -> int:
    """Put many solutions on one page, and pool what the next arc should assume."""
    from odp.report.navigation.files import check_folder
    from odp.report.render.terminal import say, show_items, show_remarks, working
    from odp.report.tour.page import terminal_items, write_tour
    from odp.tour.summary import summarize_tour

    check_folder(out, "tour")
    with working("Reading the solutions") as doing:
        result = summarize_tour(solutions, lambda name: doing(f"Reading {name}"))
        doing("Writing the page")
        write_tour(result, out)
    show_items(terminal_items(result))
    show_remarks(result.warnings, result.notes)
    say(f"\nWrote {out / 'report.html'}, with tour.json")
    return int(not result.converged or (strict and not result.trusted))


def deltav(
    arc: ArcFile,
    /,
    *,
    samples: Annotated[int, Parameter(help="How many tours to sample, in the linear model.")] = 10_000,
    propagated: Annotated[int, Parameter(help="How many of them to repeat in the full model, as a check.")] = 10,
    seed: Annotated[int, Parameter(help="The seed of the samples.")] = 1,
    never_cancel: Annotated[bool, Parameter(help="Execute every burn, even where cancelling would save Δv.")] = False,
    out: Out = None,
    set: Set = None,
    case: Case = None,
) -> int:
    """Sample the Δv of an arc's burns over several encounters, with OD and execution errors."""
    loaded, folder = read_arc(arc, set, case), out_folder(out, arc, case, "deltav")

    from odp.report.render.terminal import say, show_items, show_remarks, working
    from odp.report.tour.delta_v import terminal_items, write_delta_v
    from odp.tour.delta_v import statistical_dv

    with working(f"{loaded.title}: designing the burns, and sampling their errors"):
        result = statistical_dv(loaded, samples, seed=seed, propagated=propagated, may_cancel=not never_cancel)
        write_delta_v(result, folder)
    show_items(terminal_items(result))
    show_remarks(result.warnings, result.notes)
    say(f"\nWrote {folder / 'report.html'}, with deltav.json")
    return 0

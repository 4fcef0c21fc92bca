"""The commands that act on a solution's errors: maneuver, score and occult."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from odp.cli.options import ArcFile, Case, Out, Set, Strict, exit_code, out_folder, read_arc
from odp.core.errors import InputError


def maneuver(
    arc: ArcFile,
    /,
    *,
    burn: Annotated[str, Parameter(help="The burn or impulse to design.")],
    out: Out = None,
    set: Set = None,
    case: Case = None,
    strict: Strict = False,
) -> int:
    """Design a burn from the data up to its cut-off, and weigh it against cancelling."""
    loaded, folder = read_arc(arc, set, case), out_folder(out, arc, case, burn)

    from odp.maneuvers.design import design_maneuver
    from odp.report.render.terminal import say, show_items, show_remarks, working

    with working(f"{loaded.title}: fitting the data, and designing {burn}"):
        designed = design_maneuver(loaded, burn)
    with working("Writing the page"):
        from odp.report.navigation.maneuver import terminal_items, write_maneuver

        write_maneuver(designed, folder)
    show_items(terminal_items(designed.result))
    show_remarks(designed.result.warnings, designed.result.notes)
    say(f"\nWrote {folder / 'maneuver.html'}, with maneuver.json and design.nc")
    return exit_code(designed.solution.result, strict)


def score(
    results: Annotated[
        list[Path],
        Parameter(
            help="A delivery and its reconstruction, and then any more such pairs. Each is a folder that "
            "odp maneuver or odp run wrote, or its maneuver.json, summary.json or solution.nc.",
            json_list=False,
        ),
    ],
    /,
    *,
    target: Annotated[str | None, Parameter(help="Score only this target of each delivery.")] = None,
    out: Annotated[Path, Parameter(help="The folder for the results.")] = Path("out", "score"),
) -> int:
    """Score deliveries against their reconstructions: the miss in km, in sigmas and as a probability."""
    if len(results) % 2:
        raise InputError(f"{results[-1]}: has no reconstruction. Give the results in pairs: DELIVERY RECONSTRUCTION.")

    from odp.maneuvers import scoring

    pairs = zip(results[::2], results[1::2], strict=True)
    scores = scoring.Scores.of([row.result for pair in pairs for row in scoring.score(*pair, target)])

    from odp.report.navigation.score import score_table, write_scores
    from odp.report.render.terminal import say, show_remarks, show_table

    write_scores(scores, out)
    show_table(score_table(scores))
    show_remarks(scores.warnings)
    say(f"\nWrote {out / 'score.html'}, with score.json")
    return 0


def occult(
    arc: ArcFile,
    /,
    *,
    cutoffs: Annotated[
        int, Parameter(help="How many earlier cut-offs to fit at, for the plot of the distance against them.")
    ] = 6,
    out: Out = None,
    set: Set = None,
    case: Case = None,
) -> int:
    """Find a star's ingress, egress and least distance from a limb, with their sigmas."""
    loaded, folder = read_arc(arc, set, case), out_folder(out, arc, case, "occult")

    from odp.planning import occultation
    from odp.report.render.terminal import say, show_items, show_remarks, working

    with working(f"{loaded.title}: fitting the data"):
        summary = occultation.occult(loaded, cutoffs).result
    with working("Writing the page"):
        from odp.report.navigation.occultation import terminal_items, write_occultations

        write_occultations(summary, loaded, folder)
    show_items(terminal_items(summary))
    show_remarks(summary.warnings, summary.notes)
    say(f"\nWrote {folder / 'occultation.html'}, with occultation.json")
    return 0 if summary.converged else 1

"""The compare and covariance commands."""

from pathlib import Path

from odp.cli.options import Case, Out, Set, Texts, out_folder, read_arc_or_solution
from odp.core.errors import InputError


def compare(
    *sources: Path,
    out: Out = None,
    chain: bool = False,
    cutoff: Texts = None,
    parameter: Texts = None,
    body: Texts = None,
    set: Set = None,
    case: Texts = None,
) -> int:
    """Compare solutions in sigmas, and plot their parameters' history and the moons' drift.

    Parameters
    ----------
    sources
        Solutions, their folders, or arc files, which are fitted. Each is compared with the one before it.
    chain
        Put the earlier arcs of each one's chain before it.
    cutoff
        Fit each arc to this cut-off. It may be given several times.
    parameter
        Follow the parameters whose path starts so, or system.gm. By default: gravity, phase biases and steady forces.
    body
        Follow this body. By default: the spacecraft, and the moons whose states are estimated.
    case
        Fit each arc file as this case. It may be given several times.
    """
    if not sources:
        raise InputError("there is nothing to compare. Name two solutions, or an arc with --chain or --cutoff.")
    cases: list[str | None] = [*case] if case else [None]
    members = [read_arc_or_solution(source, set, each) for source in sources for each in cases]
    folder = out_folder(out, sources[-1], "comparison")

    from odp.report.render.terminal import say, show_items, show_remarks, working
    from odp.report.studies import comparison

    with working("Comparing"):
        results = comparison.compare(
            members, folder, chain=chain, cutoffs=cutoff or (), parameters=parameter or (), bodies=body or ()
        ).result
    show_items(comparison.comparison_tables(results))
    show_remarks(results.warnings)
    say(f"\nWrote {folder / comparison.PAGE_NAME}, with comparison.json")
    return 0 if results.converged else 1


def covariance(
    source: Path,
    /,
    *,
    out: Out = None,
    body: Texts = None,
    center: str = "planet",
    at: str | None = None,
    parameter: Texts = None,
    set: Set = None,
    case: Case = None,
) -> int:
    """Give the bodies' sigmas over time, and error budgets: of a solution, or of an arc without fitting it.

    Parameters
    ----------
    source
        A solution or its folder; or an arc file, whose data may be only planned, in [simulation].
    body
        The spacecraft, the planet or a moon. It may be given several times. By default, those not held fixed.
    center
        What the sigmas are about, and whose orbit gives the RTN axes: the planet, a moon or barycenter.
    at
        The time of the bodies' budgets; the end of the arc by default.
    parameter
        Give this parameter's budget too. It may be given several times.
    """
    opened = read_arc_or_solution(source, set, case)
    folder = out_folder(out, source, case, "covariance")

    from odp.report.render.terminal import say, show_items, show_remarks, working
    from odp.report.render.wording import run_name
    from odp.report.studies.covariance import PAGE_NAME, covariance_tables, data_text, write_covariance
    from odp.studies import covariance as studies

    with working("Mapping the covariance"):
        study = studies.covariance(opened)
        results = study.summarize(body or (), center, at, parameter or ()).result
        write_covariance(results, study.arc, folder)
    say(run_name(results), "bold")
    show_items([data_text(results), *covariance_tables(results)])
    show_remarks(results.warnings, results.notes)
    say(f"\nWrote {folder / PAGE_NAME}, with covariance.json and sigmas.csv")
    return 0 if results.converged else 1

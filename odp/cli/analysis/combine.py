"""The combine command."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from odp.cli.options import Strict, Texts, exit_code
from odp.core.errors import InputError


def combine(
    *solutions: Path,
    out: Path = Path("out", "global"),
    astrometry: Annotated[list[Path] | None, Parameter(json_list=False)] = None,
    sigma_scale: Texts = None,
    strict: Strict = False,
) -> int:
    """Pool many solutions into a global one, which can be the next arc's prior.

    Parameters
    ----------
    solutions
        Solutions, their folders, or arc files, which are fitted. They may have no data in common, and the latest
        one's data must still be at hand.
    out
        The folder for the results.
    astrometry
        A table of the moons' places as seen from the Earth. It may be given several times.
    sigma_scale
        NAME=FACTOR multiplies a data set's sigmas. NAME is an arc's, or a table's without its ending.
    """
    scales = dict(map(_scale, sigma_scale or ()))

    from odp.cli.analysis.run import show_summary
    from odp.combination import solution as combination
    from odp.report.fit.combination import combination_tables
    from odp.report.fit.run import PAGE_NAME, write_run
    from odp.report.render.terminal import say, show_items, working

    with working("Combining"):
        solution = combination.combine(solutions, astrometry=astrometry or (), sigma_scales=scales)
        write_run(solution, out)
    show_summary(solution.result)
    assert solution.result.combination is not None
    show_items(combination_tables(solution.result.combination))
    say(f"\nWrote {out / PAGE_NAME}, with solution.nc and summary.json")
    return exit_code(solution.result, strict)


def _scale(text: str) -> tuple[str, float]:
    name, _, factor = text.rpartition("=")
    try:
        return name.strip(), float(factor)
    except ValueError:
        raise InputError(f'--sigma-scale {text!r} is not NAME=FACTOR. Write it like "T31=3".') from None

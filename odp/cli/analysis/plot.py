"""The plot command."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from odp.core.errors import InputError


def plot(
    *solutions: Path,
    out: Path | None = None,
    target: str | None = None,
    label: Annotated[list[str] | None, Parameter(json_list=False)] = None,
    title: str | None = None,
    sigmas: float = 1.0,
    page: bool = False,
) -> int:
    """Overlay saved solutions in the B-plane.

    Parameters
    ----------
    solutions
        Each is a run's folder, solution.nc or summary.json, or the folder or JSON of a study or a manoeuvre.
    out
        The plot to write, ending in .png, .svg or .pdf; or a folder for bplane.png. By default it is this folder.
    target
        Which target to plot. By default it is the first solution's first.
    label
        A name for each solution, in order. Give it once for each.
    title
        The plot's title.
    sigmas
        The size of the ellipses.
    page
        Draw no overlay, but write each solution's report.html and plots beside it, with no new fit.
    """
    if not solutions:
        raise InputError("name one or more solutions to plot, as in `odp plot out/t7`.")
    if page:
        return _write_pages(solutions)

    from odp.core.folders import staged
    from odp.report.navigation.overlay import plot_bplane
    from odp.report.render.style import save_figure
    from odp.report.render.terminal import say

    path = out or Path()
    path = path / "bplane.png" if path.is_dir() or not path.suffix else path
    figure = plot_bplane(solutions, target, labels=label, title=title, sigmas=sigmas)
    with staged(path.parent) as scratch:
        save_figure(figure, scratch / path.name, dpi=220)
    say(f"Wrote {path}")
    return 0


def _write_pages(paths: tuple[Path, ...]) -> int:
    from odp.report.fit.run import write_report
    from odp.report.render.terminal import say, working
    from odp.solutions.solution import open_solution

    for path in (each for given in paths for each in _runs_in(given)):
        with working("Writing the report"):
            written = write_report(open_solution(path), path if path.is_dir() else path.parent)
        say(f"Wrote {written}")
    return 0


def _runs_in(path: Path) -> list[Path]:
    """Of a study's folder, the runs that were fitted in full."""
    from odp.fitting.storage import FILE_NAME

    return sorted(path.glob(f"*/{FILE_NAME}")) if (path / "study.json").is_file() else [path]

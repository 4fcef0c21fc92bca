"""Several solutions in one B-plane."""

import logging
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure

from odp.core.errors import InputError
from odp.maneuvers.flybys import Flybys, read_summary
from odp.report.render.bplane import Disc, Point, bplane_figure
from odp.report.render.wording import caveats, printable
from odp.results.types import BPlaneResult

if TYPE_CHECKING:
    from odp.maneuvers.design import Maneuver
    from odp.solutions.solution import Solution

    Plottable = Solution | Maneuver | Mapping[str, object] | str | Path

_SAME_FLYBY_S = 6 * 3600.0
_SAME_AXES_DEG = 1.0


def plot_bplane(
    solutions: "Plottable | Iterable[Plottable]",
    target: str | None = None,
    *,
    labels: Sequence[str] | None = None,
    title: str | None = None,
    sigmas: float = 1.0,
) -> Figure:
    """Overlay solutions in the B-plane of one target: by default, the first solution's first.

    A path may be a run's folder, solution.nc or summary.json, or the folder or JSON file of a study or a manoeuvre.
    What `odp.study` gives is taken too. A study's failed runs are left out, with a note.
    """
    is_one = isinstance(solutions, str | Path | Mapping) or not isinstance(solutions, Iterable)
    each_one: Any = [solutions] if is_one else solutions
    named = [run for each in each_one for run in _runs(each)]
    if not 0 < sigmas < math.inf:
        raise InputError(f"ellipses of {sigmas} sigmas cannot be drawn. Give a number above zero.")
    if not named or (labels and len(labels) != len(named)):
        raise InputError(f"there are {len(named)} solution(s) and {len(labels or ())} label(s). Give one for each.")
    first = named[0]
    if not first.targets:
        raise InputError(f"{first.source}: has no flyby, and so no B-plane. Plot a solution that has a target.")
    name = target or next(iter(first.targets))
    if name not in first.targets:
        raise InputError(f"{first.source}: has no target {name!r}. Its targets are: {', '.join(first.targets)}.")
    flyby = first.targets[name]
    entries = [_same_flyby(run, name, flyby) for run in named]
    simulated = all(run.simulated for run in named)
    points = [
        Point.of(label + "".join(f" ({word})" for word in caveats(run) if not simulated or word.isupper()), entry)
        for label, run, entry in zip(labels or _labels(named), named, entries, strict=True)
    ]
    title = title or f"The B-plane of {name}: {flyby.body.capitalize()}, {flyby.tca[:10]}"
    aim, truth = _shared(map(Point.aim_in, entries)), _shared(map(Point.truth_of, entries))
    return bplane_figure(
        title + " (simulated)" * simulated, Disc.of(flyby), points, aim=aim, truth=truth, sigmas=sigmas
    )


def _runs(solution: "Plottable") -> Iterator[Flybys]:
    if isinstance(solution, Mapping):
        try:
            yield from _runs_in(solution, Path(str(solution.get("arc"))), "")
        except (InputError, ValueError, TypeError, AttributeError):
            raise InputError("a dict to plot must be a solution's summary, or what odp.study gives.") from None
        return
    if not isinstance(solution, str | Path):
        yield Flybys.of(solution.summary["arc"], solution.summary)
        return
    path = Path(solution)
    if path.is_dir():
        inside = [path / name for name in ("summary.json", "solution.nc", "study.json", "maneuver.json")]
        path = next((each for each in inside if each.is_file()), path)
    if not path.is_file():
        raise InputError(f"{path}: there is no solution here. Make one with `odp run`, or correct the name.")
    try:
        yield from _runs_in(read_summary(path), path.parent, path.name)
    except (InputError, ValueError, TypeError, AttributeError):
        raise InputError(f"{path}: is not a whole odp solution or summary. Make it again with `odp run`.") from None


def _runs_in(content: Any, folder: Path, file_name: str) -> Iterator[Flybys]:
    """Those of a summary, or of a study."""
    for name, summary in content.get("runs", {file_name: content}).items():
        if "error" in summary:
            logging.getLogger("odp").warning("Note: the run %s failed, and is not plotted.", printable(name))
        else:
            yield Flybys.of(str(folder / name), summary)


def _same_flyby(run: Flybys, name: str, flyby: BPlaneResult) -> BPlaneResult:
    """A run's entry for this flyby, whatever it calls it."""
    alike = run.of_flyby(flyby, _SAME_FLYBY_S)
    if not alike:
        raise InputError(
            f"{run.source}: has no flyby of {flyby.body.capitalize()} near {flyby.tca}. Leave it out, or choose "
            "a target that all the solutions have."
        )
    entry = alike.get(name, next(iter(alike.values())))
    if np.sum(np.multiply(entry.axes, flyby.axes), axis=1).min() < np.cos(np.radians(_SAME_AXES_DEG)):
        raise InputError(
            f"{run.source}: its B-plane has other axes than the first solution's. Give their targets one `pole`."
        )
    return entry


def _labels(named: Sequence[Flybys]) -> list[str]:
    """The shortest kind of name that tells them all apart."""
    sources = [run.source for run in named]
    folders = [Path(each).parent if each.endswith((".json", "solution.nc")) else Path(each) for each in sources]
    runs = [", ".join(filter(None, (run.arc, run.case))) for run in named]
    cases = [run.case or "" for run in named] if len(named) > 1 else [""]
    for names in (cases, runs, [folder.name for folder in folders], list(map(str, folders))):
        if len(set(names)) == len(names) and all(names):
            return names
    return [f"{number}: {name}" for number, name in enumerate(runs, start=1)]


def _shared(points: Iterable[Point | None]) -> Point | None:
    """The one aim point or truth of all the solutions that have any; none, if they disagree."""
    given = [point for point in points if point]
    return given[0] if given and all(np.allclose(each.place_km, given[0].place_km, 0, 1e-3) for each in given) else None

"""Several solutions in one B-plane."""

import json
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure

from odp.core.errors import InputError
from odp.core.text import read_text
from odp.report.render.bplane import Disc, Point, bplane_figure
from odp.report.render.wording import caveats

if TYPE_CHECKING:
    from odp.maneuvers.design import Maneuver
    from odp.solutions.solution import Solution

    Plottable = Solution | Maneuver | str | Path

Summary = Mapping[str, Any]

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
    """
    each_one = [solutions] if isinstance(solutions, str | Path) or not isinstance(solutions, Iterable) else solutions
    named = [pair for each in each_one for pair in _summaries(each)]
    if not 0 < sigmas < math.inf:
        raise InputError(f"ellipses of {sigmas} sigmas cannot be drawn. Give a number above zero.")
    if not named or (labels and len(labels) != len(named)):
        raise InputError(f"there are {len(named)} solution(s) and {len(labels or ())} label(s). Give one for each.")
    place, first = named[0]
    if not first["targets"]:
        raise InputError(f"{place}: has no flyby, and so no B-plane. Plot a solution that has a target.")
    name = target or next(iter(first["targets"]))
    if name not in first["targets"]:
        raise InputError(f"{place}: has no target {name!r}. Its targets are: {', '.join(first['targets'])}.")
    flyby = first["targets"][name]
    entries = [_same_flyby(where, summary, name, flyby) for where, summary in named]
    simulated = all(summary["simulated"] for _, summary in named)
    points = [
        Point.of(label + "".join(f" ({word})" for word in caveats(summary) if not simulated or word.isupper()), entry)
        for label, (_, summary), entry in zip(labels or _labels(named), named, entries, strict=True)
    ]
    title = title or f"The B-plane of {name}: {flyby['body'].capitalize()}, {flyby['tca'][:10]}"
    aim, truth = _shared(map(Point.aim_in, entries)), _shared(map(Point.truth_of, entries))
    return bplane_figure(
        title + " (simulated)" * simulated, Disc.of(flyby), points, aim=aim, truth=truth, sigmas=sigmas
    )


def _summaries(solution: "Plottable") -> Iterator[tuple[str, Summary]]:
    """Where each summary came from, with the summary."""
    if not isinstance(solution, str | Path):
        yield solution.summary["arc"], solution.summary
        return
    path = Path(solution)
    if path.is_dir():
        inside = [path / name for name in ("summary.json", "solution.nc", "study.json", "maneuver.json")]
        path = next((each for each in inside if each.is_file()), path)
    if not path.is_file():
        raise InputError(f"{path}: there is no solution here. Make one with `odp run`, or correct the name.")
    try:
        content = _read_json(path)
        runs = {f"{path.parent}/{k}": v for k, v in content["runs"].items()} if "runs" in content else {path: content}
        for where, summary in runs.items():
            for entry in summary["targets"].values():
                Point.of(summary["arc"], entry), Disc.of(entry), entry["axes"]
            yield str(where), summary
    except (ValueError, KeyError, TypeError, AttributeError, IndexError, OSError):
        raise InputError(f"{path}: is not a whole odp solution or summary. Make it again with `odp run`.") from None


def _read_json(path: Path) -> Any:
    import h5py

    if not h5py.is_hdf5(path):
        return json.loads(read_text(path))
    with h5py.File(path) as file:
        return json.loads(file.attrs["summary"])


def _same_flyby(where: str, summary: Summary, name: str, flyby: Summary) -> Summary:
    """A summary's entry for this flyby, whatever it calls it."""
    alike = {
        key: entry
        for key, entry in summary["targets"].items()
        if entry["body"] == flyby["body"]
        and abs(entry["tca_tdb_s"]["value"] - flyby["tca_tdb_s"]["value"]) < _SAME_FLYBY_S
    }
    if not alike:
        raise InputError(
            f"{where}: has no flyby of {flyby['body'].capitalize()} near {flyby['tca']}. Leave it out, or choose "
            "a target that all the solutions have."
        )
    entry = alike.get(name, next(iter(alike.values())))
    if np.sum(np.multiply(entry["axes"], flyby["axes"]), axis=1).min() < np.cos(np.radians(_SAME_AXES_DEG)):
        raise InputError(
            f"{where}: its B-plane has other axes than the first solution's. Give their targets one `pole`."
        )
    return entry


def _labels(named: Sequence[tuple[str, Summary]]) -> list[str]:
    """The shortest kind of name that tells them all apart."""
    folders = [Path(where).parent if where.endswith((".json", "solution.nc")) else Path(where) for where, _ in named]
    runs = [", ".join(filter(None, (summary["arc"], summary.get("case")))) for _, summary in named]
    cases = [summary.get("case") or "" for _, summary in named] if len(named) > 1 else [""]
    for names in (cases, runs, [folder.name for folder in folders], list(map(str, folders))):
        if len(set(names)) == len(names) and all(names):
            return names
    return [f"{number}: {name}" for number, name in enumerate(runs, start=1)]


def _shared(points: Iterable[Point | None]) -> Point | None:
    """The one aim point or truth of all the solutions that have any; none, if they disagree."""
    given = [point for point in points if point]
    return given[0] if given and all(np.allclose(each.place_km, given[0].place_km, 0, 1e-3) for each in given) else None

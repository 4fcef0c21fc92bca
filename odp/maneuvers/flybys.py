"""The flybys of any result: a solution, a design, or a file that odp wrote of either."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from odp.core.errors import InputError
from odp.core.records import from_json
from odp.core.text import read_text
from odp.maneuvers.results import FlybyDelivery
from odp.results.types import BPlaneResult


@dataclass(frozen=True, kw_only=True)
class Flybys:
    """What a summary.json and a maneuver.json have in common."""

    source: str
    """Where it came from, for messages."""
    arc: str
    case: str | None = None
    burn: str | None = None
    simulated: bool
    converged: bool
    trusted: bool = True
    targets: dict[str, FlybyDelivery | BPlaneResult]

    @classmethod
    def of(cls, source: str, content: Any) -> "Flybys":
        """Raises TypeError or ValueError if the JSON is of another shape."""
        found: Flybys = from_json(cls, {**content, "source": source})
        for each in found.targets.values():
            figures = [number for figure in each.figures.values() for number in (figure.value, figure.sigma)]
            numbers = [*figures, each.radius_km, each.impact_radius_km, *np.ravel([each.covariance, each.axes])]
            if each.axes.shape != (3, 3) or not np.isfinite(numbers).all() or None in (each.body, each.tca):
                raise ValueError(source)
        return found

    @property
    def label(self) -> str:
        return ", ".join(filter(None, (self.arc, self.case, self.burn)))

    def of_flyby(self, flyby: BPlaneResult, within_s: float) -> Mapping[str, BPlaneResult]:
        """The entries for a flyby, found by body and time, since two arcs may name it differently."""
        return {
            name: each
            for name, each in self.targets.items()
            if each.body == flyby.body and abs(each.tca_tdb_s.value - flyby.tca_tdb_s.value) < within_s
        }


def read_flybys(given: object, names: tuple[str, ...]) -> Flybys:
    """From a Maneuver, a Solution or a path. In a folder, the first of `names` is read, or else solution.nc."""
    if hasattr(given, "summary"):
        source, content = repr(given), given.summary
    elif isinstance(given, str | Path):
        path = Path(given)
        if path.is_dir():
            held = [path / name for name in (*names, "solution.nc") if (path / name).is_file()]
            if not held:
                raise InputError(f"{path}: holds no {', '.join(names)} or solution.nc. Give a folder that odp wrote.")
            path = held[0]
        source, content = str(path), read_summary(path)
    else:
        raise InputError(f"odp.score takes a Maneuver, a Solution or a path, not {type(given).__name__}.")
    try:
        return Flybys.of(source, content)
    except (TypeError, ValueError, AttributeError) as error:
        missing = re.search(r"missing .*?('\w+')", str(error))
        fault = f"it lacks {missing[1]}" if missing else "a value is of the wrong kind"
        raise InputError(f"{source}: {fault}. Give a result of `odp maneuver` or `odp run`, as written.") from None


def read_summary(path: Path) -> Any:
    """A JSON file's content, or the summary that a solution file holds."""
    import h5py

    try:
        if not (path.is_file() and h5py.is_hdf5(path)):
            return json.loads(read_text(path))
        with h5py.File(path) as file:
            return json.loads(file.attrs["summary"])
    except (json.JSONDecodeError, RecursionError) as error:
        if path.suffix.lower() != ".nc":
            raise InputError(f"{path}: not valid JSON ({error}). Give a maneuver.json or a summary.json.") from None
    except (OSError, KeyError):
        pass
    raise InputError(f"{path}: is not a whole odp solution. Make it again with `odp run`.")

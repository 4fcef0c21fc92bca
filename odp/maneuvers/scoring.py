"""A delivery against its reconstruction: the miss in km, in sigmas and as a probability."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy.special import gammainc

from odp.arc.fields import nearest
from odp.core.arrays import Floats
from odp.core.constants import DAY_S
from odp.core.errors import InputError
from odp.core.text import read_text

if TYPE_CHECKING:
    from odp.maneuvers.design import Maneuver
    from odp.solutions.solution import Solution

_COORDINATES = ("b_dot_t_km", "b_dot_r_km", "linearized_tca_tdb_s")
_SAME_FLYBY_S = DAY_S / 2
_SAME_AXES_RAD = 0.02
_SHARP = 0.5
"""A reconstruction's errors, in the delivery's sigmas, up to which it can stand for the truth."""


class _Flyby(NamedTuple):
    entry: dict[str, Any]
    place: Floats
    """B·T, B·R and the linearized time."""
    covariance: Floats
    axes: Floats
    v_inf_km_s: float


class _Result(NamedTuple):
    source: str
    label: str
    simulated: bool
    converged: bool
    flybys: dict[str, _Flyby]


def probability_within(sigmas: float | Floats) -> Any:
    """That a normal error in three dimensions lies inside the ellipsoid of this many sigmas."""
    return gammainc(1.5, np.square(sigmas) / 2)


def score(
    delivery: "Maneuver | Solution | str | Path", reconstruction: "Solution | str | Path", target: str | None = None
) -> list[dict[str, Any]]:
    """Score each flyby that both hold, or only the delivery's `target`. The rows are those of score.json.

    A path is a maneuver.json, a summary.json, a solution.nc, a design.nc, or a folder that odp wrote.
    """
    before, after = _read(delivery, ("maneuver.json", "summary.json")), _read(reconstruction, ("summary.json",))
    if target is not None and target not in before.flybys:
        raise InputError(f"{before.source}: there is no flyby {target!r}. {nearest(target, before.flybys)}")
    rows = [
        _row(name, before, delivered, after, found)
        for name, delivered in before.flybys.items()
        for found in _same_flyby(delivered, after)
        if target in (None, name)
    ]
    if not rows:
        raise InputError(
            f"{before.source} and {after.source} have no flyby in common: the first has {_listed(before)}, and the "
            f"second {_listed(after)}. Give a delivery, and then a solution of the same flyby."
        )
    return rows


def _same_flyby(delivered: _Flyby, after: _Result) -> list[_Flyby]:
    """By body and time, since two arcs may name it differently. Of two poles, the one that matches."""
    same = [
        each
        for each in after.flybys.values()
        if each.entry["body"] == delivered.entry["body"] and abs(each.place[2] - delivered.place[2]) < _SAME_FLYBY_S
    ]
    return sorted(same, key=lambda each: float(np.abs(each.axes - delivered.axes).max()))[:1]


def _row(name: str, before: _Result, delivered: _Flyby, after: _Result, found: _Flyby) -> dict[str, Any]:
    if np.abs(found.axes - delivered.axes).max() > _SAME_AXES_RAD:
        raise InputError(
            f"{before.source} and {after.source}: the B-planes of {name} have different axes. "
            "Give the target the same `pole` in both arcs."
        )
    try:
        root = np.linalg.cholesky(delivered.covariance)
    except np.linalg.LinAlgError:
        raise InputError(
            f"{before.source}: {name} has no errors in some direction, so a miss has no size in sigmas. "
            "Give the arc's states their sigmas."
        ) from None
    miss, whitening = found.place - delivered.place, np.linalg.inv(root)
    sigmas = float(np.linalg.norm(whitening @ miss))
    blur = float(np.sqrt(max(np.linalg.eigvalsh(whitening @ found.covariance @ whitening.T)[-1], 0.0)))
    warnings = [f"{each.source} did not converge." for each in (before, after) if not each.converged]
    if blur > _SHARP:
        warnings.append(
            f"{name}: the reconstruction's own errors reach {blur:.2g} of the delivery's sigmas, so it is a poor "
            "stand-in for the truth. Check that the delivery comes first."
        )
    return {
        "target": name,
        "body": delivered.entry["body"],
        "tca": found.entry["tca"],
        "delivery": before.label,
        "reconstruction": after.label,
        "simulated": before.simulated or after.simulated,
        "converged": before.converged and after.converged,
        "b_dot_t_km": float(miss[0]),
        "b_dot_r_km": float(miss[1]),
        "time_of_flight_s": float(miss[2]),
        "miss_km": float(np.linalg.norm(miss * [1, 1, found.v_inf_km_s])),
        "sigmas": sigmas,
        "probability": float(probability_within(sigmas)),
        "delivered": delivered.entry,
        "reconstructed": found.entry,
        "warnings": warnings,
    }


def _read(given: Any, names: tuple[str, ...]) -> _Result:
    source, summary = (repr(given), given.summary) if hasattr(given, "summary") else _load(given, names)
    try:
        label = ", ".join(str(part) for part in (summary["arc"], summary.get("case"), summary.get("burn")) if part)
        flybys = {name: _flyby(entry) for name, entry in summary["targets"].items()}
        return _Result(source, label, bool(summary["simulated"]), bool(summary["converged"]), flybys)
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        fault = f"it lacks {error}" if isinstance(error, KeyError) else "a value is of the wrong kind"
        raise InputError(f"{source}: {fault}. Give a result of `odp maneuver` or `odp run`, as written.") from None


def _flyby(entry: dict[str, Any]) -> _Flyby:
    keys = (*_COORDINATES, "v_inf_km_s", "tca_tdb_s")
    values = np.array([[float(entry[key][part]) for part in ("value", "sigma")] for key in keys])
    covariance, axes = (np.array(entry[key], dtype=float).reshape(3, 3) for key in ("covariance", "axes"))
    radii_km = [float(entry[key]) for key in ("radius_km", "impact_radius_km")]
    texts = [entry[key] for key in ("body", "tca")]
    numbers = np.concatenate([values.ravel(), covariance.ravel(), axes.ravel(), radii_km])
    if not np.isfinite(numbers).all() or not all(isinstance(text, str) for text in texts):
        raise ValueError
    return _Flyby(entry, values[:3, 0], covariance, axes, float(values[3, 0]))


def _load(given: Any, names: tuple[str, ...]) -> tuple[str, Any]:
    if not isinstance(given, str | Path):
        raise InputError(f"odp.score takes a Maneuver, a Solution or a path, not {type(given).__name__}.")
    path = Path(given)
    if path.is_dir():
        held = [path / name for name in (*names, "solution.nc") if (path / name).is_file()]
        if not held:
            raise InputError(f"{path}: holds no {', '.join(names)} or solution.nc. Give a folder that odp wrote.")
        path = held[0]
    if path.suffix.lower() == ".nc":
        from odp.solutions.solution import open_solution

        return str(path), open_solution(path).summary
    try:
        return str(path), json.loads(read_text(path))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON ({error}). Give a maneuver.json or a summary.json.") from None


def _listed(result: _Result) -> str:
    return ", ".join(f"{each.entry['body']} at {each.entry['tca']}" for each in result.flybys.values()) or "none"

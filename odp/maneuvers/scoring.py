"""A delivery against its reconstruction: the miss in km, in sigmas and as a probability."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import gammainc

from odp.core.arrays import Floats
from odp.core.constants import DAY_S
from odp.core.errors import InputError
from odp.core.records import Record, RecordDict
from odp.core.spelling.names import nearest
from odp.maneuvers.flybys import Flybys, read_flybys
from odp.results.types import SUMMARY_FORMAT, BPlaneResult

if TYPE_CHECKING:
    from odp.maneuvers.design import Maneuver
    from odp.solutions.solution import Solution

_SAME_FLYBY_S = DAY_S / 2
_SAME_AXES_RAD = 0.02
_SHARP = 0.5
"""A reconstruction's errors, in the delivery's sigmas, up to which it can stand for the truth."""


@dataclass(frozen=True, kw_only=True)
class Score(Record):
    """One flyby's miss: the reconstruction less the delivery."""

    target: str
    body: str
    tca: str
    delivery: str
    """The delivery's arc, case and burn."""
    reconstruction: str
    simulated: bool
    converged: bool
    b_dot_t_km: float
    b_dot_r_km: float
    time_of_flight_s: float
    miss_km: float
    """In three dimensions, with the time counted as V∞ Δt."""
    sigmas: float
    """The Mahalanobis distance, in the delivery's covariance."""
    probability: float
    """Of a smaller miss."""
    delivered: BPlaneResult
    reconstructed: BPlaneResult
    warnings: list[str]


@dataclass(frozen=True, kw_only=True)
class Scores(Record):
    """The content of score.json."""

    format: int = SUMMARY_FORMAT
    simulated: bool
    converged: bool
    mean_squared_sigmas: float
    """3 is expected, if the deliveries' covariances are right."""
    scores: list[Score]

    @classmethod
    def of(cls, scores: list[Score]) -> "Scores":
        return cls(
            simulated=any(each.simulated for each in scores),
            converged=all(each.converged for each in scores),
            mean_squared_sigmas=float(np.mean([each.sigmas**2 for each in scores])),
            scores=scores,
        )

    @property
    def warnings(self) -> list[str]:
        return list(dict.fromkeys(text for each in self.scores for text in each.warnings))


def probability_within(sigmas: float | Floats) -> Any:
    """That a normal error in three dimensions lies inside the ellipsoid of n sigmas: P(χ²₃ < n²)."""
    return gammainc(1.5, np.square(sigmas) / 2)


def score(
    delivery: "Maneuver | Solution | str | Path", reconstruction: "Solution | str | Path", target: str | None = None
) -> list[RecordDict[Score]]:
    """Score each flyby that both hold, or only the delivery's `target`.

    Each row is the dict that score.json holds, with the attributes of a `Score`.
    A path is a maneuver.json, a summary.json, a solution.nc, a design.nc, or a folder that odp wrote.
    """
    before = read_flybys(delivery, ("maneuver.json", "summary.json"))
    after = read_flybys(reconstruction, ("summary.json",))
    if target is not None and target not in before.targets:
        raise InputError(f"{before.source}: there is no flyby {target!r}. {nearest(target, before.targets)}")
    scores = [each for name in before.targets if target in (None, name) and (each := score_flyby(name, before, after))]
    if not scores:
        raise InputError(
            f"{before.source} and {after.source} have no flyby in common: the first has {_listed(before)}, and the "
            f"second {_listed(after)}. Give a delivery, and then a solution of the same flyby."
        )
    return [RecordDict(each) for each in scores]


def score_flyby(name: str, before: Flybys, after: Flybys) -> Score | None:
    """The miss m = (ΔB·T, ΔB·R, Δt), and its size √(mᵀ P⁻¹ m) in the delivery's covariance P.

    Frame: the B-plane of Kizner (1961), with the linearized time of flight. None if `after` lacks the flyby.
    Reference: Antreasian et al., "Cassini orbit determination results: January 2006 - end of prime mission", Table 3.
    """
    delivered = before.targets[name]
    # Of two entries that differ in their pole, the one that matches.
    found = min(
        after.of_flyby(delivered, _SAME_FLYBY_S).values(),
        key=lambda each: float(np.abs(each.axes - delivered.axes).max()),
        default=None,
    )
    if found is None:
        return None
    if np.abs(found.axes - delivered.axes).max() > _SAME_AXES_RAD:
        raise InputError(
            f"{before.source} and {after.source}: the B-planes of {name} have different axes. "
            "Give the target the same `pole` in both arcs."
        )
    try:
        whitening = np.linalg.inv(np.linalg.cholesky(delivered.covariance))
    except np.linalg.LinAlgError:
        raise InputError(
            f"{before.source}: {name} has no errors in some direction, so a miss has no size in sigmas. "
            "Give the arc's states their sigmas."
        ) from None
    miss = _coordinates(found) - _coordinates(delivered)
    sigmas = float(np.linalg.norm(whitening @ miss))
    blur = float(np.sqrt(max(np.linalg.eigvalsh(whitening @ found.covariance @ whitening.T)[-1], 0.0)))
    warnings = [f"{each.source} did not converge." for each in (before, after) if not each.converged]
    warnings += [f"{each.source} is not trusted." for each in (before, after) if each.converged and not each.trusted]
    if blur > _SHARP:
        warnings.append(
            f"{name}: the reconstruction's own errors reach {blur:.2g} of the delivery's sigmas, so it is a poor "
            "stand-in for the truth. Check that the delivery comes first."
        )
    return Score(
        target=name,
        body=delivered.body,
        tca=found.tca,
        delivery=before.label,
        reconstruction=after.label,
        simulated=before.simulated or after.simulated,
        converged=before.converged and after.converged,
        b_dot_t_km=float(miss[0]),
        b_dot_r_km=float(miss[1]),
        time_of_flight_s=float(miss[2]),
        miss_km=float(np.linalg.norm(miss * [1, 1, found.v_inf_km_s.value])),
        sigmas=sigmas,
        probability=float(probability_within(sigmas)),
        delivered=delivered,
        reconstructed=found,
        warnings=warnings,
    )


def _coordinates(flyby: BPlaneResult) -> Floats:
    return np.array([flyby.b_dot_t_km.value, flyby.b_dot_r_km.value, flyby.linearized_tca_tdb_s.value])


def _listed(result: Flybys) -> str:
    return ", ".join(f"{each.body} at {each.tca}" for each in result.targets.values()) or "none"

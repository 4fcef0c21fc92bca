"""The orbit determination errors of each design in a sequence, from a covariance analysis at its cut-off."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from odp.arc.schema import Arc
from odp.core.arrays import Floats
from odp.core.constants import MM_PER_KM
from odp.core.errors import NoDataError
from odp.dynamics.partials.gradient import CRAFT, Gradient
from odp.estimation.estimate import Estimate
from odp.maneuvers.dispersion import execution_sqrt_covariance_km_s
from odp.maneuvers.plan import DesignBurn, cut_arc, design_cutoff
from odp.maneuvers.trial import DeltaVs
from odp.studies.covariance import planned_estimate
from odp.tour.reference import ReferenceLeg

_MOST_GROWTH = 1e13
"""Of an a priori error, in km, by the flybys. Past this, rounding spoils the covariance of an arc this long."""


@dataclass(frozen=True)
class LegErrors:
    """Square roots, each (6, n), of covariances of the state about a leg's body at its closest approach."""

    new: Floats
    """Of what disturbs the leg itself: small forces, the body's ephemeris, and for the first leg the epoch state."""
    designs: list[Floats]
    """Of each design's prediction, without the errors of the burns that are still to come."""

    def draw(self, random: np.random.Generator, count: int) -> tuple[Floats, list[Floats]]:
        """The disturbance, (count, 6), and each design's error: its estimate less the truth.

        Before any data the error is minus the disturbance. Each design keeps a part of the error of the one before.
        """
        disturbance = random.standard_normal((count, self.new.shape[1])) @ self.new.T
        errors = [-disturbance]
        for earlier, later in pairwise([self.new, *self.designs]):
            kept, fresh = linked_errors(earlier, later)
            errors.append(errors[-1] @ kept.T + random.standard_normal((count, fresh.shape[1])) @ fresh.T)
        return disturbance, errors[1:]


def linked_errors(earlier: Floats, later: Floats) -> tuple[Floats, Floats]:
    """A and F in e₂ = A e₁ + F n, for square roots of the covariances P₁ and P₂ and unit normals n.

    An optimal estimate's error is orthogonal to the data, so more data give E[e₁ e₂ᵀ] = P₂. A burn in between can
    make P₂ the larger. So on the axes that make both diagonal, the shared variance is the smaller of the two.
    """
    both = np.hstack([earlier, later])
    scales = np.maximum(np.linalg.norm(both, axis=1), 1e-300)
    axes, sizes, rows = np.linalg.svd(both / scales[:, None], full_matrices=False)
    live = sizes > 1e-11 * sizes[0]
    first = rows[live, : earlier.shape[1]]
    shares, turn = np.linalg.eigh(first @ first.T)
    shares = np.clip(shares, 1e-15, 1.0)
    outward, inward = (
        scales[:, None] * axes[:, live] * sizes[live] @ turn,
        turn.T @ (axes[:, live] / sizes[live]).T / scales,
    )
    shared = np.minimum(shares, 1 - shares)
    return outward * (shared / shares) @ inward, outward * np.sqrt(np.maximum(1 - shares - shared**2 / shares, 0.0))


def leg_errors(arc: Arc, legs: list[ReferenceLeg], dvs_km_s: DeltaVs) -> list[LegErrors]:
    """`arc` is the reference, with the tracking that is planned."""
    found, cutoff_tdb_s = [], arc.epoch
    for before, leg in pairwise([None, *legs]):
        assert leg is not None
        new = _disturbance(_estimate(arc, leg, cutoff_tdb_s, leg.burns[0], dvs_km_s), before, leg)
        designs = []
        for burn in leg.burns:
            cutoff_tdb_s = design_cutoff(arc, burn)
            estimate = _estimate(arc, leg, cutoff_tdb_s, burn, dvs_km_s)
            mapped = estimate.map(_state_gradient(estimate, leg))
            designs.append(_compressed(mapped.partials @ estimate.sqrt_covariance, mapped.noise))
        if not estimate.residuals:
            raise arc.error(
                "tracking",
                f"there are no data before the design of {leg.burns[-1].name}, so no burn could know its miss. "
                "Plan the tracking in a [simulation] table.",
            )
        found.append(LegErrors(new, designs))
    return found


def _estimate(arc: Arc, leg: ReferenceLeg, cutoff_tdb_s: float, first: DesignBurn, dvs_km_s: DeltaVs) -> Estimate:
    """The burns before `first` have been executed, and the filter estimates their errors."""
    changes = {}
    for burn, dv_km_s in ((burn, dv) for burn, dv in dvs_km_s.items() if burn.tdb_s < first.tdb_s):
        sized_km_s = dv_km_s if dv_km_s.any() else np.full(3, 1e-12)
        sigmas = np.linalg.norm(execution_sqrt_covariance_km_s(burn.gates(arc, sized_km_s), sized_km_s), axis=1)
        value, sigma = (f"{(each * MM_PER_KM).tolist()} mm/s" for each in (dv_km_s, sigmas))
        changes[f"{burn.path}.dv"] = {"value": value, "sigma": sigma}
    arc, target = arc.override(changes, "design"), leg.plans[0].target
    try:
        estimate, _ = planned_estimate(cut_arc(arc, cutoff_tdb_s, target, []))
    except NoDataError:
        estimate, _ = planned_estimate(cut_arc(arc, arc.epoch, target, []))
    partials, _ = estimate.sensitivity.design(_state_gradient(estimate, leg))
    if np.abs(partials * estimate.parameters.sigmas).max(initial=0.0) > _MOST_GROWTH:
        raise arc.error(
            target,
            "the flybys before it magnify the a priori errors past what double precision can hold. "
            "End the arc sooner, and study the later encounters in an arc of their own.",
        )
    return estimate


def _state_gradient(estimate: Estimate, leg: ReferenceLeg) -> Gradient:
    flyby = leg.arrival.flyby
    body = estimate.trajectory.system.names.index(flyby.body)
    return Gradient.relative(CRAFT, body, flyby.time_s, np.eye(6), estimate.parameters.width)


def _disturbance(estimate: Estimate, before: ReferenceLeg | None, leg: ReferenceLeg) -> Floats:
    """The part of the state at this flyby that does not follow from the state at the one before."""
    gradient, sensitivity = _state_gradient(estimate, leg), estimate.sensitivity
    mapped = estimate.map(gradient)
    constant = mapped.partials @ estimate.sqrt_covariance
    if before is None:
        return _compressed(constant, mapped.noise)
    constant -= leg.from_before @ estimate.map(_state_gradient(estimate, before)).partials @ estimate.sqrt_covariance
    start_s, end_s, batches = before.nodes[-1].time_s, leg.nodes[-1].time_s, sensitivity.batches
    live = np.flatnonzero((batches.ends_s > start_s) & (batches.starts_s < end_s))
    _, varying = sensitivity.design(gradient, sensitivity.window(start_s, end_s, live, np.zeros((6, 6 + len(live)))))
    correlation = np.eye(len(live))
    for column, batch in enumerate(live.tolist()):
        if (earlier := np.flatnonzero(live == batches.previous[batch])).size:
            kept = batches.correlations[batch]
            correlation[column] = kept * correlation[earlier[0]] + np.sqrt(1 - kept**2) * correlation[column]
    return _compressed(constant, varying[:, 6:] * batches.sigmas_km_s2[live] @ correlation)


def _compressed(*sqrt_covariances: Floats) -> Floats:
    """One (6, 6) square root of the sum of these covariances."""
    return np.linalg.qr(np.hstack([*sqrt_covariances, np.zeros((6, 6))]).T).R.T

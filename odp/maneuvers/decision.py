"""Burn against cancel: what each delivers, what it leaves to the next burn, and which to choose."""

from dataclasses import dataclass

import numpy as np

from odp.arc.schema import Arc
from odp.arc.tables.maneuver import Design
from odp.core.arrays import Floats
from odp.core.constants import MM_PER_KM
from odp.core.errors import InputError
from odp.estimation.estimate import Estimate
from odp.estimation.iteration import FitResult
from odp.fitting.building import build_problem
from odp.maneuvers.aims import Arrival, AtFlyby, arrive
from odp.maneuvers.dispersion import SAMPLES, DvStatistics, draw, execution_sqrt_covariance_km_s, percent
from odp.maneuvers.plan import DesignBurn, Plan, aimable, cut_arc, plan_next
from odp.maneuvers.results import Advice, Decision, DownstreamCost, NextBurnDv, NextDesign, Options
from odp.maneuvers.targeting import TargetingIterate, correct, reason_of, shoot
from odp.maneuvers.trial import DeltaVs, FittedTrialPropagator, TrialPropagation
from odp.results.types import FitSummary

WORTHWHILE = 0.1
"""The part of the RMS miss that a burn must remove, if nothing else speaks for it."""


@dataclass(frozen=True)
class Dispersion:
    """An arrival, and the covariances of its values. The two sources are independent, so they add."""

    arrival: Arrival
    od: Floats
    execution: Floats
    """K P Kᵀ over the burns, with K the arrival's partials for a Δv and P its execution covariance."""

    @property
    def total(self) -> Floats:
        return self.od + self.execution


@dataclass(frozen=True)
class TrialPrediction:
    """One trial trajectory, with its errors mapped to each target from the burn on."""

    propagation: TrialPropagation
    fit: FitResult
    dispersions: dict[str, Dispersion]
    """By the target's key."""
    lost: str | None
    """Why the burn's own target is not reached, if it is not."""

    @property
    def estimate(self) -> Estimate:
        return self.fit.estimate


def predict(propagator: FittedTrialPropagator, plan: Plan, propagation: TrialPropagation) -> TrialPrediction:
    arc, fit = propagator.arc, propagator.carried(propagation)
    dispersions, lost = {}, None
    for key, table in aimable(arc).items():
        if table.near <= plan.burns[0].tdb_s:
            continue
        try:
            arrival = arrive(propagation, key)
        except InputError as error:
            lost = reason_of(error) if key == plan.target else lost
            continue
        partials = propagation.by_burns(arrival.gradient)
        sqrt_covariance = np.hstack(
            [
                partials[burn] @ execution_sqrt_covariance_km_s(burn.gates(arc, dv), dv)
                for burn, dv in propagation.dvs_km_s.items()
            ]
        )
        dispersions[key] = Dispersion(
            arrival, od_covariance(fit.estimate, arrival), sqrt_covariance @ sqrt_covariance.T
        )
    return TrialPrediction(propagation, fit, dispersions, lost)


def od_covariance(estimate: Estimate, arrival: Arrival) -> Floats:
    mapped = estimate.map(arrival.gradient(estimate.parameters))
    return mapped.covariance(estimate.sqrt_covariance) + arrival.outside_covariance()


def downstream_costs(
    arc: Arc, plan: Plan, fit: FitResult, designed: DeltaVs
) -> tuple[NextDesign, DownstreamCost, DownstreamCost]:
    """The next design, and its cost after burning and after cancelling: targeted in the full model, then sampled."""
    following, first = plan_next(arc, plan), plan.burns[0]
    if isinstance(following, str):
        return NextDesign([], None), DownstreamCost(no_cost=following), DownstreamCost(no_cost=following)
    known = {burn.path: burn for burn in plan.burns}
    following = Plan([known.get(burn.path, burn) for burn in following.burns], following.target)
    dvs_km_s = {burn: burn.written_km_s for burn in following.burns} | dict(designed)
    assert fit.estimate.arc.cutoff is not None
    propagator = FittedTrialPropagator(
        build_problem(cut_arc(arc, fit.estimate.arc.cutoff, following.target, list(dvs_km_s))), fit
    )
    costs: list[DownstreamCost] = []
    aim, solved = aimable(arc)[following.target].aim, None
    for cancelled, dv_km_s in ((False, designed[first]), (True, np.zeros(3))):
        try:
            guess = _guess(solved, first, dv_km_s) if solved else dvs_km_s | {first: dv_km_s}
            start = shoot(propagator, following, aim, guess)
            if aim is None:
                if cancelled or not isinstance(start.arrival, AtFlyby):
                    raise InputError(f"{following.target} has no aim")
                aim = start.arrival.as_aim()
                start = TargetingIterate(start.propagation, start.arrival, start.burns, aim)
            solved = correct(propagator, following, start, rough=True)
        except InputError as error:
            costs.append(DownstreamCost(no_cost=f"{following.burns[0].name} cannot mend it: {reason_of(error)}."))
        else:
            costs.append(_sampled_cost(propagator, solved, first))
    return NextDesign([burn.name for burn in following.burns], following.target_name), costs[0], costs[1]


def _guess(solved: TargetingIterate, changed: DesignBurn, dv_km_s: Floats) -> DeltaVs:
    """The burns that the linear model gives for a change in an earlier one. Uncorrected, the orbit may go astray."""
    rows, misses = solved.conditions
    moved = rows @ solved.by_burns[changed] @ (dv_km_s - solved.propagation.dvs_km_s[changed])
    least_km_s = solved.least_km_s(solved.conditions._replace(misses=misses + moved))
    return {**solved.with_free(least_km_s), changed: dv_km_s}


def _sampled_cost(propagator: FittedTrialPropagator, solved: TargetingIterate, first: DesignBurn) -> DownstreamCost:
    """The next design is taken to know every error, those that come after it too."""
    random, dvs_km_s = np.random.default_rng(0), solved.propagation.dvs_km_s
    errors = draw(od_covariance(propagator.estimate(solved.propagation), solved.arrival), random, SAMPLES)
    sqrt_covariance = execution_sqrt_covariance_km_s(first.gates(propagator.arc, dvs_km_s[first]), dvs_km_s[first])
    execution_km_s = draw(sqrt_covariance @ sqrt_covariance.T, random, SAMPLES)
    next_km_s = solved.sampled_totals_km_s(errors + execution_km_s @ solved.by_burns[first].T)
    others_km_s = sum(np.linalg.norm(dv) for burn, dv in dvs_km_s.items() if burn not in (first, *solved.burns))
    designed_km_s = solved.sampled_totals_km_s(np.zeros(errors.shape[1]))
    first_km_s = np.linalg.norm(dvs_km_s[first] + execution_km_s, axis=1)
    return DownstreamCost(
        next_dv_mm_s=NextBurnDv(float(designed_km_s) * MM_PER_KM, DvStatistics.of(next_km_s)),
        total_dv_mm_s=DvStatistics.of(first_km_s + others_km_s + next_km_s),
    )


def advise(options: Options, design: Design, following: NextDesign, fit: FitSummary) -> Decision:
    """Safety first, and then merit. A burn that is needed but unsafe is to be designed anew, not dropped."""
    burn, cancel, max_risk = options.burn, options.cancel, design.max_risk
    risks = f"{percent(burn.risk)} with the burn, and {percent(cancel.risk)} without"
    danger = f"The chance of an impact or of passing too low is {risks}. The limit is {percent(max_risk)}."
    with_burn, without = burn.cost.total_dv_mm_s, cancel.cost.total_dv_mm_s
    cost_mm_s = without.mean - with_burn.mean if with_burn and without else None
    advice, reason = _on_merit(options, design, following, cost_mm_s)
    if cancel.risk > max_risk:
        advice, reason = Advice.BURN, danger
    if advice is Advice.BURN and burn.risk > max_risk:
        advice, reason = Advice.REDESIGN, f"{danger} Aim further out, and leave the rest to a later burn."
    if fit.doubts:
        advice, reason = Advice.REFIT, f"The fit is not trusted, so neither option is known. {fit.doubts[0].message}"
    if not fit.converged:
        advice, reason = Advice.REFIT, "The fit did not converge, so neither option is known."
    return Decision(advice=advice, reason=reason, cancel_cost_mm_s=cost_mm_s, max_risk=max_risk)


def _on_merit(options: Options, design: Design, following: NextDesign, cost_mm_s: float | None) -> tuple[Advice, str]:
    """The science's limit; then the mean Δv through the next burn; and without that, the miss."""
    burn_km, cancel_km = options.burn.rms_miss_km, options.cancel.rms_miss_km
    if burn_km is None or cancel_km is None:
        return Advice.BURN, f"Without the burn the target is lost ({options.cancel.lost})."
    misses = f"The RMS miss is {burn_km:,.2f} km with the burn, and {cancel_km:,.2f} km without."
    if design.max_miss is not None and cancel_km > max(design.max_miss, burn_km):
        return Advice.BURN, f"{misses} The limit is {design.max_miss:g} km."
    if cost_mm_s is not None:
        advice, verb = (Advice.BURN, "costs") if round(cost_mm_s, 1) > 0 else (Advice.CANCEL, "saves")
        return advice, (
            f"Cancelling {verb} {abs(cost_mm_s):,.1f} mm/s in the mean, counting {' and '.join(following.burns)}, "
            f"and leaves a miss of {options.cancel.miss_km:,.2f} km."
        )
    if options.burn.cost.total_dv_mm_s is not None:
        return Advice.BURN, f"Without the burn, {options.cancel.cost.no_cost}"
    if burn_km < (1 - WORTHWHILE) * cancel_km:
        return Advice.BURN, misses
    return Advice.CANCEL, f"{misses} A burn should take {percent(WORTHWHILE)} off it."

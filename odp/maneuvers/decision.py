"""Burn against cancel: what each delivers, what it leaves to the next burn, and which to choose."""

from dataclasses import dataclass, field

import numpy as np

from odp.arc.schema import Arc
from odp.arc.tables.maneuver import Design, Engine
from odp.core.arrays import Floats
from odp.core.constants import MM_PER_KM
from odp.core.errors import InputError
from odp.estimation.estimate import Estimate
from odp.estimation.iteration import FitResult
from odp.fitting.building import build_problem
from odp.maneuvers.aims import Arrival, AtFlyby, arrive
from odp.maneuvers.dispersion import SAMPLES, draw, dv_statistics, gates_root_km_s, percent
from odp.maneuvers.plan import DesignBurn, Plan, aimable, cut_arc, plan_next
from odp.maneuvers.targeting import TargetingIterate, reason_of, shoot, solve
from odp.maneuvers.trial import Burns, FittedTrialPropagator, TrialPropagation
from odp.results.summary import Summary

_WORTHWHILE = 0.1
"""The part of the RMS miss that a burn must remove, if nothing else speaks for it."""


def engine_of(arc: Arc, slot: DesignBurn, dv_km_s: Floats) -> Engine:
    return getattr(arc.engines, slot.engine(dv_km_s))


@dataclass
class Delivery:
    """One flight at each target from the burn on, by key."""

    flown: TrialPropagation
    estimate: Estimate
    arrivals: dict[str, Arrival] = field(default_factory=dict)
    execution: dict[str, Floats] = field(default_factory=dict)
    covariances: dict[str, tuple[Floats, Floats]] = field(default_factory=dict)
    """Without the execution errors, and with them."""
    lost: str | None = None
    """Why the burn's own target is not reached, if it is not."""

    def risk(self, entries: list[Summary]) -> float:
        """The largest chance of an impact, or of passing under a `min_altitude`."""
        impact = self.flown.trajectory.impact
        if impact is not None and all(entry.get("body") != impact.body for entry in entries):
            return 1.0
        keys = ("impact_probability", "under_min_altitude_probability")
        return max((entry.get(key) or 0.0 for entry in entries for key in keys), default=0.0)


def deliver(course: FittedTrialPropagator, plan: Plan, flown: TrialPropagation) -> Delivery:
    delivery = Delivery(flown, course.estimate(flown))
    for key, table in aimable(course.arc).items():
        if table.near <= plan.slots[0].tdb_s:
            continue
        try:
            arrival = delivery.arrivals[key] = arrive(flown, key)
        except InputError as error:
            delivery.lost = reason_of(error) if key == plan.target else delivery.lost
            continue
        partials = flown.by_burns(arrival.gradient)
        root = np.hstack(
            [partials[slot] @ gates_root_km_s(engine_of(course.arc, slot, dv), dv) for slot, dv in flown.burns.items()]
        )
        od = _od_covariance(delivery.estimate, arrival)
        delivery.execution[key] = root @ root.T
        delivery.covariances[key] = od, od + root @ root.T
    return delivery


def _od_covariance(estimate: Estimate, arrival: Arrival) -> Floats:
    mapped = estimate.map(arrival.gradient(estimate.parameters))
    return mapped.covariance(estimate.sqrt_covariance) + arrival.outside_covariance()


def next_costs(arc: Arc, plan: Plan, fit: FitResult, designed: Burns) -> tuple[Summary, dict[str, Summary]]:
    """The next burn, and what it needs after each option: designed in the full model, and sampled about that."""
    following, first = plan_next(arc, plan), plan.slots[0]
    unknown = dict.fromkeys(("next_dv_mm_s", "total_dv_mm_s"))
    if isinstance(following, str):
        return {"burns": [], "target": None}, {name: {**unknown, "no_cost": following} for name in ("burn", "cancel")}
    known = {slot.path: slot for slot in plan.slots}
    following = Plan([known.get(slot.path, slot) for slot in following.slots], following.target)
    burns = {slot: slot.written_km_s for slot in following.slots} | dict(designed)
    assert fit.estimate.arc.cutoff is not None
    course = FittedTrialPropagator(
        build_problem(cut_arc(arc, fit.estimate.arc.cutoff, following.target, list(burns))), fit
    )
    costs: dict[str, Summary] = {}
    aim, shot = aimable(arc)[following.target].aim, None
    for name, dv_km_s in (("burn", designed[first]), ("cancel", np.zeros(3))):
        try:
            start = shoot(course, following, aim, _guess(shot, first, dv_km_s) if shot else burns | {first: dv_km_s})
            if aim is None:
                if name == "cancel" or not isinstance(start.arrival, AtFlyby):
                    raise InputError(f"{following.target} has no aim")
                aim = start.arrival.as_aim()
                start = TargetingIterate(start.flown, start.arrival, start.slots, aim)
            shot = solve(course, following, start, rough=True)
        except InputError as error:
            costs[name] = {**unknown, "no_cost": f"{following.slots[0].name} cannot mend it: {reason_of(error)}."}
        else:
            costs[name] = _sampled_cost(course, shot, first)
    return {"burns": [slot.name for slot in following.slots], "target": following.target.partition(".")[2]}, costs


def _guess(shot: TargetingIterate, changed: DesignBurn, dv_km_s: Floats) -> Burns:
    """The burns that the linear model gives for a change in an earlier one. Uncorrected, the flight may go astray."""
    rows, misses = shot.conditions
    moved = rows @ shot.by_burns[changed] @ (dv_km_s - shot.flown.burns[changed])
    least_km_s = shot.least_km_s(shot.conditions._replace(misses=misses + moved))
    return {**shot.burns_with(least_km_s), changed: dv_km_s}


def _sampled_cost(course: FittedTrialPropagator, shot: TargetingIterate, first: DesignBurn) -> Summary:
    """The next design is taken to know every error, those that come after it too."""
    random, dv_km_s = np.random.default_rng(0), shot.flown.burns[first]
    errors = draw(_od_covariance(course.estimate(shot.flown), shot.arrival), random, SAMPLES)
    root = gates_root_km_s(engine_of(course.arc, first, dv_km_s), dv_km_s)
    slips_km_s = draw(root @ root.T, random, SAMPLES)
    next_km_s = shot.sampled_totals_km_s(errors + slips_km_s @ shot.by_burns[first].T)
    others_km_s = sum(np.linalg.norm(dv) for slot, dv in shot.flown.burns.items() if slot not in (first, *shot.slots))
    designed_km_s = shot.sampled_totals_km_s(np.zeros(errors.shape[1]))
    return {
        "next_dv_mm_s": {"designed": float(designed_km_s) * MM_PER_KM, **dv_statistics(next_km_s)},
        "total_dv_mm_s": dv_statistics(np.linalg.norm(dv_km_s + slips_km_s, axis=1) + others_km_s + next_km_s),
        "no_cost": None,
    }


def advise(options: Summary, design: Design, following: Summary, fit: Summary) -> Summary:
    """Safety first, and then merit. A burn that is needed but unsafe is to be designed anew, not dropped."""
    burn, cancel, max_risk = options["burn"], options["cancel"], design.max_risk
    risks = f"{percent(burn['risk'])} with the burn, and {percent(cancel['risk'])} without"
    danger = f"The chance of an impact or of passing too low is {risks}. The limit is {percent(max_risk)}."
    totals = [option["total_dv_mm_s"] for option in (burn, cancel)]
    cost_mm_s = None if None in totals else totals[1]["mean"] - totals[0]["mean"]
    advice, reason = _on_merit(burn, cancel, design, following, cost_mm_s)
    if cancel["risk"] > max_risk:
        advice, reason = "burn", danger
    if advice == "burn" and burn["risk"] > max_risk:
        advice, reason = "redesign", f"{danger} Aim further out, and leave the rest to a later burn."
    if fit.get("scan", {}).get("event"):
        advice, reason = "refit", f"Model the event that the residuals show. As the fit stands: {advice}. {reason}"
    if not fit["converged"]:
        advice, reason = "refit", "The fit did not converge, so neither option is known."
    return {"advice": advice, "reason": reason, "cancel_cost_mm_s": cost_mm_s, "max_risk": max_risk}


def _on_merit(
    burn: Summary, cancel: Summary, design: Design, following: Summary, cost_mm_s: float | None
) -> tuple[str, str]:
    """The science's limit; then the mean Δv through the next burn; and without that, the miss."""
    if cancel["lost"]:
        return "burn", f"Without the burn the target is lost ({cancel['lost']})."
    if design.max_miss is not None and cancel["rms_miss_km"] > max(design.max_miss, burn["rms_miss_km"]):
        return "burn", f"{_misses(burn, cancel)} The limit is {design.max_miss:g} km."
    if cost_mm_s is not None:
        advice, verb = ("burn", "costs") if round(cost_mm_s, 1) > 0 else ("cancel", "saves")
        return advice, (
            f"Cancelling {verb} {abs(cost_mm_s):,.1f} mm/s in the mean, counting {' and '.join(following['burns'])}, "
            f"and leaves a miss of {cancel['miss_km']:,.2f} km."
        )
    if burn["total_dv_mm_s"] is not None:
        return "burn", f"Without the burn, {cancel['no_cost']}"
    if burn["rms_miss_km"] < (1 - _WORTHWHILE) * cancel["rms_miss_km"]:
        return "burn", _misses(burn, cancel)
    return "cancel", f"{_misses(burn, cancel)} A burn should take {percent(_WORTHWHILE)} off it."


def _misses(burn: Summary, cancel: Summary) -> str:
    return f"The RMS miss is {burn['rms_miss_km']:,.2f} km with the burn, and {cancel['rms_miss_km']:,.2f} km without."

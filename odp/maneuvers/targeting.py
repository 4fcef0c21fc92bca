"""The least Δv that meets an aim, by differential correction: damped Newton steps through the full model.

Each step solves K Δv = -miss, where K holds the partials of the aim's conditions for the burns, from the variational
equations. With more components than conditions, it takes the solution whose Σ |Δv| is least.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy  # which loads scipy.optimize only when it is used

from odp.core.arrays import Floats
from odp.core.constants import M_PER_KM
from odp.core.errors import InputError
from odp.maneuvers.aims import Arrival, Conditions, arrive
from odp.maneuvers.plan import DesignBurn, Plan, check_before
from odp.maneuvers.trial import DeltaVs, TrialPropagation, TrialPropagator

_MET, _NEAR_ENOUGH = 2e-5, 5e-4
"""In km or s. The second serves where a flyby on the way magnifies the integrator's noise past the first."""
_LEAST_GAIN = 1e-7
_ROUGH, _ROUGH_KM_S = 1e-3, 1e-7
"""A correction this small, against the Δv or in itself, is left to the linear model."""
_SEEKING_STEPS, _MOST_STEPS = 12, 40
_LEAST_DAMPING = 1e-3
_EDGE = 1e-9


def shared_burns(partials: Floats, changes: Floats, shares: Floats) -> Floats:
    """The (..., burns, 3) Δv with the least Σ |Δv|² / share that makes (..., rows) changes."""
    sqrt_shares = np.repeat(np.sqrt(shares), 3)
    sizes = np.linalg.norm(partials, axis=1)
    inverse = np.linalg.pinv(partials / sizes[:, None] * sqrt_shares, rcond=1e-14) / sizes * sqrt_shares[:, None]
    return (changes @ inverse.T).reshape(*changes.shape[:-1], -1, 3)


def best_shares(partials: Floats, changes: Floats) -> Floats:
    """Each burn's share of the least total. For two, (|a| + |b|)² is the least of a²/s + b²/(1 - s), convex in s."""
    if partials.shape[1] == 3:
        return np.ones(1)

    def slope(share: float) -> float:
        shares = np.array([share, 1 - share])
        first, second = np.linalg.norm(shared_burns(partials, changes, shares), axis=1) / shares
        return float(second - first)

    share = (
        0.0 if slope(_EDGE) >= 0 else 1.0 if slope(1 - _EDGE) <= 0 else scipy.optimize.brentq(slope, _EDGE, 1 - _EDGE)
    )
    return np.array([share, 1 - share])


def total_km_s(dvs_km_s: Floats) -> Floats:
    return np.linalg.norm(dvs_km_s, axis=-1).sum(axis=-1)


@dataclass(frozen=True)
class TargetingIterate:
    """One trial at a target, and the linear model about it."""

    propagation: TrialPropagation
    arrival: Arrival
    burns: Sequence[DesignBurn]
    """The burns that are free."""
    aim: Any

    @cached_property
    def by_burns(self) -> dict[DesignBurn, Floats]:
        return self.propagation.by_burns(self.arrival.gradient)

    @property
    def free_km_s(self) -> Floats:
        """Beyond what is kept, like every Δv of the linear model."""
        return np.array([self.propagation.dvs_km_s[burn] - burn.kept_km_s for burn in self.burns])

    def with_free(self, dvs_km_s: Floats) -> DeltaVs:
        return {
            **self.propagation.dvs_km_s,
            **{burn: burn.kept_km_s + dv for burn, dv in zip(self.burns, dvs_km_s, strict=True)},
        }

    @cached_property
    def conditions(self) -> Conditions:
        return self.arrival.conditions(self.aim)

    def partials(self, conditions: Conditions) -> Floats:
        return conditions.rows @ np.hstack([self.by_burns[burn] for burn in self.burns])

    def least_km_s(self, conditions: Conditions) -> Floats:
        """The burns that meet the conditions for the least total, in the linear model."""
        partials = self.partials(conditions)
        changes = partials @ self.free_km_s.ravel() - conditions.misses
        return shared_burns(partials, changes, best_shares(partials, changes))

    def correction_km_s(self, conditions: Conditions, shares: Floats | None = None) -> Floats:
        shares = np.ones(len(self.burns)) if shares is None else shares
        return shared_burns(self.partials(conditions), -conditions.misses, shares)

    def sampled_totals_km_s(self, errors: Floats) -> Floats:
        """The least total that would meet the aim, for each row of errors in the arrival's values."""
        partials = self.partials(self.conditions)
        nominal = partials @ self.free_km_s.ravel() - self.conditions.misses
        changes, choices = nominal - errors @ self.conditions.rows.T, [best_shares(partials, nominal)]
        if len(self.burns) > 1:
            firsts = np.clip(np.sin(np.linspace(0, np.pi / 2, 25)) ** 2, _EDGE, 1 - _EDGE)
            choices += [np.array([first, 1 - first]) for first in firsts]
        kept_km_s = np.array([burn.kept_km_s for burn in self.burns])
        return np.min([total_km_s(kept_km_s + shared_burns(partials, changes, shares)) for shares in choices], axis=0)


def shoot(propagator: TrialPropagator, plan: Plan, aim: Any, dvs_km_s: DeltaVs) -> TargetingIterate:
    propagation = propagator.propagate(dvs_km_s)
    arrival = arrive(propagation, plan.target)
    check_before(propagator.arc, plan.burns[-1], plan.target, arrival.tdb_s)
    return TargetingIterate(propagation, arrival, plan.burns, aim)


def correct(
    propagator: TrialPropagator, plan: Plan, current: TargetingIterate, *, rough: bool = False
) -> TargetingIterate:
    """From a first iterate to one that meets the aim. A `rough` one is only near enough for its linear model to."""
    limit_km_s = plan.burns[0].design.max_dv
    for number in range(_MOST_STEPS):
        toward = _cheapest(current)
        best = current.least_km_s(current.arrival.conditions(toward))
        needed_km_s, miss = float(total_km_s(best)), np.abs(current.conditions.misses).max()
        correction = current.correction_km_s(current.conditions)
        gain_km_s = abs(total_km_s(current.free_km_s) - needed_km_s)
        # Where the least total lies in a flat valley, the last steps stop seeking it and only close the miss.
        least = number >= _SEEKING_STEPS or gain_km_s <= _LEAST_GAIN * needed_km_s + 4 * np.linalg.norm(correction)
        met = miss < (_MET if number < _SEEKING_STEPS else _NEAR_ENOUGH)
        done = least and (met or (rough and np.linalg.norm(correction) < _ROUGH * needed_km_s + _ROUGH_KM_S))
        if not needed_km_s <= limit_km_s * (1 if done else 3):
            raise _out_of_reach(
                propagator,
                plan,
                f"it takes about {needed_km_s * M_PER_KM:.4g} m/s, and the limit is {limit_km_s * M_PER_KM:.4g} m/s",
            )
        if done:
            return current
        step = best - current.free_km_s
        if number >= _SEEKING_STEPS:
            shares = np.linalg.norm(best, axis=1) / (needed_km_s or 1.0)
            toward, step = current.aim, current.correction_km_s(current.conditions, shares)
        moved = _advance(
            propagator, plan, current, toward, step, 0.9 if miss < _NEAR_ENOUGH and least else _LEAST_DAMPING
        )
        if isinstance(moved, str):
            if miss < _NEAR_ENOUGH and least:
                return current
            raise _out_of_reach(propagator, plan, f"{current.arrival.miss_km(current.aim):.4g} km short of it, {moved}")
        current = moved
    raise _out_of_reach(
        propagator, plan, f"{_MOST_STEPS} steps leave a miss of {current.arrival.miss_km(current.aim):.4g} km"
    )


def _cheapest(current: TargetingIterate) -> Any:
    return current.arrival.cheapest(current.aim, lambda conditions: float(total_km_s(current.least_km_s(conditions))))


def _advance(
    propagator: TrialPropagator,
    plan: Plan,
    current: TargetingIterate,
    toward: Any,
    step_km_s: Floats,
    least_damping: float,
) -> TargetingIterate | str:
    """Take as much of a step toward an aim as leaves less to correct, measured in Δv; or say why none does."""
    damping, reason = 1.0, "no change of the burn comes nearer"
    while damping > least_damping:
        try:
            trial = shoot(propagator, plan, current.aim, current.with_free(current.free_km_s + damping * step_km_s))
        except InputError as error:
            reason = f"going on fails ({reason_of(error)})"
        else:
            left_km_s = np.linalg.norm(current.correction_km_s(trial.arrival.conditions(toward)))
            if left_km_s <= (1 - damping / 2) * np.linalg.norm(step_km_s):
                return trial
        damping /= 2
    return reason


def reason_of(error: InputError) -> str:
    """An arc's error without its file's name, and without its remedy."""
    return str(error).split(": ", 1)[-1].split(". ")[0].rstrip(".")


def _out_of_reach(propagator: TrialPropagator, plan: Plan, reason: str) -> InputError:
    names = " and ".join(burn.name for burn in plan.burns)
    return propagator.arc.error(
        f"{plan.target}.aim",
        f"is out of reach of {names}: {reason}. Burn earlier, leave the time free, aim nearer, or raise design.max_dv.",
    )

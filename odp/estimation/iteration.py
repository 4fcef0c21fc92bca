"""Gauss-Newton iteration about a fixed a priori, damped when the cost will not come down.

    J(x) = Σ (yᵢ - hᵢ(x))² / σᵢ²  +  (x - x̄)ᵀ P̄⁻¹ (x - x̄)

Each iteration linearizes h about the latest x, and keeps the a priori x̄ and P̄ where they were.
Reference: Tapley, Schutz and Born (2004), Statistical Orbit Determination, chapter 4.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

from odp.core.arrays import Floats, Mask
from odp.core.errors import TrajectoryError
from odp.core.parameters import Values
from odp.estimation.diagnostics.findings import Findings
from odp.estimation.editing.robust import robust_fit
from odp.estimation.editing.weights import Weighting, edit_and_reweight
from odp.estimation.estimate import Estimate, Iteration, Residuals, root_mean_square
from odp.estimation.linearization import LinearFit, Linearization
from odp.estimation.problem import Problem

_UPHILL_STEPS = 2
"""Precise data make a narrow, curved valley. A full step often climbs its wall, and the next one comes down."""
_NOISE_SIGMAS = 0.1
"""A step shorter than this that no longer shrinks is rounding noise."""
_LEAST_DAMPING = 1e-3
_EARLY, _ROBUST_EVERY = 2, 4


@dataclass(frozen=True)
class FitResult:
    """An estimate with the last linearization, from which a study can solve again without propagating."""

    estimate: Estimate
    linearization: Linearization
    weighting: Weighting
    fit: LinearFit
    findings: Findings = field(default_factory=Findings)
    """Empty until the fit has been diagnosed."""


@dataclass(frozen=True)
class _Step:
    """A step, with what is needed to judge where it leads and to take less of it."""

    values: Values
    constants: Floats
    batches_km_s2: Floats
    weights: Floats
    cost: float


def one_thread() -> AbstractContextManager[object]:
    """The matrices are small, so BLAS threads only cost time; and one thread gives the same digits everywhere."""
    return _thread_pools().limit(limits=1, user_api="blas")


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def iterate(
    problem: Problem,
    progress: Callable[[Iteration], None] | None = None,
    *,
    start: Values | None = None,
    stop_at_impact: bool = False,
    after: FitResult | None = None,
) -> FitResult:
    """Fit the problem. With `stop_at_impact`, a trajectory that hits a body after the data ends there.

    `after` is a fit of the same data with other repairs. This one goes on from its values, its editing and its history.
    """
    problem, settings, dynamics = problem.split(), problem.settings, problem.dynamics
    # What lies well past the data is propagated once, at the end.
    short = stop_at_impact or dynamics.end_s > 1.2 * (problem.data_end_s or 0.0)
    end_s = (problem.data_end_s or 0.0) if short else None
    if after is None:
        here = Linearization(problem, start or {**problem.prior_values(), **problem.start}, end_s)
        prefit, weighting, earlier = here.residuals, Weighting.first(problem), []
    else:
        here, weighting = Linearization(problem, _values_after(problem, after), end_s), _weighting_after(problem, after)
        prefit, earlier = np.concatenate([each.prefit for each in after.estimate.residuals]), after.estimate.history
    history: list[Iteration] = []
    best, uphill, damping = None, 0, 1.0
    while True:
        was_withheld = weighting.withheld.any()
        weighting, fit = edit_and_reweight(here, replace(weighting, withheld=_doubtful(here, weighting, history)))
        record = _record(len(earlier) + len(history) + 1, here, weighting, fit, damping)
        # Gross faults must go before they lead the fit astray, and slight ones show only at its end.
        is_ending = _has_converged([*history, record], settings.tolerance)
        is_due = len(history) < _EARLY or is_ending or was_withheld or not record.number % _ROBUST_EVERY
        if is_due and (better := robust_fit(here, weighting, fit)):
            (weighting, fit), uphill = better, 0
            record = _record(record.number, here, weighting, fit, damping)
            del better
        weights = weighting.weights(here.residuals)
        history.append(record)
        if progress:
            progress(history[-1])
        converged = _has_converged(history, settings.tolerance) and not weighting.withheld.any()
        if converged or len(history) >= settings.max_iterations:
            break
        step = _Step(here.values, fit.step, fit.batch_step_km_s2, weights, history[-1].cost)
        best = step if best is None or not uphill else best
        del fit, here  # so that two sets of partials are never held at once
        here, uphill, damping = _advance(problem, step, best, uphill, end_s)
    if short:
        values = here.values
        del fit, here
        here = Linearization(problem, values, stop_at_impact=stop_at_impact)
        fit = here.solve(weights)
    return FitResult(_estimate(here, weighting, fit, prefit, [*earlier, *history], converged), here, weighting, fit)


def _values_after(problem: Problem, after: FitResult) -> Values:
    guesses = {each.parameter.path: np.array([each.first_guess]) for each in problem.faults if each.parameter}
    return {
        path: after.estimate.values.get(path, guesses.get(path, value))
        for path, value in problem.prior_values().items()
    }


def _weighting_after(problem: Problem, after: FitResult) -> Weighting:
    """The rows of a new fault are judged afresh."""
    first, fresh = Weighting.first(problem), np.zeros(len(after.weighting.used), dtype=bool)
    for each in set(problem.faults) - set(after.linearization.problem.faults):
        fresh[each.rows] = True
    noise = None if after.weighting.noise is None else np.where(fresh, first.sigmas, after.weighting.noise)
    sigmas = np.where(fresh, first.sigmas, after.weighting.sigmas)
    return Weighting(sigmas, first.used & (after.weighting.used | fresh), noise=noise)


def _doubtful(here: Linearization, before: Weighting, history: list[Iteration]) -> Mask | np.bool_:
    """Range so far out that it may wrap, and lead to a false minimum. It waits for the other data to close in."""
    problem = here.problem
    if len(history) + 1 >= problem.settings.max_iterations:
        return np.False_
    if history and (not before.withheld.any() or history[-1].step_sigmas < 1):
        return np.False_
    pairs = zip(problem.data, problem.slices, strict=True)
    far = [data.may_have_wrapped(here.residuals[rows] * before.used[rows]) for data, rows in pairs]
    if far and all(far):
        problem.edit_log.notes.append(
            "The first guess was far out for the range code's length, so range may have wrapped."
        )
        return np.False_
    return np.repeat(np.array(far, dtype=bool), [len(data) for data in problem.data])


def _advance(
    problem: Problem, step: _Step, best: _Step, uphill: int, end_s: float | None
) -> tuple[Linearization, int, float]:
    """Take the step. If the cost has not beaten the best for too long, go back there and take less of its step."""
    damping = 1.0
    while True:
        try:
            values = problem.moved(step.values, damping * step.constants, damping * step.batches_km_s2)
            trial = Linearization(problem, values, end_s)
        except TrajectoryError:
            if damping < _LEAST_DAMPING:
                return Linearization(problem, best.values, end_s), 0, 0.0
        else:
            if trial.cost(best.weights) <= best.cost * (1 + 1e-6) + 1.0 or damping < _LEAST_DAMPING:
                return trial, 0, damping
            if damping == 1.0 and uphill < _UPHILL_STEPS:
                return trial, uphill + 1, damping
        step, damping = best, damping / 2


def _has_converged(history: list[Iteration], tolerance: float) -> bool:
    last = history[-1].step_sigmas
    return last < tolerance or (len(history) > 1 and history[-2].step_sigmas / 2 < last < max(_NOISE_SIGMAS, tolerance))


def _record(number: int, here: Linearization, weighting: Weighting, fit: LinearFit, damping: float) -> Iteration:
    problem, cost = here.problem, here.cost(weighting.weights(here.residuals))
    rms, rejected = {}, 0
    for data, rows in zip(problem.data, problem.slices, strict=True):
        used = weighting.used[rows]
        rms[data.kind] = root_mean_square(here.residuals[rows][used], len(data.components) if data.vector_rms else 1)
        rejected += int(np.count_nonzero(~used)) // len(data.components)
    return Iteration(number, rms, rejected, cost, float(np.sqrt(max(cost - fit.posterior.cost, 0.0))), damping)


def residuals_by_kind(problem: Problem, prefit: Floats, postfit: Floats, weighting: Weighting) -> list[Residuals]:
    return [
        Residuals(
            *(data.kind, data.unit, data.components, data.vector_rms, data.source_names),
            *(data.times_s, data.sources, data.passes),
            prefit=prefit[rows],
            postfit=postfit[rows],
            sigmas=weighting.sigmas[rows],
            used=weighting.used[rows],
        )
        for data, rows in zip(problem.data, problem.slices, strict=True)
    ]


def _estimate(
    here: Linearization, weighting: Weighting, fit: LinearFit, prefit: Floats, history: list[Iteration], converged: bool
) -> Estimate:
    problem, uncertainty = here.problem.merged(), here.uncertainty(fit)
    estimate = Estimate(
        arc=problem.arc,
        converged=converged,
        history=history,
        parameters=problem.parameters,
        prior=problem.prior,
        values=here.values,
        sqrt_covariance=uncertainty.sqrt_covariance,
        smoothed=uncertainty.smoothed,
        residuals=residuals_by_kind(problem, prefit, here.residuals, weighting),
        data_end_s=problem.data_end_s,
        edit_log=problem.edit_log,
        origin=problem.origin,
        information=uncertainty.information,
    )
    estimate.dynamics, estimate.trajectory = problem.dynamics, here.trajectory
    estimate.sensitivity = uncertainty.sensitivity
    return estimate

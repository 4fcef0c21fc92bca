"""A whole fit: iterate, diagnose the residuals, repair the data's faults one by one, and say what was found."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from odp.core.arrays import Floats
from odp.core.errors import TrajectoryError
from odp.core.parameters import Values
from odp.estimation.diagnostics.findings import findings
from odp.estimation.diagnostics.influence import Effect
from odp.estimation.diagnostics.misfit import is_gross
from odp.estimation.diagnostics.repairs import Remedy, noisy_passes
from odp.estimation.diagnostics.rivals import Diagnosis
from odp.estimation.diagnostics.scan import ScanEvent
from odp.estimation.estimate import Iteration
from odp.estimation.iteration import FitResult, iterate
from odp.estimation.lead_in import by_growing_spans, round_the_target
from odp.estimation.problem import Problem
from odp.estimation.verdict import Doubt

_FEWEST_ITERATIONS = 10
"""A fit that is allowed fewer, and does not converge, was stopped on purpose."""
_MOST_REPAIRS = 5
"""And one more for every five passes. Any misfit could be patched by enough of them."""
_NEEDLESS_GAIN, _REPAIR_COST, _CLEARLY_WORSE = 9.0, 25.0, 16.0
"""In χ²."""
_APART_SIGMAS = 4.0
_EVENT = Doubt(kind="unmodelled_event", message="The residuals show an unmodelled impulse or thrust.")

Progress = Callable[[Iteration], None] | None


def fit_problem(problem: Problem, progress: Progress = None, *, stop_at_impact: bool = False) -> FitResult:
    """The result's problem is this one with its repairs. With `stop_at_impact`, the trajectory may end on a body."""
    first = _attempt(problem, progress, stop_at_impact, None)
    others = (
        [] if problem.settings.max_iterations < _FEWEST_ITERATIONS else _other_attempts(first, progress, stop_at_impact)
    )
    attempt, doubts = _best_of([first] * (not first.is_lost or not others) + others)
    if attempt is not first:
        problem.edit_log.notes.append(
            "The a priori values led to a false minimum. This solution is from another first guess."
        )
    found = findings(attempt.diagnosis, attempt.made, attempt.unmade)
    found = replace(found, doubts=doubts + found.doubts)
    attempt.fitted.estimate.doubts = found.doubts + [_EVENT] * bool(found.scan and found.scan.event)
    return replace(attempt.fitted, findings=found)


@dataclass
class _Attempt:
    problem: Problem
    """Without repairs."""
    fitted: FitResult
    made: list[Remedy]
    unmade: list[Remedy]

    def __post_init__(self) -> None:
        self.diagnosis = Diagnosis(self.fitted.linearization, self.fitted.weighting, self.fitted.fit)
        self.is_gross = is_gross(self.fitted.linearization, self.fitted.weighting)
        self.is_lost = self.is_gross or not self.fitted.estimate.converged

    def cost(self, sigmas: Floats) -> float:
        """A χ² by which fits with other edits and repairs can be compared."""
        here = self.fitted.linearization
        squares = np.minimum(np.abs(here.residuals) / sigmas, self.problem.settings.outlier_sigmas) ** 2
        return float(squares.sum()) + here.cost(np.zeros(len(sigmas))) + _REPAIR_COST * len(self.made)

    def apart_from(self, other: "_Attempt") -> Effect:
        ours, theirs = self.diagnosis.targets, other.diagnosis.targets
        return ours.effect(theirs.values - ours.values if ours.names == theirs.names else 0 * ours.values)

    @property
    def is_one_event(self) -> bool:
        scan = self.diagnosis.scan
        return scan is not None and scan.event is not None and not scan.more

    @property
    def masks_an_event(self) -> bool:
        """Whether an event is left, and one of the repairs may be only a part of it."""
        rivals = [rival.cause for each in self.made if each.suspect for rival in each.suspect.rivals]
        scan = self.diagnosis.scan if any(isinstance(each, ScanEvent) for each in rivals) else None
        return scan is not None and scan.event is not None


def _attempt(problem: Problem, progress: Progress, stop_at_impact: bool, start: Values | None) -> _Attempt:
    """If its repairs do not lead to a solution, they were no repairs, and the fit without them is given."""

    def refit(made: list[Remedy]) -> _Attempt:
        repaired = problem.with_faults([fault for each in made for fault in each.faults])
        return _Attempt(
            problem, iterate(repaired, progress, stop_at_impact=stop_at_impact, after=latest.fitted), made, []
        )

    first = latest = _Attempt(problem, iterate(problem, progress, start=start, stop_at_impact=stop_at_impact), [], [])
    settings, tried = problem.settings, set[object]()
    if not settings.scan or not (first.fitted.estimate.converged or settings.max_iterations >= _FEWEST_ITERATIONS):
        return first
    while remedies := _next_remedies(latest, tried):
        leaves_out = any(fault.is_left_out for each in remedies for fault in each.faults)
        is_favoured = all(each.suspect is None or each.suspect.is_favoured for each in remedies)
        is_allowed = is_favoured and settings.repair and (settings.edit_outliers or not leaves_out)
        if not is_allowed or len(tried) > _MOST_REPAIRS + len(latest.diagnosis.passes.rows) // 5:
            latest.unmade = remedies
            break
        try:
            latest = refit([*latest.made, *remedies])
            if len(needed := [each for each in latest.made if _is_needed(latest.fitted, each)]) < len(latest.made):
                latest = refit(needed)
        except TrajectoryError:
            latest.unmade = remedies
            break
    return first if latest.is_lost or latest.masks_an_event else latest


def _next_remedies(attempt: _Attempt, tried: set[object]) -> list[Remedy]:
    """Noisy passes come first, since their noise would pass for other faults."""
    if (
        not attempt.is_lost
        and all(each.suspect for each in attempt.made)
        and (noisy := noisy_passes(attempt.diagnosis))
    ):
        return noisy
    suspect = attempt.diagnosis.suspect(tried, attempt.is_gross)
    if suspect is None:
        return []
    tried.add(suspect.explanation.key)
    remedy = Remedy.of(attempt.diagnosis, suspect)
    return [remedy] if remedy.own else []


def _is_needed(fitted: FitResult, remedy: Remedy) -> bool:
    """A repair that was made while a worse fault still bent the fit may turn out to be nothing."""
    if not all(each.parameter for each in remedy.faults):
        return True
    parameters = fitted.estimate.parameters
    columns = np.concatenate([parameters.columns(each.parameter.path) for each in remedy.faults if each.parameter])
    sqrt_covariance = fitted.estimate.sqrt_covariance[columns][:, ~parameters.considered]
    sigmas = np.linalg.norm(sqrt_covariance, axis=1)
    whitened = np.linalg.lstsq(sqrt_covariance / sigmas[:, None], fitted.linearization.vector[columns] / sigmas)[0]
    return bool(whitened @ whitened > _NEEDLESS_GAIN)


def _other_attempts(first: _Attempt, progress: Progress, stop_at_impact: bool) -> list[_Attempt]:
    """Those that reach a solution from other sides of a flyby; or, if none has, by spans that grow."""
    found: list[_Attempt] = []

    def add(start: Values | None) -> None:
        if start is not None and not (attempt := _attempt(problem, progress, stop_at_impact, start)).is_lost:
            estimate = attempt.fitted.estimate
            pairs = zip(estimate.residuals, first.fitted.estimate.residuals, strict=True)
            estimate.residuals = [replace(own, prefit=earlier.prefit) for own, earlier in pairs]
            found.append(attempt)

    problem = first.problem
    for start in round_the_target(first.fitted.linearization, problem):
        with suppress(TrajectoryError):
            add(start)
    if first.is_lost and not found and not first.is_one_event:
        with suppress(TrajectoryError):
            add(by_growing_spans(problem))
    return found


def _best_of(attempts: list[_Attempt]) -> tuple[_Attempt, list[Doubt]]:
    """The first, unless another solution is better; and a doubt if the data cannot choose between two."""
    if len(attempts) == 1:
        return attempts[0], []
    sigmas = np.min([each.fitted.weighting.sigmas for each in attempts], axis=0)
    costs = [each.cost(sigmas) for each in attempts]
    best = next(each for each, cost in zip(attempts, costs, strict=True) if cost <= min(costs) + 1)
    for other, cost in zip(attempts, costs, strict=True):
        if cost < min(costs) + _CLEARLY_WORSE and (apart := best.apart_from(other)).sigmas > _APART_SIGMAS:
            message = (
                f"Two solutions fit the data alike, on different sides of the flyby. They differ in {apart}. "
                "Add range or images, or narrow the a priori."
            )
            return best, [Doubt(kind="ambiguous", message=message, target=apart.target, effect_sigmas=apart.sigmas)]
    return best, []

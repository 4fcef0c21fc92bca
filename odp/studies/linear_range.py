"""The guard on linearized runs: none is reported unless a real iteration has shown its step to be linear."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from odp.core.arrays import Floats
from odp.core.errors import InputError
from odp.core.parameters import ParameterKind
from odp.geometry.bplane import QUANTITIES
from odp.studies.linear import LinearSolution, ReferenceFit, iterate_once

MOST_SHIFT_SIGMAS = 0.05
"""How far a real iteration may move a parameter, a target or a drag Δv."""
MOST_SIGMA_CHANGE = 0.03
"""By what fraction it may change a sigma."""
_ASIDE = 0.5
"""How far another's step may lie to the side of its step, as a part of that step's length. Less near the limits."""


class Check(NamedTuple):
    """What one real iteration changed in a run."""

    run: str
    shift_sigmas: float
    sigma_change: float

    @property
    def share(self) -> float:
        """Of the limits. NaN, and so within none, if either is."""
        return float(np.max([self.shift_sigmas / MOST_SHIFT_SIGMAS, self.sigma_change / MOST_SIGMA_CHANGE]))


def within_range(reference: ReferenceFit, answers: Mapping[str, LinearSolution]) -> Iterator[tuple[str, Check]]:
    """The answers that may be reported, each with the check that vouches for it.

    The loosest answer is checked first: where sigmas are wide, a short step can still change them. Then come the
    longest steps, since they speak for shorter ones in their direction.
    """
    steps = {name: _step(reference, answer) for name, answer in answers.items()}
    loosest = max(answers, key=lambda name: np.sum(np.log(answers[name].sigmas + 1e-300)), default=None)
    lengths = {name: float(np.linalg.norm(_per(step, answers[name].sigmas))) for name, step in steps.items()}
    checks: list[Check] = []
    for name in sorted(answers, key=lambda name: (name != loosest, -lengths[name])):
        answer = answers[name]
        alike = [each for each in checks if _has_same_data(answer, answers[each.run])]
        speakers = (
            each
            for each in alike
            if each.share <= 1
            and _is_inside(_per(steps[name], answer.sigmas), _per(steps[each.run], answer.sigmas), 1 - each.share)
        )
        if (check := next(speakers, None)) is None:
            if any(_would_fail_too(each, lengths[each.run], lengths[name]) for each in alike):
                continue
            checks.append(check := _check(name, answer))
        if check.share <= 1:
            yield name, check


def _would_fail_too(check: Check, checked_length: float, length: float) -> bool:
    """A shift grows as the step's square. So a step nearly as long as one that failed is not worth an iteration."""
    excess = check.shift_sigmas / MOST_SHIFT_SIGMAS
    return excess > 1 and excess * length**2 > checked_length**2


def _step(reference: ReferenceFit, answer: LinearSolution) -> Floats:
    """Without the tracking biases: the data are linear in those, whatever their size."""
    step = answer.numbers - reference.origin(answer)
    biases = [owner.kind is ParameterKind.TRACKING_BIAS for owner in answer.problem.parameters.owners]
    step[np.flatnonzero(biases)] = 0.0
    return step


def _check(name: str, answer: LinearSolution) -> Check:
    try:
        return Check(name, *_differences(answer, iterate_once(answer)))
    except InputError:  # its trajectory cannot be propagated, or has no such flyby
        return Check(name, np.inf, np.inf)


def _per(numbers: Floats, sigmas: Floats) -> Floats:
    return np.divide(numbers, sigmas, out=np.zeros(len(numbers)), where=sigmas > 0)


def _has_same_data(one: LinearSolution, other: LinearSolution) -> bool:
    """Data across a flyby are far less linear than those before it, so a step says nothing about other data."""
    same_columns = one.problem.parameters.names == other.problem.parameters.names
    return same_columns and np.array_equal(one.weighting.used, other.weighting.used)


def _is_inside(step: Floats, checked: Floats, margin: float) -> bool:
    length = np.linalg.norm(checked)
    along = np.clip(step @ checked / length**2, 0.0, 1.0) if length else 0.0
    aside = np.linalg.norm(step - along * checked)
    return bool(aside <= min(_ASIDE, margin) * length and np.linalg.norm(step) <= (1 + margin / 10) * length)


def _differences(linear: LinearSolution, real: LinearSolution) -> tuple[float, float]:
    """The largest shift in sigmas, and the largest change of a sigma. A thin ellipse is judged across its width too."""
    shifts = [*np.abs(_per(linear.numbers - real.numbers, real.sigmas))]
    changes = [*np.abs(_per(linear.sigmas - real.sigmas, real.sigmas))]
    for index in range(len(real.problem.arc.targets)):
        variances, axes = np.linalg.eigh(real.target_covariance(index)[:3, :3])
        spanned = variances > 1e-12 * variances[-1]
        whiten = (axes[:, spanned] / np.sqrt(variances[spanned])).T
        shifts.append(np.linalg.norm(whiten @ (linear.outputs - real.outputs)[len(QUANTITIES) * index :][:3]))
        changes += [
            *np.abs(np.sqrt(np.linalg.eigvalsh(whiten @ linear.target_covariance(index)[:3, :3] @ whiten.T)) - 1)
        ]
    return float(np.max(shifts, initial=0.0)), float(np.max(changes, initial=0.0))

"""The guard on linearized runs: none is reported unless a real iteration has shown its step to be linear."""

from typing import NamedTuple

import numpy as np

from odp.core.arrays import Floats
from odp.core.errors import InputError
from odp.mapping.bplane import QUANTITIES
from odp.studies.linear import Answer, Reference, answer_anew

MOST_SHIFT_SIGMAS = 0.05
"""How far a real iteration may move a parameter, a target or a drag Δv."""
MOST_SIGMA_CHANGE = 0.03
"""By what fraction it may change a sigma."""
_MARGIN = 0.5
"""A run speaks for others only if it used no more than this part of those limits."""
_ASIDE = 0.5
"""How far another's step may lie to the side of its step, as a part of that step's length."""


class Check(NamedTuple):
    """What one real iteration changed in a run."""

    run: str
    shift_sigmas: float
    sigma_change: float

    @property
    def share(self) -> float:
        """Of the limits. NaN, and so within none, if either is."""
        return float(np.max([self.shift_sigmas / MOST_SHIFT_SIGMAS, self.sigma_change / MOST_SIGMA_CHANGE]))


class Guard:
    """Checks answers one by one. Those with the longest steps should come first, since they speak for shorter ones."""

    def __init__(self, reference: Reference) -> None:
        self._reference = reference
        self._witnesses: list[tuple[Answer, Floats, Check]] = []

    def length(self, answer: Answer) -> float:
        return float(np.linalg.norm(_per(self._step(answer), answer.sigmas)))

    def _step(self, answer: Answer) -> Floats:
        """From the reference, without the tracking biases: the data are linear in those, whatever their size."""
        biases = [owner.group == "tracking biases" for owner in answer.problem.parameters.owners]
        step = answer.numbers - self._reference.origin(answer)
        step[np.flatnonzero(biases)] = 0.0
        return step

    def check(self, name: str, answer: Answer) -> Check | None:
        """The check that vouches for an answer; None if it lies beyond the linear range."""
        step = self._step(answer)
        for witness, checked_step, check in self._witnesses:
            if _has_same_data(answer, witness) and _is_inside(
                _per(step, answer.sigmas), _per(checked_step, answer.sigmas)
            ):
                return check
        try:
            check = Check(name, *_differences(answer, answer_anew(answer)))
        except InputError:  # its trajectory cannot be flown, or has no such flyby
            return None
        if check.share <= _MARGIN:
            self._witnesses.append((answer, step, check))
        return check if check.share <= 1 else None


def _per(numbers: Floats, sigmas: Floats) -> Floats:
    return np.divide(numbers, sigmas, out=np.zeros(len(numbers)), where=sigmas > 0)


def _has_same_data(one: Answer, other: Answer) -> bool:
    """Data across a flyby are far less linear than those before it, so a step says nothing about other data."""
    same_columns = one.problem.parameters.names == other.problem.parameters.names
    return same_columns and np.array_equal(one.weighting.used, other.weighting.used)


def _is_inside(step: Floats, checked: Floats) -> bool:
    length = np.linalg.norm(checked)
    along = np.clip(step @ checked / length**2, 0.0, 1.0) if length else 0.0
    return bool(np.linalg.norm(step - along * checked) <= _ASIDE * length and np.linalg.norm(step) <= 1.1 * length)


def _differences(linear: Answer, real: Answer) -> tuple[float, float]:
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

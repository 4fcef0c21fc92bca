"""Weights and outliers. Both are judged on what a linear fit leaves, and judged anew in each iteration."""

from dataclasses import dataclass, replace

import numpy as np

from odp.core.arrays import Floats, Ints, Mask
from odp.estimation.linearization import LinearFit, Linearization
from odp.estimation.problem import Problem
from odp.measurements.base import Measurements

_LINEARITY = 1e-3
"""A linear model is trusted to this fraction of a residual. It keeps a wild first guess from bending the fit."""
FEWEST_POINTS = 5
"""A pass with fewer takes the scatter of its whole kind."""
SIGMA_PER_MEDIAN = 1.4826
_WIDEST_PASS = 30.0
"""A pass whose scatter is more than this many times its kind's is not merely noisy."""
LEAST_SCATTER = 1e-4
"""In the data's unit: about the rounding error."""
_MOST_ROUNDS = 25
_FAR_SIGMAS = 1000.0
"""After a step this long, all is weighed again anyway, so rough weights will do."""


@dataclass(frozen=True)
class Weighting:
    sigmas: Floats
    used: Mask
    withheld: Mask | np.bool_ = np.False_
    """Rows that are neither fitted nor judged in this iteration."""
    strict: bool = False
    """Whether a given sigma holds for editing even in a pass that scatters more."""

    @classmethod
    def first(cls, problem: Problem) -> "Weighting":
        sigmas = np.concatenate([np.empty(0), *(each.sigmas for each in problem.data)])
        return cls(sigmas, np.ones(len(sigmas), dtype=bool))

    def weights(self, residuals: Floats | float = 0.0) -> Floats:
        return (self.used & ~self.withheld) / np.maximum(self.sigmas, _LINEARITY * np.abs(residuals))

    def is_like(self, other: "Weighting", share: float) -> bool:
        return bool(
            np.array_equal(self.used, other.used) and np.allclose(self.sigmas, other.sigmas, rtol=share, atol=0)
        )


def edit_and_reweight(linearization: Linearization, weighting: Weighting) -> tuple[Weighting, LinearFit]:
    """Fit, edit and weigh in turn until they agree. The fit returned is the one with the weighting returned."""
    rejections = np.zeros(len(weighting.used), dtype=np.int64)
    for _ in range(_MOST_ROUNDS):
        weights = weighting.weights(linearization.residuals)
        fit = linearization.solve(weights)
        used = _edit(linearization, weighting, fit.residuals) & (rejections < 2)  # no point goes in and out for ever
        rejections += weighting.used & ~used
        better = replace(weighting, sigmas=_sigmas(linearization.problem, used, fit.residuals), used=used)
        far = linearization.cost(weights) - fit.posterior.cost > _FAR_SIGMAS**2
        if better.is_like(weighting, 0.5 if far else 0.01):
            return weighting, fit
        weighting = better
    return weighting, linearization.solve(weighting.weights(linearization.residuals))


def _edit(linearization: Linearization, weighting: Weighting, residuals: Floats) -> Mask:
    """Reject only the worst at a time: one wild point drags the fit, and its neighbours with it."""
    problem, scores = linearization.problem, np.zeros(len(residuals))
    limit = problem.settings.outlier_sigmas
    for data, rows in zip(problem.data, problem.slices, strict=True):
        if data.editable and problem.settings.edit_outliers:
            floor = _LINEARITY * np.abs(linearization.residuals[rows])
            each = _scores(data, np.abs(residuals[rows]), floor, limit, weighting.strict)
            scores[rows] = np.repeat(each.reshape(-1, len(data.components)).max(axis=1), len(data.components))
    scores *= ~weighting.withheld
    return np.where(weighting.used, scores <= max(limit, scores[weighting.used].max(initial=0.0) / 2), scores <= limit)


def _scores(data: Measurements, sizes: Floats, floor: Floats, limit: float, strict: bool) -> Floats:
    """How many sigmas out each row is: its own, or its pass's scatter if that is larger."""
    sigmas = np.maximum(data.sigmas if data.weight_factor is None else LEAST_SCATTER, floor)
    if data.weight_factor is not None:
        sigmas = np.maximum(sigmas, SIGMA_PER_MEDIAN * np.median(sizes))
    ratios = sizes / sigmas
    usual = max(1.0, SIGMA_PER_MEDIAN * float(np.median(ratios)))
    if strict and data.weight_factor is None:
        return ratios / usual
    medians, counts = pass_medians(data.passes, ratios)
    scatter = np.where(counts >= FEWEST_POINTS, SIGMA_PER_MEDIAN * medians, usual)
    # A pass that is mostly outliers even at the widest scatter earns no allowance: what it kept would be bad too.
    is_wild = scatter > SIGMA_PER_MEDIAN * limit * _WIDEST_PASS * usual
    return ratios / np.where(is_wild, usual, np.clip(scatter, 1.0, _WIDEST_PASS * usual))


def pass_medians(passes: Ints, values: Floats) -> tuple[Floats, Ints]:
    """For each row, the median of its pass, and how many rows that has."""
    counts = np.bincount(passes)
    middles = np.cumsum(counts) - (counts + 1) // 2
    return values[np.lexsort((values, passes))][middles[passes]], counts[passes]


def _sigmas(problem: Problem, used: Mask, residuals: Floats) -> Floats:
    sigmas = np.empty(len(residuals))
    for data, rows in zip(problem.data, problem.slices, strict=True):
        sigmas[rows] = data.sigmas
        if data.weight_factor is not None and used[rows].any():
            squares, counts = (np.bincount(data.passes, used[rows] * each) for each in (residuals[rows] ** 2, 1.0))
            variances = np.where(counts >= FEWEST_POINTS, squares / np.maximum(counts, 1), squares.sum() / counts.sum())
            sigmas[rows] = data.weight_factor * np.maximum(np.sqrt(variances), LEAST_SCATTER)[data.passes]
    return sigmas

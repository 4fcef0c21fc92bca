"""Weights and outliers. Both are judged on what a linear fit leaves, and judged anew in each iteration."""

from dataclasses import dataclass, replace

import numpy as np

from odp.core.arrays import Floats, Mask
from odp.estimation.editing.noise import (
    FEWEST_POINTS,
    LEAST_SCATTER,
    SHORTEST_RUN,
    SIGMA_PER_MEDIAN,
    WIDEST_PASS,
    pass_medians,
    smooth_runs,
)
from odp.estimation.linearization import LinearFit, Linearization
from odp.estimation.problem import Problem
from odp.measurements.base import Measurements

_LINEARITY = 1e-3
"""A linear model is trusted to this fraction of a residual. It keeps a wild first guess from bending the fit."""
RMS_PER_NOISE = 3.0
"""Real noise wanders, so a sound pass's RMS may be this many times its scatter from point to point."""
_MOST_ROUNDS = 25
_FAR_SIGMAS = 1000.0
"""After a step this long, all is weighed again anyway, so rough weights will do."""


@dataclass(frozen=True)
class Weighting:
    sigmas: Floats
    used: Mask
    withheld: Mask | np.bool_ = np.False_
    """Rows that are neither fitted nor judged in this iteration."""
    noise: Floats | None = None
    """If given, each row is edited against this, and not against the scatter of its pass's residuals."""

    @classmethod
    def first(cls, problem: Problem) -> "Weighting":
        sigmas = np.concatenate([np.empty(0), *(each.sigmas for each in problem.data)])
        return cls(sigmas, np.ones(len(sigmas), dtype=bool) & ~problem.left_out)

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
            sizes, floor = np.abs(residuals[rows]), _LINEARITY * np.abs(linearization.residuals[rows])
            if weighting.noise is None:
                each = _scores(data, sizes, floor, limit)
            else:
                each = _scores_by_noise(data, sizes / np.maximum(weighting.noise[rows], floor), weighting.used[rows])
                each = np.where(_is_lone(data, residuals[rows], each <= limit), np.maximum(each, 2 * limit), each)
            scores[rows] = np.repeat(each.reshape(-1, len(data.components)).max(axis=1), len(data.components))
    scores *= ~weighting.withheld
    worst = max(limit, scores[weighting.used].max(initial=0.0) / 2)
    return (scores <= np.where(weighting.used, worst, limit)) & ~problem.left_out


def _scores(data: Measurements, sizes: Floats, floor: Floats, limit: float) -> Floats:
    """How many sigmas out each row is: its own, or its pass's scatter if that is larger."""
    sigmas = np.maximum(data.sigmas if data.weight_factor is None else LEAST_SCATTER, floor)
    if data.weight_factor is not None:
        sigmas = np.maximum(sigmas, SIGMA_PER_MEDIAN * np.median(sizes))
    ratios = sizes / sigmas
    usual = max(1.0, SIGMA_PER_MEDIAN * float(np.median(ratios)))
    medians, counts = pass_medians(data.passes, ratios)
    scatter = np.where(counts >= FEWEST_POINTS, SIGMA_PER_MEDIAN * medians, usual)
    # A pass that is mostly outliers even at the widest scatter earns no allowance: what it kept would be bad too.
    is_wild = scatter > SIGMA_PER_MEDIAN * limit * WIDEST_PASS * usual
    return ratios / np.where(is_wild, usual, np.clip(scatter, 1.0, WIDEST_PASS * usual))


def _scores_by_noise(data: Measurements, ratios: Floats, used: Mask) -> Floats:
    """From sizes in units of the link's noise. Rejected points have no say in the scatter, however many they are."""
    if not used.any():
        return ratios
    usual = max(1.0, SIGMA_PER_MEDIAN * float(np.median(ratios[used])))
    if data.weight_factor is None:
        return ratios / usual
    by_pass = np.ones(data.passes.max() + 1)
    by_pass[data.passes[used]] = SIGMA_PER_MEDIAN * pass_medians(data.passes[used], ratios[used])[0]
    return ratios / np.maximum(usual, np.minimum(by_pass[data.passes], RMS_PER_NOISE))


def _is_lone(data: Measurements, residuals: Floats, fitting: Mask) -> Mask:
    """The one or two points that fit, in a long pass of wild ones. They do so by chance, or by pulling the fit."""
    is_long = np.bincount(data.passes) >= 2 * FEWEST_POINTS
    lone = (is_long & (np.bincount(data.passes, fitting) < SHORTEST_RUN))[data.passes] & fitting
    if not lone.any():
        return lone
    return lone & ~np.isin(data.passes, data.passes[smooth_runs(data, residuals, data.sigmas, ~fitting)])


def _sigmas(problem: Problem, used: Mask, residuals: Floats) -> Floats:
    sigmas = np.empty(len(residuals))
    for data, rows in zip(problem.data, problem.slices, strict=True):
        sigmas[rows] = data.sigmas
        if data.weight_factor is not None and used[rows].any():
            squares, counts = (np.bincount(data.passes, used[rows] * each) for each in (residuals[rows] ** 2, 1.0))
            variances = np.where(counts >= FEWEST_POINTS, squares / np.maximum(counts, 1), squares.sum() / counts.sum())
            sigmas[rows] = data.weight_factor * np.maximum(np.sqrt(variances), LEAST_SCATTER)[data.passes]
    return sigmas

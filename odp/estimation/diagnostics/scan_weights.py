"""Weights for searching the residuals. A fit's own can hide a signal: it rejects the points, or blames their pass."""

import numpy as np

from odp.core.arrays import Floats
from odp.estimation.editing.noise import SIGMA_PER_MEDIAN, link_noise, smooth_runs
from odp.estimation.editing.weights import Weighting
from odp.estimation.linearization import Linearization
from odp.estimation.problem import Problem

_RMS_PER_SCATTER = 1.5
"""A pass's RMS counts as noise up to this many times its scatter from point to point."""
_LEAST_MARGIN = 1.2
_BLOCK_POINTS = (1, 4, 16, 64, 256, 1024)
_FEWEST_BLOCKS = 8
_MEDIAN_ERROR = 1.17
"""The relative error of a sigma that is taken from the median of n sizes, times √n."""


def reopened(linearization: Linearization, weighting: Weighting) -> Weighting:
    """With smooth runs of rejected points put back, and each pass weighed by its scatter from point to point."""
    problem, sigmas, used = linearization.problem, weighting.sigmas.copy(), weighting.used.copy()
    for data, rows in zip(problem.data, problem.slices, strict=True):
        residuals, noise = linearization.residuals[rows], data.sigmas
        if data.weight_factor is not None:
            noise = link_noise(data, residuals)
            sigmas[rows] = np.minimum(sigmas[rows], data.weight_factor * _RMS_PER_SCATTER * noise)
        used[rows] |= smooth_runs(data, residuals, noise, ~used[rows])
    return Weighting(sigmas, used & ~problem.left_out)


def without_margin(linearization: Linearization, weighting: Weighting) -> Weighting | None:
    """With each pass that is weighted by its own RMS weighted by its noise alone. None if there is no such pass."""
    problem, sigmas = linearization.problem, weighting.sigmas.copy()
    for data, rows in zip(problem.data, problem.slices, strict=True):
        if data.weight_factor is not None:
            noise = link_noise(data, linearization.residuals[rows], weighting.used[rows])
            sigmas[rows] = np.minimum(sigmas[rows], _LEAST_MARGIN * noise)
    return None if np.array_equal(sigmas, weighting.sigmas) else Weighting(sigmas, weighting.used)


def noise_factors(problem: Problem, weighting: Weighting, residuals: Floats, errors: float = 0.0) -> Floats:
    """For each row, how much its kind's sigmas must grow to cover the scatter of its means, over any length of time.

    White noise at its stated sigma gives 1. Noise that wanders gives more, since its means shrink too slowly.
    Each scatter is first lowered by so many of its own standard `errors`.
    """
    factors = np.ones(len(residuals))
    for data, rows in zip(problem.data, problem.slices, strict=True):
        series = data.passes * len(data.components) + np.arange(len(data)) % len(data.components)
        order = np.lexsort((data.times_s, series))
        order = order[weighting.used[rows][order]]
        series, normalized = series[order], (residuals / weighting.sigmas)[rows][order]
        places = np.arange(len(order)) - np.searchsorted(series, series)
        for length in _BLOCK_POINTS:
            starts = np.flatnonzero(places % length == 0)
            if len(starts) >= _FEWEST_BLOCKS:
                sums = np.add.reduceat(normalized, starts) / np.sqrt(np.diff(starts, append=len(order)))
                scatter = SIGMA_PER_MEDIAN * np.median(np.abs(sums)) / (1 + errors * _MEDIAN_ERROR / len(sums) ** 0.5)
                factors[rows] = max(factors[rows.start], scatter)
    return factors

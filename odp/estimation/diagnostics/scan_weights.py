"""The weights of the scan for events. A fit's own can hide one: it rejects the points, or blames their pass."""

import numpy as np

from odp.core.arrays import Floats, Ints, Mask
from odp.estimation.editing.weights import FEWEST_POINTS, LEAST_SCATTER, SIGMA_PER_MEDIAN, Weighting, pass_medians
from odp.estimation.linearization import Linearization
from odp.estimation.problem import Problem

_SHORTEST_RUN = 3
"""So many rejected points in a row, all to one side, may be a signal."""
_RMS_PER_SCATTER = 1.5
"""A pass's RMS counts as noise up to this many times its scatter from point to point."""
_BLOCK_POINTS = (1, 4, 16, 64, 256, 1024)
_FEWEST_BLOCKS = 8


def reopened(linearization: Linearization, weighting: Weighting) -> Weighting:
    """With runs of rejected points put back, and each pass weighed by its scatter from point to point."""
    problem, sigmas, used = linearization.problem, weighting.sigmas.copy(), weighting.used.copy()
    for data, rows in zip(problem.data, problem.slices, strict=True):
        if len(data.components) == 1:
            order = np.lexsort((data.times_s, data.passes))
            passes, own = data.passes[order], rows.start + order
            used[own] |= _in_runs(passes, np.sign(linearization.residuals[own]) * ~used[own])
            if data.weight_factor is not None:
                scatter = _scatter(passes, linearization.residuals[own])
                sigmas[own] = np.minimum(sigmas[own], data.weight_factor * _RMS_PER_SCATTER * scatter)
    return Weighting(sigmas, used)


def _in_runs(passes: Ints, sides: Floats) -> Mask:
    runs = np.cumsum(np.append(False, (np.diff(passes) != 0) | (np.diff(sides) != 0)))
    return np.bincount(runs)[runs] >= _SHORTEST_RUN


def _scatter(passes: Ints, residuals: Floats) -> Floats:
    """For each row, its pass's noise or its kind's, whichever is larger. Neither a step nor a slope changes it."""
    inside = np.flatnonzero(passes[:-2] == passes[2:])
    if len(inside) < FEWEST_POINTS:
        return np.full(len(passes), np.inf)
    bends = np.abs(np.diff(residuals, 2))[inside] * SIGMA_PER_MEDIAN / np.sqrt(6)
    by_pass = np.zeros(passes.max() + 1)
    by_pass[passes[inside]] = pass_medians(passes[inside], bends)[0]
    return np.maximum(by_pass[passes], max(np.median(bends), LEAST_SCATTER))


def noise_factors(problem: Problem, weighting: Weighting, residuals: Floats) -> Floats:
    """For each row, how much its kind's sigmas must grow to cover the scatter of its means, over any length of time.

    White noise at its stated sigma gives 1. Noise that wanders gives more, since its means shrink too slowly.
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
                factors[rows] = max(factors[rows.start], SIGMA_PER_MEDIAN * np.median(np.abs(sums)))
    return factors

"""Runs of bad points. They drag a least-squares fit, and so widen the scatter that each would be judged by."""

from dataclasses import replace

import numpy as np

from odp.core.arrays import Mask
from odp.estimation.linearization import LinearFit, Linearization
from odp.estimation.weights import Weighting, settle

_ROUNDS = 12
_CAUCHY_SIGMAS = 2.385
"""The usual width, which loses 5 % on Gaussian noise."""
_LARGEST_SHARE = 0.25
"""Of a kind's points. More than this is no burst."""


def without_bursts(here: Linearization, weighting: Weighting, fit: LinearFit) -> tuple[Weighting, LinearFit] | None:
    """Reject what stands out from a robust fit. None unless those are few, and the rest then fit as noise would."""
    problem, weights = here.problem, weighting.weights(here.residuals)
    limit, judged = problem.arc.filter.outlier_sigmas, np.zeros(len(weights), dtype=bool)
    for data, rows in zip(problem.data, problem.slices, strict=True):
        judged[rows] = data.editable and data.weight_factor is None and problem.arc.filter.edit_outliers
    sizes = judged * weights * np.abs(fit.residuals)
    if weighting.strict or not np.any(sizes > limit):
        return None
    for _ in range(_ROUNDS):
        sizes = judged * weights * np.abs(here.solve(weights / np.hypot(1.0, sizes / _CAUCHY_SIGMAS)).residuals)
    if not _are_few(here, sizes > limit):
        return None
    better, fit = settle(here, replace(weighting, used=weighting.used & (sizes <= limit), strict=True))
    count = np.count_nonzero(better.weights())
    is_noise = fit.posterior.cost <= count + 5 * np.sqrt(2 * count)
    return (better, fit) if is_noise and _are_few(here, weighting.used & ~better.used) else None


def _are_few(here: Linearization, dropped: Mask) -> bool:
    return bool(dropped.any()) and all(dropped[rows].mean() <= _LARGEST_SHARE for rows in here.problem.slices)

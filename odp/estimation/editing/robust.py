"""A fit that bad data cannot drag, even when they are most of their kind.

Bad points widen the scatter that each would be judged by, so here the measure is the noise of the link. The loss is
Cauchy's, made narrower step by step (graduated non-convexity): each row's weight in the sum of squares is

    1 / (σ² (1 + (r / k σ)²))        with k falling from the largest residual, in sigmas, to 2.385

What then lies beyond the outlier limit is rejected, and the rest is fitted by least squares.
Reference: Blake and Zisserman (1987), Visual Reconstruction.
"""

from dataclasses import replace

import numpy as np

from odp.core.arrays import Floats, Mask
from odp.estimation.editing.noise import LONGEST_RUNS, SHORTEST_RUN, could_be_motion, link_noise, smooth_runs
from odp.estimation.editing.weights import RMS_PER_NOISE, Weighting, edit_and_reweight
from odp.estimation.linearization import LinearFit, Linearization

_WIDEST_SIGMAS, _NARROWEST_SIGMAS = 1000.0, 2.385
"""The narrowest is the usual width, which loses 5 % on Gaussian noise."""
_NARROWING = 2.5
_LAST_ROUNDS = 4
_GROSS_SIGMAS = 30.0
_MOST_WILD, _FEWEST_LEFT = 0.8, 100
_LOOSE_FIT = 3.0
"""Once gross points are gone, the rest need only fit to this many sigmas: they may have a lesser fault too."""


def robust_fit(here: Linearization, weighting: Weighting, fit: LinearFit) -> tuple[Weighting, LinearFit] | None:
    """None if least squares has kept nothing suspect, or if what is suspect may be the model's fault."""
    problem, limit = here.problem, here.problem.settings.outlier_sigmas
    if not problem.settings.edit_outliers or not problem.data:
        return None
    noise, judged, allowance = _yardsticks(here, fit.residuals)
    weights = replace(Weighting.first(problem), sigmas=allowance * noise, withheld=weighting.withheld).weights(
        here.residuals
    )
    sizes = judged * weights * np.abs(fit.residuals)
    if not np.any(sizes[weighting.used] > limit):
        return None
    for width in _widths(sizes.max()):
        residuals = here.solve(weights / np.hypot(1.0, sizes / width)).residuals
        sizes = judged * weights * np.abs(residuals)
    sigmas, outside = np.minimum(weighting.sigmas, allowance * noise), sizes > limit

    def without(rows: Mask) -> tuple[Weighting, LinearFit]:
        return edit_and_reweight(here, Weighting(sigmas, ~problem.left_out & ~rows, weighting.withheld, noise))

    if _may_go(here, residuals, noise, outside):
        better, fit = without(outside)
        dropped = weighting.used & ~better.used
        is_allowed = dropped.any() and _may_go(here, fit.residuals, noise, ~better.used & ~problem.left_out)
        if is_allowed and _is_noise(fit, weights, dropped):
            return better, fit
    # No force scatters points wildly, so those can go whatever else is wrong.
    wild = (sizes > _GROSS_SIGMAS) & ~_moving(here, residuals, noise, outside)
    if np.count_nonzero(wild & weighting.used) < SHORTEST_RUN:
        return None
    better, fit = without(wild)
    return (better, fit) if better.used[wild & weighting.used].mean() < 0.5 and _leaves_enough(wild) else None


def _leaves_enough(dropped: Mask) -> bool:
    """Some wild points always fit by chance, but not so many."""
    return bool(dropped.mean() < 0.5 or (dropped.mean() < _MOST_WILD and np.count_nonzero(~dropped) >= _FEWEST_LEFT))


def _is_noise(fit: LinearFit, weights: Floats, dropped: Mask) -> bool:
    """Whether what a fit has kept is as small as these weights say, with what its a priori adds."""
    sizes, count = weights * np.abs(fit.residuals), np.count_nonzero(fit.weights)
    cost = fit.posterior.cost + np.sum(sizes[fit.weights > 0] ** 2) - np.sum((fit.weights * fit.residuals) ** 2)
    is_gross = np.median(sizes[dropped]) > _GROSS_SIGMAS
    return bool(cost <= (_LOOSE_FIT**2 if is_gross else 1) * (count + 5 * np.sqrt(2 * count)))


def _moving(here: Linearization, residuals: Floats, noise: Floats, dropped: Mask) -> Mask:
    """The dropped rows that a move of the spacecraft could account for. An image always could."""
    return np.concatenate(
        [
            smooth_runs(data, residuals[rows], noise[rows], dropped[rows]) & could_be_motion(data, residuals[rows])
            if data.bias_kind
            else dropped[rows]
            for data, rows in zip(here.data, here.problem.slices, strict=True)
        ]
    )


def _yardsticks(here: Linearization, residuals: Floats) -> tuple[Floats, Mask, Floats]:
    """For each row: its noise, whether it may be rejected, and how many times that noise a sound pass's RMS may be."""
    noise, judged, allowance = np.empty(len(residuals)), np.empty(len(residuals), dtype=bool), np.ones(len(residuals))
    for data, rows in zip(here.problem.data, here.problem.slices, strict=True):
        noise[rows], judged[rows] = data.sigmas, data.editable
        if data.weight_factor is not None:
            noise[rows], allowance[rows] = link_noise(data, residuals[rows]), RMS_PER_NOISE
    return noise, judged, allowance


def _widths(largest: float) -> list[float]:
    steps = int(np.log(min(largest, _WIDEST_SIGMAS) / _NARROWEST_SIGMAS) / np.log(_NARROWING))
    return [_NARROWEST_SIGMAS * _NARROWING ** max(step, 0) for step in range(steps, -_LAST_ROUNDS, -1)]


def _may_go(here: Linearization, residuals: Floats, noise: Floats, dropped: Mask) -> bool:
    """Not if it may be the spacecraft that has moved. Then good data would go, and the search for events must decide.

    The signs are smooth runs: at the ends of two kinds of data; or at two stations, if long or in Doppler and range.
    """
    endings, largest_share, stations, quantities = 0, 0.0, set[str](), set[object]()
    moving = _moving(here, residuals, noise, dropped)
    for data, rows in zip(here.data, here.problem.slices, strict=True):
        if data.bias_kind and (smooth := moving[rows]).any():
            endings, largest_share = endings + smooth[data.times_s.argmax()], max(largest_share, smooth.mean())
            stations |= {data.source_names[each] for each in np.unique(data.sources[smooth])}
            quantities.add(data.bias_kind)
    is_widespread = len(stations) > 1 and (len(quantities) > 1 or largest_share > LONGEST_RUNS)
    return bool(dropped.any() and moving.mean() < 0.5) and _leaves_enough(dropped) and endings < 2 and not is_widespread

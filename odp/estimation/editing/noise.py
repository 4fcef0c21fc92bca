"""The data's own noise, from point to point. No error of the model changes it, so it is the measure of a misfit.

White noise of sigma σ gives second differences of sigma √6 σ, and neither an offset nor a slope adds to them.
"""

import numpy as np

from odp.core.arrays import Floats, Ints, Mask
from odp.measurements.base import FaultKind, Measurements

FEWEST_POINTS = 5
"""A pass with fewer takes the scatter of its whole kind."""
SIGMA_PER_MEDIAN = 1.4826
LEAST_SCATTER = 1e-4
"""In the data's unit: about the rounding error."""
WIDEST_PASS = 30.0
"""A pass whose scatter is more than this many times its kind's is not merely noisy."""
SHORTEST_RUN = 3
"""So many bad points in a row, all to one side, may be a signal."""
LONGEST_RUNS = 0.25
"""Of the data. If more are rejected though they follow smooth curves, it may be the model that is wrong."""
_LARGEST_DV_MM_S = 1e4
"""Nothing larger happens to a spacecraft unnoticed."""
_LEANING_SIGMAS = 2.0
_LONG_PASS = 200
_SPIKE = 10.0
"""A point this many times the size of both its neighbours is no part of their run."""


def pass_medians(passes: Ints, values: Floats) -> tuple[Floats, Ints]:
    """For each row, the median of its pass, and how many rows that has."""
    counts = np.bincount(passes)
    if len(passes) > _LONG_PASS * len(counts):  # a partition of each is quicker than one sort of all
        each = np.split(values[np.argsort(passes, kind="stable")], np.cumsum(counts)[:-1])
        medians = [np.partition(own, len(own) // 2)[len(own) // 2] if len(own) else 0.0 for own in each]
        return np.array(medians)[passes], counts[passes]
    middles = np.cumsum(counts) - (counts + 1) // 2
    return values[np.lexsort((values, passes))][middles[passes]], counts[passes]


def in_pass_order(data: Measurements, chosen: Mask | None = None) -> Ints:
    """The rows, or the chosen ones, pass by pass and in time."""
    order = np.lexsort((data.times_s, data.passes))
    return order if chosen is None else order[chosen[order]]


def pass_scatter(data: Measurements, residuals: Floats, chosen: Mask | None = None) -> tuple[Floats, Ints]:
    """For each row, its pass's scatter from point to point, and how many second differences give that."""
    order = in_pass_order(data, chosen)
    passes, (scatter, counts) = data.passes[order], np.zeros((2, data.passes.max(initial=0) + 1))
    if len(inside := np.flatnonzero(passes[:-2] == passes[2:])):
        bends = np.abs(np.diff(residuals[order], 2))[inside] * SIGMA_PER_MEDIAN / np.sqrt(6)
        scatter[passes[inside]], counts[passes[inside]] = pass_medians(passes[inside], bends)
    return scatter[data.passes], counts[data.passes].astype(np.int64)


def link_noise(data: Measurements, residuals: Floats, chosen: Mask | None = None) -> Floats:
    """For each row, its pass's noise or its kind's, whichever is larger, and never more than a working link has.

    Where the points are too few to tell, or all are worse than that, it is the data's own sigma.
    """
    if data.worst_noise is None:
        return data.sigmas
    scatter, counts = pass_scatter(data, residuals, chosen)
    sound = (counts > 0) & (scatter <= data.worst_noise)
    if np.count_nonzero(sound) < FEWEST_POINTS + 2:
        return data.sigmas
    usual = max(float(np.median(scatter[sound])), LEAST_SCATTER)
    return np.where(sound & (scatter <= WIDEST_PASS * usual), np.maximum(scatter, usual), usual)


def could_be_motion(data: Measurements, residuals: Floats) -> Mask:
    """Doppler that is off by hundreds of m/s is another signal, such as the spacecraft's own oscillator."""
    return np.abs(residuals) < (_LARGEST_DV_MM_S if data.bias_kind is FaultKind.DOPPLER_BIAS else np.inf)


def smooth_runs(data: Measurements, residuals: Floats, noise: Floats, rejected: Mask) -> Mask:
    """The rejected rows that follow a curve, as a force or a steady fault would make them, and noise would not."""
    smooth = np.zeros(len(data), dtype=bool)
    if len(data.components) > 1 or not rejected.any():
        return smooth
    order = in_pass_order(data)
    passes, sizes = data.passes[order], np.abs(residuals[order])
    sides = np.sign(residuals[order]) * (rejected[order] | (sizes > _LEANING_SIGMAS * noise[order]))
    runs = np.cumsum(np.append(False, (np.diff(passes) != 0) | (np.diff(sides) != 0)))
    neighbours = np.maximum(np.append(sizes[1:], 0.0), np.append(0.0, sizes[:-1]))
    smooth[order] = (np.bincount(runs)[runs] >= SHORTEST_RUN) & (sizes <= _SPIKE * neighbours)
    # Wild points fall to one side by chance, but then they differ from each other by as much as from zero.
    order = in_pass_order(data, rejected)
    passes, own = data.passes[order], residuals[order]
    if len(inside := np.flatnonzero(passes[:-1] == passes[1:])):
        shares = np.abs(np.diff(own))[inside] / np.maximum(np.abs(own[inside]), np.abs(own[inside + 1]))
        smooth &= ~np.isin(data.passes, passes[inside][pass_medians(passes[inside], shares)[0] > 0.5])
    return smooth & rejected

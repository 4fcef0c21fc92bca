"""The search for the one impulse, or span of thrust, that best explains a fit's residuals.

A fixed grid of candidates gives the significance, and finer ones about the best then give its times. A grid of bounded
size keeps the cost linear in data and batches.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy.special import chdtri, erfcx

from odp.core.arrays import Floats
from odp.core.parameters import Values
from odp.dynamics.model import Dynamics
from odp.dynamics.propagation.propagator import impulse_time_s
from odp.estimation.diagnostics.candidates import Candidates, Trials
from odp.estimation.diagnostics.scan_weights import noise_factors, reopened
from odp.estimation.editing.weights import Weighting, edit_and_reweight
from odp.estimation.filter.staging import craft_span_s
from odp.estimation.linearization import Linearization

_IMPULSE_TIMES, _THRUST_TIMES, _FINER_TIMES = 128, 40, 15
_MOST_OWN = 64
_MOST_REFINEMENTS = 8
_ALLOWED = 11.0
"""The data allow any time whose χ² is within this of the best: about 99 % for the time of a step."""
_AS_GOOD = 4.0
_SPAN_MARGIN = 16.0
"""A span can mimic an impulse, so it must beat the best one by this much χ²."""
_NONLINEAR = 1e-4
"""This part of a large event's χ² may be left over only because the scan is linear."""
_ROUGH_GAIN = 400.0
"""An event that explains only a part is described as if its χ² were at most this."""
_FINEST_S = 1.0


@dataclass(frozen=True)
class ScanEvent:
    times_s: Floats
    """Its start and end, which are the same for an impulse."""
    allowed_s: Floats
    """(2, 2): the earliest and the latest start, and the same for the end."""
    dv_km_s: Floats
    covariance: Floats
    """Of the Δv, at those times."""
    sigma_km_s: float
    """The prior sigma that it was given."""
    gain: float
    """The fall in χ²."""


@dataclass(frozen=True)
class Scan:
    tried: Candidates
    grid_size: int
    log_chance: float
    """The log of an upper bound on the chance that noise alone gives so good a candidate, anywhere on the grid."""
    event: ScanEvent | None = None
    more: bool = False
    """Whether the residuals hold more than the event, if any, and noise of their weights can explain."""
    noise_factors: Floats | None = None
    """For each row, if the sigmas were judged anew."""
    restored: int = 0
    """How many rejected rows the event accounts for."""


def log_chance(gain: float, candidates: int) -> float:
    """Bonferroni's bound. Under noise alone, each candidate's gain is at most a χ² of three degrees of freedom."""
    return min(0.0, float(np.log(candidates * (erfcx(np.sqrt(gain / 2)) + np.sqrt(2 * gain / np.pi))) - gain / 2))


def gain_needed(chance: float, candidates: int) -> float:
    return float(chdtri(3, chance / candidates))


def thrusting_s(dynamics: Dynamics, values: Values) -> dict[str, Floats]:
    """The start and end of each burn, thrust, profile and impulse that an arc models."""
    epoch_tdb_s = dynamics.arc.epoch
    spans_s = {segment.path: segment.times_s(values, epoch_tdb_s)[[0, -1]] for segment in dynamics.thrusting.segments}
    return spans_s | {jump.path: np.full(2, impulse_time_s(jump, values, epoch_tdb_s)) for jump in dynamics.impulses}


class EventSearch:
    def __init__(self, linearization: Linearization) -> None:
        self._here = linearization
        _, seen_s = craft_span_s(linearization.gradient, linearization.trajectory.end_s)
        self._seen_s = np.sort(seen_s[seen_s > _FINEST_S])

    @cached_property
    def _trials(self) -> Trials:
        return Trials(self._here)

    @cached_property
    def _grid_s(self) -> Floats:
        here, seen_s = self._here, self._seen_s
        impulses_s, edges_s = (_spread_s(here, seen_s, count) for count in (_IMPULSE_TIMES, _THRUST_TIMES))
        # An error in the arc's own thrusting hides in that parameter. Only a candidate at the same times draws it out.
        own_s = np.reshape(list(thrusting_s(here.problem.dynamics, here.values).values()), (-1, 2))
        own_s = np.clip(own_s[(own_s[:, 1] >= 0) & (own_s[:, 0] < seen_s[-1])][:_MOST_OWN], 0.0, seen_s[-1])
        return np.vstack([np.column_stack([impulses_s, impulses_s]), _spans_s(edges_s, edges_s), own_s])

    def scan(self, weighting: Weighting) -> Scan | None:
        """None if no data depend on the spacecraft's path."""
        if not len(self._seen_s):
            return None
        return _judge(self._trials, self._grid_s, reopened(self._here, weighting), weighting)

    def strongest(self, weights: Floats, least_gain: float) -> ScanEvent | None:
        """The best event with these weights, if the grid has one that is significant and gains so much."""
        if not len(self._seen_s):
            return None
        grid = self._trials.of(weights, self._grid_s)
        if grid.gains.max() < max(
            least_gain, gain_needed(self._here.problem.settings.scan_false_alarm, len(self._grid_s))
        ):
            return None
        return _locate(partial(self._trials.of, weights), grid)[1]

    def effect(self, times_s: Floats, dv_km_s: Floats) -> Floats:
        """An event's share of every residual."""
        return self._trials.response.effect(times_s[0], times_s[1], dv_km_s)


def _judge(trials: Trials, grid_s: Floats, opened: Weighting, fitted: Weighting) -> Scan:
    """Search with weights that hide nothing. Then judge the find with the weights of a fit that holds it."""
    here, size = trials.linearization, len(grid_s)
    needed, open_weights = gain_needed(here.problem.settings.scan_false_alarm, size), opened.weights(here.residuals)
    grid = trials.of(open_weights, grid_s)
    if grid.gains.max() < needed:
        return Scan(grid, size, log_chance(grid.gains.max(), size))

    _, event = _locate(partial(trials.of, open_weights), grid)
    after = trials.without(event.times_s, event.dv_km_s)
    weighting, fit = edit_and_reweight(after.linearization, opened)
    put_back = opened.used & ~fitted.used
    if put_back.any() and weighting.used[put_back].mean() < 0.5:
        # They are bad after all, and may have drawn the search away from a real event.
        return _judge(trials, grid_s, replace(opened, used=opened.used & (fitted.used | weighting.used)), fitted)

    factors = noise_factors(here.problem, weighting, fit.residuals)
    weights = weighting.weights(here.residuals) / factors
    grid = trials.of(weights, grid_s)
    result = Scan(grid, size, log_chance(grid.gains.max(), size), more=True, noise_factors=factors)
    if grid.gains.max() < needed:
        return result
    left = after.of(open_weights, grid_s).gains.max()
    more = bool(left > max(needed, _NONLINEAR * event.gain))
    if more:
        # A candidate of the wrong shape would have sharp times and a sharp Δv, all wrong.
        doubted = partial(trials.of, open_weights, doubt=max(left / needed, event.gain / _ROUGH_GAIN))
        tried, event = _locate(doubted, doubted(grid_s))
    else:
        tried, event = _locate(partial(trials.of, weights), grid)
    return replace(result, tried=tried, event=event, more=more, restored=int(weighting.used[put_back].sum()))


def _locate(try_out: Callable[[Floats], Candidates], tried: Candidates) -> tuple[Candidates, ScanEvent]:
    """Add finer candidates about the best of each kind, until the times that the data allow stop narrowing."""
    widths_s, bests = np.full((2, 2), np.inf), np.zeros(2)
    for _ in range(_MOST_REFINEMENTS):
        finer_s = []
        for index, kind in enumerate(_by_kind(tried)):
            around_s = _bracket_s(kind, 2)
            if kind.gains.max() > bests[index] + 1 or (np.ptp(around_s, axis=1) < widths_s[index] / 2).any():
                widths_s[index], bests[index] = np.ptp(around_s, axis=1), kind.gains.max()
                finer_s.append(_finer_s(around_s, kind.impulsive[0]))
        if not finer_s:
            break
        tried = tried.joined(try_out(np.vstack(finer_s)))
    impulses, spans = _by_kind(tried)
    return tried, _best(spans if spans.gains.max() > impulses.gains.max() + _SPAN_MARGIN else impulses)


def _by_kind(tried: Candidates) -> tuple[Candidates, Candidates]:
    return tried.some(tried.impulsive), tried.some(~tried.impulsive)


def _finer_s(around_s: Floats, impulsive: bool) -> Floats:
    starts_s, ends_s = (np.unique(np.linspace(a, b, _FINER_TIMES * (1 + 2 * impulsive)).round()) for a, b in around_s)
    return np.column_stack([starts_s, starts_s]) if impulsive else _spans_s(starts_s, ends_s)


def _spread_s(linearization: Linearization, seen_s: Floats, count: int) -> Floats:
    """Times from the epoch to the last datum: some evenly, some with the data, and some where the orbit is fast."""
    knots_s = linearization.sensitivity.knots_s
    knots_s = np.append(knots_s[knots_s < seen_s[-1]], seen_s[-1])
    times_s = np.union1d(knots_s, seen_s)
    by_data, by_steps = (np.interp(times_s, each, np.arange(len(each)) / len(each)) for each in (seen_s, knots_s))
    shares = 2 * times_s / times_s[-1] + 2 * by_data + by_steps
    return np.unique(np.interp(np.linspace(0.0, shares[-1], count), shares, times_s).round())


def _spans_s(starts_s: Floats, ends_s: Floats) -> Floats:
    pairs_s = np.stack(np.meshgrid(starts_s, ends_s), axis=2).reshape(-1, 2)
    return pairs_s[pairs_s[:, 0] < pairs_s[:, 1]]


def _bracket_s(tried: Candidates, beyond: int) -> Floats:
    """The starts and the ends that the data allow, widened by so many of the times that were tried."""
    allowed_s, bracket_s = tried.times_s[tried.gains >= tried.gains.max() - _ALLOWED], np.empty((2, 2))
    for side in range(2):
        times_s = np.unique(tried.times_s[:, side])
        places = np.searchsorted(times_s, [allowed_s[:, side].min(), allowed_s[:, side].max()])
        bracket_s[side] = times_s[np.clip(places + np.array([-beyond, beyond]), 0, len(times_s) - 1)]
    return bracket_s


def _best(tried: Candidates) -> ScanEvent:
    """Of those that are as good as the best, the most central: across a gap in tracking, noise would pick an edge."""
    allowed_s, sigma_km_s = _bracket_s(tried, 1), tried.sigma_km_s
    distances_s = np.abs(tried.times_s - allowed_s.mean(axis=1)).sum(axis=1)
    best = np.argmin(np.where(tried.gains >= tried.gains.max() - _AS_GOOD, distances_s, np.inf))
    covariance = np.linalg.inv(tried.information[best] + np.eye(3) / sigma_km_s**2)
    return ScanEvent(
        tried.times_s[best], allowed_s, covariance @ tried.scores[best], covariance, sigma_km_s, tried.gains[best]
    )

"""How much of the residuals each of some impulses and thrusts would explain, if it were added to the fit.

Their partials go through the filter beside the residuals, under the same orthogonal transformations. The rows that
the filter then drops are what no parameter and no stochastic batch can absorb. In those rows each candidate is a
least-squares problem with three unknowns.
"""

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from odp.core.arrays import Floats, Mask
from odp.dynamics.partials.impulse_response import Columns, ImpulseResponse
from odp.estimation.filter.srif import Block, Stage, run_filter, split_triangle, triangle
from odp.estimation.linearization import Linearization

_SIZES_KM_S = (1e-5, 1e-4, 1e-3, 1e-2)
"""The prior sigmas that an event may have. Without one, any Δv could be put along an axis that the data hardly see."""
_CHUNK_ROWS = 768


@dataclass(frozen=True)
class Candidates:
    times_s: Floats
    """(candidates, 2): the start and the end, which are the same for an impulse."""
    information: Floats
    """(candidates, 3, 3), for the J2000 Δv in km/s."""
    scores: Floats
    """(candidates, 3): the information times the Δv that fits best."""

    @property
    def impulsive(self) -> Mask:
        return self.times_s[:, 0] == self.times_s[:, 1]

    def some(self, which: Mask) -> "Candidates":
        return Candidates(self.times_s[which], self.information[which], self.scores[which])

    def joined(self, other: "Candidates") -> "Candidates":
        pairs = (self.times_s, other.times_s), (self.information, other.information), (self.scores, other.scores)
        return Candidates(*map(np.concatenate, pairs))

    @cached_property
    def _principal(self) -> tuple[Floats, Floats]:
        strengths, axes = np.linalg.eigh(self.information)
        return np.maximum(strengths, 0.0), (self.scores[:, None] @ axes)[:, 0]

    @cached_property
    def sigma_km_s(self) -> float:
        """The prior sigma on each axis of the Δv: the least that does most of what any does, and covers what is seen.

        A vast Δv across the line of sight can mimic a small thrust along it, and often fits a little better.
        """
        strengths, scores = self._principal
        most = self._gains(_SIZES_KM_S[-1]).max()
        for sigma_km_s in _SIZES_KM_S:
            gains = self._gains(sigma_km_s)
            best = np.argmax(gains)
            seen = strengths[best] > sigma_km_s**-2
            if gains[best] >= most / 2 and (np.abs(scores[best]) <= 3 * sigma_km_s * strengths[best])[seen].all():
                break
        return sigma_km_s

    @cached_property
    def gains(self) -> Floats:
        """The fall in χ² that each would bring."""
        return self._gains(self.sigma_km_s)

    def _gains(self, sigma_km_s: float) -> Floats:
        strengths, scores = self._principal
        return np.sum(scores**2 / (strengths + sigma_km_s**-2), axis=1)


class Trials:
    """A fit's last linearization, ready to try candidates on."""

    def __init__(self, linearization: Linearization) -> None:
        problem = linearization.problem
        self.response = ImpulseResponse(linearization.sensitivity, linearization.gradient)
        # A considered parameter's error is no event, so here it absorbs what it can too.
        prior = replace(problem.prior, considered=np.zeros_like(problem.prior.considered))
        self.linearization = copy(linearization)
        self.linearization.problem = replace(problem, prior=prior)
        self.linearization.staging = linearization.data_staging
        alone = prior.update(np.empty((0, problem.parameters.width + 1)), linearization.vector)
        self._prior_rows = np.linalg.solve(
            alone.sqrt_covariance, np.column_stack([np.eye(len(alone.step)), alone.step])
        )

    def of(self, weights: Floats, times_s: Floats, doubt: float = 1.0) -> Candidates:
        """Try the candidates with these (candidates, 2) starts and ends. Spans cost by their distinct times.

        `doubt` multiplies every variance of the fit: the data's, the priors' and the stochastics'.
        """
        impulsive = times_s[:, 0] == times_s[:, 1]
        edges_s, places = np.unique(times_s[~impulsive], return_inverse=True)
        count = 3 * int(impulsive.sum())
        information, scores = np.zeros((len(times_s), 3, 3)), np.zeros((len(times_s), 3))
        thrusts = np.zeros((0, 3 * len(edges_s) + 1))

        def gather(rows: Floats) -> None:
            nonlocal thrusts
            each = rows[:, :count].T.reshape(count // 3, 3, len(rows))
            information[impulsive] += each @ each.swapaxes(1, 2)
            scores[impulsive] += each @ rows[:, -1]
            thrusts = np.vstack([thrusts, rows[:, count:]])
            if len(thrusts) > 4 * thrusts.shape[1]:
                thrusts = triangle(thrusts)

        self._filter(weights, self.response.columns(times_s[impulsive, 0], edges_s), count + 3 * len(edges_s), gather)
        # A span is one endless thrust less another. They are nearly alike, so subtract before squaring.
        thrusts = triangle(thrusts)
        endless, (first, last) = thrusts[:, :-1].T.reshape(-1, 3, len(thrusts)), places.reshape(-1, 2).T
        spans = (endless[first] - endless[last]) / (edges_s[last] - edges_s[first])[:, None, None]
        information[~impulsive], scores[~impulsive] = spans @ spans.swapaxes(1, 2), spans @ thrusts[:, -1]
        return Candidates(times_s, information / doubt, scores / doubt)

    def without(self, times_s: Floats, dv_km_s: Floats) -> "Trials":
        """With one event's effect taken out of the residuals."""
        other = copy(self)
        other.linearization = copy(self.linearization)
        other.linearization.residuals = self.linearization.residuals - self.response.effect(
            times_s[0], times_s[1], dv_km_s
        )
        return other

    def _filter(self, weights: Floats, columns: Columns, count: int, dropped: Callable[[Floats], None]) -> None:
        """Run the filter with `count` more columns, and hand over each [columns, residuals] row that it drops."""
        here, width = self.linearization, self.linearization.problem.parameters.width
        weighted = np.empty(len(weights))

        def blocks(stage: Stage) -> Iterator[Block]:
            for block in stage.packed_blocks():
                firsts = range(0, len(block.rows), _CHUNK_ROWS)
                for chunk in [block] if block.runs else (block.some(slice(at, at + _CHUNK_ROWS)) for at in firsts):
                    chunk, weighted_residuals = _widened(chunk, columns, here.residuals, weights)
                    weighted[chunk.rows] = weighted_residuals
                    yield chunk

        def reduce(stack: Floats) -> Floats:
            kept, freed = split_triangle(stack, width)
            dropped(freed)
            return kept

        stages = [replace(stage, packed_blocks=partial(blocks, stage)) for stage in here.data_staging.stages]
        data = run_filter(stages, here.process, width + count, weighted, np.ones(len(weights)), reduce).constant
        prior = np.hstack([self._prior_rows[:, :-1], np.zeros((width, count)), self._prior_rows[:, -1:]])
        reduce(np.vstack([data, prior]))


def _widened(block: Block, columns: Columns, residuals: Floats, weights: Floats) -> tuple[Block, Floats]:
    """A block with more columns, and its residuals, both weighted. Dense data are first cut to fewer rows."""
    (picking, states), scales = columns(block.rows), weights[block.rows, None]
    partials, misses = np.hstack([block.varying, block.constant]), residuals[block.rows, None]
    if block.runs:
        rotated = block.weighted(partials, np.hstack([picking.toarray(), misses]), weights)
        own, added = (
            np.delete(rotated, np.s_[partials.shape[1] : -1], axis=1),
            rotated[:, partials.shape[1] : -1] @ states,
        )
    elif len(own := block.weighted(partials, misses, weights)) > 2 * (own.shape[1] + len(states)):
        own, picked = np.hsplit(triangle(np.hstack([own, picking.toarray() * scales])), [own.shape[1]])
        added = picked @ states
    else:
        added = picking @ states
        added *= scales
    varying, constant = np.hsplit(own[:, :-1], [block.varying.shape[1]])
    return Block(block.rows[: len(own)], np.hstack([constant, added]), varying), own[:, -1]

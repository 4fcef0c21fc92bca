"""The fault of the data that best explains a fit's residuals, weighed against every rival explanation.

The rivals are the other faults, an unmodelled impulse or thrust, and an error in an a priori value. All are judged by
the fall in χ² that they bring, with the same weights.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from odp.core.arrays import Floats, Mask
from odp.core.constants import MM_PER_KM
from odp.core.parameters import ParameterKind
from odp.dynamics.partials.impulse_response import ImpulseResponse
from odp.estimation.diagnostics.data_faults import Explanation, FaultSearch
from odp.estimation.diagnostics.influence import Effect, Response, Targets
from odp.estimation.diagnostics.passes import PassTable
from odp.estimation.diagnostics.scan import EventSearch, Scan, ScanEvent
from odp.estimation.diagnostics.scan_weights import noise_factors, reopened, without_margin
from odp.estimation.editing.weights import Weighting
from odp.estimation.filter.projection import Projection
from odp.estimation.linearization import LinearFit, Linearization
from odp.measurements.base import FaultKind

_FALSE_ALARM_SHARE = 0.7
"""Of the scan's own chance of a false alarm, which in practice it stays far below."""
_AS_LIKELY = np.log(30.0)
"""Another fault is a rival unless the best is this much less likely to come from noise."""
_CLEARLY_BETTER, _CLEARLY_WORSE = 16.0, 9.0
"""In χ², for a change to the model against a fault. It is free in more ways, so it must do better to win."""
_AS_GOOD = 5.0
"""A fault that falls further short of a change to the model is named beside it, and is not repaired."""
_LARGEST_GAIN = 1e5
"""A linear model cannot tell larger gains apart to within those margins, so they are scaled down to this."""
_APART_SIGMAS, _HARMFUL = 3.0, 1.5
_RESTORED_SHARE, _RESTORED_MEDIAN = 0.9, 1.5
_LEAST_SEEN = 3e-3
_MOST_OPENED = 8
_MOST_RIVALS = 3
_LEAST_SHARE = 0.2
"""Of a gross misfit. A fault that explains less is not its cause."""
_STATES = ParameterKind.SPACECRAFT_STATE, ParameterKind.MOON_STATE
_OF_THE_DATA = ParameterKind.TRACKING_BIAS, ParameterKind.MEDIA, ParameterKind.POINTING, ParameterKind.REPAIR


class Rival(NamedTuple):
    cause: Explanation | ScanEvent | str
    """Another fault, a change to the dynamics, or the path of a parameter whose a priori value is off."""
    apart: Effect
    """How far its targets lie from those of the best fault."""
    matters: bool
    """Whether to choose wrongly between the two would mislead."""


@dataclass(frozen=True)
class Suspect:
    explanation: Explanation
    effect: Effect
    """Of allowing for it, to first order."""
    rivals: list[Rival]
    """The explanations that the data cannot tell from it."""
    is_favoured: bool
    """Whether no change to the model does better, but by its greater freedom."""


class _Trial(NamedTuple):
    """A linear fit with some weights, and the faults that might explain its residuals, the likeliest first."""

    weights: Floats
    fit: LinearFit
    projection: Projection
    ranked: list[Explanation]
    temper: float


class Diagnosis:
    """A fit's last linearization, with all that the searches of its residuals share."""

    def __init__(self, here: Linearization, weighting: Weighting, fit: LinearFit) -> None:
        self.here, self.weighting, self.fit = here, weighting, fit
        self.passes = PassTable.of(here)
        # A considered parameter's error is no fault, so here it absorbs what it can too.
        self._prior = replace(here.problem.prior, considered=np.zeros_like(here.problem.prior.considered))

    @cached_property
    def faults(self) -> FaultSearch:
        return FaultSearch(self.passes, self._opened.used & ~self.weighting.used)

    @cached_property
    def _opened(self) -> Weighting:
        return reopened(self.here, self.weighting)

    @cached_property
    def events(self) -> EventSearch:
        return EventSearch(self.here)

    @cached_property
    def scan(self) -> Scan | None:
        return self.events.scan(self.weighting) if self.here.problem.settings.scan else None

    @cached_property
    def targets(self) -> Targets:
        return Targets(self.here, self.fit)

    @cached_property
    def response(self) -> Response:
        """That of the fit itself, in which consider parameters do not move."""
        estimated = self.fit.posterior.sqrt_covariance[:, ~self.here.problem.prior.considered]
        return Response(self.targets, Projection(self.fit.information, estimated))

    def suspect(self, tried: Collection[object], is_gross: bool) -> Suspect | None:
        """None if no fault is significant, or a change to the model explains the residuals clearly better."""
        for number, (opened, put_back) in enumerate(self._openings()):
            if trial := self._significant(opened, put_back, tried, is_gross):
                # An event that accounts for rejected data would be at a loss here, if none of them are seen.
                is_unfair = number and not put_back.any() and self.scan and self.scan.event and self.scan.restored
                return None if is_unfair else self._weighed(trial)
        # Weights from a pass's own RMS have a margin, which can hide a fault that the targets' sigmas do not cover.
        sharp = without_margin(self.here, self.weighting)
        trial = self._significant(sharp, np.zeros_like(sharp.used), tried, is_gross) if sharp else None
        suspect = self._weighed(trial) if trial else None
        return suspect if suspect and suspect.is_favoured and self._harm(suspect.explanation) > _HARMFUL else None

    def _significant(
        self, opened: Weighting, put_back: Mask, tried: Collection[object], is_gross: bool
    ) -> _Trial | None:
        """Search with weights that hide nothing. Then judge the find against the noise that it leaves."""
        needed = np.log(_FALSE_ALARM_SHARE * self.here.problem.settings.scan_false_alarm)
        trial = self._try(opened.weights(self.here.residuals), tried)
        if not trial.ranked or trial.ranked[0].log_chance() > needed:
            return None
        best, without = trial.ranked[0], copy(self.here)
        without.residuals = self.here.residuals - self.faults.signal(best)
        left = without.solve(trial.weights, self._prior).residuals
        if put_back.any() and not self._restores(best, np.abs(trial.weights * left)[put_back]):
            return None
        if is_gross and best.gain < _LEAST_SHARE * trial.fit.posterior.cost:
            return None
        floored = Weighting(1 / np.where(opened.used, trial.weights, 1.0), opened.used)
        if (factors := noise_factors(self.here.problem, floored, left, errors=2.0)).max() > 1:
            trial = self._try(trial.weights / factors, tried)
        return trial if trial.ranked and trial.ranked[0].log_chance() <= needed else None

    def _harm(self, explanation: Explanation) -> float:
        """How many of its own sigmas the fit as it stands is moved by a fault."""
        return self.targets.effect(self.response.by_row * self.fit.weights**2 @ self.faults.signal(explanation)).sigmas

    def _openings(self) -> Iterator[tuple[Weighting, Mask]]:
        """With all rejected runs put back; then each pass's alone, since one may be past explaining; then none."""
        opened = self._opened
        put_back = opened.used & ~self.weighting.used
        numbers, counts = np.unique(self.passes.numbers[put_back], return_counts=True)
        alone = [put_back & (self.passes.numbers == number) for number in numbers[np.argsort(-counts)[:_MOST_OPENED]]]
        for rows in [put_back] * (len(numbers) > 1) + alone + [np.zeros_like(put_back)]:
            yield replace(opened, used=self.weighting.used | rows), rows

    def _try(self, weights: Floats, tried: Collection[object]) -> _Trial:
        is_own = not self.here.problem.prior.considered.any() and np.array_equal(weights, self.fit.weights)
        fit = self.fit if is_own else self.here.solve(weights, self._prior)
        projection = Projection(fit.information, fit.posterior.sqrt_covariance)
        found = [each for each in self.faults.explanations(projection, weights, fit.residuals) if each.key not in tried]
        temper = max([1.0, *(each.gain / _LARGEST_GAIN for each in found)])
        return _Trial(weights, fit, projection, sorted(found, key=lambda each: each.log_chance(temper)), temper)

    def _restores(self, explanation: Explanation, sizes: Floats) -> bool:
        """Whether rejected rows fit, once a fault is allowed for. A free curve through them explains nothing."""
        inside = np.mean(sizes <= self.here.problem.settings.outlier_sigmas)
        is_fitted = inside >= _RESTORED_SHARE and np.median(sizes) <= _RESTORED_MEDIAN
        return bool(is_fitted) and explanation.kind is not FaultKind.BAD_PASS

    def _weighed(self, trial: _Trial) -> Suspect | None:
        best, response = trial.ranked[0], Response(self.targets, trial.projection)
        by_residual = response.by_row * trial.weights**2
        move = -by_residual @ self.faults.signal(best)
        # A fault with more freedom gains a little by that alone.
        gain, rivals, lead = best.gain / trial.temper - (len(best.shapes) - 1), [], np.inf
        changes: list[tuple[ScanEvent | str, float, Floats]] = [
            *self._event(trial, by_residual),
            *self._apriori(trial, response),
        ]
        for cause, own_gain, moves in changes:
            lead = min(lead, gain - own_gain / trial.temper)
            if lead < (0.0 if best.kind is FaultKind.BAD_PASS else -_CLEARLY_BETTER):
                return None
            if own_gain / trial.temper > gain - _CLEARLY_WORSE:
                moves[:, 0] -= move
                farthest = max(np.linalg.norm(each) for each in self.targets.in_sigmas(moves))
                rivals.append(Rival(cause, self.targets.effect(moves), bool(farthest > _APART_SIGMAS)))
        limit = best.log_chance(trial.temper) + _AS_LIKELY
        others = [each for each in trial.ranked[1:] if each.log_chance(trial.temper) < limit]
        found = []
        for other in others:
            apart = self.targets.effect(-by_residual @ self.faults.signal(other) - move)
            if apart.sigmas > 1 or not _is_nested(best, other):
                found.append(Rival(other, apart, apart.sigmas > 1))
        rivals += sorted(found, key=lambda each: not each.matters)[:_MOST_RIVALS]
        return Suspect(best, self.targets.effect(move), rivals, lead > -_AS_GOOD)

    def _event(self, trial: _Trial, by_residual: Floats) -> Iterator[tuple[ScanEvent, float, Floats]]:
        """The best event, if it is significant; with the targets' move, and then columns for that move's errors."""
        event = self.events.strongest(trial.weights, trial.ranked[0].gain / 2)
        if event is None:
            return
        if event.gain > trial.ranked[0].gain + _CLEARLY_BETTER * trial.temper or not self._is_contrived(event):
            direct = ImpulseResponse(self.here.sensitivity, self.targets.gradient)
            by_dv = np.column_stack(
                [
                    direct.effect(event.times_s[0], event.times_s[1], axis)
                    - by_residual @ self.events.effect(event.times_s, axis)
                    for axis in np.eye(3)
                ]
            )
            yield event, event.gain, by_dv @ np.column_stack([event.dv_km_s, np.linalg.cholesky(event.covariance)])

    def _is_contrived(self, event: ScanEvent) -> bool:
        """Whether a Δv lies so exactly across the line of sight that Doppler hardly sees it."""
        effect_mm_s = np.abs(self.events.effect(event.times_s, event.dv_km_s))
        pairs = zip(self.here.data, self.here.problem.slices, strict=True)
        seen_mm_s = [effect_mm_s[rows].max() for data, rows in pairs if data.bias_kind is FaultKind.DOPPLER_BIAS]
        return bool(seen_mm_s and max(seen_mm_s) < _LEAST_SEEN * MM_PER_KM * np.linalg.norm(event.dv_km_s))

    def _apriori(self, trial: _Trial, response: Response) -> Iterator[tuple[str, float, Floats]]:
        """The state or parameter whose a priori value would explain most by being wrong."""
        parameters, groups = self.here.problem.parameters, defaultdict(list)
        for column, owner in enumerate(parameters.owners):
            if owner.kind not in _OF_THE_DATA:
                groups[owner.path.rpartition(".")[0] if owner.kind in _STATES else owner.path].append(column)
        precision, posterior, found = self._prior.precision, trial.fit.posterior, []
        scores = precision @ (self._prior.means - self.here.vector - posterior.step)
        for path, columns in groups.items():
            own, absorbed = precision[np.ix_(columns, columns)], precision[columns] @ posterior.sqrt_covariance
            errors = np.linalg.solve((1 + 1e-6) * own - absorbed @ absorbed.T, scores[columns])
            move = -response.covariances.constant @ precision[:, columns] @ errors
            found.append((path, float(errors @ scores[columns]) - (len(columns) - 1), move[:, None]))
        yield from sorted(found, key=lambda each: each[1])[-1:]


def _is_nested(first: Explanation, second: Explanation) -> bool:
    """Whether they blame the same data, so that to name both would tell the user nothing."""
    return len(np.intersect1d(first.rows, second.rows)) > 0

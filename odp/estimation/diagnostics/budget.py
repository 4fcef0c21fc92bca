"""An error budget: a variance, split among the independent errors that make it up."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from odp.core.arrays import Floats
from odp.core.parameters import ParameterKind, sqrt_correlation
from odp.dynamics.partials.gradient import Gradient
from odp.estimation.estimate import Estimate
from odp.estimation.filter.smoother import Smoothed, map_rows, smooth_stages
from odp.estimation.linearization import Linearization

STOCHASTICS, UNSPLIT = "stochastic accelerations", "data noise and stochastic accelerations"
_STATES = (ParameterKind.MOON_STATE, ParameterKind.SPACECRAFT_STATE)
_NUDGE = 1e-2


@dataclass(frozen=True)
class Budget:
    estimate: Estimate
    linearization: Linearization | None
    """Without it, the data's share cannot be told from the stochastic accelerations'."""

    def variances(self, gradient: Gradient) -> dict[str, Floats]:
        """Each source's share of each row's variance. The shares add up to it."""
        mapped = self.estimate.map(gradient)
        shares = {name: np.sum((mapped.partials @ errors) ** 2, axis=1) for name, errors in self._prior_errors.items()}
        for name, pair in self._nudged.items():
            less, more = (
                map_rows(self.estimate.sensitivity, smoothed, gradient).sigmas(sqrt_covariance) ** 2
                for smoothed, sqrt_covariance in pair
            )
            shares[name] = np.maximum(more - less, 0.0) / (2 * _NUDGE)
        rest = np.maximum(mapped.sigmas(self.estimate.sqrt_covariance) ** 2 - sum(shares.values()), 0.0)
        if self.linearization is None:
            return {**shares, UNSPLIT: rest}
        return {**shares, STOCHASTICS: rest} if self.estimate.dynamics.stochastics else shares

    @cached_property
    def _prior_errors(self) -> dict[str, Floats]:
        """The error that each group's prior leaves in the estimate, as a square root.

        Where groups are correlated, what they share goes to the first: consider parameters lead, and states come last.
        """
        prior, parameters = self.estimate.prior, self.estimate.parameters
        labels = np.array([owner.group + " (considered)" * owner.consider for owner in parameters.owners])
        ranks = [(not p.consider, _STATES.index(p.kind) + 1 if p.kind in _STATES else 0) for p in parameters.owners]
        order = np.array(sorted(range(parameters.width), key=lambda i: (ranks[i], labels[i])), dtype=np.int64)
        lower = np.zeros((len(order), len(order)))
        lower[order] = sqrt_correlation([""] * len(order), prior.correlation[np.ix_(order, order)])
        errors = prior.errors_left(self.estimate.sqrt_covariance, prior.sigmas[:, None] * lower)
        return {label: errors[:, labels[order] == label] for label in dict.fromkeys(labels[order].tolist())}

    @cached_property
    def _nudged(self) -> dict[str, list[tuple[list[Smoothed], Floats]]]:
        """The filter with each kind of data a little less noisy, and a little more.

        An optimal filter's variance changes, to first order, only by that kind's own share of it.
        """
        here, found = self.linearization, {}
        if here is None:
            return {}
        weights = np.concatenate([np.empty(0), *(each.used / each.sigmas for each in self.estimate.residuals)])
        for data, rows in zip(here.problem.data, here.problem.slices, strict=True):
            pair = []
            for factor in (1 - _NUDGE, 1 + _NUDGE):
                changed = weights.copy()
                changed[rows] /= np.sqrt(factor)
                information, prior = here.information(changed), self.estimate.prior
                sqrt_covariance = prior.update(information.constant, here.vector).sqrt_covariance
                pair.append((smooth_stages(here.staging, information), sqrt_covariance[:, ~prior.considered]))
            found[f"noise: {data.kind}"] = pair
        return found

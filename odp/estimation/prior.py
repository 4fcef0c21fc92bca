"""The constant parameters' prior, and what it makes of the data's information."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular

from odp.core.arrays import Floats, Ints, Mask
from odp.core.parameters import Correlations, ParameterSet, correlation_root, joint_correlation
from odp.estimation.srif import triangle


@dataclass(frozen=True)
class Posterior:
    step: Floats
    """From the point of linearization to the estimate. Consider parameters do not move."""
    root: Floats
    """A square root of the covariance, with the consider parameters' effect. Its columns are independent errors."""
    cost: float
    """The weighted sum of squares after the step, priors included."""
    log_evidence: float
    """The log of the data's likelihood under this prior, but for a term that is the same for every prior."""


@dataclass(frozen=True)
class Gaussian:
    """A prior, laid out by column."""

    means: Floats
    sigmas: Floats
    correlation: Floats
    considered: Mask

    @classmethod
    def of(cls, parameters: ParameterSet, correlations: Correlations) -> "Gaussian":
        correlation = joint_correlation(parameters.names, correlations)
        linked = np.flatnonzero(np.count_nonzero(correlation, axis=1) > 1)
        correlation_root([parameters.names[i] for i in linked], correlation[np.ix_(linked, linked)], rounding=1e-12)
        return cls(parameters.vector(parameters.prior_values()), parameters.sigmas, correlation, parameters.considered)

    def scaled(self, factors: Floats | float) -> "Gaussian":
        return replace(self, sigmas=self.sigmas * factors)

    @cached_property
    def linked(self) -> Mask:
        """The columns that are correlated with any other."""
        return np.count_nonzero(self.correlation, axis=1) > 1

    @cached_property
    def _order(self) -> Ints:
        """Estimated columns first."""
        return np.argsort(self.considered, kind="stable")

    @cached_property
    def _root(self) -> Floats:
        """The upper-triangular U with U Uᵀ the covariance, in that order."""
        backward = self._order[::-1]
        lower = correlation_root([""] * len(backward), self.correlation[np.ix_(backward, backward)])
        return self.sigmas[self._order, None] * lower[::-1, ::-1]

    @cached_property
    def _information(self) -> Floats:
        return solve_triangular(self._root, np.eye(len(self.sigmas)))

    def draw(self, random: np.random.Generator) -> Floats:
        """A sample's offset from the means."""
        return (self._root @ random.standard_normal(len(self.sigmas)))[np.argsort(self._order)]

    def cost(self, values: Floats) -> float:
        return float(np.sum((self._information @ (values - self.means)[self._order]) ** 2))

    def errors_left(self, root: Floats, errors: Floats) -> Floats:
        """What each column of errors in the means would leave in an estimate whose Posterior has this root."""
        whitened, free = self._information @ errors[self._order], int(np.count_nonzero(~self.considered))
        estimated, considered = root[:, self._order[:free]], root[:, self._order[free:]]
        gain = (self._information[:free] @ estimated[self._order]).T
        return estimated @ gain @ whitened[:free] + considered @ whitened[free:]

    def update(self, data: Floats, values: Floats) -> Posterior:
        """Combine with the data's [R z], which is linearized at `values`."""
        order, free = self._order, int(np.count_nonzero(~self.considered))
        own = np.column_stack([self._information, self._information @ (self.means - values)[order]])
        both = triangle(np.vstack([data[:, np.append(order, -1)], own]))
        known = np.vstack([both[:free, :-1], self._information[free:]])
        step = np.zeros(len(order))
        step[:free] = solve_triangular(both[:free, :free], both[:free, -1])
        log_ratio = np.sum(np.log(np.abs(np.diag(self._information) / np.diag(both)[:-1])))
        back = np.argsort(order)
        root = solve_triangular(known, np.eye(len(order)))[np.ix_(back, back)]
        return Posterior(
            step[back], root, float(np.sum(both[free:, -1] ** 2)), float(log_ratio - both[-1, -1] ** 2 / 2)
        )

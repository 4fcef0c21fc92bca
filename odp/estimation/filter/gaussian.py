"""The constant parameters' a priori, and what it makes of the data's information.

With estimated parameters x and considered ones y, the data and the a priori reduce to Rx δx + Rxy δy = z. Then

    δx = Rx⁻¹ z        P = Rx⁻¹ Rx⁻ᵀ + S P̄y Sᵀ        S = -Rx⁻¹ Rxy

References: Bierman (1977), Factorization Methods for Discrete Sequential Estimation; Tapley, Schutz and Born (2004),
Statistical Orbit Determination, chapter 6 (consider covariance analysis).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import bandwidth, lapack, solve_triangular

from odp.core.arrays import Floats, Ints, Mask
from odp.core.parameters import Correlations, ParameterSet, joint_correlation, sqrt_correlation


@dataclass(frozen=True)
class Posterior:
    step: Floats
    """From the point of linearization to the estimate. Consider parameters do not move."""
    sqrt_covariance: Floats
    """A square root of the covariance, with the consider parameters' effect. Its columns are independent errors."""
    cost: float
    """The weighted sum of squares after the step, priors included."""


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
        sqrt_correlation([parameters.names[i] for i in linked], correlation[np.ix_(linked, linked)], rounding=1e-12)
        return cls(parameters.vector(parameters.prior_values()), parameters.sigmas, correlation, parameters.considered)

    @cached_property
    def linked(self) -> Mask:
        """The columns that are correlated with any other."""
        return np.count_nonzero(self.correlation, axis=1) > 1

    @cached_property
    def _order(self) -> Ints:
        """Estimated columns first."""
        return np.argsort(self.considered, kind="stable")

    @cached_property
    def _linked_factor(self) -> Floats:
        backward = self._order[self.linked[self._order]][::-1]
        lower = sqrt_correlation([""] * len(backward), self.correlation[backward][:, backward])
        return (self.sigmas[backward, None] * lower)[::-1, ::-1]

    def _laid_out(self, diagonal: Floats, linked_block: Floats) -> Floats:
        """A matrix in that order, which is diagonal but for the linked columns."""
        matrix, places = np.diag(diagonal[self._order]), np.flatnonzero(self.linked[self._order])
        matrix[np.ix_(places, places)] = linked_block
        return matrix

    @cached_property
    def _sqrt_covariance(self) -> Floats:
        """The upper-triangular U with U Uᵀ the covariance, in that order."""
        return self._laid_out(self.sigmas, self._linked_factor)

    @cached_property
    def _information(self) -> Floats:
        return self._laid_out(1 / self.sigmas, _inverse(self._linked_factor))

    @cached_property
    def precision(self) -> Floats:
        """The inverse of the covariance."""
        rows = self._information[:, np.argsort(self._order)]
        return rows.T @ rows

    def rearranged(self, old: ParameterSet, new: ParameterSet) -> "Gaussian":
        """For another set's columns. Those that it adds are independent, and have their parameters' own a priori."""
        places = {name: column for column, name in enumerate(old.names)}
        kept = np.array([column for column, name in enumerate(new.names) if name in places], dtype=np.int64)
        were = np.array([places[new.names[column]] for column in kept], dtype=np.int64)
        means, sigmas, correlation = new.vector(new.prior_values()), new.sigmas.copy(), np.eye(new.width)
        means[kept], sigmas[kept], linked = self.means[were], self.sigmas[were], self.linked[were]
        correlation[np.ix_(kept[linked], kept[linked])] = self.correlation[np.ix_(were[linked], were[linked])]
        return Gaussian(means, sigmas, correlation, new.considered)

    def draw(self, random: np.random.Generator) -> Floats:
        """A sample's offset from the means."""
        return (self._sqrt_covariance @ random.standard_normal(len(self.sigmas)))[np.argsort(self._order)]

    def cost(self, values: Floats) -> float:
        return float(np.sum((self._information @ (values - self.means)[self._order]) ** 2))

    def errors_left(self, sqrt_covariance: Floats, errors: Floats) -> Floats:
        """What each column of errors in the means would leave in an estimate with this square-root covariance."""
        whitened, free = self._information @ errors[self._order], int(np.count_nonzero(~self.considered))
        estimated, considered = sqrt_covariance[:, self._order[:free]], sqrt_covariance[:, self._order[free:]]
        gain = (self._information[:free] @ estimated[self._order]).T
        return estimated @ gain @ whitened[:free] + considered @ whitened[free:]

    def update(self, data: Floats, values: Floats) -> Posterior:
        """Combine with the data's [R z], which is linearized at `values`."""
        order, free = self._order, int(np.count_nonzero(~self.considered))
        own = np.zeros((len(order) + 1,) * 2, order="F")
        own[:-1, :-1], own[:-1, -1] = self._information, self._information @ (self.means - values)[order]
        # A QR that knows of the zeros. The data are a triangle too, unless consider parameters reorder them.
        is_triangle = free == len(order) and data.shape == own.shape and not bandwidth(data)[0]
        data = data if is_triangle else data[:, np.append(order, -1)]
        both = lapack.dtpqrt(len(own) * is_triangle, min(16, len(own)), own, data, overwrite_a=True)[0]
        step = np.zeros(len(order))
        step[:free] = solve_triangular(both[:free, :free], both[:free, -1])
        both[free:-1, :-1] = self._information[free:]
        sqrt_covariance, back = _inverse(both[:-1, :-1]), np.argsort(order)
        return Posterior(
            step[back],
            sqrt_covariance if is_triangle else sqrt_covariance[back][:, back],
            float(np.sum(both[free:, -1] ** 2)),
        )


def _inverse(upper: Floats) -> Floats:
    return lapack.dtrtri(upper)[0] if upper.size else upper

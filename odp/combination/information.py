"""What one solution's data say of the common parameters, apart from any a priori of those.

With common parameters g and the arc's own ones l, the data's rows [R z] are joined to the a priori of l given g, and l
is eliminated by QR. That leaves R_g δg = z_g. In a chain, the a priori of l given g holds what earlier arcs knew of the
spacecraft, so the arcs' rows together are those of one long arc, with no point counted twice.
Reference: Bierman (1977), Factorization Methods for Discrete Sequential Estimation.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular

from odp.core.arrays import Floats, Ints
from odp.core.parameters import sqrt_correlation
from odp.estimation.estimate import Estimate
from odp.fitting.apriori.external import groups_of


def is_common(path: str) -> bool:
    """The moons' states, and every body's gravity and rotation."""
    return "moons" in groups_of(path)


@dataclass(frozen=True)
class ArcInformation:
    name: str
    estimate: Estimate
    sigma_scale: float
    """A factor on the sigmas of all its data."""

    @cached_property
    def common(self) -> Ints:
        """Columns of the arc's parameters."""
        return np.flatnonzero([is_common(each.path) for each in self.estimate.parameters.owners])

    @cached_property
    def local(self) -> Ints:
        return np.setdiff1d(np.arange(self.estimate.parameters.width), self.common)

    @property
    def common_names(self) -> list[str]:
        return [self.estimate.parameters.names[column] for column in self.common]

    @cached_property
    def values(self) -> Floats:
        """By column, where the data were linearized."""
        return self.estimate.parameters.vector(self.estimate.values)

    @cached_property
    def local_apriori(self) -> tuple[Floats, Floats]:
        """A and the lower-triangular S of l = l̄ + A (g - ḡ) + S ε, with ε of unit variance."""
        prior, order, count = self.estimate.prior, np.append(self.common, self.local), len(self.common)
        names = [self.estimate.parameters.names[column] for column in order]
        lower = prior.sigmas[order, None] * sqrt_correlation(names, prior.correlation[np.ix_(order, order)])
        return solve_triangular(lower[:count, :count], lower[count:, :count].T, lower=True, trans="T").T, lower[
            count:, count:
        ]

    @cached_property
    def rows(self) -> Floats:
        """[R_g z_g], at `values`."""
        assert self.estimate.information is not None
        (gain, sqrt_covariance), count = self.local_apriori, len(self.local)
        misses = self.estimate.prior.means - self.values
        tied = np.column_stack([np.eye(count), -gain, misses[self.local] - gain @ misses[self.common]])
        data = self.estimate.information[:, [*self.local, *self.common, -1]] / self.sigma_scale
        both = np.asarray(np.linalg.qr(np.vstack([solve_triangular(sqrt_covariance, tied, lower=True), data]), "r"))
        return both[count : count + len(self.common), count:]

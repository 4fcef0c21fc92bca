"""How likely the data are under each scale of part of the prior, with every parameter integrated out.

With whitened misses y = A e + n, a priori errors e ~ N(0, C) and noise n ~ N(0, I),

    ln L = -½ ln det(I + A C Aᵀ) - ½ yᵀ (I + A C Aᵀ)⁻¹ y + constant

Both terms are read off the diagonal of one QR factorization.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy  # which loads scipy.optimize only when it is used

from odp.core.arrays import Floats, Mask
from odp.core.parameters import sqrt_correlation
from odp.estimation.filter.gaussian import Gaussian
from odp.estimation.filter.srif import triangle
from odp.fitting.apriori.external import kept_correlation

INTERVAL_DROP = 1.9207
"""Half the 95 % point of χ² with one degree of freedom: the fall in log likelihood that bounds the interval."""
_FACTORS = np.logspace(-2, 3, 16)
_FLAT = 1e-3
"""A log likelihood that varies by less than this prefers no scale."""


class Scale(NamedTuple):
    """Factors on the sigmas as they stand. A limit is None where the data set none within the range searched."""

    best: float | None
    low: float | None
    high: float | None
    gain: float
    """The log likelihood at the best factor, less that at 1."""
    factors: Floats
    curve: Floats
    """The log likelihood at those factors, less that at the best."""


@dataclass(frozen=True)
class Evidence:
    """The data, whitened, are misses = design @ errors + unit normals, with the errors in their prior sigmas."""

    design: Floats
    misses: Floats
    correlation: Floats
    """Without any scale."""
    scales: Floats
    group: Mask

    @classmethod
    def of(cls, information: Floats, values: Floats, prior: Gaussian, scales: Floats, group: Mask) -> "Evidence":
        """From the data's [R z] at `values`, and a prior that has these scales on its columns.

        What is independent of the group is integrated out here, once.
        """
        linked = group | prior.linked
        own, alone = np.flatnonzero(linked), np.flatnonzero(~linked & information[:, :-1].any(axis=0))
        information = information[information.any(axis=1)]
        design = information[:, :-1] * prior.sigmas
        misses = information[:, -1] - information[:, :-1] @ (prior.means - values)
        data = np.column_stack([design[:, alone], design[:, own], misses])
        left = triangle(np.vstack([data, np.eye(len(alone), data.shape[1])]))[len(alone) : -1, len(alone) :]
        correlation = prior.correlation[np.ix_(own, own)] / kept_correlation(scales[own])
        return cls(left[:, :-1], left[:, -1], correlation, scales[own], group[own])

    def log_likelihood(self, factor: float) -> float:
        """But for a constant."""
        size, factors = len(self.misses), np.where(self.group, factor, 1.0)
        lower = sqrt_correlation([""] * size, self.correlation * kept_correlation(self.scales * factors))
        data = np.column_stack([self.design * factors @ lower, self.misses])
        diagonal = np.abs(np.diag(triangle(np.vstack([data, np.eye(size, size + 1)]))))
        return float(-np.sum(np.log(diagonal[:-1])) - diagonal[-1] ** 2 / 2)

    def scale(self) -> Scale:
        """The most likely factor, and its 95 % likelihood-ratio interval."""
        known: dict[float, float] = {}

        def at(log_factor: float) -> float:
            if log_factor not in known:
                known[log_factor] = self.log_likelihood(np.exp(log_factor))
            return known[log_factor]

        grid = np.log(_FACTORS)
        peak = int(np.argmax([at(each) for each in grid]))
        around = grid[max(peak - 1, 0)], grid[min(peak + 1, len(grid) - 1)]
        scipy.optimize.minimize_scalar(lambda each: -at(each), bounds=around, method="bounded", options={"xatol": 3e-3})
        best, top = max(known.items(), key=lambda item: item[1])
        inside = [each for each in known if known[each] > top - INTERVAL_DROP]

        def limit(edge: float, beyond: list[float]) -> float | None:
            if not beyond:
                return None
            outside = min(beyond, key=lambda each: abs(each - edge))
            return float(
                np.exp(scipy.optimize.brentq(lambda each: at(each) - top + INTERVAL_DROP, edge, outside, xtol=3e-3))
            )

        low = limit(min(inside), [each for each in known if each < min(inside)])
        high = limit(max(inside), [each for each in known if each > max(inside)])
        gain, logs = top - at(0.0), sorted(known)
        curve = np.array([known[each] for each in logs]) - top
        return Scale(float(np.exp(best)) if np.ptp(curve) > _FLAT else None, low, high, gain, np.exp(logs), curve)

"""What many fits say together of the sigmas that they assumed.

A fit's correction to a parameter understates the true error, since the a priori holds back what the data see badly.
So each fit gives instead the data's own measurement y = B x + n of the errors x, with unit noise n. Then

    y ~ N(0, I + Σₖ σₖ² B Mₖ Bᵀ)

where Σ σₖ² Mₖ is the true covariance of x, and the sigmas σₖ are found by maximum likelihood over all the fits.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq, minimize

from odp.core.arrays import Floats
from odp.core.maths.frames import unit_vectors
from odp.results.types import Interval

_LEAST_GAIN = 1e-6
_LARGEST = 1e3
"""A sigma that could be this many times its scale is undetermined."""
_LINEAR_BELOW = 0.3
"""The search is in the logarithm of a sigma above this part of its scale, and in the sigma itself below."""
_SLOW_DEGREES = range(3, 7)
_FEWEST_POINTS = 12


class FitEvidence(NamedTuple):
    """One fit's measurement of some errors."""

    measured: Floats
    """y"""
    components: Floats
    """(sigmas, rows, rows): B Mₖ Bᵀ."""

    @classmethod
    def of(cls, changes: Floats, sqrt_covariance: Floats, shapes: Floats) -> "FitEvidence":
        """From the fit's corrections, a square root of their covariance, and each Mₖ: all in a priori sigmas.

        Along an eigenvector of the covariance, with the gain g = 1 - eigenvalue, a correction is g x + √(g(1 - g)) n.
        """
        left, axes = np.linalg.eigh(sqrt_covariance @ sqrt_covariance.T)
        seen = left < 1 - _LEAST_GAIN
        left, axes = np.maximum(left[seen], 1e-12), axes[:, seen]
        rows = np.sqrt((1 - left) / left)[:, None] * axes.T
        return cls(changes @ axes / np.sqrt(left * (1 - left)), rows @ shapes @ rows.T)


def gates_shapes(dv_km_s: Floats) -> Floats:
    """(4, 3, 3): the Mₖ of a burn's error, for the sigmas of a `GatesModel` (Gates 1963)."""
    along, square = np.outer(unit_vectors(dv_km_s), unit_vectors(dv_km_s)), dv_km_s @ dv_km_s
    return np.array([along, square * along, np.eye(3) - along, square * (np.eye(3) - along)])


@dataclass(frozen=True)
class _Likelihood:
    """Fits of one size are stacked. The variances are in units of their scales."""

    groups: list[FitEvidence]

    @classmethod
    def of(cls, evidence: Sequence[FitEvidence], scales: Floats) -> "_Likelihood":
        sizes = sorted({len(each.measured) for each in evidence} - {0})
        stacks = [map(np.array, zip(*(e for e in evidence if len(e.measured) == n), strict=True)) for n in sizes]
        return cls([FitEvidence(measured, parts * scales[:, None, None] ** 2) for measured, parts in stacks])

    def cost(self, variances: Floats) -> tuple[float, Floats]:
        """-2 ln L, and its gradient."""
        total, slopes = 0.0, np.zeros(len(variances))
        for measured, components in self.groups:
            covariances = np.eye(measured.shape[1]) + np.einsum("k,fkij->fij", variances, components)
            inverses = np.linalg.inv(covariances)
            weighted = np.einsum("fij,fj->fi", inverses, measured)
            total += float(np.sum(np.linalg.slogdet(covariances)[1]) + np.sum(weighted * measured))
            slopes += np.einsum("fij,fkij->k", inverses - weighted[:, :, None] * weighted[:, None], components)
        return total, slopes

    def least(self, start: Floats, held: int | None = None) -> tuple[float, Floats]:
        """The least cost and its sigmas, with one of them held as it is in `start`."""
        # A sigma of exactly zero has no slope, so none starts there.
        sigmas, free = np.maximum(start, 0.05), np.arange(len(start)) != held
        sigmas[~free] = start[~free]

        def cost(angles: Floats) -> tuple[float, Floats]:
            sigmas[free] = _LINEAR_BELOW * np.sinh(angles)
            total, slopes = self.cost(sigmas**2)
            return total, (2 * sigmas * slopes)[free] * _LINEAR_BELOW * np.cosh(angles)

        angles = np.arcsinh(sigmas[free] / _LINEAR_BELOW)
        if free.any():
            bounds = [(-np.arcsinh(_LARGEST / _LINEAR_BELOW), np.arcsinh(_LARGEST / _LINEAR_BELOW))] * len(angles)
            angles = minimize(cost, angles, jac=True, method="SLSQP", bounds=bounds, options={"ftol": 1e-6}).x
        return cost(angles)[0], np.abs(sigmas)


def likeliest_sigmas(evidence: Sequence[FitEvidence], scales: Floats) -> list[Interval | None]:
    """Each sigma, between the limits at which its profile of -2 ln L rises by 1. None if it has no upper limit.

    `scales` are about the sizes of the sigmas, in their own units.
    """
    likelihood = _Likelihood.of(evidence, scales)
    if not likelihood.groups:
        return [None] * len(scales)
    starts = [np.ones(len(scales)), *(np.where(np.arange(len(scales)) % 2 == odd, 2.0, 0.1) for odd in (0, 1))]
    least, best = min((likelihood.least(start) for start in starts), key=lambda found: found[0])

    def interval(k: int) -> Interval | None:
        def excess(sigma: float) -> float:
            return likelihood.least(np.where(np.arange(len(best)) == k, sigma, best), k)[0] - least - 1

        above = next((each for each in max(best[k], 0.05) * 3.0 ** np.arange(1, 10) if excess(each) > 0), _LARGEST)
        if above >= _LARGEST:
            return None
        low = brentq(excess, 0.0, best[k], rtol=3e-3) if excess(0.0) > 0 else 0.0
        high = brentq(excess, best[k], above, rtol=3e-3)
        return Interval(*(float(each * scales[k]) for each in (best[k] * (best[k] > 1e-3), low, high)))

    return [interval(k) for k in range(len(scales))]


class NoisePower(NamedTuple):
    """One pass's mean squared residual for each degree of freedom: in its slow shapes, and in all that are left."""

    slow: float
    whole: float
    points: int


def noise_power(times_s: Floats, residuals: Floats) -> NoisePower | None:
    """The shapes are the orthogonal polynomials over the pass. A fit absorbs degrees 0 to 2, so those are dropped.

    Degrees 3 to 6 have periods of a few hours, like the signatures of an orbit error. None for a short pass.
    """
    if len(np.unique(times_s)) < _FEWEST_POINTS:
        return None
    places = 2 * (times_s - times_s.min()) / np.ptp(times_s) - 1
    parts = np.linalg.qr(np.polynomial.legendre.legvander(places, _SLOW_DEGREES[-1]))[0].T @ residuals
    dropped = _SLOW_DEGREES[0]
    whole = float(residuals @ residuals - np.sum(parts[:dropped] ** 2)) / (len(residuals) - dropped)
    return NoisePower(float(np.mean(parts[dropped:] ** 2)), whole, len(residuals)) if whole > 0 else None


def weight_factor(passes: Sequence[NoisePower]) -> Interval | None:
    """The factor on a pass's RMS at which white noise has the slow power that the real noise has.

    It is the root of the mean of slow / whole, and 1 for white noise. The limits come from the passes' scatter.
    """
    if len(passes) < 3:
        return None
    ratios = np.array([each.slow / each.whole for each in passes])
    mean, error = float(ratios.mean()), float(ratios.std(ddof=1) / np.sqrt(len(ratios)))
    return Interval(*np.sqrt([mean, max(mean - error, 0.0), mean + error]).tolist())

"""The two smoothers, and the noise that sets how much they smooth."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial import chebyshev
from scipy import linalg, signal
from scipy.interpolate import CubicSpline

from odp.core.arrays import Floats
from odp.telemetry.models.geometry import interpolate

Curve = Callable[[Floats, int], Floats]
"""From times and the order of a derivative to its values."""

_LOWEST_ORDER, _HIGHEST_ORDER = 3, 80
_FILTER_ORDER, _CUTOFFS = 5, 20
_SETTLING_PERIODS = 5
_CLIP_SIGMAS = 4.5


def fourth_differences(times_s: Floats, values: Floats) -> Floats:
    """Divided differences of (samples, columns). They cancel any cubic, and leave white noise at its own size."""
    spans_s = sliding_window_view(times_s - times_s[0], 5)
    weights = 1 / np.prod(spans_s[:, :, None] - spans_s[:, None, :] + np.eye(5), axis=2)
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    return np.einsum("nk,nck->nc", weights, sliding_window_view(values - values[0], 5, axis=0))


def noise_covariance(times_s: Floats, values: Floats) -> Floats:
    """The covariance of white noise on (samples, columns). The few differences that hold a sharp signal are clipped."""
    differences = fourth_differences(times_s, values)
    # Rounding hides noise that is below one step, and makes its own.
    steps = np.abs(np.diff(values, axis=0))
    least = np.where(steps.any(axis=0), np.where(steps > 0, steps, np.inf).min(axis=0) / 12**0.5, 1e-15)
    least = np.where((steps == 0).any(axis=0), least, 1e-15)
    sigmas = np.maximum(np.median(np.abs(differences), axis=0) / 0.6745, least)
    kept = (np.abs(differences) <= _CLIP_SIGMAS * sigmas).all(axis=1)
    usual = differences[kept] if kept.mean() > 0.25 else differences
    covariance = usual.T @ usual / len(usual)
    return covariance + np.diag(np.maximum(least**2 - np.diag(covariance), 1e-9 * np.diag(covariance)))


@dataclass(frozen=True)
class Polynomial:
    """One least-squares polynomial through the whole window."""

    times_s: Floats
    order: int

    @property
    def freedom(self) -> float:
        return self.order + 1

    @property
    def setting(self) -> dict[str, float]:
        return {"order": self.order}

    def __call__(self, values: Floats) -> Curve:
        series = np.tensordot(self._solver, values, 1)

        def curve(times_s: Floats, derivative: int) -> Floats:
            slopes = chebyshev.chebder(np.eye(self.order + 1), derivative, 2 / np.ptp(self.times_s))
            return np.tensordot(self.basis(times_s)[:, : len(slopes)] @ slopes, series, 1)

        return curve

    @cached_property
    def _solver(self) -> Floats:
        return linalg.pinv(self.basis(self.times_s))

    def basis(self, times_s: Floats) -> Floats:
        return chebyshev.chebvander(2 * (times_s - self.times_s[0]) / np.ptp(self.times_s) - 1, self.order)


@dataclass(frozen=True)
class ZeroPhase:
    """Even resampling, then a fifth-order Butterworth filter run forward and back."""

    times_s: Floats
    cutoff_hz: float

    @property
    def freedom(self) -> float:
        return 2 * self.cutoff_hz * float(np.ptp(self.times_s)) + 2

    @property
    def setting(self) -> dict[str, float]:
        return {"cutoff_hz": self.cutoff_hz}

    def __call__(self, values: Floats) -> Curve:
        even_s, sections, settling = self._design
        resampled = interpolate(even_s, self.times_s, values)
        return CubicSpline(even_s, signal.sosfiltfilt(sections, resampled, axis=0, padlen=settling))

    @cached_property
    def _design(self) -> tuple[Floats, Floats, int]:
        """The even times, the filter's sections, and the samples that it takes to settle."""
        count = round(float(np.ptp(self.times_s)) * sample_rate_hz(self.times_s)) + 1
        even_s, step_s = np.linspace(self.times_s[0], self.times_s[-1], count, retstep=True)
        sections = signal.butter(_FILTER_ORDER, self.cutoff_hz, fs=1 / step_s, output="sos")
        return even_s, sections, min(count - 1, round(_SETTLING_PERIODS / self.cutoff_hz / step_s))


Smoother = Polynomial | ZeroPhase


def sample_rate_hz(times_s: Floats) -> float:
    return float(1 / np.median(np.diff(times_s)))


def choose_smoother(name: str, times_s: Floats, values: Floats, covariance: Floats) -> Smoother:
    """The order or cut-off with the least expected error, by Mallows's Cp: χ² + 2 × degrees of freedom."""
    whitened = np.linalg.solve(np.linalg.cholesky(covariance), (values - values[0]).T).T
    candidates: Sequence[Smoother]
    if name == "polynomial":
        # Past about 3√N, a polynomial through N even samples swings wildly near its ends.
        highest = int(min(_HIGHEST_ORDER, 3 * len(times_s) ** 0.5, len(times_s) / 2))
        candidates = [Polynomial(times_s, order) for order in range(_LOWEST_ORDER, highest + 1)]
        # Less a constant, each order's χ² is the sum of the squares of the orthogonal terms that it leaves out.
        orthogonal = np.linalg.qr(Polynomial(times_s, highest).basis(times_s))[0]
        squares = np.append(np.sum((orthogonal.T @ whitened) ** 2, axis=1), 0.0)
        misses = np.cumsum(squares[::-1])[::-1][_LOWEST_ORDER + 1 :]
    else:
        cutoffs_hz = np.geomspace(2 / np.ptp(times_s), 0.3 * sample_rate_hz(times_s), _CUTOFFS)
        candidates = [ZeroPhase(times_s, float(cutoff_hz)) for cutoff_hz in cutoffs_hz]
        misses = np.array([np.sum((whitened - each(whitened)(times_s, 0)) ** 2) for each in candidates])
    return candidates[np.argmin(misses + 2 * values.shape[1] * np.array([each.freedom for each in candidates]))]

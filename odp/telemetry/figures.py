"""Results with their sigmas, and the least-squares fit that gives most of them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from odp.core.arrays import Floats

_WORST_CONDITION = 1e8
_USUAL_PERCENTILE = 99.5


@dataclass(frozen=True)
class Figure:
    """A result."""

    value: float
    sigma: float
    """From every error in the budget."""
    noise_sigma: float = 0.0
    """The part that comes from the telemetry's noise."""
    truth: float | None = None
    """Known only for simulated telemetry."""


def figure(value: float, noise_sigma: float, *others: float, truth: float | None = None) -> Figure:
    """A result whose sigma is the root sum of squares of independent errors."""
    sigma = np.linalg.norm([noise_sigma, *others])
    return Figure(float(value), float(sigma), float(noise_sigma), None if truth is None else float(truth))


def spread(errors: Floats) -> Floats:
    """The sigma of draws, which lie along the last axis."""
    return np.sqrt(np.mean(errors**2, axis=-1))


class CannotShowError(Exception):
    """The data do not determine what was asked for. The message says why."""


class LeastSquaresFit(NamedTuple):
    values: Floats
    errors: Floats
    """(parameters, draws)"""
    unexplained: Floats
    """(parameters, points): the moves that would change the model by as much as it misses beyond the noise."""
    by_scale: Floats
    """How the parameters move with an error of one sigma in the data's scale."""
    misfit: float
    """The residuals' size over the noise's, where that is more than chance allows; and otherwise 1."""

    def figure(self, index: int, truth: float | None = None) -> Figure:
        noise, unexplained = float(spread(self.errors[index])), float(np.linalg.norm(self.unexplained[index]))
        return figure(self.values[index], noise, unexplained, self.by_scale[index], truth=truth)


def fit(
    model: Callable[[Floats], Floats], start: Floats, steps: Floats, data: Floats, errors: Floats, scale_sigma: float
) -> LeastSquaresFit:
    """Weighted least squares on correlated data, whose errors are given as (points, draws).

    `steps` gives each parameter's natural size. The draws go through the fit, so its sigmas allow for the correlation.
    `scale_sigma` is the share by which all the data may be off together.
    """
    weights = 1 / spread(errors)

    def misses(x: Floats) -> Floats:
        with np.errstate(all="ignore"):
            found = weights * (model(start + steps * x) - data)
        if not np.isfinite(found).all():
            raise CannotShowError("the fit does not converge")
        return found

    solution = least_squares(misses, np.zeros(len(start)), "3-point", max_nfev=100)
    singular_values = np.linalg.svd(solution.jac, compute_uv=False)
    if not singular_values[-1] * _WORST_CONDITION > singular_values[0]:
        raise CannotShowError("along this path its parameters cannot be told apart, or make no difference")
    if not solution.success:
        raise CannotShowError("the fit does not converge")
    solver, noise = np.linalg.pinv(solution.jac), weights[:, None] * errors
    moves = solver @ noise
    # A law with no scale of its own cannot follow an error in the data's, and is excused up to three sigmas of it.
    fitted = weights * data + solution.fun
    rescaled = fitted - solution.jac @ (solver @ fitted)
    share = np.clip(rescaled @ solution.fun / max(rescaled @ rescaled, 1e-12), -3 * scale_sigma, 3 * scale_sigma)
    by_chance, found = (
        np.linalg.norm(noise - solution.jac @ moves, axis=0),
        np.linalg.norm(solution.fun - share * rescaled),
    )
    misfit = found / spread(by_chance) if found > np.percentile(by_chance, _USUAL_PERCENTILE) else 1.0
    # A misfit is smooth, and does not average down as noise does: all of it counts against each parameter.
    excess = found * (1 - misfit**-2) ** 0.5
    solver, moves = steps[:, None] * solver, steps[:, None] * moves
    return LeastSquaresFit(
        start + steps * solution.x, moves, excess * solver, scale_sigma * solver @ fitted, float(misfit)
    )

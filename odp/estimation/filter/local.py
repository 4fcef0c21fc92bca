"""Parameters that only a short span of data depends on: the biases of a pass, and the pointing of an image.

The filter takes them as it takes stochastic numbers. Each has a column only in the stages that hold its rows, and is
then eliminated, so the cost of a pass through the data is linear in their number.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular

from odp.core.arrays import Floats
from odp.core.parameters import ParameterKind, ParameterSet, Values
from odp.dynamics.partials.gradient import Gradient
from odp.dynamics.partials.sensitivity import Sensitivity, Window
from odp.dynamics.trajectory import Trajectory
from odp.estimation.filter.gaussian import Gaussian
from odp.estimation.filter.srif import STATE, Information, triangle
from odp.measurements.base import Measurements

FEWEST_LOCAL = 100
"""Fewer numbers than this are quicker as plain columns."""
_KINDS = ParameterKind.TRACKING_BIAS, ParameterKind.MEDIA, ParameterKind.POINTING
_LONGEST_SHARE = 0.1
"""Of the data's span."""


def local_paths(
    data: Sequence[Measurements], trajectory: Trajectory, values: Values, parameters: ParameterSet, prior: Gaussian
) -> frozenset[str]:
    """None, unless they are many. One that is considered, or correlated a priori, is not local."""
    eligible = np.array([owner.kind in _KINDS for owner in parameters.owners], dtype=bool)
    if np.count_nonzero(eligible) < FEWEST_LOCAL:
        return frozenset()
    direct = sparse.vstack(
        [each.evaluate(trajectory, values, parameters).gradient.direct for each in data], format="csr"
    )
    times_s = np.concatenate([each.times_s for each in data])
    firsts_s, lasts_s = column_spans(direct, times_s)
    eligible &= ~prior.considered & ~prior.linked & (np.abs(lasts_s - firsts_s) <= _LONGEST_SHARE * np.ptp(times_s))
    kept = {parameters.owners[column].path for column in np.flatnonzero(~eligible)}
    paths = [owner.path for owner in parameters.owners if owner.path not in kept]
    return frozenset(paths if len(paths) >= FEWEST_LOCAL else ())


def column_spans(partials: sparse.csr_array, by_row: Floats) -> tuple[Floats, Floats]:
    """For each column, the least and the greatest of these values among its rows; ∞ and -∞ if it has none."""
    entries = partials.tocoo()
    least, greatest = np.full(partials.shape[1], np.inf), np.full(partials.shape[1], -np.inf)
    np.minimum.at(least, entries.col, by_row[entries.row])
    np.maximum.at(greatest, entries.col, by_row[entries.row])
    return least, greatest


def joint_sqrt_covariance(information: Information, constants: Floats, first_local: int, sigmas: Floats) -> Floats:
    """Of the constants, whose own is given, and then the local numbers, whose a priori sigmas are.

    It is the smoother's backward pass, in which each stage's local numbers become further constants as they are met.
    """
    width, stages = len(constants), information.stages
    joint = np.zeros((width + len(sigmas),) * 2)
    joint[:width, :width] = constants
    gains, noise = np.zeros((0, len(joint))), np.zeros((0, 0))
    for number in reversed(range(len(stages))):
        stage, rows = stages[number], information.eliminated[number]
        if number + 1 < len(stages):
            kept = stage.kept_in(stages[number + 1])
            gains, noise = gains[kept], noise[kept]
        gone = len(rows)
        solved = solve_triangular(rows[:, :gone], np.hstack([np.eye(gone), -rows[:, gone:-1]]), check_finite=False)
        own, onward, known = np.hsplit(solved, [gone, stage.size])
        first = onward @ gains
        first[:, :width] += known @ constants
        gains = stage.from_next @ np.vstack([first, gains])
        noise = stage.from_next @ np.block([[own, onward @ noise], [np.zeros((len(noise), gone)), noise]])
        is_new = np.append(np.zeros(STATE, dtype=bool), stage.finished & (stage.live >= first_local))
        order, met = np.argsort(~is_new, kind="stable"), stage.live[is_new[STATE:]] - first_local
        lower = triangle(noise[order].T).T[np.argsort(order)]
        gains[:, width + met], noise = lower[:, : len(met)], lower[:, len(met) :]
        joint[width + met] = sigmas[met, None] * gains[is_new]
    return joint


class WidenedSensitivity(Sensitivity):
    """With more columns at the end, for parameters that do not move the trajectory."""

    def __init__(self, narrow: Sensitivity, width: int) -> None:
        vars(self).update(vars(narrow), width=width)
        self._narrow = narrow

    def design(self, gradient: Gradient, window: Window | None = None) -> tuple[Floats, Floats]:
        none = sparse.csr_array((len(gradient), self._narrow.width))
        constant, (moved, varying) = (
            gradient.direct.toarray(),
            self._narrow.design(replace(gradient, direct=none), window),
        )
        constant[:, : self._narrow.width] += moved
        return constant, varying

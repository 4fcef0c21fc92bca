"""The covariance of any linear functions of a fit's unknowns, at a cost that is linear in the stages they touch.

The filter leaves a block-triangular R with RᵀR = P⁻¹. For functions F of the unknowns, F P Fᵀ = U Uᵀ with U = F R⁻¹,
which is a forward substitution through the stages. After the last stage that F touches, the smoother's covariance
stands for all the rest.
Reference: Bierman (1977), Factorization Methods for Discrete Sequential Estimation.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from odp.core.arrays import Floats
from odp.estimation.filter.srif import Information, solve_upper


class Functions(NamedTuple):
    """Linear functions of the unknowns, one for each row."""

    constant: Floats
    varying: Mapping[int, Floats]
    """Their partials for the variables of some stages, by the stage's number."""


class Projection:
    def __init__(self, information: Information, sqrt_covariance: Floats) -> None:
        """`sqrt_covariance` is that of the constant parameters."""
        self.information, self._sqrt_covariance = information, sqrt_covariance

    def sqrt_covariance(self, functions: Functions) -> Floats:
        """U, with a row for each function."""
        last = max(functions.varying)
        parts, constant, varying = self._substitute(functions, range(min(functions.varying), last))
        gains, noise = self.information.smoothed[last]
        return np.hstack([*parts, varying @ noise, (constant + varying @ gains[:, :-1]) @ self._sqrt_covariance])

    def covariances(self, functions: Functions) -> Functions:
        """F P: the covariance of each function with every unknown, laid out as the functions are."""
        stages = range(len(self.information.stages))
        parts, constant, _ = self._substitute(functions, stages)
        constant = constant @ self._sqrt_covariance @ self._sqrt_covariance.T
        without_data = np.vstack([constant.T, np.zeros(len(constant))])
        smoothed = self.information.smooth(without_data, forcing=[part.T for part in parts])
        return Functions(constant, {number: means.T for number, (means, _) in zip(stages, smoothed, strict=True)})

    def _substitute(self, functions: Functions, numbers: range) -> tuple[list[Floats], Floats, Floats]:
        """U's columns for these stages; then what is left on the constants, and on the next stage's variables."""
        stages, count = self.information.stages, len(functions.constant)

        def own(number: int) -> Floats:
            size = stages[number].size if number < len(stages) else 0
            return functions.varying[number].copy() if number in functions.varying else np.zeros((count, size))

        parts, constant, varying = [], functions.constant, own(numbers.start)
        for number in numbers:
            rows, turned = self.information.eliminated[number], varying @ stages[number].from_next
            gone, size = len(rows), stages[number].size
            part = solve_upper(rows[:, :gone], turned[:, :gone].T, transposed=True).T
            parts.append(part)
            constant, varying = constant - part @ rows[:, size:-1], own(number + 1)
            if number + 1 < len(stages):
                varying[:, stages[number].kept_in(stages[number + 1])] += turned[:, gone:] - part @ rows[:, gone:size]
        return parts, constant, varying

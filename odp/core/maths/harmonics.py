"""Spherical harmonics outside a body: the names and normalization of coefficients, and the series of a derivative.

    U = Re Σ K_nm Y_nm        K_nm = C_nm - i S_nm        Y_nm = P_nm(sin φ) exp(i m λ) / rⁿ⁺¹

P is fully normalized, with no (-1)ᵐ. A derivative of Y_nm is a sum of harmonics of degree n + 1, so the acceleration
and its gradient are series of the same form, and nothing is singular at the poles.
Frame: the body's own axes, with longitude east. Units: lengths are in reference radii.
Reference: Cunningham (1970), On the computation of the spherical harmonic terms needed during the numerical
integration of the orbital motion of an artificial satellite.
"""

import math
import re
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from odp.core.arrays import Floats

Complexes = NDArray[np.complex128]
"""As coefficients, K by (degree, order)."""

_KEY = re.compile(r"j(?P<zonal>[1-9]\d{0,3})|(?P<letter>[cs])(?P<bar>bar)?(?P<indices>[1-9]\d|[1-9]\d{0,3}_\d{1,4})")


class Coefficient(NamedTuple):
    """One of a field's numbers. As keys, `j2`, `c22` and `s12_3` are unnormalized, and `cbar12_3` is normalized."""

    degree: int
    order: int
    sine: bool
    normalized: bool = False

    @staticmethod
    @cache
    def named(key: str) -> "Coefficient":
        if (found := _KEY.fullmatch(key)) is None:
            raise ValueError(f"{key} names no coefficient")
        if found["zonal"]:
            return Coefficient(int(found["zonal"]), 0, False)
        degree, order = found["indices"].split("_") if "_" in found["indices"] else list(found["indices"])
        return Coefficient(int(degree), int(order), found["letter"] == "s", bool(found["bar"]))

    @staticmethod
    def is_key(key: str) -> bool:
        return _KEY.fullmatch(key) is not None

    @property
    def key(self) -> str:
        if not self.normalized and not self.order:
            return f"j{self.degree}"
        letters = "cs"[self.sine] + "bar" * self.normalized
        return f"{letters}{self.degree}{'_' if self.normalized or self.degree > 9 else ''}{self.order}"

    @property
    def place(self) -> tuple[int, int, bool]:
        """What is the same however it is written."""
        return self.degree, self.order, self.sine

    @property
    def size(self) -> float:
        """Its value where the normalized coefficient is 1. J is -C."""
        return 1.0 if self.normalized else normalization(self.degree, self.order) * (1 if self.order else -1)


@cache
def normalization(degree: int, order: int) -> float:
    """√((2 - δ_m0) (2n + 1) (n - m)! / (n + m)!), which is an unnormalized coefficient over the normalized one."""
    factor = math.sqrt((2 if order else 1) * (2 * degree + 1))
    for each in range(degree - order + 1, degree + order + 1):
        factor /= math.sqrt(each)
    return factor


@lru_cache(maxsize=16)
def _ladders(size: int) -> tuple[Floats, Floats, Floats]:
    """The weights that take Y_nm to degree n + 1, and to orders m + 1, m and m - 1."""
    n, m = np.indices((size, size)).astype(float)
    ratio = (m <= n) * (2 * n + 1) / (2 * n + 3)
    up = np.sqrt(ratio * (n + m + 1) * (n + m + 2) * np.where(m == 0, 2, 1)) / 2
    down = np.sqrt(ratio * (n - m + 1) * (n - m + 2) * np.where(m == 1, 2, m > 0)) / 2
    return up, np.sqrt(ratio * (n - m + 1) * (n + m + 1)), down


def derivatives(coefficients: Complexes) -> Complexes:
    """(3, degree + 2, degree + 2): the series of ∂U/∂x, ∂U/∂y and ∂U/∂z."""
    size = len(coefficients)
    up, level, down = _ladders(size)
    raised, lowered = np.zeros((2, size + 1, size + 1), dtype=complex)
    raised[1:, 1:], lowered[1:, : size - 1] = up * coefficients, (down * coefficients)[:, 1:]
    series = np.stack([lowered - raised, 1j * (lowered + raised), np.zeros_like(raised)])
    series[2, 1:, :-1] = -level * coefficients
    series.imag[:, :, 0] = 0.0
    return series


@lru_cache(maxsize=16)
def recursion_weights(size: int) -> tuple[Floats, Floats, Floats]:
    """a and b by (degree, order), and s by order, for Y_nm = s_m Q_nm ((x + i y) / r²)ᵐ / r, where

        Q_mm = 1        Q_nm = a_nm (z / r²) Q_(n-1)m - b_nm Q_(n-2)m / r²

    Reference: Holmes and Featherstone (2002), A unified approach to the Clenshaw summation and the recursive
    computation of very high degree and order normalised associated Legendre functions.
    """
    n, m = np.indices((size, size)).astype(float)
    span = np.where(n > m, (n - m) * (n + m), np.inf)
    a = np.sqrt(np.abs((2 * n - 1) * (2 * n + 1)) / span)
    b = np.sqrt(np.abs((2 * n + 1) * (n + m - 1) * (n - m - 1) / (2 * n - 3)) / span)
    orders = np.arange(1.0, size)
    return a, b, np.cumprod(np.append(1.0, np.sqrt((2 * orders + 1) / (2 * orders) * np.where(orders == 1, 2, 1))))


class SolidHarmonics:
    """Single harmonics at (points, 3) positions. Only the orders that are asked for are computed."""

    def __init__(self, positions: Floats, degree: int) -> None:
        self._degree, self._positions = degree, positions
        self._inverse_squares = 1 / np.einsum("ni,ni->n", positions, positions)
        self._orders: dict[int, tuple[Floats, Complexes]] = {}

    def gradient(self, degree: int, order: int, sine: bool) -> Floats:
        """(points, 3): of the term whose normalized coefficient is 1."""
        up, level, down = (each[degree, order] for each in _ladders(self._degree + 1))
        unit = -1j if sine else 1.0
        raised = unit * up * self._value(degree + 1, order + 1)
        lowered = unit * down * self._value(degree + 1, order - 1) if order else 0.0
        along_z = -unit * level * self._value(degree + 1, order)
        return np.stack([(lowered - raised).real, -(lowered + raised).imag, along_z.real], axis=1)

    def _value(self, degree: int, order: int) -> Complexes:
        if order not in self._orders:
            a, b, sectorals = recursion_weights(self._degree + 2)
            x, y, z = self._positions.T * self._inverse_squares
            column = np.zeros((self._degree + 3, len(z)))  # the last row is the zero before the first
            column[order] = sectorals[order] * np.sqrt(self._inverse_squares)
            for n in range(order + 1, self._degree + 2):
                column[n] = a[n, order] * z * column[n - 1] - b[n, order] * self._inverse_squares * column[n - 2]
            self._orders[order] = column, (x + 1j * y) ** order
        column, turn = self._orders[order]
        return column[degree] * turn

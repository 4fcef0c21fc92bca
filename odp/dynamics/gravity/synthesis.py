"""Sums of spherical harmonics, three series at a time and twelve points at a time.

Each order is summed over its degrees by the recursion of `core.maths.harmonics`, and the orders by Horner's rule in
(x + i y) / r², so that nothing underflows near the poles.
Frame: the body's own axes. Units: lengths are in reference radii.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from odp.core.arrays import Floats, Ints
from odp.core.compiled import compiled
from odp.core.maths.harmonics import Complexes, recursion_weights
from odp.core.maths.lanes import WIDTH, gather_vector, least, scatter_vector
from odp.core.vectors import Vector, add, dot, norm, subtract, times


class Series(NamedTuple):
    """The vector series of some bodies, end to end."""

    terms: Floats
    """(terms, 8), by order and then by degree: three C, three S, and the a and b that give the next degree."""
    starts: Ints
    """(series, 2): the first of each one's terms, and of its reaches. A last row holds the ends."""
    reaches_radii: Floats
    """By degree: the distance beyond which it and all higher degrees are negligible."""

    @classmethod
    def of(cls, coefficients: Complexes, lowest: int, tolerance: float) -> "Series":
        """From (3, size, size) coefficients. What is under `tolerance` / r^(lowest + 1) is negligible."""
        size = coefficients.shape[1]
        a, b, sectorals = recursion_weights(size + 1)
        orders, degrees = np.triu_indices(size)
        scaled = coefficients[:, degrees, orders] * sectorals[orders]
        terms = np.column_stack([*scaled.real, *-scaled.imag, a[degrees + 1, orders], b[degrees + 1, orders]])
        # By the addition theorem, no degree exceeds this on the reference sphere.
        bounds = np.sqrt((2 * np.arange(size) + 1) * np.sum(np.abs(coefficients) ** 2, axis=(0, 2)))
        reaches = (bounds / tolerance) ** (1 / np.maximum(np.arange(size) - lowest, 1))
        reaches = np.maximum.accumulate(reaches[::-1])[::-1].copy()
        return cls(terms, np.array([[0, 0], [len(terms), size]]), reaches)

    @classmethod
    def joined(cls, parts: Sequence["Series"]) -> "Series":
        """From single ones."""
        if len(parts) == 1:
            return parts[0]
        return cls(
            np.concatenate([np.empty((0, 8)), *(part.terms for part in parts)]),
            np.cumsum([[0, 0], *(part.starts[1] for part in parts)], axis=0),
            np.concatenate([np.empty(0), *(part.reaches_radii for part in parts)]),
        )

    def at(self, positions: Floats) -> Floats:
        """(points, 3): the first series. Points that follow one another should be at like distances."""
        out = np.zeros((len(positions), 3))
        _synthesize_rows(self, np.ascontiguousarray(positions), out)
        return out


@compiled
def synthesize(series: Series, which: int, position: Vector) -> Vector:
    """Re Σ K_nm Y_nm for each of the three components, at lanes of positions."""
    terms, first, first_reach = series.terms, series.starts[which, 0], series.starts[which, 1]
    size = series.starts[which + 1, 1] - first_reach
    distance = norm(position)
    used, nearest = size, least(distance)
    while used > 0 and series.reaches_radii[first_reach + used - 1] < nearest:
        used -= 1
    inverse_square = 1.0 / dot(position, position)
    x, y, z = times(inverse_square, position)
    zero = 0.0 * z
    real = imaginary = (zero, zero, zero)
    for order in range(used - 1, -1, -1):
        start = first + order * size - order * (order - 1) // 2
        cosines = sines = (zero, zero, zero)
        before, current = zero, zero + 1.0
        for term in range(np.uint64(start), np.uint64(start + used - order)):  # unsigned, so not checked for sign
            cosines = add(cosines, times(current, (terms[term, 0], terms[term, 1], terms[term, 2])))
            sines = add(sines, times(current, (terms[term, 3], terms[term, 4], terms[term, 5])))
            before, current = current, terms[term, 6] * z * current - terms[term, 7] * inverse_square * before
        real, imaginary = (
            add(subtract(times(x, real), times(y, imaginary)), cosines),
            subtract(add(times(y, real), times(x, imaginary)), sines),
        )
    return times(1.0 / distance, real)


@compiled
def _synthesize_rows(series: Series, positions: Floats, out: Floats) -> None:
    for row in range(0, len(out), WIDTH):
        scatter_vector(out, row, 0, synthesize(series, 0, gather_vector(positions, row, 0)))

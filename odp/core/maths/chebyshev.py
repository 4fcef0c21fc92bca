"""Piecewise Chebyshev series: the one form of every ephemeris, trajectory and partial.

Each piece is an origin plus a small series, and a time is a base plus a small shift. A change
over a Doppler count therefore keeps its digits, however large the position or the time.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from odp.core.arrays import Floats, Ints
from odp.core.compiled import compiled
from odp.core.vectors import Vector, add, times, vector


class Piecewise(NamedTuple):
    knots_s: Floats
    """(pieces + 1), ascending, in TDB seconds from the arc's epoch."""
    origins: Floats
    """(pieces, components)"""
    series: Floats
    """(pieces, terms, components)"""

    def at(self, times_s: Floats | float, first: int = 0, count: int | None = None) -> tuple[Floats, Floats]:
        """Values and rates, each (times, components), of `count` components from `first` on."""
        times_s = np.array(times_s, dtype=float, ndmin=1)
        shape = (len(times_s), self.origins.shape[1] - first if count is None else count)
        values, rates = np.empty(shape), np.empty(shape)
        _evaluate_many(self, times_s, first, values, rates)
        return values, rates

    def vectors_at(self, times_s: Floats, vectors: Ints) -> Floats:
        """(times, 6): at each time, the value and rate of its own three components. Vector k starts at 3k."""
        states = np.empty((len(times_s), 6))
        _evaluate_vectors(self, np.array(times_s, dtype=float), 3 * vectors.astype(np.int64), states)
        return states


def lobatto_times(knots_s: Floats, terms: int) -> Floats:
    """The (pieces, terms) times at which `from_samples` wants its values. They include the knots."""
    fractions = (1 - np.cos(np.pi * np.arange(terms) / (terms - 1))) / 2
    return knots_s[:-1, None] + np.diff(knots_s)[:, None] * fractions


def from_samples(knots_s: Floats, samples: Floats) -> Piecewise:
    """Interpolate (pieces, terms, components) samples. Neighbours share a sample, so they join."""
    terms = samples.shape[1]
    nodes = -np.cos(np.pi * np.arange(terms) / (terms - 1))
    origins = samples[:, 0].copy()
    series = np.linalg.inv(chebyshev.chebvander(nodes, terms - 1)) @ (samples - origins[:, None])
    return Piecewise(np.array(knots_s, dtype=float), origins, np.ascontiguousarray(series))


def tabulate(function: Callable[[Floats], Floats], knots_s: Floats, terms: int) -> Piecewise:
    """Interpolate a function from (times,) to (times, components)."""
    times_s = lobatto_times(knots_s, terms)
    return from_samples(knots_s, function(times_s.ravel()).reshape(*times_s.shape, -1))


@compiled
def find_piece(knots_s: Floats, time_s: float) -> int:
    """The piece that holds a time; the first or last one for a time outside."""
    low, high = 0, len(knots_s) - 1
    while high - low > 1:
        middle = (low + high) // 2
        if knots_s[middle] <= time_s:
            low = middle
        else:
            high = middle
    return low


@compiled
def locate(knots_s: Floats, base_s: float, shift_s: float) -> tuple[int, float, float]:
    """The piece that holds base + shift, the place x in it from -1 to 1, and dx/dt."""
    piece = find_piece(knots_s, base_s + shift_s)
    scale = 2.0 / (knots_s[piece + 1] - knots_s[piece])
    return piece, ((base_s - knots_s[piece]) + shift_s) * scale - 1.0, scale


@compiled
def evaluate_vector(table: Piecewise, base_s: float, shift_s: float, first: int) -> tuple[Vector, Vector, Vector]:
    """Three components at base + shift, from `first` on: their origin, their offset from it, and their rate."""
    piece, x, scale = locate(table.knots_s, base_s, shift_s)
    series = table.series
    offset = (series[piece, 0, first], series[piece, 0, first + 1], series[piece, 0, first + 2])
    rate = (0.0, 0.0, 0.0)
    before, term, slope_before, slope = 1.0, x, 0.0, scale
    for degree in range(1, series.shape[1]):
        row = (series[piece, degree, first], series[piece, degree, first + 1], series[piece, degree, first + 2])
        offset, rate = add(offset, times(term, row)), add(rate, times(slope, row))
        slope_before, slope = slope, 2.0 * (scale * term + x * slope) - slope_before
        before, term = term, 2.0 * x * term - before
    return vector(table.origins[piece], first), offset, rate


@compiled
def evaluate(table: Piecewise, base_s: float, shift_s: float, first: int, value: Floats, rate: Floats) -> None:
    """Fill `value` and `rate` at base + shift, for as many components as they hold, from `first` on."""
    piece, x, scale = locate(table.knots_s, base_s, shift_s)
    series = table.series
    for i in range(len(value)):
        value[i] = series[piece, 0, first + i]
        rate[i] = 0.0
    before, term, slope_before, slope = 1.0, x, 0.0, scale
    for degree in range(1, series.shape[1]):
        row = series[piece, degree, first:]
        for i in range(len(value)):
            value[i] += row[i] * term
            rate[i] += row[i] * slope
        slope_before, slope = slope, 2.0 * (scale * term + x * slope) - slope_before
        before, term = term, 2.0 * x * term - before
    for i in range(len(value)):
        value[i] += table.origins[piece, first + i]


@compiled
def _evaluate_many(table: Piecewise, times_s: Floats, first: int, values: Floats, rates: Floats) -> None:
    for row in range(len(times_s)):
        evaluate(table, times_s[row], 0.0, first, values[row], rates[row])


@compiled
def _evaluate_vectors(table: Piecewise, times_s: Floats, firsts: Ints, states: Floats) -> None:
    for row in range(len(times_s)):
        origin, offset, rate = evaluate_vector(table, times_s[row], 0.0, firsts[row])
        for axis in range(3):
            states[row, axis], states[row, 3 + axis] = origin[axis] + offset[axis], rate[axis]

"""Interpolation: among tabulated states, as CCSDS ephemerides ask for it, and of functions that cost much."""

from collections.abc import Callable

import numpy as np

from odp.core.arrays import Floats


def interpolate_states(nodes_s: Floats, states: Floats, times_s: Floats, count: int, hermite: bool) -> Floats:
    """(times, 6), each from the `count` nodes around it.

    Hermite's velocity is the slope of its position; Lagrange's is a series of its own.
    """
    firsts = np.clip(np.searchsorted(nodes_s, times_s) - count // 2, 0, len(nodes_s) - count)
    rows = firsts[:, None] + np.repeat(np.arange(count), 2 if hermite else 1)
    offsets_s = (nodes_s[rows] - times_s[:, None])[:, :, None]
    # Newton's divided differences. Where a node is doubled, the first of them is its velocity.
    table = states[rows][:, :, : 3 if hermite else 6]
    for order in range(1, rows.shape[1]):
        spans_s = offsets_s[:, order:] - offsets_s[:, :-order]
        table[:, order:] = np.diff(table[:, order - 1 :], axis=1) / np.where(spans_s == 0, 1.0, spans_s)
        if hermite and order == 1:
            table[:, 1::2] = states[rows[:, ::2], 3:]
    value, slope = table[:, -1], np.zeros_like(table[:, -1])
    for term in range(rows.shape[1] - 2, -1, -1):
        value, slope = table[:, term] - offsets_s[:, term] * value, value - offsets_s[:, term] * slope
    return np.hstack([value, slope]) if hermite else value


def by_cubics(function: Callable[[Floats], Floats], times_s: Floats, step_s: float) -> Floats:
    """A smooth function whose last axis is time, by cubics through its values on a grid that is fixed in time."""
    steps = np.asarray(times_s, float) / step_s
    cells = np.floor(steps)
    nodes = np.unique(np.unique(cells)[:, None] + np.arange(-1, 3))
    values, at, x = function(nodes * step_s), np.searchsorted(nodes, cells), steps - cells
    outer = x * (x - 1) * ((x + 1) * values[..., at + 2] - (x - 2) * values[..., at - 1]) / 6
    return outer + (x + 1) * (x - 2) * ((x - 1) * values[..., at] - x * values[..., at + 1]) / 2

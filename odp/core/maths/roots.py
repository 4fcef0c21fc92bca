"""Roots of curves that are cheap to evaluate at many places at once, without the slow import of scipy.optimize."""

from collections.abc import Callable

import numpy as np

from odp.core.arrays import Floats

_PARTS = 128


def root_between(curve: Callable[[Floats], Floats], low: float, high: float, tolerance: float) -> float:
    """The first zero of a curve that has opposite signs at the two ends: by subdivision, and then along a chord."""
    while True:
        places = np.linspace(low, high, _PARTS + 1)
        values = curve(places)
        changes = np.flatnonzero((values > 0) != (values[0] > 0))
        if not len(changes):  # the zero is within rounding of an end
            return float(places[np.abs(values).argmin()])
        after = changes[0]
        low, high = places[after - 1], places[after]
        if high - low <= max(tolerance, _PARTS * np.spacing(abs(high))):
            return float(low + (high - low) * values[after - 1] / (values[after - 1] - values[after]))

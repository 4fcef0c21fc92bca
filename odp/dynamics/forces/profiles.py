"""Cumulative Δv from telemetry, and the jumps in it."""

from itertools import pairwise

import numpy as np

from odp.core.arrays import Floats

_LULL_S = 59.0
"""Firings closer together than this belong to one jump. So one quiet minute of telemetry parts two."""
_STEEP = 3.0
"""A rise is steep at this many times the curve's median rate, or near its mean rate if that is less."""


def find_jumps(tdb_s: Floats, cumulative_km_s: Floats, least_km_s: float) -> list[tuple[float, Floats]]:
    """(time, Δv) for each run of steep rises that adds up to `least_km_s`.

    Every other rise joins the nearest jump, and a jump sits at the centroid of its rises. So the total Δv
    is kept, and so is the displacement that it causes.
    """
    rises_km_s, middles_s = np.diff(cumulative_km_s, axis=0), (tdb_s[1:] + tdb_s[:-1]) / 2
    sizes_km_s = np.linalg.norm(rises_km_s, axis=1)
    if not sizes_km_s.any():
        return []
    rates_km_s2 = sizes_km_s / np.diff(tdb_s)
    usual_km_s2 = np.quantile(rates_km_s2, 0.5, weights=np.diff(tdb_s), method="inverted_cdf")
    least_km_s2 = min(_STEEP * usual_km_s2, 0.99 * sizes_km_s.sum() / np.ptp(tdb_s))
    steep = np.flatnonzero((rates_km_s2 >= least_km_s2) & (sizes_km_s > 0))
    runs = np.split(steep, np.flatnonzero(tdb_s[steep[1:]] - tdb_s[steep[:-1] + 1] > _LULL_S) + 1)
    large = [run for run in runs if sizes_km_s[run].sum() >= least_km_s * (1 - 1e-9)] or [np.flatnonzero(sizes_km_s)]
    between_s = [(middles_s[early[-1]] + middles_s[late[0]]) / 2 for early, late in pairwise(large)]
    owners = np.searchsorted(between_s, middles_s)
    return [
        (float(np.average(middles_s[mine], weights=sizes_km_s[mine])), rises_km_s[mine].sum(axis=0))
        for mine in (owners == jump for jump in range(len(large)))
    ]

"""The arc's system and the bodies beyond it, as one smooth table."""

from functools import lru_cache
from itertools import pairwise

import numpy as np

from odp.catalog.system import ALWAYS_TABULATED
from odp.core.arrays import Floats
from odp.core.constants import DAY_S
from odp.core.maths.chebyshev import Piecewise, from_samples, lobatto_times
from odp.ephemeris.kernels import BUILT_IN, Kernels
from odp.ephemeris.pool import loaded_files
from odp.ephemeris.spk import coverage, gap_error, loaded_states

_BODIES = ("barycenter", *ALWAYS_TABULATED)
_TERMS = 13
# DE440's own pieces start on this grid, so the table repeats its polynomials.
_PIECE_S, _GRID_S = 2 * DAY_S, -0.5 * DAY_S
_MARGIN_S = 0.25 * DAY_S
"""Beyond the trajectory, for the light time."""


@lru_cache(maxsize=16)
def planet_table(
    kernels: Kernels, epoch_tdb_s: float, start_s: float, end_s: float, others: tuple[str, ...] = ()
) -> Piecewise:
    """Positions about the solar system's barycentre (km, J2000), laid out as `constants` says, and then `others`."""
    with kernels.loaded():
        earliest, latest = _users_limits(kernels, epoch_tdb_s + start_s, epoch_tdb_s + end_s)
        knots = grid(epoch_tdb_s + start_s - _MARGIN_S, epoch_tdb_s + end_s + _MARGIN_S, _PIECE_S)
        knots = np.unique(np.clip(knots, earliest, latest))
        known, pieces = _known_samples_km(kernels, others), list(pairwise(knots.tolist()))
        known |= {piece: _samples_km(kernels, others, *piece) for piece in pieces if piece not in known}
    return from_samples(knots - epoch_tdb_s, np.array([known[piece] for piece in pieces]))


@lru_cache(maxsize=4)
def _known_samples_km(kernels: Kernels, others: tuple[str, ...]) -> dict[tuple[float, float], Floats]:
    """By each piece's start and end, for tables of other spans to share."""
    return {}


def _samples_km(kernels: Kernels, others: tuple[str, ...], start_tdb_s: float, end_tdb_s: float) -> Floats:
    wanted_s = lobatto_times(np.array([0.0, end_tdb_s - start_tdb_s]), _TERMS)[0]
    sampled_tdb_s = start_tdb_s + wanted_s
    # A double holds TDB to 3e-8 s, in which the Earth moves 1 mm: step back to the time wanted.
    lag_s = (wanted_s - (sampled_tdb_s - start_tdb_s))[:, None]
    states = [
        loaded_states(body, "solar system", sampled_tdb_s, "kernels", kernels.catalog) for body in (*_BODIES, *others)
    ]
    return np.hstack([state[:, :3] + state[:, 3:] * lag_s for state in states])


def grid(start_tdb_s: float, end_tdb_s: float, piece_s: float) -> Floats:
    """Knots that enclose a span. They are fixed in time, so a table does not depend on the arc's span."""
    first, last = np.floor((start_tdb_s - _GRID_S) / piece_s), np.ceil((end_tdb_s - _GRID_S) / piece_s)
    return _GRID_S + piece_s * np.arange(first, max(last, first + 1) + 1)


def _users_limits(kernels: Kernels, start_tdb_s: float, end_tdb_s: float) -> tuple[float, float]:
    """The span in which one ephemeris holds. Falling back on DE440 mid-arc would put a jump in the data."""
    files = loaded_files("SPK", but=BUILT_IN)
    earliest, latest = -np.inf, np.inf
    for body in _BODIES if files else ():
        spans = coverage(kernels.ids[body], files)
        for first, last in spans:
            if last <= start_tdb_s:
                earliest = max(earliest, last + 1e-3)
            elif first >= end_tdb_s:
                latest = min(latest, first - 1e-3)
            elif first <= start_tdb_s and end_tdb_s <= last:
                earliest, latest = max(earliest, first), min(latest, last)
            else:
                names = ", ".join(path.name for path in kernels.paths)
                what = f"the {kernels.catalog.planet.capitalize()} barycenter" if body == "barycenter" else body
                raise gap_error(names, what, start_tdb_s if first > start_tdb_s else end_tdb_s, spans)
    return earliest, latest

"""Dense Doppler, in the filter at the cost of a few rows for each run of hundreds.

Over a short run of one link's counts the partials are a polynomial in time, A = B C, with B a Chebyshev basis. So they
are found only at a few of the rows. With W B = Q R, the weighted rows [W A, W r] rotate into

    [R C, Qᵀ W r],    and one more row, [0, √(|W r|² - |Qᵀ W r|²)],

which give the same least squares. Every point keeps its own residual, weight and editing.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy import sparse

from odp.core.arrays import Floats, Ints, Mask

FEWEST_ROWS = 20_000
"""A problem with fewer gains nothing."""
_TERMS = 6
_SHORTEST_RUN, _LONGEST_RUN, _BLOCK_RUNS = 4 * _TERMS, 512, 16
_LONGEST_S, _RUNS_PER_STEP = 600.0, 8
"""Within these, six terms follow the Earth's turning and any motion that one step can hold, to 1e-8."""
_DIRECT_TOLERANCE = 1e-7
_NODE_SHARES = (1 - np.cos(np.pi * np.arange(_TERMS) / (_TERMS - 1))) / 2


@dataclass(frozen=True)
class Runs:
    """Some runs, whose rows follow each other."""

    lengths: Ints
    places: Floats
    """Each row's time within its run, from -1 to 1."""

    @cached_property
    def nodes(self) -> Ints:
        """The rows at which the partials are wanted."""
        firsts = np.cumsum(self.lengths) - self.lengths
        return (firsts[:, None] + np.rint(np.outer(self.lengths - 1, _NODE_SHARES)).astype(np.int64)).ravel()

    def coefficients(self, at_nodes: Floats) -> Floats:
        """C, from the rows of A at the nodes."""
        at_nodes_basis = chebvander(self.places[self.nodes].reshape(-1, _TERMS), _TERMS - 1)
        return np.asarray(np.linalg.solve(at_nodes_basis, self._by_run(at_nodes)), float).reshape(at_nodes.shape)

    def expanded(self, coefficients: Floats) -> Floats:
        """B C, a row for each point."""
        return np.asarray((self._basis() @ self._by_run(coefficients))[self._filled])

    def folded(self, columns: Floats) -> Floats:
        """Bᵀ times columns that have a row for each point."""
        return (self._basis().swapaxes(1, 2) @ self._padded(columns)).reshape(len(self.nodes), -1)

    def rotated(self, weights: Floats, coefficients: Floats, columns: Floats) -> Floats:
        """[W A, W columns] in few rows. The last column is the residuals, whose whole length is kept."""
        turn, upper = np.linalg.qr(self._basis() * self._padded(weights[:, None]))
        weighted = self._padded(columns * weights[:, None])
        inside = turn.swapaxes(1, 2) @ weighted
        rows = np.concatenate([upper @ self._by_run(coefficients), inside], axis=2)
        rest = np.zeros(rows.shape[2])
        rest[-1] = np.linalg.norm(weighted[..., -1:] - turn @ inside[..., -1:])
        return np.vstack([rows.reshape(-1, len(rest)), rest])

    @property
    def _filled(self) -> Mask:
        return np.arange(self.lengths.max()) < self.lengths[:, None]

    def _basis(self) -> Floats:
        return np.asarray(chebvander(self._padded(self.places[:, None])[..., 0], _TERMS - 1), float)

    def _padded(self, columns: Floats) -> Floats:
        padded = np.zeros((len(self.lengths), self.lengths.max(), columns.shape[1]))
        padded[self._filled] = columns
        return padded

    def _by_run(self, rows: Floats) -> Floats:
        return rows.reshape(len(self.lengths), _TERMS, rows.shape[1])


@dataclass(frozen=True)
class DenseData:
    """What tells which rows have smooth partials."""

    series: Ints
    """For each row, a number that the counts of one link in one pass share; -1 for other data."""
    times_s: Floats
    """(rows, 2): each count's ends, at the spacecraft."""
    direct: list[sparse.csr_array]
    """The partials that do not come through the trajectory."""
    knots_s: Floats
    edges_s: Floats
    """Where partials may have a corner: the integrator's knots, and the ends of stochastic batches."""

    def split(self, rows: Ints) -> tuple[Ints, list[tuple[Ints, Runs]]]:
        """Of rows in order of time: those that stay as they are, and blocks of runs, each within one series."""
        packed, blocks = np.zeros(len(self.series), dtype=bool), []
        for own, lengths in self._blocks(rows[self.series[rows] >= 0]):
            firsts, times_s = np.cumsum(lengths) - lengths, self.times_s[own, 0]
            starts_s, ends_s = (np.repeat(times_s[each], lengths) for each in (firsts, firsts + lengths - 1))
            runs = Runs(lengths, 2 * (times_s - starts_s) / (ends_s - starts_s) - 1)
            if all(_follows(runs, partials[own]) for partials in self.direct if partials.nnz):
                packed[own] = True
                blocks.append((own, runs))
        return rows[~packed[rows]], blocks

    def _blocks(self, rows: Ints) -> Iterator[tuple[Ints, Ints]]:
        if not len(rows):
            return
        rows = rows[np.argsort(self.series[rows], kind="stable")]
        series, (starts_s, ends_s) = self.series[rows], self.times_s[rows].T
        counts_s, spacings_s = ends_s - starts_s, np.diff(starts_s)
        steps = np.searchsorted(self.knots_s[1:-1], starts_s, "right")
        spans_s = np.minimum(np.diff(self.knots_s) / _RUNS_PER_STEP, _LONGEST_S)
        cells = (starts_s - self.knots_s[steps]) // spans_s[steps]
        breaks = (spacings_s < counts_s[1:] / 2) | (spacings_s > 3.5 * counts_s[1:])
        breaks |= np.abs(np.diff(counts_s)) > 1e-3 * counts_s[1:]
        for each in (series, cells, *(np.searchsorted(self.edges_s, t, "right") for t in (starts_s, ends_s))):
            breaks |= np.diff(each) != 0
        bounds = np.flatnonzero(np.concatenate([[True], breaks, [True]]))
        runs: dict[int, list[Ints]] = {}
        for at in np.flatnonzero(np.diff(bounds) >= _SHORTEST_RUN):
            stretch = rows[bounds[at] : bounds[at + 1]]
            runs.setdefault(series[bounds[at]], []).extend(np.array_split(stretch, -(-len(stretch) // _LONGEST_RUN)))
        for own in runs.values():
            for first in range(0, len(own), _BLOCK_RUNS):
                some = own[first : first + _BLOCK_RUNS]
                yield np.concatenate(some), np.array([len(run) for run in some])


def _follows(runs: Runs, partials: sparse.csr_array) -> bool:
    """A bias may begin, or a band change, in the middle of a run."""
    columns = partials[:, np.unique(partials.indices)].toarray()
    misses = runs.expanded(runs.coefficients(columns[runs.nodes])) - columns
    return bool((np.abs(misses) <= _DIRECT_TOLERANCE * np.abs(columns).max(axis=0)).all())

"""The square-root information filter and smoother, by Householder QR. It sees only columns.

The unknowns are constant parameters, and a stream of stochastic ones that is cut into stages. In a stage
the live ones have columns, beside a six-number pseudo-epoch state that stands for all the earlier ones. At the
stage's end an orthogonal change of variables folds the finished ones into that state, and what is left of
them is eliminated. The cost is linear in stages and data, and the answer is that of dense least squares.

With RᵀR the information, and z = R δx, weighted partials A and residuals r are added by an orthogonal T:

    T [R z]  =  [R⁺ z⁺]      and e² is what they add to the least sum of squares.
      [A r]     [0  e ]

The stochastic numbers are a first-order Gauss-Markov sequence, p[k] = m p[k-1] + √(1 - m²) w[k], with w ~ N(0, 1).
The rows that eliminate them are kept, and back-substitution through those is the smoother.
Reference: Bierman (1977), Factorization Methods for Discrete Sequential Estimation.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from odp.core.arrays import Floats, Ints, Mask
from odp.estimation.filter.normal_points import Runs

STATE = 6
_STATE_PLACES = np.arange(STATE)
_STACK_ROWS = 1024
_NARROW = 96
"""Up to this many columns, a QR without blocks is the faster."""


class Block(NamedTuple):
    """Some rows of data."""

    rows: Ints
    constant: Floats
    """Their partials for the constant parameters."""
    varying: Floats
    """Their partials for the stage's own variables: the pseudo-epoch state, and then the live numbers."""
    runs: Runs | None = None
    """If set, the block is packed: it has the coefficients of its partials over these runs, and not a row a point."""

    def by_point(self, combinations: Floats) -> Floats:
        """A row for each point, from combinations of the block's columns."""
        return combinations if self.runs is None else self.runs.expanded(combinations)

    def unpacked(self) -> "Block":
        return Block(self.rows, self.by_point(self.constant), self.by_point(self.varying))

    def weighted(self, partials: Floats, columns: Floats, weights: Floats) -> Floats:
        """Weighted [partials, columns], or if packed a rotation of them into fewer rows.

        `partials` are combinations of the block's own. `columns` have a row for each point, and end with the residuals.
        """
        if self.runs is None:
            rows = np.concatenate([partials, columns], axis=1)
            rows *= weights[self.rows, None]
            return rows
        return self.runs.rotated(weights[self.rows], partials, columns)

    def some(self, which: Ints | Mask | slice) -> "Block":
        return Block(self.rows[which], self.constant[which], self.varying[which])


@dataclass(frozen=True)
class Stage:
    live: Ints
    """Its stochastic numbers, ascending. Each is in units of its prior sigma."""
    finished: Mask
    """Which of them are folded away at its end."""
    rotation: Floats
    """(state, finished) = rotation @ (next state, remainder)."""
    packed_blocks: Callable[[], Iterator[Block]]

    def blocks(self) -> Iterator[Block]:
        """With a row of partials for each point."""
        return map(Block.unpacked, self.packed_blocks())

    @property
    def size(self) -> int:
        return STATE + len(self.live)

    def kept_in(self, following: "Stage") -> Ints:
        """The places of (next state, kept) among the next stage's variables."""
        return np.concatenate([_STATE_PLACES, STATE + following.live.searchsorted(self.live[~self.finished])])

    @cached_property
    def from_next(self) -> Floats:
        """The orthogonal matrix from (remainder, next state, kept) to (state, live)."""
        size, done = STATE + len(self.live), int(self.finished.sum())
        matrix = np.zeros((size, size))
        folded = np.concatenate([_STATE_PLACES, STATE + np.flatnonzero(self.finished)])
        matrix[folded, :done], matrix[folded, done : STATE + done] = self.rotation[:, STATE:], self.rotation[:, :STATE]
        matrix[STATE + np.flatnonzero(~self.finished), np.arange(STATE + done, size)] = 1.0
        return matrix


class Process(NamedTuple):
    """The stochastic numbers' prior: each is `correlations` times its `previous` one, plus fresh noise."""

    previous: Ints
    """-1 for none."""
    correlations: Floats
    values: Floats
    """Where the problem is linearized. The prior stays at zero."""

    def innovations(self) -> Floats:
        return (self.values - self.correlations * self.values[self.previous]) / np.sqrt(1 - self.correlations**2)


def triangle(matrix: Floats) -> Floats:
    """The square upper-triangular R of a matrix's QR."""
    size = matrix.shape[1]
    result = np.zeros((size, size))
    if matrix.size:
        packed = (lapack.dgeqrf(matrix) if size <= _NARROW else lapack.dgeqrt(min(32, len(matrix)), matrix))[0][:size]
        np.copyto(result[: len(packed)], packed, where=_upper(size)[: len(packed)])
    return result


def split_triangle(matrix: Floats, size: int) -> tuple[Floats, Floats]:
    """A QR of the first `size` columns alone: the `size` rows that have them, and the other rows without them.

    A matrix in Fortran's order is overwritten.
    """
    if not size:
        return matrix[:0], matrix
    matrix = np.asfortranarray(matrix if len(matrix) >= size else np.pad(matrix, ((0, size - len(matrix)), (0, 0))))
    packed, reflectors, _ = lapack.dgeqrt(min(32, size), matrix[:, :size], overwrite_a=True)
    rest = lapack.dgemqrt(packed, reflectors, matrix[:, size:], trans="T", overwrite_c=True)[0]
    return np.concatenate([packed[:size] * _upper(size), rest[:size]], axis=1), rest[size:]


def solve_upper(upper: Floats, right: Floats, *, transposed: bool = False) -> Floats:
    """As scipy's `solve_triangular`, whose checks take longer than so small a solution."""
    if not right.size:
        return right
    solved, zero_at = lapack.dtrtrs(upper, right, trans=transposed)
    if zero_at:
        raise np.linalg.LinAlgError("singular matrix")
    return np.asarray(solved)


def _stacked(parts: Sequence[Floats]) -> Floats:
    """Rows, in the order that LAPACK wants."""
    return np.concatenate(parts, out=np.empty((sum(map(len, parts)), parts[0].shape[1]), order="F"))


@lru_cache(maxsize=64)
def _upper(size: int) -> Mask:
    return np.triu(np.ones((size, size), dtype=bool))


@dataclass(frozen=True)
class Information:
    """What the data say, before the constant parameters' prior is added. So one pass serves any prior."""

    stages: Sequence[Stage]
    eliminated: list[Floats]
    """For each stage, the rows that give its remainder from (next state, kept, constants)."""
    constant: Floats
    """[R z] for the constant parameters, with the residual's norm in the last row."""

    @cached_property
    def smoothed(self) -> list[tuple[Floats, Floats]]:
        """For each stage, its variables' partials for the constants and then their values; and their noise."""
        return self.smooth(np.eye(len(self.constant)), with_noise=True)

    def smooth(
        self, constants: Floats, with_noise: bool = False, forcing: Sequence[Floats] = ()
    ) -> list[tuple[Floats, Floats]]:
        """The backward pass. For each stage, its variables, and a square root of their covariance given the constants.

        `constants` has a row for each constant and then one for the data; each column is carried through. So a column
        of (step, 1) gives the smoothed values, and the identity's give their partials for the constants.
        `forcing` adds to each stage's right-hand side.
        """
        means, sqrt_covariance = np.zeros((0, constants.shape[1])), np.zeros((0, 0))
        signed = np.append(-np.ones(len(constants) - 1), 1.0)[:, None] * constants
        results: list[tuple[Floats, Floats]] = []
        for number in reversed(range(len(self.stages))):
            stage, rows = self.stages[number], self.eliminated[number]
            if results:
                kept = stage.kept_in(self.stages[number + 1])
                means, sqrt_covariance = means[kept], sqrt_covariance[kept]
            first, last = len(rows), len(rows) + len(means)
            own, onward, known = rows[:, :first], rows[:, first:last], rows[:, last:]
            turn = stage.from_next
            wanted = known @ signed - onward @ means + (forcing[number] if forcing else 0.0)
            means = turn @ np.concatenate([solve_upper(own, wanted), means])
            if with_noise:
                noise = np.zeros((last, first + sqrt_covariance.shape[1]))
                noise[:first, :first], noise[:first, first:] = np.eye(first), -onward @ sqrt_covariance
                noise[:first], noise[first:, first:] = solve_upper(own, noise[:first]), sqrt_covariance
                sqrt_covariance = triangle((turn @ noise).T).T
            else:
                sqrt_covariance = np.zeros((len(means), 0))
            results.append((means, sqrt_covariance))
        return results[::-1]


def run_filter(
    stages: Sequence[Stage],
    process: Process,
    width: int,
    residuals: Floats,
    weights: Floats,
    reduce: Callable[[Floats], Floats] | None = None,
) -> Information:
    """The forward pass. `weights` is 1 / sigma for each row of data, and 0 for one that is not used.

    Each stage's own columns are made triangular first. The rows that this frees of them wait, and join the constants'
    triangle many at a time, so a stage with few data costs little however many constants there are.
    The scan for events has its own way to `reduce` them, to see the rows that go. It gets nothing to smooth with.
    """
    # The first pseudo-epoch state stands for nothing yet, so any prior will do.
    carried, kept = np.eye(STATE, STATE + width + 1), np.empty(0, dtype=np.int64)
    innovations, eliminated = process.innovations(), []
    waiting, count, is_kept = [np.empty((0, width + 1))], 0, reduce is None
    reduce = reduce or triangle
    for number, stage in enumerate(stages):
        size, turn = stage.size, stage.from_next
        places = stage.live.searchsorted(kept)
        stack = np.zeros((len(carried) + len(stage.live) - len(kept), size + width + 1))
        held = stack[: len(carried)]
        held[:, :STATE], held[:, size:] = carried[:, :STATE], carried[:, STATE + len(kept) :]
        held[:, STATE + places] = carried[:, STATE : STATE + len(kept)]
        _fill_prior_rows(stack[len(carried) :], stage.live, places, process, innovations)
        stack[:, :size] = stack[:, :size] @ turn
        for block in chain(stage.packed_blocks(), [None]):
            if block is None or len(stack) > _STACK_ROWS:
                stack, freed = split_triangle(stack, size)
                waiting += [freed] if len(freed) else []
                count += len(freed)
            if count > _STACK_ROWS:
                waiting, count = [reduce(_stacked(waiting))], 0
            if block is not None:
                partials = np.concatenate([block.varying @ turn, block.constant], axis=1)
                stack = _stacked([stack, block.weighted(partials, residuals[block.rows, None], weights)])
        gone = int(stage.finished.sum()) + (STATE if number == len(stages) - 1 else 0)
        eliminated += [stack[:gone].copy()] if is_kept else []
        carried, kept = stack[gone:, gone:], stage.live[~stage.finished]
    return Information(stages, eliminated, reduce(_stacked(waiting)))


def _fill_prior_rows(rows: Floats, live: Ints, kept_places: Ints, process: Process, innovations: Floats) -> None:
    """The prior of the numbers that enter in this stage."""
    is_entering = np.ones(len(live), dtype=bool)
    is_entering[kept_places] = False
    entering, index = live[is_entering], np.arange(len(rows))
    correlations, previous = process.correlations[entering], process.previous[entering]
    scales = 1 / np.sqrt(1 - correlations**2)
    rows[index, STATE + np.flatnonzero(is_entering)], rows[:, -1] = scales, -innovations[entering]
    if (linked := previous >= 0).any():
        rows[index[linked], STATE + live.searchsorted(previous[linked])] = -(correlations * scales)[linked]

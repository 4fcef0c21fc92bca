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
from scipy.linalg import lapack, solve_triangular

from odp.core.arrays import Floats, Ints, Mask
from odp.estimation.filter.normal_points import Runs

STATE = 6
_STACK_ROWS = 1024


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
            return np.hstack([partials, columns]) * weights[self.rows, None]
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
        return np.append(np.arange(STATE), STATE + np.searchsorted(following.live, self.live[~self.finished]))

    @cached_property
    def from_next(self) -> Floats:
        """The orthogonal matrix from (remainder, next state, kept) to (state, live)."""
        size, done = STATE + len(self.live), int(self.finished.sum())
        matrix = np.zeros((size, size))
        matrix[np.append(np.arange(STATE), STATE + np.flatnonzero(self.finished)), : STATE + done] = np.roll(
            self.rotation, done, axis=1
        )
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
        packed = lapack.dgeqrt(min(32, *matrix.shape), matrix)[0][:size]
        np.copyto(result[: len(packed)], packed, where=_upper(size)[: len(packed)])
    return result


def split_triangle(matrix: Floats, size: int) -> tuple[Floats, Floats]:
    """A QR of the first `size` columns alone: the `size` rows that have them, and the other rows without them."""
    if not size:
        return matrix[:0], matrix
    matrix = np.asfortranarray(matrix if len(matrix) >= size else np.pad(matrix, ((0, size - len(matrix)), (0, 0))))
    packed, reflectors, _ = lapack.dgeqrt(min(32, size), matrix[:, :size])
    rest = lapack.dgemqrt(packed, reflectors, matrix[:, size:], trans="T")[0]
    return np.hstack([np.where(_upper(size), packed[:size], 0.0), rest[:size]]), rest[size:]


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

    def smooth(
        self, constants: Floats, with_noise: bool = False, forcing: Sequence[Floats] = ()
    ) -> list[tuple[Floats, Floats]]:
        """The backward pass. For each stage, its variables, and a square root of their covariance given the constants.

        `constants` has a row for each constant and then one for the data; each column is carried through. So a column
        of (step, 1) gives the smoothed values, and the identity's give their partials for the constants.
        `forcing` adds to each stage's right-hand side.
        """
        means, sqrt_covariance = np.zeros((0, constants.shape[1])), np.zeros((0, 0))
        signs = np.append(-np.ones(len(constants) - 1), 1.0)[:, None]
        results: list[tuple[Floats, Floats]] = []
        for number in reversed(range(len(self.stages))):
            stage, rows = self.stages[number], self.eliminated[number]
            if results:
                kept = stage.kept_in(self.stages[number + 1])
                means, sqrt_covariance = means[kept], sqrt_covariance[kept]
            first, last = len(rows), len(rows) + len(means)
            own, onward, known = rows[:, :first], rows[:, first:last], rows[:, last:]
            turn = stage.from_next
            wanted = known @ (signs * constants) - onward @ means + (forcing[number] if forcing else 0.0)
            means = turn @ np.vstack([solve_triangular(own, wanted, check_finite=False), means])
            if with_noise:
                noise = solve_triangular(
                    own, np.hstack([np.eye(len(own)), -onward @ sqrt_covariance]), check_finite=False
                )
                sqrt_covariance = turn @ np.vstack(
                    [noise, np.hstack([np.zeros((len(sqrt_covariance), len(own))), sqrt_covariance])]
                )
                sqrt_covariance = triangle(sqrt_covariance.T).T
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
        held = np.zeros((len(carried), size + width + 1))
        held[:, :STATE], held[:, size:] = carried[:, :STATE], carried[:, STATE + len(kept) :]
        held[:, STATE + np.searchsorted(stage.live, kept)] = carried[:, STATE : STATE + len(kept)]
        stack = np.vstack([held, _prior_rows(stage.live, kept, process, innovations, held.shape[1])])
        stack[:, :size] = stack[:, :size] @ turn
        for block in chain(stage.packed_blocks(), [None]):
            if block is None or len(stack) > _STACK_ROWS:
                stack, freed = split_triangle(stack, size)
                waiting += [freed.copy()] if len(freed) else []
                count += len(freed)
            if count > _STACK_ROWS:
                waiting, count = [reduce(np.vstack(waiting))], 0
            if block is not None:
                partials = np.hstack([block.varying @ turn, block.constant])
                stack = np.vstack([stack, block.weighted(partials, residuals[block.rows, None], weights)])
        gone = int(stage.finished.sum()) + (STATE if number == len(stages) - 1 else 0)
        eliminated += [stack[:gone].copy()] if is_kept else []
        carried, kept = stack[gone:, gone:], stage.live[~stage.finished]
    return Information(stages, eliminated, reduce(np.vstack(waiting)))


def _prior_rows(live: Ints, kept: Ints, process: Process, innovations: Floats, columns: int) -> Floats:
    """The prior of the numbers that enter in this stage."""
    entering = np.delete(live, np.searchsorted(live, kept))
    rows, index = np.zeros((len(entering), columns)), np.arange(len(entering))
    correlations = process.correlations[entering]
    rows[index, STATE + np.searchsorted(live, entering)] = 1 / np.sqrt(1 - correlations**2)
    linked = process.previous[entering] >= 0
    before = STATE + np.searchsorted(live, process.previous[entering[linked]])
    rows[index[linked], before] = -(correlations / np.sqrt(1 - correlations**2))[linked]
    rows[:, -1] = -innovations[entering]
    return rows

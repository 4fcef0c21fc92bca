"""How much of the residuals each possible fault of the data would explain, if the fit allowed for it.

A fault has partials C. With A the fit's own partials, P its covariance, W the weights and r the residuals,

    N = Cᵀ W C - Cᵀ W A P Aᵀ W C        amount = N⁻¹ Cᵀ W r        fall in χ² = rᵀ W C N⁻¹ Cᵀ W r

Under noise alone that fall is a χ² with as many degrees of freedom as C has columns.
Reference: Baarda (1968), A Testing Procedure for Use in Geodetic Networks.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, eval_legendre, gammaln

from odp.core.arrays import Floats, Ints, Mask
from odp.estimation.diagnostics.passes import PassTable
from odp.estimation.filter.projection import Functions, Projection
from odp.measurements.base import FaultKind

_LARGEST = {
    FaultKind.DOPPLER_BIAS: 1e4,
    FaultKind.DOPPLER_DRIFT: 1e4,
    FaultKind.MEDIA: 5.0,
    FaultKind.TIME_TAGS: 300.0,
    FaultKind.CLOCK: 300.0,
}
"""In mm/s, mm/s per hour, m and s. Data that need more have no such fault, but are something else altogether."""
_RIDGE = 1e-9
"""A fault that the fit absorbs to within this share of its square cannot be told from rounding."""
_CURVE_DEGREES = {FaultKind.DOPPLER_BIAS: 4, FaultKind.RANGE_BIAS: 1}
_FEWEST_PASSES = 4
"""Among fewer, a pass that fits no known fault is not left out: too little would be left to say that it is the one."""
_MOST_ONSETS = 16
_RARE = 30
"""A rare kind of fault gets this many times less of the false alarms."""
_HOUR_S = 3600.0


class Scope(Enum):
    """What shares a fault."""

    IMAGE = auto()
    PASS = auto()
    STATION = auto()
    NETWORK = auto()
    STATION_ONWARD = auto()
    """From one pass on, as after a jump of a clock."""
    NETWORK_ONWARD = auto()


class Shape(NamedTuple):
    """One column of partials, of which each pass has its own piece."""

    kind: FaultKind
    data_kind: str = ""
    """The data that it touches, if not all of the pass's."""
    degree: int = 0
    is_partial: bool = False
    """Whether it is a bias of a rejected run alone."""


class LazyRows(NamedTuple):
    """Most explanations are dropped before their rows are wanted."""

    first: int
    """The first row of its first pass, or of its image."""
    find: Callable[[], Ints]


@dataclass(frozen=True, eq=False)
class Explanation:
    """A fault that may be, with the amounts that fit best."""

    shapes: tuple[Shape, ...]
    where: LazyRows
    scope: Scope
    amounts: Floats
    covariance: Floats
    gain: float
    """The fall in χ²."""
    trials: float = 1.0
    """How many explanations it counts as one among. Each kind and scope has its share of the false alarms."""

    @cached_property
    def rows(self) -> Ints:
        return self.where.find()

    @property
    def kind(self) -> FaultKind:
        return self.shapes[0].kind

    @property
    def key(self) -> object:
        """It is the same in every linearization."""
        return self.shapes, self.scope, self.where.first

    def log_chance(self, temper: float = 1.0) -> float:
        """Bonferroni's bound on the chance of so good an explanation from noise whose variance is `temper`."""
        half, gain = len(self.shapes) / 2, self.gain / temper
        tail = float(chdtrc(len(self.shapes), gain))
        log_tail = np.log(tail) if tail > 1e-250 else (half - 1) * np.log(gain / 2) - gain / 2 - gammaln(half)
        return float(log_tail + np.log(self.trials))


class FaultSearch:
    """The faults of each pass, each station and each image, ready to be tried on one linearization."""

    def __init__(self, passes: PassTable, runs: Mask) -> None:
        """`runs` are the rejected rows that follow smooth curves."""
        self.passes, self.here, here = passes, passes.here, passes.here
        columns: dict[Shape, Floats] = defaultdict(lambda: np.zeros(len(passes.numbers)))
        for data, rows in zip(here.data, here.problem.slices, strict=True):
            if data.bias_kind is None:
                continue
            for kind, partials in data.fault_partials(here.trajectory, here.values, here.residuals[rows]).items():
                columns[Shape(kind)][rows] = partials
                if kind is FaultKind.TIME_TAGS and len({each.bias_kind for each in here.data} - {None}) > 1:
                    columns[Shape(kind, data.bias_kind.value.removesuffix("_bias"))][rows] = partials
            if (spans := _run_spans(data.passes, data.times_s, runs[rows])).any():
                columns[Shape(data.bias_kind, data.kind, is_partial=True)][rows] = spans
            ages_s, half_spans_s = _from_middles_s(data.passes, data.times_s)
            columns[Shape(data.bias_kind, data.kind)][rows] = 1.0
            if data.bias_kind is FaultKind.DOPPLER_BIAS:
                columns[Shape(FaultKind.DOPPLER_DRIFT, data.kind)][rows] = ages_s / _HOUR_S
            for degree in range(_CURVE_DEGREES[data.bias_kind] + 1):
                curve = eval_legendre(degree, ages_s / np.maximum(half_spans_s, 1.0))
                columns[Shape(FaultKind.BAD_PASS, data.bias_kind.value, degree)][rows] = curve
        tags, clock = Shape(FaultKind.TIME_TAGS), Shape(FaultKind.CLOCK)
        if clock in columns and np.allclose(columns[clock], columns[tags], rtol=1e-3):  # the uplink is not ramped
            del columns[clock]
        self._shapes = {shape: index for index, shape in enumerate(columns)}
        self._columns = np.zeros((len(passes.numbers), len(columns)), order="F")
        for shape, index in self._shapes.items():
            # Zeros that are never written take no memory, and a shape of range is nearly all zeros.
            np.copyto(self._columns[:, index], column := columns.pop(shape), where=column != 0)

    def partials(self, explanation: Explanation) -> Floats:
        """(its rows, its shapes)"""
        if explanation.kind is FaultKind.BAD_IMAGE:
            return np.eye(len(explanation.rows))
        return self._columns[explanation.rows[:, None], np.array([self._shapes[shape] for shape in explanation.shapes])]

    def signal(self, explanation: Explanation, amounts: Floats | None = None) -> Floats:
        """Its share of every residual; or a column for each column of `amounts`."""
        own = self.partials(explanation) @ (explanation.amounts if amounts is None else amounts)
        signal = np.zeros((len(self._columns), *own.shape[1:]))
        signal[explanation.rows] = own
        return signal

    def explanations(self, projection: Projection, weights: Floats, residuals: Floats) -> list[Explanation]:
        """All of them, for a fit with these weights that leaves these residuals."""
        found = [*self._of_passes(projection, weights, residuals), *self._of_images(projection, weights, residuals)]
        families = [(each.scope, _kinds(each), _rarity(each)) for each in found]
        sizes = Counter(families)
        shares = sum(1 / rarity for *_, rarity in sizes)
        counted = (
            replace(each, trials=shares * sizes[own] * own[2]) for each, own in zip(found, families, strict=True)
        )
        return [each for each in counted if _is_plausible(each)]

    def _of_passes(self, projection: Projection, weights: Floats, residuals: Floats) -> Iterator[Explanation]:
        wide, count = self._wide_faults, len(self._shapes)
        shapes = np.array([self._shapes[shape] for shape, _, _ in wide], dtype=np.int64)
        members = np.array([member for _, _, member in wide], dtype=float).reshape(len(wide), len(self.passes.rows))
        constant, varying = np.zeros((len(wide), self.here.problem.parameters.width)), dict[int, Floats]()
        squares, scores = np.zeros((2, len(self.passes.rows), count))
        for number, functions in self._functions(weights):
            rows = self.passes.rows[number]
            weighted = self._columns[rows] * weights[rows, None]
            own, scores[number] = weighted.T @ weighted, weighted.T @ (weights[rows] * residuals[rows])
            squares[number], sqrt_covariance = np.diag(own), projection.sqrt_covariance(functions)
            information = own - sqrt_covariance @ sqrt_covariance.T + _RIDGE * np.diag(squares[number])
            for model in self._models(squares[number], int(np.count_nonzero(weights[rows]))):
                at = [self._shapes[shape] for shape in model]
                touched = self._touched([number], at)
                yield from _fitted(model, touched, Scope.PASS, information[np.ix_(at, at)], scores[number, at])
            constant += members[:, number, None] * functions.constant[shapes]
            for stage, partials in functions.varying.items():
                varying[stage] = varying.get(stage, 0.0) + members[:, number, None] * partials[shapes]
        if not wide or not varying:
            return
        absorbed = np.sum(projection.sqrt_covariance(Functions(constant, varying)) ** 2, axis=1)
        for (shape, scope, member), index, lost in zip(wide, shapes, absorbed, strict=True):
            if np.count_nonzero(squares[member, index]) > 1:
                information = (1 + _RIDGE) * squares[member, index].sum() - lost
                touched = self._touched(np.flatnonzero(member).tolist(), [index])
                yield from _fitted(
                    (shape,), touched, scope, np.array([[information]]), scores[member, index].sum()[None]
                )

    def _touched(self, numbers: list[int], shapes: list[int]) -> LazyRows:
        """The rows of these passes on which any of these shapes acts."""

        def find() -> Ints:
            rows = np.sort(np.concatenate([self.passes.rows[number] for number in numbers]))
            return rows[self._columns[rows[:, None], np.array(shapes)].any(axis=1)]

        return LazyRows(int(self.passes.rows[numbers[0]][0]), find)

    def _functions(self, weights: Floats) -> Iterator[tuple[int, Functions]]:
        """Cᵀ W A of each pass, as soon as its last row has been seen."""
        constants: dict[int, Floats] = {}
        varying: dict[int, dict[int, Floats]] = defaultdict(dict)
        left = np.bincount(self.passes.numbers[(weights > 0) & (self.passes.numbers >= 0)])
        for number, stage, block in self.passes.blocks(weights > 0):
            weighted = self._columns[block.rows].T * weights[block.rows] ** 2
            weighted = block.runs.folded(weighted.T).T if block.runs else weighted
            constants[number] = constants.get(number, 0.0) + weighted @ block.constant
            varying[number][stage] = varying[number].get(stage, 0.0) + weighted @ block.varying
            left[number] -= np.count_nonzero(weights[block.rows])
            if not left[number]:
                yield number, Functions(constants.pop(number), varying.pop(number))

    def _models(self, squares: Floats, points: int) -> Iterator[tuple[Shape, ...]]:
        """The faults that one pass may have, given which shapes touch its data."""
        present = [shape for shape, index in self._shapes.items() if squares[index] > 0]
        for shape in present:
            if shape.kind is not FaultKind.BAD_PASS:
                yield (shape,)
            if shape.kind is FaultKind.DOPPLER_DRIFT:
                yield Shape(FaultKind.DOPPLER_BIAS, shape.data_kind), shape
        curves = tuple(shape for shape in present if shape.kind is FaultKind.BAD_PASS)
        if len(self.passes.rows) >= _FEWEST_PASSES and points > 2 * len(curves):
            yield curves

    @cached_property
    def _wide_faults(self) -> list[tuple[Shape, Scope, Mask]]:
        """The faults that passes share, each with its scope and the mask of its passes. A clock can also jump."""
        stations, numbers = self.passes.stations, np.arange(len(self.passes.rows))
        groups = [(Scope.STATION, stations == station) for station in np.unique(stations)]
        groups += [(Scope.NETWORK, numbers >= 0)] * (len(groups) > 1)
        later = [
            (Scope.STATION_ONWARD if scope is Scope.STATION else Scope.NETWORK_ONWARD, member & (numbers >= onset))
            for scope, member in groups
            for onset in _spread(numbers[member][1:-1], _MOST_ONSETS)
        ]
        timing = FaultKind.TIME_TAGS, FaultKind.CLOCK
        return [
            (shape, scope, member)
            for shape in self._shapes
            if shape.kind not in (FaultKind.BAD_PASS, FaultKind.DOPPLER_DRIFT) and not shape.is_partial
            for scope, member in (groups + later if shape.kind in timing and not shape.data_kind else groups)
        ]

    def _of_images(self, projection: Projection, weights: Floats, residuals: Floats) -> Iterator[Explanation]:
        """An image that the fit leans on pulls the fit to itself, and so escapes the editing."""
        firsts = np.zeros(len(weights), dtype=bool)
        for data, part in zip(self.here.data, self.here.problem.slices, strict=True):
            firsts[part][::2] = data.editable and len(data.components) == 2
        firsts &= weights > 0
        shapes = Shape(FaultKind.BAD_IMAGE), Shape(FaultKind.BAD_IMAGE, degree=1)
        for number, stage in enumerate(self.here.staging.stages if firsts.any() else ()):
            for block in stage.blocks():
                places = np.flatnonzero(firsts[block.rows[:-1]] & (np.diff(block.rows) == 1))
                own = block.some(np.column_stack([places, places + 1]).ravel())
                sqrt_covariances = projection.sqrt_covariance(Functions(own.constant, {number: own.varying}))
                for rows, sqrt_covariance in zip(
                    own.rows.reshape(-1, 2),
                    sqrt_covariances.reshape(len(places), 2, sqrt_covariances.shape[1]),
                    strict=True,
                ):
                    squares = weights[rows] ** 2
                    information = (1 + _RIDGE) * np.diag(squares) - np.outer(squares, squares) * (
                        sqrt_covariance @ sqrt_covariance.T
                    )
                    yield from _fitted(
                        shapes, LazyRows(int(rows[0]), rows.copy), Scope.IMAGE, information, squares * residuals[rows]
                    )


def _fitted(
    shapes: Sequence[Shape], rows: LazyRows, scope: Scope, information: Floats, scores: Floats
) -> list[Explanation]:
    """Nothing, if the fit absorbs such a fault whole."""
    try:
        whitening = np.linalg.inv(np.linalg.cholesky(information))
    except np.linalg.LinAlgError:
        return []
    covariance, gain = whitening.T @ whitening, float(np.sum((whitening @ scores) ** 2))
    return [Explanation(tuple(shapes), rows, scope, covariance @ scores, covariance, gain)]


def _kinds(explanation: Explanation) -> frozenset[FaultKind]:
    return frozenset(shape.kind for shape in explanation.shapes)


def _rarity(explanation: Explanation) -> int:
    """Stations seldom fail together, while any small error of the model looks a little as if they had. And the time
    tags of Doppler and of range are seldom wrong apart."""
    is_apart = explanation.kind is FaultKind.TIME_TAGS and explanation.shapes[0].data_kind
    return _RARE if explanation.scope is Scope.NETWORK or is_apart else 1


def _run_spans(passes: Ints, times_s: Floats, runs: Mask) -> Mask:
    """In each pass that has one run, and more besides, the rows from the run's first to its last."""
    spans = np.zeros(len(passes), dtype=bool)
    for number in np.unique(passes[runs]):
        own = passes == number
        span = own & (times_s >= times_s[own & runs].min()) & (times_s <= times_s[own & runs].max())
        if runs[span].mean() > 0.5 and (own & ~span).any():
            spans |= span
    return spans


def _is_plausible(explanation: Explanation) -> bool:
    pairs = zip(explanation.shapes, explanation.amounts, strict=True)
    return all(abs(amount) <= _LARGEST.get(shape.kind, np.inf) for shape, amount in pairs)


def _spread(numbers: Ints, most: int) -> Ints:
    return numbers if len(numbers) <= most else numbers[np.linspace(0, len(numbers) - 1, most).astype(int)]


def _from_middles_s(passes: Ints, times_s: Floats) -> tuple[Floats, Floats]:
    """Each row's time from the middle of its pass, and half that pass's length."""
    firsts_s, lasts_s = np.full(passes.max() + 1, np.inf), np.full(passes.max() + 1, -np.inf)
    np.minimum.at(firsts_s, passes, times_s)
    np.maximum.at(lasts_s, passes, times_s)
    return times_s - (firsts_s[passes] + lasts_s[passes]) / 2, (lasts_s[passes] - firsts_s[passes]) / 2

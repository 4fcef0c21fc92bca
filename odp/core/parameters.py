"""One type for everything that can be fixed, estimated or considered."""

import copy
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from enum import Enum

import numpy as np

from odp.core.arrays import Floats, Ints, Mask
from odp.core.errors import InputError
from odp.core.limits import MAX_PARAMETERS

Values = Mapping[str, Floats]
"""A value for each parameter and stochastic set, by dotted path, in km, s, kg and radians."""


class ParameterKind(Enum):
    """What a parameter is. The value is its caption, in which {} stands for its body."""

    SPACECRAFT_STATE = "spacecraft state"
    MOON_STATE = "moons' states"
    GM = "GMs"
    PLANET_POLE = "{}'s pole"
    PLANET_HARMONIC = "{}'s zonals"
    PLANET_TESSERAL = "{}'s tesserals"
    LOVE_NUMBER = "tides"
    PLANET_EPHEMERIS = "{}'s ephemeris"
    MOON_HARMONIC = "moons' harmonics"
    DRAG = "drag"
    SOLAR_PRESSURE = "sunlight"
    RTG = "generator"
    IMPULSE = "impulses"
    BURN = "burns"
    STEADY_THRUST = "steady thrust"
    PROFILE = "profiles"
    SMALL_FORCE = "small forces"
    TRACKING_BIAS = "tracking biases"
    STATION_POSITION = "station positions"
    MEDIA = "media"
    POINTING = "pointing"
    PHASE_BIAS = "phase biases"
    REPAIR = "repaired faults"
    LIMB = "limbs and stars"
    OTHER = "other"

    @classmethod
    def of_caption(cls, caption: str) -> "ParameterKind":
        """For a stored solution, which holds captions."""
        _, apostrophe, rest = caption.partition("'s ")
        return next((kind for kind in cls if kind.value in (caption, "{}" + apostrophe + rest)), cls.OTHER)


@dataclass(frozen=True, eq=False)
class Parameter:
    path: str
    value: Floats
    """The prior value: one number, or three."""
    sigma: Floats
    """The prior sigma of each component. One with a sigma of 0 is fixed."""
    consider: bool = False
    unit: str = ""
    """The unit in which it is reported."""
    unit_size: float = 1.0
    """That unit, in the internal one."""
    kind: ParameterKind = ParameterKind.OTHER
    body: str = ""
    """The body whose state or constant it is."""
    step: float = 0.0
    """For central differences, where the model is not linear in it."""
    caption: str = ""
    """In place of its kind's."""

    @property
    def group(self) -> str:
        """Its line in an error budget. It is for display only."""
        return self.caption or self.kind.value.format(self.body.capitalize())


Correlations = Iterable[tuple[list[str], Floats]]
"""Blocks of names, each with the matrix of their correlations."""


def component_names(parameter: Parameter) -> list[str]:
    size = len(parameter.value)
    return [f"{parameter.path}[{component}]" for component in range(size)] if size > 1 else [parameter.path]


def joint_correlation(names: list[str], blocks: Correlations) -> Floats:
    """The matrix for these names. Where blocks overlap, the later one holds."""
    joint, places = np.eye(len(names)), {name: i for i, name in enumerate(names)}
    for own, block in blocks:
        present = [i for i, name in enumerate(own) if name in places]
        columns = [places[own[i]] for i in present]
        joint[np.ix_(columns, columns)] = block[np.ix_(present, present)]
    return joint


def sqrt_correlation(names: list[str], correlation: Floats, rounding: float = 2e-12) -> Floats:
    """The lower Cholesky factor of a matrix that is positive definite, but for that much rounding."""
    for jitter in (0.0, rounding):
        with suppress(np.linalg.LinAlgError):
            return np.linalg.cholesky(correlation + jitter * np.eye(len(names))).astype(float)
    weights = np.abs(np.linalg.eigh(correlation)[1][:, 0])
    worst = [names[i] for i in np.argsort(-weights, kind="stable")[:4] if weights[i] > 0.2 * weights.max()]
    raise InputError(
        f"the prior is not positive definite: the correlations of {', '.join(sorted(worst))} cannot all hold. "
        "Check them, and give them with all their digits."
    )


class ParameterSet:
    """Parameters, and the columns that their estimated and considered components take."""

    def __init__(self, parameters: Iterable[Parameter]) -> None:
        self._by_path: dict[str, Parameter] = {}
        self._columns: dict[str, Ints] = {}
        self.names: list[str] = []
        """One for each column: the path, with `[i]` after it for a vector."""
        self.owners: list[Parameter] = []
        """The parameter of each column."""
        for parameter in parameters:
            self._add(parameter)
        if len(self.names) > MAX_PARAMETERS:
            raise InputError(
                f"the arc has {len(self.names)} estimated or considered numbers, and the limit is {MAX_PARAMETERS}. "
                "Fix some, or split the arc."
            )
        self._all_columns = np.concatenate([np.empty(0, dtype=np.int64), *self._columns.values()])
        self.considered: Mask = np.array([owner.consider for owner in self.owners], dtype=bool)
        self.sigmas = self.vector({parameter.path: parameter.sigma for parameter in self})

    def _add(self, parameter: Parameter) -> None:
        if parameter.path in self._by_path:
            raise InputError(f"two parameters are both named {parameter.path}. Rename one of their tables.")
        columns = np.full(len(parameter.value), -1)
        for component in np.flatnonzero(parameter.sigma > 0):
            columns[component] = len(self.names)
            self.names.append(component_names(parameter)[component])
            self.owners.append(parameter)
        self._by_path[parameter.path] = parameter
        self._columns[parameter.path] = columns

    def __iter__(self) -> Iterator[Parameter]:
        return iter(self._by_path.values())

    def __contains__(self, path: str) -> bool:
        return path in self._by_path

    def __getitem__(self, path: str) -> Parameter:
        return self._by_path[path]

    @property
    def width(self) -> int:
        return len(self.names)

    def columns(self, path: str) -> Ints:
        """The column of each component; -1 for a fixed one."""
        return self._columns[path]

    def free(self, path: str) -> list[tuple[int, int]]:
        """(component, column) for each component that is not fixed; none for an unknown path."""
        return [(i, int(column)) for i, column in enumerate(self._columns.get(path, ())) if column >= 0]

    def scaled(self, factors: Floats) -> "ParameterSet":
        """With each column's prior sigma multiplied by a factor above zero. It is much quicker than a new set."""
        other, padded = copy.copy(self), np.append(factors, 1.0)
        changed = {self.owners[column] for column in np.flatnonzero(factors != 1).tolist()}
        other._by_path = self._by_path | {
            each.path: replace(each, sigma=each.sigma * padded[self._columns[each.path]]) for each in changed
        }
        other.owners, other.sigmas = [other[owner.path] for owner in self.owners], self.sigmas * factors
        return other

    def prior_values(self) -> dict[str, Floats]:
        return {parameter.path: parameter.value for parameter in self}

    def vector(self, values: Values) -> Floats:
        """The values, laid out by column."""
        return np.concatenate([np.empty(0), *(values[path] for path in self._columns)])[self._all_columns >= 0]

    def moved(self, values: Values, step: Floats) -> dict[str, Floats]:
        """The values after a step that is laid out by column."""
        padded = np.append(step, 0.0)
        return {**values, **{path: values[path] + padded[at] for path, at in self._columns.items()}}


def nudged(values: Values, path: str, component: int, amount: float) -> Values:
    """The values, with one number changed."""
    changed = values[path].copy()
    changed.flat[component] += amount
    return {**values, path: changed}

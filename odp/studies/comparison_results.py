"""The results of a comparison. `Comparison.to_json()` is the content of comparison.json."""

from dataclasses import dataclass
from typing import NamedTuple

from odp.core.arrays import Floats
from odp.core.records import Record, inline
from odp.results.flyby_forces import FlybyForces

COMPARISON_FORMAT = 1


class SigmaSeries(NamedTuple):
    """A number and its sigma at each time."""

    value: Floats
    sigma: Floats


class RtnSeries(NamedTuple):
    """A difference of positions, on the axes of the body's orbit."""

    radial_km: SigmaSeries
    transverse_km: SigmaSeries
    normal_km: SigmaSeries

    @classmethod
    def of(cls, values_km: Floats, sigmas_km: Floats) -> "RtnSeries":
        """From a row for each time."""
        return cls(*map(SigmaSeries, values_km.T, sigmas_km.T))


@dataclass(frozen=True, kw_only=True)
class ComparedSolution(Record):
    """One of the solutions, and the times that it covers."""

    label: str
    epoch: str
    end: str
    last_data: str | None
    points: int
    simulated: bool
    converged: bool
    trusted: bool
    """Whether it converged with no doubt. An earlier arc of a chain has only its residuals and a priori checked."""


@dataclass(frozen=True, kw_only=True)
class FlybyShift(Record):
    """The second solution's flyby less the first's. Distances in sigmas are None where something is held fixed."""

    b_dot_t_km: float
    b_dot_r_km: float
    time_s: float
    in_first_sigmas: float | None
    in_second_sigmas: float | None
    in_joint_sigmas: float | None
    """Against the sum of the two covariances."""


@dataclass(frozen=True, kw_only=True)
class Overlap(Record):
    """A body in the second solution less the first, with their joint sigmas."""

    difference: RtnSeries = inline()
    largest_km: float
    largest_in_joint_sigmas: float | None


@dataclass(frozen=True, kw_only=True)
class SolutionPair(Record):
    """A solution against the one before it."""

    first: str
    second: str
    targets: dict[str, FlybyShift]
    tdb_s: Floats
    """Times that both cover."""
    bodies: dict[str, Overlap]


@dataclass(frozen=True, kw_only=True)
class ParameterHistory(Record):
    """One number in each solution, in `unit`. It is None in those that do not estimate it."""

    path: str
    unit: str
    group: str
    value: list[float | None]
    sigma: list[float | None]


@dataclass(frozen=True, kw_only=True)
class Drift(Record):
    """A moon in one solution, less the earliest solution's moon propagated on. The sigmas are the later one's."""

    tdb_s: Floats
    difference: RtnSeries = inline()


@dataclass(frozen=True, kw_only=True)
class Comparison(Record):
    """Several solutions side by side."""

    format: int = COMPARISON_FORMAT
    simulated: bool
    converged: bool
    warnings: list[str]
    solutions: list[ComparedSolution]
    pairs: list[SolutionPair]
    histories: dict[str, ParameterHistory]
    drift_from: str
    """The label of the solution that starts first."""
    drift: dict[str, dict[str, Drift]]
    """By moon, and then by solution."""
    drag: dict[str, dict[str, FlybyForces]]
    """The flybys of bodies at which any solution has drag: by body, and then by solution and target."""

"""Maneuvers and other thrusting, as impulses and as segments of acceleration."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from odp.core.arrays import Floats
from odp.core.constants import M_PER_KM
from odp.core.maths.frames import J2000_FROM_ECLIPTIC
from odp.core.parameters import Parameter, ParameterSet, Values, nudged
from odp.dynamics.environment import attitude
from odp.dynamics.environment.system import System

_SHORTEST_BURN_S = 1e-3
"""A smaller Δv lowers the thrust instead, so that a burn of nothing still has partials."""
_FRAMES = {"J2000": attitude.J2000, "ecliptic": attitude.J2000, "RTN": attitude.RTN, "spacecraft": attitude.SPACECRAFT}


@dataclass(frozen=True)
class FramedVector:
    """One vector or a run of them, on a frame's axes, as a function of some parameters."""

    parameters: Sequence[Parameter]
    of: Callable[[Values], Floats]
    frame: int = attitude.J2000
    center: int = 0

    def partials(self, values: Values, parameters: ParameterSet) -> Iterator[tuple[int, Floats]]:
        for path in (parameter.path for parameter in self.parameters):
            for component, column in parameters.free(path):
                step = 1e-5 * max(abs(values[path][component]), parameters[path].sigma[component])
                up, down = (self.of(nudged(values, path, component, shift)) for shift in (step, -step))
                yield column, (up - down) / (2 * step)

    def times(self, factor: float | Floats) -> "FramedVector":
        return FramedVector(self.parameters, lambda values: factor * self.of(values), self.frame, self.center)


def _mean_mass(log_ratio: float) -> float:
    """Over a burn's Δv, as a part of the mass at ignition. `log_ratio` is that Δv over the exhaust's speed."""
    return float(-np.expm1(-log_ratio) / log_ratio) if log_ratio else 1.0


class FiniteBurn(FramedVector):
    """The first acceleration of an engine that runs until it has its Δv. The a priori thrust sets the flow of mass."""

    def __init__(self, dv_km_s: FramedVector, thrust_n: Parameter, mass_kg: float, exhaust_km_s: float) -> None:
        super().__init__([*dv_km_s.parameters, thrust_n], self._acceleration_km_s2, dv_km_s.frame, dv_km_s.center)
        self.dv_km_s, self._thrust, self._km_s2_per_n = dv_km_s, thrust_n.path, 1 / (mass_kg * M_PER_KM)
        self.growth_per_s = float(thrust_n.value[0]) * self._km_s2_per_n / exhaust_km_s

    def duration_s(self, values: Values) -> float:
        steady_s = self._steady_s(values)
        return steady_s * _mean_mass(self.growth_per_s * steady_s)

    def partials(self, values: Values, parameters: ParameterSet) -> Iterator[tuple[int, Floats]]:
        for column, whole, at_end in self._changes(values, parameters):
            yield column, (whole - at_end) / self._steady_s(values)

    def end_partials(self, values: Values, parameters: ParameterSet) -> Iterator[tuple[int, Floats]]:
        """The Δv that a later end adds."""
        return ((column, at_end) for column, _, at_end in self._changes(values, parameters))

    def _changes(self, values: Values, parameters: ParameterSet) -> Iterator[tuple[int, Floats, Floats]]:
        """Each column's partial of the Δv, and the part of that which comes of a change in the burn's length."""
        dv, stretches = self.dv_km_s.of(values), self._steady_s(values) > _SHORTEST_BURN_S
        for column, whole in self.dv_km_s.partials(values, parameters):
            yield column, whole, dv * (dv @ whole) / (dv @ dv) if stretches else np.zeros(3)
        for _, column in parameters.free(self._thrust):
            yield column, np.zeros(3), -dv / values[self._thrust] * stretches

    def _acceleration_km_s2(self, values: Values) -> Floats:
        return self.dv_km_s.of(values) / self._steady_s(values)

    def _steady_s(self, values: Values) -> float:
        """How long it would take if the mass did not fall."""
        first_km_s2 = values[self._thrust][0] * self._km_s2_per_n
        return max(float(np.linalg.norm(self.dv_km_s.of(values)) / first_km_s2), _SHORTEST_BURN_S)


@dataclass(frozen=True)
class VelocityImpulse:
    """An instant change of velocity, on axes that follow from the state just before it."""

    path: str
    time: Parameter
    """In TDB seconds from J2000."""
    dv_km_s: FramedVector


@dataclass(frozen=True)
class ThrustSegment:
    """An acceleration that is a / (1 - growth × time since the edge) between each pair of edges."""

    path: str
    start: Parameter
    """In TDB seconds from J2000."""
    edges_s: Floats
    """From the start, with the a priori values."""
    accelerations_km_s2: FramedVector
    growth_per_s: float = 0.0

    def times_s(self, values: Values, epoch_tdb_s: float) -> Floats:
        vectors = self.accelerations_km_s2
        edges_s = np.array([0.0, vectors.duration_s(values)]) if isinstance(vectors, FiniteBurn) else self.edges_s
        return values.get(self.start.path, self.start.value)[0] - epoch_tdb_s + edges_s


def fixed_time(path: str, tdb_s: float) -> Parameter:
    return Parameter(path, np.array([tdb_s]), np.zeros(1), unit="s")


class NamedFrame(Protocol):
    @property
    def frame(self) -> str:
        """J2000, ecliptic, RTN or spacecraft."""

    @property
    def center(self) -> str:
        """The body that RTN axes are about."""


def on_axes(
    axes: NamedFrame, system: System, path: str, parameters: Sequence[Parameter], vector: Callable[[Values], Floats]
) -> FramedVector:
    turn = J2000_FROM_ECLIPTIC.T if axes.frame == "ecliptic" else np.eye(3)
    center = system.index(axes.center, f"{path}.center")
    return FramedVector(parameters, lambda values: vector(values) @ turn, _FRAMES[axes.frame], center)


def steady_segment(path: str, start_tdb_s: float, end_tdb_s: float, dv_km_s: FramedVector) -> ThrustSegment:
    """The constant acceleration that gives this Δv over the span."""
    length_s, start = end_tdb_s - start_tdb_s, fixed_time(f"{path}.start", start_tdb_s)
    return ThrustSegment(path, start, np.array([0.0, length_s]), dv_km_s.times(1 / length_s))


def burn_segment(
    path: str,
    start: Parameter,
    dv_km_s: FramedVector,
    thrust_n_or_duration_s: Parameter | float,
    mass_kg: float,
    exhaust_km_s: float = np.inf,
) -> tuple[ThrustSegment, float]:
    """A burn at constant thrust, and the mass after it, by Tsiolkovsky's equation:

        m₁ = m₀ exp(-|Δv| / v_exhaust)

    The a priori Δv sets the mass used. A change of Δv changes whichever is not given: the length or the thrust.
    """
    prior = {parameter.path: parameter.value for parameter in dv_km_s.parameters}
    log_ratio = float(np.linalg.norm(dv_km_s.of(prior))) / exhaust_km_s
    accelerations: FramedVector
    if isinstance(thrust_n_or_duration_s, Parameter):
        thrust_n = thrust_n_or_duration_s
        accelerations = burn = FiniteBurn(dv_km_s, thrust_n, mass_kg, exhaust_km_s)
        duration_s, growth_per_s = burn.duration_s(prior | {thrust_n.path: thrust_n.value}), burn.growth_per_s
    else:
        duration_s = thrust_n_or_duration_s
        scale_per_s = _mean_mass(log_ratio) / duration_s
        accelerations, growth_per_s = dv_km_s.times(scale_per_s), log_ratio * scale_per_s
    segment = ThrustSegment(path, start, np.array([0.0, duration_s]), accelerations, growth_per_s)
    return segment, float(mass_kg * np.exp(-log_ratio))


@dataclass(frozen=True)
class ManeuverSequence:
    """All the thrusting over an arc."""

    impulses: Sequence[VelocityImpulse]
    segments: Sequence[ThrustSegment]
    masses: Sequence[tuple[float, float]]
    """(seconds from the epoch, kg), with the mass linear between them."""
    notes: Sequence[str] = ()

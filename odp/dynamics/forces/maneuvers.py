"""From an arc's thrusting tables to jumps of velocity and spans of acceleration."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from operator import itemgetter

import numpy as np

from odp.arc.schema import Arc
from odp.arc.tables.thrust import Burn, DeltaV, Framed, Profile, SmallForces
from odp.core.arrays import Floats
from odp.core.constants import M_PER_KM
from odp.core.maths.frames import J2000_FROM_ECLIPTIC, direction
from odp.core.parameters import Parameter, ParameterKind, ParameterSet, Values, nudged
from odp.dynamics.environment import attitude
from odp.dynamics.environment.system import System
from odp.dynamics.forces.profiles import find_jumps, read_profile
from odp.formats.jpl.small_forces import read_small_forces

_STANDARD_GRAVITY_KM_S2 = 9.80665e-3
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
    """The first acceleration of an engine that runs until it has its Δv. The prior thrust sets the flow of mass."""

    def __init__(self, dv_km_s: FramedVector, thrust_n: Parameter, mass_kg: float, exhaust_km_s: float) -> None:
        super().__init__([*dv_km_s.parameters, thrust_n], self._acceleration_km_s2, dv_km_s.frame, dv_km_s.center)
        self._dv_km_s, self._thrust, self._km_s2_per_n = dv_km_s, thrust_n.path, 1 / (mass_kg * M_PER_KM)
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
        dv, stretches = self._dv_km_s.of(values), self._steady_s(values) > _SHORTEST_BURN_S
        for column, whole in self._dv_km_s.partials(values, parameters):
            yield column, whole, dv * (dv @ whole) / (dv @ dv) if stretches else np.zeros(3)
        for _, column in parameters.free(self._thrust):
            yield column, np.zeros(3), -dv / values[self._thrust] * stretches

    def _acceleration_km_s2(self, values: Values) -> Floats:
        return self._dv_km_s.of(values) / self._steady_s(values)

    def _steady_s(self, values: Values) -> float:
        """How long it would take if the mass did not fall."""
        first_km_s2 = values[self._thrust][0] * self._km_s2_per_n
        return max(float(np.linalg.norm(self._dv_km_s.of(values)) / first_km_s2), _SHORTEST_BURN_S)


@dataclass(frozen=True)
class VelocityImpulse:
    """An impulse."""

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
    """From the start, with the prior values."""
    accelerations_km_s2: FramedVector
    growth_per_s: float = 0.0

    def times_s(self, values: Values, epoch_tdb_s: float) -> Floats:
        amount = self.accelerations_km_s2
        edges_s = np.array([0.0, amount.duration_s(values)]) if isinstance(amount, FiniteBurn) else self.edges_s
        return values.get(self.start.path, self.start.value)[0] - epoch_tdb_s + edges_s


def fixed_time(path: str, tdb_s: float) -> Parameter:
    return Parameter(path, np.array([tdb_s]), np.zeros(1), unit="s")


def on_axes(
    table: Framed, system: System, path: str, parameters: Sequence[Parameter], vector: Callable[[Values], Floats]
) -> FramedVector:
    """An Amount on the axes that a table names."""
    turn = J2000_FROM_ECLIPTIC.T if table.frame == "ecliptic" else np.eye(3)
    center = system.index(table.center, f"{path}.center")
    return FramedVector(parameters, lambda values: vector(values) @ turn, _FRAMES[table.frame], center)


@dataclass
class ManeuverSequence:
    """Every impulse, burn, steady thrust, profile and small force of an arc."""

    arc: Arc
    system: System
    end_s: float
    jumps: list[VelocityImpulse] = field(default_factory=list)
    pushes: list[ThrustSegment] = field(default_factory=list)
    masses: list[tuple[float, float]] = field(default_factory=list)
    """(time, kg), with the mass linear between them."""
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        arc = self.arc
        self.masses.append((-1.0, arc.spacecraft.mass))
        for name, impulse in arc.impulses.items():
            path = f"impulses.{name}"
            time = impulse.time.parameter(f"{path}.time", ParameterKind.IMPULSE)
            self.jumps.append(VelocityImpulse(path, time, self._kick(path, impulse, ParameterKind.IMPULSE)))
        for name, burn in sorted(arc.burns.items(), key=lambda item: item[1].start.value or ()):
            self._add_burn(f"burns.{name}", burn)
        for name, thrust in arc.thrust.items():
            self._add_steady(
                f"thrust.{name}", *thrust.limits_s(), self._kick(f"thrust.{name}", thrust, ParameterKind.STEADY_THRUST)
            )
        for name, profile in arc.profiles.items():
            self._add_profile(f"profiles.{name}", profile)
        for name, events in arc.small_forces.items():
            self._add_small_forces(f"small_forces.{name}", events)
        self.masses.append((max(self.end_s, self.masses[-1][0]) + 1.0, self.masses[-1][1]))

    def _kick(self, path: str, table: DeltaV, kind: ParameterKind) -> FramedVector:
        written = {key: getattr(table, key) for key in ("dv", "magnitude", "ra", "dec")}
        parameters = [
            estimable.parameter(f"{path}.{key}", kind, {"dv": np.zeros(3), "magnitude": 0.0}.get(key))
            for key, estimable in written.items()
            if estimable is not None
        ]

        def vector(values: Values) -> Floats:
            if table.dv is not None:
                return values[f"{path}.dv"]
            along = table.direction or direction(values[f"{path}.ra"][0], values[f"{path}.dec"][0])
            return values[f"{path}.magnitude"] * along

        return on_axes(table, self.system, path, parameters, vector)

    def _add_steady(self, path: str, start_tdb_s: float, end_tdb_s: float, dv_km_s: FramedVector) -> None:
        length_s = end_tdb_s - start_tdb_s
        if start_tdb_s < self.arc.epoch:
            self.notes.append(f"{path}: the thrusting before the epoch is left out.")
        start = fixed_time(f"{path}.start", start_tdb_s)
        self.pushes.append(ThrustSegment(path, start, np.array([0.0, length_s]), dv_km_s.times(1 / length_s)))

    def _add_burn(self, path: str, burn: Burn) -> None:
        """The prior Δv sets the mass used. A change of Δv changes whichever the arc leaves out: length or thrust."""
        dv, start = (
            self._kick(path, burn, ParameterKind.BURN),
            burn.start.parameter(f"{path}.start", ParameterKind.BURN),
        )
        prior = {parameter.path: parameter.value for parameter in dv.parameters}
        mass_kg, start_s = self.masses[-1][1], start.value[0] - self.arc.epoch
        exhaust_km_s = burn.isp * _STANDARD_GRAVITY_KM_S2 if burn.isp else np.inf
        log_ratio = float(np.linalg.norm(dv.of(prior))) / exhaust_km_s
        if burn.thrust is not None:
            thrust = burn.thrust.parameter(f"{path}.thrust", ParameterKind.BURN)
            firing = FiniteBurn(dv, thrust, mass_kg, exhaust_km_s)
            duration_s = firing.duration_s(prior | {thrust.path: thrust.value})
            push = ThrustSegment(path, start, np.array([0.0, duration_s]), firing, firing.growth_per_s)
        else:
            assert burn.duration is not None
            scale_per_s = _mean_mass(log_ratio) / burn.duration
            push = ThrustSegment(
                path, start, np.array([0.0, burn.duration]), dv.times(scale_per_s), log_ratio * scale_per_s
            )
        if start_s <= self.masses[-1][0]:
            raise self.arc.error(f"{path}.start", "it starts before the burn ahead of it ends. Move one of them.")
        self.masses += [(start_s, mass_kg), (start_s + push.edges_s[-1], mass_kg * np.exp(-log_ratio))]
        self.pushes.append(push)

    def _add_profile(self, path: str, profile: Profile) -> None:
        tdb_s, cumulative_km_s = read_profile(self.arc.find(profile.file), profile.direction)
        scale = profile.scale.parameter(f"{path}.scale", ParameterKind.PROFILE, 1.0)
        if tdb_s[0] < self.arc.epoch:
            self.notes.append(f"{path}: the thrusting before the epoch is left out.")
        if profile.model == "acceleration":
            rates = np.diff(cumulative_km_s, axis=0) / np.diff(tdb_s)[:, None]
            changes = np.append(True, np.diff(rates, axis=0).any(axis=1))
            amount = on_axes(profile, self.system, path, [scale], lambda values: values[scale.path] * rates[changes])
            edges_s = tdb_s[np.append(changes, True)] - tdb_s[0]
            self.pushes.append(ThrustSegment(path, fixed_time(f"{path}.start", tdb_s[0]), edges_s, amount))
            return
        for number, (time, dv_km_s) in enumerate(find_jumps(tdb_s, cumulative_km_s, profile.min_jump), start=1):
            if time >= self.arc.epoch:
                self._add_profile_jump(f"{path}.jump{number}", profile, scale, time, dv_km_s)

    def _add_profile_jump(self, path: str, profile: Profile, scale: Parameter, tdb_s: float, dv_km_s: Floats) -> None:
        size = profile.jump.parameter(f"{path}.magnitude", ParameterKind.PROFILE, float(np.linalg.norm(dv_km_s)))
        along = dv_km_s / np.linalg.norm(dv_km_s)
        dv = on_axes(profile, self.system, path, [scale, size], lambda v: v[scale.path] * v[size.path] * along)
        self.jumps.append(VelocityImpulse(path, fixed_time(f"{path}.time", tdb_s), dv))

    def _add_small_forces(self, path: str, table: SmallForces) -> None:
        events = read_small_forces(self.arc.find(table.file))
        inside = [e for e in events if 0 <= (e.start_tdb_s + e.stop_tdb_s) / 2 - self.arc.epoch <= self.end_s]
        if len(inside) < len(events):
            self.notes.append(
                f"{path}: {len(events) - len(inside)} of {len(events)} events lie outside the arc, and are skipped."
            )
        for event in inside:
            name = f"{path}.{event.index}"
            dv = _event_dv(name, table, event.dv_km_s)
            if table.spread and event.stop_tdb_s > event.start_tdb_s:
                self._add_steady(name, event.start_tdb_s, event.stop_tdb_s, dv)
            else:
                middle = fixed_time(f"{name}.time", (event.start_tdb_s + event.stop_tdb_s) / 2)
                self.jumps.append(VelocityImpulse(name, middle, dv))


def _event_dv(path: str, table: SmallForces, predicted_km_s: Floats) -> FramedVector:
    if table.magnitude is None:
        vector = table.dv.parameter(f"{path}.dv", ParameterKind.SMALL_FORCE, predicted_km_s)
        return FramedVector([vector], itemgetter(vector.path))
    size_km_s = float(np.linalg.norm(predicted_km_s))
    if not size_km_s:  # it has no direction to be estimated along
        return FramedVector([], lambda _: predicted_km_s)
    size = table.magnitude.parameter(f"{path}.magnitude", ParameterKind.SMALL_FORCE, size_km_s)
    return FramedVector([size], lambda values: values[size.path] * predicted_km_s / size_km_s)

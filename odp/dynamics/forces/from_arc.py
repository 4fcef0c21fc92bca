"""From an arc's tables to the forces on the spacecraft."""

import math
from collections.abc import Sequence
from operator import itemgetter

import numpy as np

from odp.arc.schema import Arc
from odp.arc.tables import drag as drag_tables
from odp.arc.tables.plugins import plugin_named
from odp.arc.tables.thrust import Burn, DeltaV, ProfileTable, SmallForces
from odp.core.arrays import Floats
from odp.core.constants import NOMINAL_CD
from odp.core.maths.frames import direction
from odp.core.parameters import Parameter, ParameterKind, Values
from odp.dynamics.environment.from_arc import build_atmosphere, build_shape
from odp.dynamics.environment.system import System
from odp.dynamics.force import Force, with_relative_step
from odp.dynamics.forces.drag import BodyDrag, Drag, drag_impulse
from odp.dynamics.forces.maneuvers import (
    FramedVector,
    ManeuverSequence,
    ThrustSegment,
    VelocityImpulse,
    burn_segment,
    fixed_time,
    on_axes,
    steady_segment,
)
from odp.dynamics.forces.profiles import find_jumps
from odp.dynamics.forces.rtg import RtgRadiation
from odp.dynamics.forces.solar_pressure import Shadow, SolarPressure
from odp.dynamics.forces.stochastics import StochasticSet
from odp.dynamics.forces.thrust import Thrust
from odp.dynamics.forces.total import MainGravity
from odp.dynamics.forces.user import UserForce
from odp.dynamics.gravity.harmonics import Harmonics
from odp.dynamics.gravity.tides import Tides
from odp.formats.force_tables import read_profile
from odp.formats.jpl.small_forces import read_small_forces

_STANDARD_GRAVITY_KM_S2 = 9.80665e-3


def build_forces(arc: Arc, system: System, segments: Sequence[ThrustSegment]) -> list[Force]:
    """Gravity comes first. The integrator adds them from the last, so the smallest first."""
    return [
        MainGravity(system),
        Harmonics(system),
        Tides(system),
        _drag(arc, system),
        Thrust(segments, arc.epoch),
        _rtg_radiation(arc, system),
        _solar_pressure(arc, system),
        *(_user_force(arc, system, name) for name in arc.user_forces),
    ]


def _user_force(arc: Arc, system: System, name: str) -> UserForce:
    table, path = arc.user_forces[name], f"user_forces.{name}"
    plugin = plugin_named(path, table, arc.source)
    return UserForce(path, plugin, table.declared(path, plugin, system.provenance), system, table.limits_s(arc.epoch))


def _drag(arc: Arc, system: System) -> Drag:
    atmospheres, impulses = {}, {}
    for name, table in arc.drag.items():
        path = f"drag.{name}"
        body = system.index(name, path)
        if table.impulse is not None:
            dv = table.impulse.dv.parameter(f"{path}.impulse.dv", ParameterKind.DRAG, 0.0, body=name)
            impulses[name] = drag_impulse(f"{path}.impulse", table.impulse.time, dv, body)
        elif table.atmosphere is not None and table.area is not None:
            atmospheres[name] = BodyDrag(
                body,
                table.cd.parameter(f"{path}.cd", ParameterKind.DRAG, NOMINAL_CD, body=name),
                build_atmosphere(table.atmosphere, system.radii_km[name], arc.find),
                build_shape(table.area, arc.find),
                _exponential_law(table.atmosphere, name),
            )
    return Drag(atmospheres, impulses)


def _exponential_law(table: drag_tables.Atmosphere, body: str) -> tuple[Parameter, Parameter] | None:
    if table.density is None or table.scale_height is None:
        return None
    density = table.density.parameter(f"drag.{body}.atmosphere.density", ParameterKind.DRAG, body=body)
    height = table.scale_height.parameter(f"drag.{body}.atmosphere.scale_height", ParameterKind.DRAG, body=body)
    return density, with_relative_step(height)


def _rtg_radiation(arc: Arc, system: System) -> RtgRadiation:
    if (table := arc.generator) is None:
        return RtgRadiation()
    parameter = table.acceleration.parameter("generator.acceleration", ParameterKind.RTG, np.zeros(3))
    age_s = 0.0 if table.reference_time is None else arc.epoch - table.reference_time
    scale_kg = (table.reference_mass or arc.spacecraft.mass) * math.exp(-math.log(2) / table.half_life * age_s)
    force = on_axes(table, system, "generator", [parameter], lambda values: scale_kg * values[parameter.path])
    return RtgRadiation(force, table.half_life)


def _solar_pressure(arc: Arc, system: System) -> SolarPressure:
    if (table := arc.sunlight) is None:
        return SolarPressure()
    shadows = [
        Shadow(system.names.index(name), *system.ellipsoids_km[name][[0, 2]])
        for name in table.shadows
        if name in system.names and name != "sun"
    ]
    scale = table.scale.parameter("sunlight.scale", ParameterKind.SOLAR_PRESSURE, 1.0)
    return SolarPressure(table.area, scale, shadows)


def build_stochastics(arc: Arc, system: System, end_s: float) -> list[StochasticSet]:
    """The sets that have a batch inside the arc."""
    sets = (_stochastic_set(arc, system, name, end_s) for name in arc.stochastics)
    return [each for each in sets if each is not None]


def _stochastic_set(arc: Arc, system: System, name: str, end_s: float) -> StochasticSet | None:
    table, path = arc.stochastics[name], f"stochastics.{name}"
    start_s, stop_s = table.limits_s(arc.epoch)
    start_s, stop_s = 0.0 if table.start is None else start_s, min(stop_s, end_s)
    if stop_s <= max(start_s, 0.0):
        return None
    first, last = max(0.0, -start_s // table.batch), np.ceil((stop_s - start_s) / table.batch - 1e-6)
    edges_s = np.clip(start_s + table.batch * np.arange(first, max(last, first + 1) + 1), 0.0, stop_s)
    edges_s[-1] = stop_s
    used = np.array(table.sigma) > 0 if table.direction is None else np.array([True, False, False])
    vectors = np.eye(3)[used] if table.direction is None else np.array([table.direction])
    labels = np.array(list("RTN" if table.frame == "RTN" else "XYZ"))[used].tolist()
    accelerations = on_axes(table, system, path, [], lambda values: values[path] @ vectors)
    return StochasticSet(
        path,
        edges_s,
        np.array(table.sigma)[used],
        labels if table.direction is None else ["axis"],
        on_axes(table, system, path, [], lambda _: vectors),
        float(np.exp(-table.batch / table.correlation_time)) if table.correlation_time else 0.0,
        ThrustSegment(path, fixed_time(f"{path}.start", arc.epoch), edges_s, accelerations),
    )


def build_maneuvers(arc: Arc, system: System, end_s: float) -> ManeuverSequence:
    """Every impulse, burn, steady thrust, profile and small force of an arc."""
    builder = _SequenceBuilder(arc, system)
    for name, impulse in arc.impulses.items():
        path, kind = f"impulses.{name}", ParameterKind.IMPULSE
        time = impulse.time.parameter(f"{path}.time", kind)
        builder.impulses.append(VelocityImpulse(path, time, _delta_v(impulse, system, path, kind)))
    for name, burn in sorted(arc.burns.items(), key=lambda item: item[1].start.value or ()):
        builder.add_burn(f"burns.{name}", burn)
    for name, thrust in arc.thrust.items():
        path = f"thrust.{name}"
        builder.add_steady(path, *thrust.limits_s(), _delta_v(thrust, system, path, ParameterKind.STEADY_THRUST))
    for name, profile in arc.profiles.items():
        builder.add_profile(f"profiles.{name}", profile)
    for name, events in arc.small_forces.items():
        builder.add_small_forces(f"small_forces.{name}", events, end_s)
    last_s, last_kg = builder.masses[-1]
    masses = [*builder.masses, (max(end_s, last_s) + 1.0, last_kg)]
    return ManeuverSequence(builder.impulses, builder.segments, masses, builder.notes)


def _delta_v(table: DeltaV, system: System, path: str, kind: ParameterKind) -> FramedVector:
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

    return on_axes(table, system, path, parameters, vector)


class _SequenceBuilder:
    def __init__(self, arc: Arc, system: System) -> None:
        self.arc, self.system = arc, system
        self.impulses: list[VelocityImpulse] = []
        self.segments: list[ThrustSegment] = []
        self.masses = [(-1.0, arc.spacecraft.mass)]
        self.notes: list[str] = []

    def add_steady(self, path: str, start_tdb_s: float, end_tdb_s: float, dv_km_s: FramedVector) -> None:
        if start_tdb_s < self.arc.epoch:
            self.notes.append(f"{path}: the thrusting before the epoch is left out.")
        self.segments.append(steady_segment(path, start_tdb_s, end_tdb_s, dv_km_s))

    def add_burn(self, path: str, burn: Burn) -> None:
        kind = ParameterKind.BURN
        dv, start = _delta_v(burn, self.system, path, kind), burn.start.parameter(f"{path}.start", kind)
        (last_s, mass_kg), start_s = self.masses[-1], start.value[0] - self.arc.epoch
        if start_s <= last_s:
            raise self.arc.error(f"{path}.start", "it starts before the burn ahead of it ends. Move one of them.")
        thrust_or_duration = burn.thrust.parameter(f"{path}.thrust", kind) if burn.thrust else burn.duration
        assert thrust_or_duration is not None
        exhaust_km_s = burn.isp * _STANDARD_GRAVITY_KM_S2 if burn.isp else np.inf
        segment, final_kg = burn_segment(path, start, dv, thrust_or_duration, mass_kg, exhaust_km_s)
        self.masses += [(start_s, mass_kg), (start_s + segment.edges_s[-1], final_kg)]
        self.segments.append(segment)

    def add_profile(self, path: str, profile: ProfileTable) -> None:
        read = read_profile(self.arc.find(profile.file), profile.direction)
        tdb_s, cumulative_km_s = read.tdb_s, read.cumulative_km_s
        scale = profile.scale.parameter(f"{path}.scale", ParameterKind.PROFILE, 1.0)
        if tdb_s[0] < self.arc.epoch:
            self.notes.append(f"{path}: the thrusting before the epoch is left out.")
        if profile.model == "acceleration":
            rates = np.diff(cumulative_km_s, axis=0) / np.diff(tdb_s)[:, None]
            changes = np.append(True, np.diff(rates, axis=0).any(axis=1))
            vectors = on_axes(profile, self.system, path, [scale], lambda values: values[scale.path] * rates[changes])
            edges_s = tdb_s[np.append(changes, True)] - tdb_s[0]
            self.segments.append(ThrustSegment(path, fixed_time(f"{path}.start", tdb_s[0]), edges_s, vectors))
            return
        for number, (time, dv_km_s) in enumerate(find_jumps(tdb_s, cumulative_km_s, profile.min_jump), start=1):
            if time >= self.arc.epoch:
                self._add_profile_jump(f"{path}.jump{number}", profile, scale, time, dv_km_s)

    def _add_profile_jump(
        self, path: str, profile: ProfileTable, scale: Parameter, tdb_s: float, dv_km_s: Floats
    ) -> None:
        size = profile.jump.parameter(f"{path}.magnitude", ParameterKind.PROFILE, float(np.linalg.norm(dv_km_s)))
        along = dv_km_s / np.linalg.norm(dv_km_s)
        dv = on_axes(profile, self.system, path, [scale, size], lambda v: v[scale.path] * v[size.path] * along)
        self.impulses.append(VelocityImpulse(path, fixed_time(f"{path}.time", tdb_s), dv))

    def add_small_forces(self, path: str, table: SmallForces, end_s: float) -> None:
        events = read_small_forces(self.arc.find(table.file))
        inside = [e for e in events if 0 <= (e.start_tdb_s + e.stop_tdb_s) / 2 - self.arc.epoch <= end_s]
        if len(inside) < len(events):
            self.notes.append(
                f"{path}: {len(events) - len(inside)} of {len(events)} events lie outside the arc, and are skipped."
            )
        for event in inside:
            name = f"{path}.{event.index}"
            dv = _event_dv(name, table, event.dv_km_s)
            if table.spread and event.stop_tdb_s > event.start_tdb_s:
                self.add_steady(name, event.start_tdb_s, event.stop_tdb_s, dv)
            else:
                middle = fixed_time(f"{name}.time", (event.start_tdb_s + event.stop_tdb_s) / 2)
                self.impulses.append(VelocityImpulse(name, middle, dv))


def _event_dv(path: str, table: SmallForces, predicted_km_s: Floats) -> FramedVector:
    if table.magnitude is None:
        vector = table.dv.parameter(f"{path}.dv", ParameterKind.SMALL_FORCE, predicted_km_s)
        return FramedVector([vector], itemgetter(vector.path))
    size_km_s = float(np.linalg.norm(predicted_km_s))
    if not size_km_s:  # it has no direction to be estimated along
        return FramedVector([], lambda _: predicted_km_s)
    size = table.magnitude.parameter(f"{path}.magnitude", ParameterKind.SMALL_FORCE, size_km_s)
    return FramedVector([size], lambda values: values[size.path] * predicted_km_s / size_km_s)

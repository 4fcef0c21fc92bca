"""A flyby, sampled evenly: all that the torque models and the simulator need from an arc."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation, Slerp

from odp.arc.schema import Arc
from odp.arc.tables.telemetry import FASTEST_TURN_RAD_S, Telemetry
from odp.core.arrays import Floats, Mask
from odp.core.epochs import format_time
from odp.core.errors import InputError
from odp.core.parameters import Values
from odp.dynamics.environment.attitude import to_j2000
from odp.dynamics.forces.drag import DragModel
from odp.dynamics.forces.thrust import Thrust
from odp.dynamics.model import Dynamics
from odp.dynamics.trajectory import Trajectory

STEP_S = 0.5


@dataclass(frozen=True)
class FlybySamples:
    """Times are seconds from closest approach. Vectors are on J2000 axes, and a frame's axes are a matrix's rows."""

    closest_tdb_s: float
    radius_km: float
    gm_km3_s2: float
    planet: str
    planet_gm_km3_s2: float
    planet_dipole_t_km3: float
    """Its magnetic field on the equator, times the cube of the distance."""
    mass_kg: float
    altitude_sigma_km: float
    air: DragModel | None
    times_s: Floats
    positions_km: Floats
    """The spacecraft, from the moon."""
    flows_km_s: Floats
    """Its velocity through air that turns with the moon."""
    attitudes: Floats
    """Its commanded axes."""
    moon_axes: Floats
    moon_km: Floats
    """The moon, from the planet."""
    planet_poles: Floats
    thrusting_km_s: Floats
    """The Δv along -Z that the arc's own thrusting has given so far."""

    @property
    def altitudes_km(self) -> Floats:
        return np.linalg.norm(self.positions_km, axis=1) - self.radius_km

    @property
    def gradient_sigma(self) -> float:
        """The share by which the path's error may change the gravity gradient, which goes as 1 / r³."""
        return 3 * self.altitude_sigma_km / float(self.altitudes_km.min() + self.radius_km)

    def between(self, start_s: float, end_s: float) -> "FlybySamples":
        rows = (self.times_s > start_s - STEP_S) & (self.times_s < end_s + STEP_S)
        parts = [getattr(self, field.name) for field in fields(self)]
        return FlybySamples(*(_rows_of(part, rows) for part in parts))

    def attitudes_at(self, times_s: Floats) -> Floats:
        return Slerp(self.times_s, self._rotations)(np.clip(times_s, *self.times_s[[0, -1]])).as_matrix()

    @cached_property
    def _rotations(self) -> Rotation:
        return Rotation.from_matrix(self.attitudes)

    @cached_property
    def _turns_rad_s(self) -> Floats:
        """The mean rate over each step."""
        turns = self.attitudes[:-1] @ self.attitudes[1:].transpose(0, 2, 1)
        return Rotation.from_matrix(turns).as_rotvec() / STEP_S

    @property
    def _jumped(self) -> Mask:
        return np.linalg.norm(self._turns_rad_s, axis=1) > FASTEST_TURN_RAD_S

    @property
    def jumps_s(self) -> Floats:
        """The times at which the commanded attitude jumps."""
        return self.times_s[1:][self._jumped]

    @cached_property
    def rates_rad_s(self) -> Floats:
        """The commanded rates, on spacecraft axes, without the jumps."""
        middles_s = self.times_s[1:] - STEP_S / 2
        return interpolate(self.times_s, middles_s[~self._jumped], self._turns_rad_s[~self._jumped])


def _rows_of(part: Any, rows: Mask) -> Any:
    return part[rows] if isinstance(part, np.ndarray) else part


def interpolate(wanted_s: Floats, times_s: Floats, values: Floats) -> Floats:
    """Linear along the first axis, and level beyond the ends."""
    after = np.clip(np.searchsorted(times_s, wanted_s), 1, len(times_s) - 1)
    shares = np.clip((wanted_s - times_s[after - 1]) / (times_s[after] - times_s[after - 1]), 0, 1)
    return values[after - 1] + shares.reshape(-1, *[1] * (values.ndim - 1)) * (values[after] - values[after - 1])


def onto(axes: Floats, vectors: Floats) -> Floats:
    """(times, 3, ...) J2000 vectors on each time's own axes."""
    return (axes @ vectors.reshape(len(axes), 3, -1)).reshape(vectors.shape)


def off(axes: Floats, vectors: Floats) -> Floats:
    """The inverse of `onto`."""
    return onto(axes.transpose(0, 2, 1), vectors)


def settings_of(arc: Arc) -> Telemetry:
    if arc.telemetry is None:
        raise arc.error("telemetry", "the arc has no such table. Add one, as in the examples in telemetry/.")
    return arc.telemetry


def sample_flyby(dynamics: Dynamics, values: Values, settings: Telemetry) -> FlybySamples:
    """Propagate an arc through the span of its telemetry."""
    arc, system, body = dynamics.arc, dynamics.system, settings.body
    index = system.index(body, "telemetry.body")
    times_s = settings.start - arc.epoch + STEP_S * np.arange(np.ceil((settings.end - settings.start) / STEP_S) + 1)
    trajectory = dynamics.propagate(values, times_s[-1])
    states, nodes = trajectory.states("spacecraft", times_s, body), trajectory.nodes(times_s)
    attitudes, moon_axes = nodes.attitudes.reshape(-1, 3, 3), trajectory.body_axes(body, times_s)
    if (unknown := np.isnan(attitudes[:, 0, 0])).any():
        first = format_time(arc.epoch + times_s[unknown][0], decimals=0)
        raise arc.error("attitude", f"is not known at {first}, within the telemetry. Add a CK or a rule for then.")
    spins_rad_s = moon_axes[:, 2] * nodes.scene.angle_rates_rad_s[:, 3 * index + 2, None]
    closest_s = _closest_s(arc, body, times_s, states) if index else float(times_s[0])
    gms = system.gms_km3_s2(values)
    return FlybySamples(
        arc.epoch + closest_s,
        system.radii_km[body],
        float(gms[index]),
        system.names[0],
        float(gms[0]),
        (arc.catalog.center.magnetic_field_t or 0.0) * system.gravity_radii_km[arc.planet] ** 3,
        float(np.interp(closest_s, times_s, nodes.scene.masses_kg)),
        settings.budget.altitude,
        dynamics.drag.air(body, values) if body in dynamics.drag.airs else None,
        times_s - closest_s,
        states[:, :3],
        states[:, 3:] - np.cross(spins_rad_s, states[:, :3]),
        _with_slews(attitudes, settings.slew_rate, settings.slew_acceleration) if settings.slew_rate else attitudes,
        moon_axes,
        trajectory.states(body, times_s, system.names[0])[:, :3],
        trajectory.body_axes(system.names[0], times_s)[:, 2],
        _thrusting_km_s(dynamics, values, trajectory, times_s),
    )


def _with_slews(attitudes: Floats, rate_rad_s: float, acceleration_rad_s2: float) -> Floats:
    """Each jump becomes a turn about one axis, which starts there. Its rate rises and falls as 1 - cos."""
    jumps = Rotation.from_matrix(attitudes[:-1] @ attitudes[1:].transpose(0, 2, 1)).as_rotvec()
    angles_rad, turned = np.linalg.norm(jumps, axis=1), attitudes.copy()
    for row in np.flatnonzero(angles_rad > FASTEST_TURN_RAD_S * STEP_S)[::-1]:
        duration_s = max(2 * angles_rad[row] / rate_rad_s, np.sqrt(2 * np.pi * angles_rad[row] / acceleration_rad_s2))
        done = np.minimum(STEP_S * np.arange(1, len(attitudes) - row) / duration_s, 1.0)
        left = 1 - done + np.sin(2 * np.pi * done) / (2 * np.pi)
        turned[row + 1 :] = Rotation.from_rotvec(np.outer(left, jumps[row])).as_matrix() @ turned[row + 1 :]
    return turned


def _closest_s(arc: Arc, body: str, times_s: Floats, states: Floats) -> float:
    row = int(np.linalg.norm(states[:, :3], axis=1).argmin())
    if row in (0, len(times_s) - 1):
        raise InputError(
            f"{arc.source.path}: telemetry: there is no closest approach to {body} "
            "between `start` and `end`. Correct them, or `body`."
        )
    near = slice(row - 1, row + 2)
    return float(np.interp(0.0, np.sum(states[near, :3] * states[near, 3:], axis=1), times_s[near]))


def _thrusting_km_s(dynamics: Dynamics, values: Values, trajectory: Trajectory, times_s: Floats) -> Floats:
    """Impulses, profiles and steady thrust. Burns are manoeuvres, and no work of the attitude control."""
    epoch, segments = (
        dynamics.arc.epoch,
        [each for each in dynamics.thrusting.segments if not each.path.startswith("burns.")],
    )
    # A pulse lasts only a few steps, so its own edges must bound the sum.
    edges_s = np.unique(
        np.concatenate([times_s, *(segment.times_s(values, epoch) for segment in segments)]).clip(*times_s[[0, -1]])
    )
    nodes, force = trajectory.nodes((edges_s[1:] + edges_s[:-1]) / 2), Thrust(segments, epoch)
    steps_km_s = force.accelerations(force.model(values), nodes) * np.diff(edges_s)[:, None]
    for jump in dynamics.thrusting.impulses:
        row = int(np.searchsorted(edges_s, values.get(jump.time.path, jump.time.value)[0] - epoch)) - 1
        if 0 <= row < len(steps_km_s):
            turn = to_j2000(jump.dv_km_s.frame, jump.dv_km_s.center, *nodes.rows(slice(row, row + 1)))[0]
            steps_km_s[row] += turn @ jump.dv_km_s.of(values)
    return np.interp(times_s, edges_s, np.append(0.0, -np.cumsum(np.sum(steps_km_s * nodes.attitudes[:, 6:], axis=1))))

"""The motion of Saturn and the moons, with its partials.

The moons do not feel the spacecraft, so the coupled system is solved in that order: moons first,
on steps of their own, and then the spacecraft through their dense output.
"""

from dataclasses import dataclass

import numpy as np

from odp.core.arrays import Floats, Ints
from odp.core.constants import DAY_S
from odp.core.epochs import format_time
from odp.core.errors import TrajectoryError
from odp.core.parameters import ParameterSet, Values, nudged
from odp.core.piecewise import Piecewise
from odp.dynamics import collocation
from odp.dynamics.collocation import POSITION, STAGES, VELOCITY
from odp.dynamics.force import parameter_step
from odp.dynamics.gravity import gradients
from odp.dynamics.moon_motion import accelerate_moons, integrate_moons
from odp.dynamics.scene import far_bodies_km
from odp.dynamics.system import System

_TURN_RAD, _AT_TOLERANCE_KM_S = 2.0, 1e-11
"""How far the fastest moon may turn in a step, at that tolerance."""
_PARTIAL_TOLERANCE = 1e-9


@dataclass(frozen=True)
class MoonPartials:
    columns: Ints
    """The parameter columns on which the bodies' motion depends."""
    table: Piecewise
    """The partials of their positions, with components laid out as (3 bodies, columns)."""


def step_length_s(system: System, values: Values, states: Floats) -> float:
    """A step for the whole arc. The orbits are near circles, so the fastest periapsis sets it."""
    gm, step_s = system.gms_km3_s2(values)[0], DAY_S
    for name, state in zip(system.names[1:], states[1:] - states[0], strict=True):
        momentum = np.cross(state[:3], state[3:])
        with np.errstate(invalid="ignore"):
            apse = np.cross(state[3:], momentum) / gm - state[:3] / np.linalg.norm(state[:3])
        periapsis_km = momentum @ momentum / gm / (1 + np.linalg.norm(apse))
        if not periapsis_km > system.radii_km["saturn"]:
            raise system.arc.error(f"bodies.{name}", "this state would take it into Saturn. Check units and `center`.")
        rate_rad_s = np.linalg.norm(momentum) / periapsis_km**2 * (1 + np.linalg.norm(apse))
        step_s = min(step_s, _TURN_RAD / rate_rad_s)
    tightening = min(1.3, (system.arc.integrator.tolerance / _AT_TOLERANCE_KM_S) ** (1 / STAGES))
    # Whole ten minutes, so that a small change of state leaves the steps where they are.
    return float(max(1.0, step_s * tightening // 600) * 600)


class MoonFlight:
    """One integration of the moons, from their (bodies, 6) states at the first knot. The knots may run backward."""

    def __init__(self, system: System, planets: Piecewise, values: Values, states: Floats, knots_s: Floats) -> None:
        self._system, self._values, self._knots_s = system, values, knots_s
        self._gravity = system.gravity(values)
        self._times_s = collocation.node_times_s(knots_s).ravel()
        self._far_km = far_bodies_km(planets, self._times_s)
        steps, size = len(knots_s) - 1, 3 * (len(states) - 1)
        starts, accelerations = np.zeros((steps + 1, 2 * size)), np.zeros((steps, STAGES, size))
        starts[0] = np.concatenate([states[1:, :3].ravel(), states[1:, 3:].ravel()])
        far_km = self._far_km.reshape(steps, STAGES, -1)
        if size and (done := integrate_moons(self._gravity, knots_s, far_km, starts, accelerations)) < steps:
            when = format_time(system.arc.epoch + knots_s[done])
            raise TrajectoryError(
                f"{system.arc.source.path}: bodies: two bodies collide near {when}. Check their states."
            )
        gms = self._gravity.gms_km3_s2
        self._with_saturn = np.kron(np.vstack([-gms[1:] / gms[0], np.eye(len(gms) - 1)]), np.eye(3))
        moons = collocation.dense_output(knots_s, starts[:-1], accelerations)
        self.table = Piecewise(knots_s, moons.origins @ self._with_saturn.T, moons.series @ self._with_saturn.T)
        """Saturn and the moons, about the barycentre."""
        self.final_states = np.hstack([(self._with_saturn @ half).reshape(-1, 3) for half in np.split(starts[-1], 2)])

    def partials(self, parameters: ParameterSet, initial: Floats) -> MoonPartials:
        """Integrate the variational equations, from the (bodies, 6, all columns) partials of the first states."""
        forced = [(p, *free) for p in self._system.parameters for free in parameters.free(p.path)]
        used = initial.any(axis=(0, 1))
        used[[column for _, _, column in forced]] = True
        columns = np.flatnonzero(used)
        steps, size, width = len(self._knots_s) - 1, self._with_saturn.shape[1], len(columns)
        origins, series = np.zeros((steps, size, width)), np.zeros((steps, collocation.TERMS, size, width))
        if size and width:
            positions_km, velocities_km_s = self.table.at(self._times_s)
            states = np.hstack([positions_km[:, 3:], velocities_km_s[:, 3:]])
            forcing = np.zeros((len(states), size, len(forced)))
            for slot, (parameter, component, _) in enumerate(forced):
                step = parameter_step(parameter, component)
                up, down = (
                    self._pulls(nudged(self._values, parameter.path, component, d), states) for d in (step, -step)
                )
                forcing[:, :, slot] = (up - down) / (2 * step)
            slots = np.searchsorted(columns, [column for _, _, column in forced])
            state = np.stack([initial[1:, half][..., columns].reshape(size, width) for half in (slice(3), slice(3, 6))])
            jacobians = self._jacobians(positions_km).reshape(steps, STAGES, size, size)
            for step, pushes in enumerate(forcing.reshape(steps, STAGES, size, len(forced))):
                origins[step] = state[0]
                step_s = self._knots_s[step + 1] - self._knots_s[step]
                state, series[step] = _vary(step_s, jacobians[step], state, slots, pushes)
        origins, series = (
            self._add_saturn(partial, table, parameters, columns)
            for partial, table in ((origins, self.table.origins), (series, self.table.series))
        )
        return MoonPartials(columns, Piecewise(self._knots_s, origins, series))

    def _pulls(self, values: Values, states: Floats) -> Floats:
        out = np.empty((len(states), states.shape[1] // 2))
        accelerate_moons(self._system.gravity(values), self._times_s, self._far_km, states, out)
        return out

    def _jacobians(self, positions_km: Floats) -> Floats:
        """(nodes, 3 moons, 3 moons): how the moons' accelerations change with their positions."""
        blocks = []
        for moon in range(1, len(self._system.names)):
            at = slice(3 * moon, 3 * moon + 3)
            own_km = np.ascontiguousarray(positions_km[:, at])
            own, others = gradients(self._gravity, self._times_s, positions_km, self._far_km, own_km, moon)
            others[:, :, at] = own
            blocks.append(others)
        return np.concatenate(blocks, axis=1) @ self._with_saturn

    def _add_saturn(self, partials: Floats, positions: Floats, parameters: ParameterSet, columns: Ints) -> Floats:
        """Put Saturn's partials before the moons'. The barycentre condition holds the GMs too."""
        saturn = self._with_saturn[:3] @ partials
        for body, name in enumerate(self._system.names):
            for _, column in parameters.free(f"bodies.{name}.gm"):
                position = positions[..., 3 * body : 3 * body + 3]
                saturn[..., np.searchsorted(columns, column)] -= position / self._gravity.gms_km3_s2[0]
        return np.concatenate([saturn, partials], axis=-2).reshape(*partials.shape[:-2], -1)


def _vary(step_s: float, jacobians: Floats, state: Floats, slots: Ints, pushes: Floats) -> tuple[Floats, Floats]:
    """One step of δr'' = J δr + pushes, from (2, n, columns) δr and δv. Return them at its end, and δr's series."""
    shape = (STAGES, *state.shape[1:])
    term = jacobians @ (state[0] + step_s * collocation.NODES[:, None, None] * state[1])
    term[:, :, slots] += pushes
    total = term.copy()
    weights = step_s**2 * POSITION[:STAGES]
    # The equations are linear, so the solution is a series whose terms fall like those of a cosine.
    stiffness, size = step_s**2 * np.abs(jacobians).sum(axis=2).max(), 1.0
    for order in range(2, 80, 2):
        term = jacobians @ (weights @ term.reshape(STAGES, -1)).reshape(shape)
        total += term
        size *= stiffness / (order * (order - 1))
        if size < _PARTIAL_TOLERANCE:
            break
    flat = total.reshape(STAGES, -1)
    position = state[0] + step_s * (state[1] + step_s * (POSITION[-1] @ flat).reshape(shape[1:]))
    velocity = state[1] + step_s * (VELOCITY[-1] @ flat).reshape(shape[1:])
    series = collocation.step_series(np.array([step_s]), state[1].reshape(1, -1), flat[None])
    return np.stack([position, velocity]), series.reshape(-1, *shape[1:])

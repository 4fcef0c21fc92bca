"""The motion of the planet and its moons, with its partials.

The moons do not feel the spacecraft, so the coupled system is solved in that order: moons first,
on steps of their own, and then the spacecraft through their dense output.
Reference for the variational equations: Tapley, Schutz and Born (2004), Statistical Orbit Determination.
"""

from dataclasses import dataclass

import numpy as np

from odp.core.arrays import Floats, Ints
from odp.core.constants import DAY_S
from odp.core.epochs import format_time
from odp.core.errors import TrajectoryError
from odp.core.maths.chebyshev import Piecewise
from odp.core.parameters import Parameter, ParameterKind, ParameterSet, Values, nudged
from odp.dynamics.environment.system import System
from odp.dynamics.force import parameter_step
from odp.dynamics.gravity.central import gradients, gravity_of
from odp.dynamics.propagation import collocation
from odp.dynamics.propagation.collocation import STAGES
from odp.dynamics.propagation.moon_equations import accelerate_moons, integrate_moons, vary_moons
from odp.dynamics.scene import far_bodies_km

_TURN_RAD, _AT_TOLERANCE_KM_S = 2.0, 1e-11
"""How far the fastest moon may turn in a step, at that tolerance."""


@dataclass(frozen=True)
class MoonPartials:
    columns: Ints
    """The parameter columns on which the bodies' motion depends."""
    table: Piecewise
    """The partials of their positions, with components laid out as (3 bodies, columns)."""


def step_length_s(system: System, values: Values, states: Floats, tolerance_km_s: float) -> float:
    """A step for the whole arc. The orbits are near circles, so the fastest periapsis sets it."""
    gm, step_s = system.gms_km3_s2(values)[0], DAY_S
    for name, state in zip(system.names[1:], states[1:] - states[0], strict=True):
        momentum = np.cross(state[:3], state[3:])
        with np.errstate(invalid="ignore"):
            apse = np.cross(state[3:], momentum) / gm - state[:3] / np.linalg.norm(state[:3])
        periapsis_km = momentum @ momentum / gm / (1 + np.linalg.norm(apse))
        if not periapsis_km > system.radii_km[system.names[0]]:
            raise system.provenance.error(
                f"bodies.{name}",
                f"this state would take it into {system.names[0].capitalize()}. Check units and `center`.",
            )
        rate_rad_s = np.linalg.norm(momentum) / periapsis_km**2 * (1 + np.linalg.norm(apse))
        step_s = min(step_s, _TURN_RAD / rate_rad_s)
    tightening = min(1.3, (tolerance_km_s / _AT_TOLERANCE_KM_S) ** (1 / STAGES))
    # Whole ten minutes, so that a small change of state leaves the steps where they are.
    return float(max(1.0, step_s * tightening // 600) * 600)


class MoonPropagation:
    """One integration of the moons, from their (bodies, 6) states at the first knot. The knots may run backward."""

    def __init__(self, system: System, planets: Piecewise, values: Values, states: Floats, knots_s: Floats) -> None:
        self._system, self._values, self._knots_s = system, values, knots_s
        self._gravity = gravity_of(system, values)
        self._kept: tuple[tuple[list[str], bytes], MoonPartials] | None = None
        self._times_s = collocation.node_times_s(knots_s).ravel()
        self._far_km = far_bodies_km(planets, self._times_s)
        steps, size = len(knots_s) - 1, 3 * (len(states) - 1)
        starts, accelerations = np.zeros((steps + 1, 2 * size)), np.zeros((steps, STAGES, size))
        starts[0] = np.concatenate([states[1:, :3].ravel(), states[1:, 3:].ravel()])
        far_km = self._far_km.reshape(steps, STAGES, -1)
        if size and (done := integrate_moons(self._gravity, knots_s, far_km, starts, accelerations)) < steps:
            when = format_time(system.epoch_tdb_s + knots_s[done])
            raise TrajectoryError(
                f"{system.provenance.file}: bodies: two bodies collide near {when}. Check their states."
            )
        gms = self._gravity.gms_km3_s2
        self._with_planet = np.kron(np.vstack([-gms[1:] / gms[0], np.eye(len(gms) - 1)]), np.eye(3))
        moons = collocation.dense_output(knots_s, starts[:-1], accelerations)
        self.table = Piecewise(knots_s, moons.origins @ self._with_planet.T, moons.series @ self._with_planet.T)
        """The planet and the moons, about the barycentre."""
        self.final_states = np.hstack([(self._with_planet @ half).reshape(-1, 3) for half in np.split(starts[-1], 2)])

    def partials(self, parameters: ParameterSet, initial: Floats) -> MoonPartials:
        """Integrate the variational equations, from the (bodies, 6, all columns) partials of the first states.

        The last result with any columns is kept, for other propagations of the spacecraft that share the moons.
        """
        key = parameters.names, initial.tobytes()
        if self._kept is not None and self._kept[0] == key:
            return self._kept[1]
        partials = self._integrate_partials(parameters, initial)
        if len(partials.columns):
            self._kept = key, partials
        return partials

    def _integrate_partials(self, parameters: ParameterSet, initial: Floats) -> MoonPartials:
        forced = [(p, *free) for p in self._system.parameters for free in parameters.free(p.path)]
        used = np.asarray(initial.any(axis=(0, 1)))
        used[[column for _, _, column in forced]] = True
        columns = np.flatnonzero(used)
        steps, size, width = len(self._knots_s) - 1, self._with_planet.shape[1], len(columns)
        starts, stages = np.zeros((steps + 1, 2, size * width)), np.zeros((steps, STAGES, size * width))
        starts[0] = [initial[1:, half][..., columns].ravel() for half in (slice(3), slice(3, 6))]
        if size and width:
            positions_km, velocities_km_s = self.table.at(self._times_s)
            by_bodies = self._gradients(positions_km)
            forced_by = np.zeros((steps, STAGES, size, len(forced)))
            for slot, (parameter, component, _) in enumerate(forced):
                forcing = self._forcing(parameter, component, positions_km, velocities_km_s, by_bodies[:, :, :3])
                forced_by[..., slot] = forcing.reshape(steps, STAGES, size)
            slots = np.searchsorted(columns, [column for _, _, column in forced])
            jacobians = (by_bodies @ self._with_planet).reshape(steps, STAGES, size, size)
            vary_moons(self._knots_s, jacobians, slots, forced_by, starts.reshape(steps + 1, -1), stages)
        return MoonPartials(columns, self._table_of_partials(starts[:-1], stages, parameters, columns))

    def _forcing(
        self, parameter: Parameter, component: int, positions_km: Floats, velocities_km_s: Floats, by_planet: Floats
    ) -> Floats:
        """The accelerations' partials for one number: in closed form for a moon's GM, or by central differences."""
        if parameter.kind is ParameterKind.GM and (moon := self._system.names.index(parameter.body)):
            places_km = positions_km.reshape(len(positions_km), -1, 3)
            apart_km = places_km[:, moon, None] - places_km[:, 1:]
            squares = np.maximum(np.einsum("nik,nik->ni", apart_km, apart_km), 1.0)  # it does not attract itself
            shift = by_planet @ places_km[:, moon, :, None] / self._gravity.gms_km3_s2[0]
            return (apart_km / (squares * np.sqrt(squares))[..., None]).reshape(shift.shape) - shift
        step, states = parameter_step(parameter, component), np.hstack([positions_km[:, 3:], velocities_km_s[:, 3:]])
        stages = np.empty((2, len(states), states.shape[1] // 2))
        for out, amount in zip(stages, (step, -step), strict=True):
            gravity = gravity_of(self._system, nudged(self._values, parameter.path, component, amount))
            accelerate_moons(gravity, self._times_s, self._far_km, states, out)
        return (stages[0] - stages[1]) / (2 * step)

    def _gradients(self, positions_km: Floats) -> Floats:
        """(nodes, 3 moons, 3 bodies): how the moons' accelerations change with the planet's position and their own."""
        blocks = []
        for moon in range(1, len(self._system.names)):
            at = slice(3 * moon, 3 * moon + 3)
            own_km = np.ascontiguousarray(positions_km[:, at])
            own, others = gradients(self._gravity, self._times_s, positions_km, self._far_km, own_km, moon)
            others[:, :, at] = own
            blocks.append(others)
        return np.concatenate(blocks, axis=1)

    def _table_of_partials(self, starts: Floats, stages: Floats, parameters: ParameterSet, columns: Ints) -> Piecewise:
        """The dense output, with the planet's partials first. The barycentre condition holds the GMs too."""
        steps, shape = len(starts), (self._with_planet.shape[1], len(columns))
        starts, stages = (self._with_planet @ each.reshape(*each.shape[:2], *shape) for each in (starts, stages))
        origins, velocities = starts.reshape(steps, 2, -1).swapaxes(0, 1).copy()
        series = collocation.step_series(np.diff(self._knots_s), velocities, stages.reshape(steps, STAGES, -1))
        for body, name in enumerate(self._system.names):
            for _, column in parameters.free(f"bodies.{name}.gm"):
                planets = np.searchsorted(columns, column) + len(columns) * np.arange(3)
                for partials, positions_km in ((origins, self.table.origins), (series, self.table.series)):
                    partials[..., planets] -= positions_km[..., 3 * body : 3 * body + 3] / self._gravity.gms_km3_s2[0]
        return Piecewise(self._knots_s, origins, series)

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
from odp.core.parameters import ParameterSet, Values
from odp.dynamics.environment.system import System
from odp.dynamics.gravity.central import Places, gravity_of
from odp.dynamics.gravity.harmonics import expansion_of, fields_of
from odp.dynamics.gravity.linearization import LinearGravity
from odp.dynamics.propagation import collocation
from odp.dynamics.propagation.collocation import STAGES
from odp.dynamics.propagation.moon_equations import MoonModel, integrate_moons, vary_moons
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
    if len(states) > 1 and expansion_of(system, 0, values):  # the field turns with the planet
        step_s = _TURN_RAD / max(abs(system.rotations[0].spin_rad_s), _TURN_RAD / step_s)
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
        angles_rad = system.rotations[0].angles_rad(system.epoch_tdb_s + self._times_s)
        self._model = MoonModel(
            self._gravity, fields_of(system, [0], values), angles_rad, far_bodies_km(planets, self._times_s)
        )
        steps, size = len(knots_s) - 1, 3 * (len(states) - 1)
        starts, accelerations = np.zeros((steps + 1, 2 * size)), np.zeros((steps, size, STAGES))
        starts[0] = np.concatenate([states[1:, :3].ravel(), states[1:, 3:].ravel()])
        work = np.zeros((2, 2 * size, STAGES))
        if size and (done := integrate_moons(self._model, knots_s, starts, accelerations, work)) < steps:
            when = format_time(system.epoch_tdb_s + knots_s[done])
            raise TrajectoryError(
                f"{system.provenance.file}: bodies: two bodies collide near {when}. Check their states."
            )
        gms = self._gravity.gms_km3_s2
        self._with_planet = np.kron(np.vstack([-gms[1:] / gms[0], np.eye(len(gms) - 1)]), np.eye(3))
        moons = collocation.dense_output(knots_s, starts[:-1], accelerations.swapaxes(1, 2))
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
        gravity = LinearGravity(self._system, self._values, parameters, on_moons=True)
        steps, size = len(self._knots_s) - 1, self._with_planet.shape[1]
        used = np.asarray(initial.any(axis=(0, 1)))
        used[gravity.columns] = bool(size)
        columns = np.flatnonzero(used)
        width = len(columns)
        starts, stages = np.zeros((steps + 1, 2, size * width)), np.zeros((steps, STAGES, size * width))
        starts[0] = [initial[1:, half][..., columns].ravel() for half in (slice(3), slice(3, 6))]
        if size and width:
            jacobians, forcing = self._linearized(gravity, parameters)
            slots = np.searchsorted(columns, gravity.columns)
            vary_moons(self._knots_s, jacobians, slots, forcing, starts.reshape(steps + 1, -1), stages)
        return MoonPartials(columns, self._table_of_partials(starts[:-1], stages, parameters, columns))

    def _linearized(self, gravity: LinearGravity, parameters: ParameterSet) -> tuple[Floats, Floats]:
        """(steps, STAGES, 3 moons, ...): the accelerations' partials for their positions, and for gravity's columns."""
        places = Places(self.table.at(self._times_s)[0], self._model.angles_rad, self._model.far_km)
        count, size = len(self._times_s), self._with_planet.shape[1]
        by_bodies, forcing = np.empty((count, size, size + 3)), np.empty((count, size, len(gravity.columns)))
        for moon in range(1, len(self._system.names)):
            own, rows = slice(3 * moon, 3 * moon + 3), slice(3 * moon - 3, 3 * moon)
            by_position, by_bodies[:, rows], forcing[:, rows] = gravity.at(places, places.bodies_km[:, own], moon)
            by_bodies[:, rows, own] = by_position
        # A heavier body moves the planet about the barycentre.
        shifts = by_bodies[:, :, :3] @ places.bodies_km.reshape(count, -1, 3).swapaxes(1, 2)
        for index, body in enumerate(self._system.bodies):
            for _, column in parameters.free(body.gm.path):
                forcing[:, :, gravity.columns.tolist().index(column)] -= (
                    shifts[:, :, index] / self._gravity.gms_km3_s2[0]
                )
        jacobians = by_bodies.reshape(count * size, -1) @ self._with_planet
        shape = count // STAGES, STAGES, size
        return jacobians.reshape(*shape, size), forcing.reshape(*shape, len(gravity.columns))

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


class PlanetsInCruise:
    """Stands for a MoonPropagation where the bodies are the Sun, at rest, and planets of the planetary ephemeris."""

    def __init__(self, system: System, planets: Piecewise) -> None:
        places = [0, *(1 + list(system.third_bodies).index(name) for name in system.names[1:])]
        columns, sun = (3 * np.array(places)[:, None] + np.arange(3)).ravel(), np.tile(np.arange(3), len(places))
        origins, series = (np.ascontiguousarray(each[..., columns] - each[..., sun]) for each in planets[1:])
        self.table = Piecewise(planets.knots_s, origins, series)

    def partials(self, parameters: ParameterSet, initial: Floats) -> MoonPartials:
        """No parameter moves them."""
        knots_s, origins, series = self.table
        return MoonPartials(np.empty(0, np.int64), Piecewise(knots_s, origins[:, :0].copy(), series[..., :0].copy()))

"""The motion of the planet and its moons, with its partials.

The moons do not feel the spacecraft, so the coupled system is solved in that order: moons first,
on steps of their own, and then the spacecraft through their dense output.
Reference for the variational equations: Tapley, Schutz and Born (2004), Statistical Orbit Determination.
"""

from dataclasses import dataclass
from typing import NamedTuple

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
from odp.dynamics.propagation.moon_equations import MoonModel, integrate_moons
from odp.dynamics.propagation.moon_variations import LinearMoons, vary_moons
from odp.dynamics.scene import far_bodies_km

_TURN_RAD, _AT_TOLERANCE_KM_S = 2.0, 1e-11
"""How far the fastest moon may turn in a step, at that tolerance."""
_SAME_MOTION, _SAME_GMS = 3e-6, 1e-3
"""Partials are kept until a moon has moved by this part of its distance, or a GM has changed by this part."""


@dataclass(frozen=True)
class MoonPartials:
    columns: Ints
    """The parameter columns on which the bodies' motion depends."""
    table: Piecewise
    """The partials of their positions, with components laid out as (3 bodies, columns)."""


class _KeptPartials(NamedTuple):
    names: list[str]
    initial: Floats
    gms_km3_s2: Floats
    motion: Piecewise
    partials: MoonPartials


def step_length_s(system: System, values: Values, states: Floats, tolerance_km_s: float) -> float:
    """A step for the whole arc. The orbits are near circles, so the fastest periapsis sets it."""
    gm, step_s = system.gms_km3_s2(values)[0], DAY_S
    if len(states) > 1 and expansion_of(system, 0, values):  # the field turns with the planet
        step_s = _TURN_RAD / max(abs(system.rotations[0].spin_rad_s), _TURN_RAD / step_s)
    positions_km, velocities_km_s = np.hsplit(states[1:] - states[0], 2)
    momenta = np.cross(positions_km, velocities_km_s)
    with np.errstate(invalid="ignore"):
        apses = np.cross(velocities_km_s, momenta) / gm - positions_km / np.linalg.norm(positions_km, axis=1)[:, None]
    sizes, eccentricities = np.linalg.norm(momenta, axis=1), np.linalg.norm(apses, axis=1)
    periapses_km = sizes**2 / gm / (1 + eccentricities)
    for name, periapsis_km in zip(system.names[1:], periapses_km, strict=True):
        if not periapsis_km > system.radii_km[system.names[0]]:
            raise system.provenance.error(
                f"bodies.{name}",
                f"this state would take it into {system.names[0].capitalize()}. Check units and `center`.",
            )
    step_s = (_TURN_RAD / (sizes / periapses_km**2 * (1 + eccentricities))).min(initial=step_s)
    tightening = min(1.3, (tolerance_km_s / _AT_TOLERANCE_KM_S) ** (1 / STAGES))
    # Whole ten minutes, so that a small change of state leaves the steps where they are.
    return float(max(1.0, step_s * tightening // 600) * 600)


class MoonPropagation:
    """One integration of the moons, from their (bodies, 6) states at the first knot. The knots may run backward."""

    def __init__(
        self,
        system: System,
        planets: Piecewise,
        values: Values,
        states: Floats,
        knots_s: Floats,
        earlier: "MoonPropagation | None" = None,
    ) -> None:
        self._system, self._values, self._knots_s = system, values, knots_s
        self._gravity = gravity_of(system, values)
        self._kept: _KeptPartials | None = earlier._kept if earlier else None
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

        The last result with any columns is kept. It serves other propagations of the spacecraft, and later iterations.
        """
        if self._kept is not None and self._serves(self._kept, parameters.names, initial):
            return self._kept.partials
        partials = self._integrate_partials(parameters, initial)
        if len(partials.columns):
            self._kept = _KeptPartials(parameters.names, initial, self._gravity.gms_km3_s2, self.table, partials)
        return partials

    def _serves(self, kept: _KeptPartials, names: list[str], initial: Floats) -> bool:
        """Whether they were taken about so nearly this motion that they hold for it."""
        steps = len(self._knots_s) - 1
        if kept.names != names or not np.array_equal(kept.motion.knots_s[: steps + 1], self._knots_s):
            return False
        now_km, then_km = (each.origins[:steps, 3:].reshape(steps, -1, 3) for each in (self.table, kept.motion))
        return bool(
            np.allclose(initial[1:], kept.initial[1:], rtol=_SAME_MOTION, atol=1e-12)
            and np.allclose(self._gravity.gms_km3_s2, kept.gms_km3_s2, rtol=_SAME_GMS, atol=0)
            and (np.linalg.norm(now_km - then_km, axis=2) <= _SAME_MOTION * np.linalg.norm(now_km, axis=2)).all()
        )

    def _integrate_partials(self, parameters: ParameterSet, initial: Floats) -> MoonPartials:
        gravity = LinearGravity(self._system, self._values, parameters, on_moons=True)
        steps, size, gms = len(self._knots_s) - 1, self._with_planet.shape[1], self._gravity.gms_km3_s2
        used = np.asarray(initial.any(axis=(0, 1)))
        used[gravity.columns] = bool(size)
        if not size or not used.any():
            nothing = Piecewise(self._knots_s, np.zeros((steps, 0)), np.zeros((steps, collocation.TERMS, 0)))
            return MoonPartials(np.zeros(0, dtype=np.int64), nothing)
        columns = np.flatnonzero(used)
        slots = np.searchsorted(columns, gravity.columns)
        moons = LinearMoons(self._knots_s, *self._linearized(gravity, parameters), slots, -gms[1:] / gms[0])
        start = np.vstack([initial[1:, half][..., columns].reshape(size, -1) for half in (slice(3), slice(3, 6))])
        origins, series = vary_moons(moons, start)
        # The barycentre condition holds the GMs too.
        for index, body in enumerate(self._system.bodies):
            for _, column in parameters.free(body.gm.path):
                planets = np.searchsorted(columns, column) + len(columns) * np.arange(3)
                for partials, positions_km in ((origins, self.table.origins), (series, self.table.series)):
                    partials[..., planets] -= positions_km[..., 3 * index : 3 * index + 3] / gms[0]
        return MoonPartials(columns, Piecewise(self._knots_s, origins, series))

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

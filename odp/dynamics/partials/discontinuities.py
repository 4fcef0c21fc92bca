"""How the partials change at an impulse, and at the ends of a burn whose start or length is estimated."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from odp.core.arrays import Floats
from odp.core.parameters import ParameterSet, Values
from odp.dynamics.environment import attitude
from odp.dynamics.force import Nodes, differentiate
from odp.dynamics.forces.maneuvers import FiniteBurn, ThrustSegment, VelocityImpulse
from odp.dynamics.model import Dynamics
from odp.dynamics.partials.variational import through_bodies
from odp.dynamics.propagation.moons import MoonPartials
from odp.dynamics.propagation.propagator import impulse_km_s, impulse_time_s
from odp.dynamics.scene import Scene, sample
from odp.dynamics.trajectory import Trajectory, oriented

_TIME_STEP_S = 1e-2


@dataclass
class Discontinuity:
    """After it, δstate = matrix δstate + added δparameters."""

    matrix: Floats
    added: Floats


class Discontinuities:
    """The Discontinuity at the start of each step that has one."""

    def __init__(
        self,
        dynamics: Dynamics,
        values: Values,
        parameters: ParameterSet,
        trajectory: Trajectory,
        moons: MoonPartials,
        knots_s: Floats,
    ) -> None:
        self._dynamics, self._values, self._parameters = dynamics, values, parameters
        self._trajectory, self._moons = trajectory, moons
        self._steps = {time_s: step for step, time_s in enumerate(knots_s[:-1].tolist())}
        self.by_step: dict[int, Discontinuity] = defaultdict(
            lambda: Discontinuity(np.eye(6), np.zeros((6, parameters.width)))
        )
        for impulse in dynamics.impulses:
            if (time_s := impulse_time_s(impulse, values, dynamics.system.epoch_tdb_s)) in self._steps:
                self._add_impulse(impulse, time_s)
        for segment in dynamics.thrusting.segments:
            for _, column in parameters.free(segment.start.path):
                self._add_ends(segment, column)
            if isinstance(segment.accelerations_km_s2, FiniteBurn):
                end_s = segment.times_s(values, dynamics.system.epoch_tdb_s)[-1]
                for column, partial in segment.accelerations_km_s2.end_partials(values, parameters):
                    self._add_at_edge(segment, end_s, -1.0, column, partial)

    def _before(self, time_s: float) -> Nodes:
        """Just before any impulse at that time."""
        if time_s == 0.0:
            state = self._dynamics.initial.barycentric(self._values)[-1:]
        else:
            state = self._trajectory.states("spacecraft", np.nextafter(time_s, 0.0))
        return oriented(self._dynamics.attitude, sample(self._trajectory.environment, time_s, np.zeros(1)), state)

    def _add_impulse(self, impulse: VelocityImpulse, time_s: float) -> None:
        change, amount, nodes = self.by_step[self._steps[time_s]], impulse.dv_km_s, self._before(time_s)
        turn = attitude.to_j2000(amount.frame, amount.center, *nodes)[0]
        for column, partial in amount.partials(self._values, self._parameters):
            change.added[3:, column] += turn @ partial

        def dv_km_s(scene: Scene, states: Floats) -> Floats:
            return impulse_km_s(impulse, self._values, oriented(self._dynamics.attitude, scene, states))

        if amount.frame != attitude.J2000:
            bodies = self._dynamics.attitude.bodies if amount.frame == attitude.SPACECRAFT else [amount.center]
            own, others = differentiate(lambda moved: dv_km_s(moved.scene, moved.states), nodes, bodies)
            change.matrix[3:] += own[0]
            change.added[3:, self._moons.columns] += through_bodies(self._moons, nodes.scene.times_s, others)[0]
        for _, column in self._parameters.free(impulse.time.path):
            # A later impulse gains less ground, and finds its axes turned.
            acceleration = sum(force.accelerations(force.model(self._values), nodes) for force in self._dynamics.forces)
            shifts_s = np.array([_TIME_STEP_S, -_TIME_STEP_S])
            coasted = nodes.states + shifts_s[:, None] * np.append(nodes.states[0, 3:], acceleration)
            later, earlier = dv_km_s(sample(self._trajectory.environment, time_s, shifts_s), coasted)
            turning = np.nan_to_num((later - earlier) / (2 * _TIME_STEP_S))
            change.added[:, column] += np.append(-turn @ amount.of(self._values), turning)

    def _add_ends(self, segment: ThrustSegment, column: int) -> None:
        """A later burn loses its first instant's thrust, and gains one more at its end."""
        start_s, end_s = segment.times_s(self._values, self._dynamics.system.epoch_tdb_s)
        first_km_s2 = segment.accelerations_km_s2.of(self._values)
        self._add_at_edge(segment, start_s, 1.0, column, -first_km_s2)
        self._add_at_edge(segment, end_s, -1.0, column, first_km_s2 / (1 - segment.growth_per_s * (end_s - start_s)))

    def _add_at_edge(self, segment: ThrustSegment, time_s: float, inward: float, column: int, partial: Floats) -> None:
        """A velocity's partial on a burn's axes. They are taken just inside it, where its attitude is sure to hold."""
        if time_s in self._steps:
            amount, nodes = segment.accelerations_km_s2, self._trajectory.nodes(time_s + inward * 1e-6)
            turn = attitude.to_j2000(amount.frame, amount.center, *nodes)[0]
            self.by_step[self._steps[time_s]].added[3:, column] += turn @ partial

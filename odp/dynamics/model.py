"""The dynamics of one arc: its parameters, and the trajectory that any values of them give."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from odp.arc.schema import Arc
from odp.arc.sizes import arc_end_s
from odp.core.arrays import Floats
from odp.core.epochs import format_time
from odp.core.errors import TrajectoryError
from odp.core.parameters import Parameter, Values
from odp.dynamics import from_arc
from odp.dynamics.environment.from_arc import build_attitude, build_system, system_notes
from odp.dynamics.forces.drag import Drag
from odp.dynamics.forces.from_arc import build_forces, build_maneuvers, build_stochastics
from odp.dynamics.forces.total import ForceSum
from odp.dynamics.initial_state import SPACECRAFT, Prior
from odp.dynamics.propagation.collocation import dense_output
from odp.dynamics.propagation.integrator import RUNNING, Propagator, Steps
from odp.dynamics.propagation.moons import MoonPropagation, PlanetsInCruise, step_length_s
from odp.dynamics.propagation.propagator import propagate_span
from odp.dynamics.scene import Environment
from odp.dynamics.trajectory import Impact, SystemBodies, Trajectory
from odp.ephemeris.rotation import rotation_table


class Dynamics:
    """Times are TDB seconds from the arc's epoch."""

    def __init__(self, arc: Arc, data_end_s: float | None = None, prior: Prior | None = None) -> None:
        if prior is None and arc.prior is not None and (arc.prior.solution or arc.prior.values):
            raise ValueError("the dynamics of a chained arc need its prior")
        prior = prior or Prior()
        self.arc, self.end_s = arc, arc_end_s(arc, data_end_s)
        self.system = build_system(arc, from_arc.integrated_moons(arc, prior), prior.parameters.values())
        self.kernels = self.system.kernels
        self.planets = self.system.planet_table(0.0, self.end_s)
        self.attitude = build_attitude(arc, self.system, self.end_s)
        self.initial = from_arc.build_initial_states(arc, self.system, prior)
        self.thrusting = build_maneuvers(arc, self.system, self.end_s)
        self.stochastics = build_stochastics(arc, self.system, self.end_s)
        segments = [*self.thrusting.segments, *(each.segment for each in self.stochastics)]
        self.forces = build_forces(arc, self.system, segments)
        self.drag = next(force for force in self.forces if isinstance(force, Drag))
        self.impulses = [*self.thrusting.impulses, *self.drag.impulses.values()]
        self._prior = prior
        self._rotations = rotation_table(self.system.rotations, arc.epoch, self.planets.knots_s)
        self._moons: tuple[bytes, MoonPropagation] | None = None
        if from_arc.starts_from_encounter(arc, prior):
            self._start_from_encounter()

    @property
    def parameters(self) -> list[Parameter]:
        declared: Iterable[Parameter] = [
            *self.initial.parameters.values(),
            *(parameter for force in self.forces for parameter in force.parameters),
            *(parameter for each in self.impulses for parameter in (*each.dv_km_s.parameters, each.time)),
        ]
        return list({each.path: self._prior.applied(each) for each in declared}.values())

    @property
    def notes(self) -> list[str]:
        states = from_arc.state_notes(self.arc, self.system, self._prior)
        return [*self.thrusting.notes, *system_notes(self.arc, self.system), *states]

    def prior_values(self) -> dict[str, Floats]:
        values = {parameter.path: parameter.value for parameter in self.parameters}
        return values | {each.path: np.zeros(each.shape) for each in self.stochastics}

    def propagate(
        self, values: Values | None = None, end_s: float | None = None, *, stop_at_impact: bool = False
    ) -> Trajectory:
        """Propagate from the epoch, by default with the prior values and to the arc's end."""
        values = values or self.prior_values()
        end_s = self.end_s if end_s is None else min(max(end_s, 1.0), self.end_s)
        propagator = self.propagator(values, end_s)
        steps, ending = propagate_span(
            self.system, propagator, self.impulses, values, (0.0, end_s), self.initial.barycentric(values)[-1]
        )
        impact = None if ending == RUNNING else Impact(self.system.names[ending], float(steps.knots_s[-1]))
        if impact is not None and (not stop_at_impact or len(steps.knots_s) < 2):
            raise self._impact_error(steps, ending)
        table = dense_output(steps.knots_s, steps.states[:-1], steps.accelerations)
        return Trajectory(
            self.arc.epoch, SystemBodies.of(self.system), propagator.environment, table, self.attitude, impact
        )

    def state_after(self, values: Values, state: Floats, start_s: float, end_s: float) -> Floats:
        """Propagate a barycentric state of the spacecraft from any time in the arc to any other, forward or back."""
        propagator = self.propagator(values, self.end_s)
        steps, ending = propagate_span(self.system, propagator, self.impulses, values, (start_s, end_s), state)
        if ending != RUNNING:
            raise self._impact_error(steps, ending)
        return steps.states[-1]

    def propagator(self, values: Values, end_s: float) -> Propagator:
        mass_times_s, masses_kg = np.array(self.thrusting.masses).T.copy()
        environment = Environment(
            self.moons(values, end_s).table, self._rotations, self.planets, mass_times_s, masses_kg
        )
        forces = ForceSum(self.forces, values)
        return Propagator(environment, forces, self.attitude, self.system.surfaces_km, self.arc.integrator.tolerance)

    def moons(self, values: Values, end_s: float) -> MoonPropagation | PlanetsInCruise:
        """The moons' propagation. The last one is kept, since many propagations of the spacecraft can share it."""
        if self.system.heliocentric:
            return PlanetsInCruise(self.system, self.planets)
        states = self.initial.barycentric(values)[:-1]
        knots_s = np.unique(
            np.minimum(self._moon_step_s * np.arange(np.ceil(end_s / self._moon_step_s) + 1), self.end_s)
        )
        key = np.concatenate(
            [states.ravel(), knots_s[-1:], *(values[p.path] for p in self.system.parameters)]
        ).tobytes()
        if self._moons is None or self._moons[0] != key:
            earlier = self._moons[1] if self._moons else None
            self._moons = key, MoonPropagation(self.system, self.planets, values, states, knots_s, earlier)
        return self._moons[1]

    def share_moons(self, other: "Dynamics") -> None:
        """Keep the last propagation of the moons from another arc's dynamics. The arcs may differ only in thrusting."""
        self._moons = other._moons

    @cached_property
    def _moon_step_s(self) -> float:
        values = self.prior_values()
        return step_length_s(self.system, values, self.initial.barycentric(values)[:-1], self.arc.integrator.tolerance)

    def _start_from_encounter(self) -> None:
        encounter, values = self.arc.spacecraft.encounter, self.prior_values()
        assert encounter is not None
        body, time_s = self.system.index(encounter.body, "spacecraft.encounter.body"), encounter.time - self.arc.epoch
        moon = self.moons(values, self.end_s).table.vectors_at(np.array([time_s]), np.array([body]))[0]
        state = self.state_after(values, moon + from_arc.encounter_state(encounter, self.system, values), time_s, 0.0)
        table = self.arc.spacecraft
        if table.center != "barycenter":
            state = state - self.initial.barycentric(values)[self.system.index(table.center, "spacecraft.center")]
        found = from_arc.declare_state(self.arc, SPACECRAFT, table, from_arc.from_j2000(table) @ state)
        self.initial = self.initial.with_state(SPACECRAFT, found)

    def _impact_error(self, steps: Steps, body: int) -> TrajectoryError:
        return TrajectoryError(
            f"{self.arc.source.path}: spacecraft: the trajectory hits {self.system.names[body]} at "
            f"{format_time(self.arc.epoch + steps.knots_s[-1], decimals=0)}. "
            "Check its state, its `center`, and the burns before then."
        )

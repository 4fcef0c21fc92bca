"""The forces along a trajectory, one by one: their sizes, and the Δv that thrusters and drag pile up."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from odp.core.arrays import Floats
from odp.core.parameters import Values
from odp.dynamics.force import Nodes
from odp.dynamics.forces.maneuvers import VelocityImpulse
from odp.dynamics.forces.thrust import Thrust
from odp.dynamics.forces.total import MainGravity
from odp.dynamics.gravity.central import Gravity
from odp.dynamics.model import Dynamics
from odp.dynamics.propagation.propagator import impulse_time_s
from odp.dynamics.trajectory import Trajectory

_SAMPLES = 601
_INSTANT_S = 1e-4


class ForceHistory(NamedTuple):
    """An estimate's trajectory, or a truth's. Times are TDB seconds from its own epoch."""

    dynamics: Dynamics
    values: Values
    trajectory: Trajectory

    def sample_times_s(self, start_s: float, end_s: float) -> Floats:
        """Even times, and both sides of every impulse and change of thrust, so that no pulse is missed."""
        dynamics, epoch = self.dynamics, self.dynamics.arc.epoch
        segments = [*dynamics.thrusting.segments, *(each.segment for each in dynamics.stochastics)]
        edges_s = np.concatenate(
            [self.jump_times_s(dynamics.impulses), *(p.times_s(self.values, epoch) for p in segments)]
        )
        times_s = np.concatenate([np.linspace(start_s, end_s, _SAMPLES), edges_s - _INSTANT_S, edges_s + _INSTANT_S])
        return np.unique(np.clip(times_s, max(start_s, 0.0), min(end_s, self.trajectory.end_s)))

    def jump_times_s(self, jumps: Sequence[VelocityImpulse]) -> Floats:
        return np.array([impulse_time_s(jump, self.values, self.dynamics.arc.epoch) for jump in jumps])

    def gravity_sizes_km_s2(self, times_s: Floats, moon: str) -> dict[str, Floats]:
        """Each part of gravity that acts, with one moon apart from the others. The third bodies' are tides."""
        force, nodes = MainGravity(self.dynamics.system), self.trajectory.nodes(times_s)
        parts = _gravity_parts(force.model(self.values), self.dynamics.system.names, moon)
        return _sizes({name: force.accelerations(model, nodes) for name, model in parts.items()})

    def other_sizes_km_s2(self, times_s: Floats) -> dict[str, Floats]:
        """Each other force that acts. Thrust is told apart by its table."""
        return _sizes(dict(self._other_accelerations(self.trajectory.nodes(times_s))))

    def _other_accelerations(self, nodes: Nodes) -> Iterator[tuple[str, Floats]]:
        for force in self.dynamics.forces:
            if isinstance(force, Thrust):
                for segment in force.segments:
                    yield segment.path, self._acceleration(Thrust([segment], self.dynamics.arc.epoch), nodes)
            elif not isinstance(force, MainGravity):
                yield force.name, force.accelerations(force.model(self.values), nodes)

    def _acceleration(self, thrust: Thrust, nodes: Nodes) -> Floats:
        return thrust.accelerations(thrust.model(self.values), nodes)

    def thruster_dv_km_s(self, times_s: Floats) -> Floats:
        """The sizes of all thrusting, summed from the first of `sample_times_s`. Stochastics are no part of it."""
        thrusting, nodes = self.dynamics.thrusting, self.trajectory.nodes((times_s[1:] + times_s[:-1]) / 2)
        sizes_km_s2 = np.linalg.norm(
            self._acceleration(Thrust(thrusting.segments, self.dynamics.arc.epoch), nodes), axis=1
        )
        jumps_km_s = [float(np.linalg.norm(jump.dv_km_s.of(self.values))) for jump in thrusting.impulses]
        return self._piled(times_s, sizes_km_s2, thrusting.impulses, jumps_km_s)

    def drag_dv_km_s(self, times_s: Floats, moon: str) -> Floats:
        """The same for one moon's drag, however it is modelled. It falls for a negative C_D."""
        drag, rates_km_s2 = self.dynamics.drag, np.zeros(len(times_s) - 1)
        if moon in drag.airs:
            nodes = self.trajectory.nodes((times_s[1:] + times_s[:-1]) / 2)
            per_cd = np.linalg.norm(drag.accelerations(drag.per_cd(moon, self.values), nodes), axis=1)
            rates_km_s2 = self.values[f"drag.{moon}.cd"] * per_cd
        jumps = [drag.impulses[moon]] if moon in drag.impulses else []
        return self._piled(times_s, rates_km_s2, jumps, [self.values[f"{jump.path}.dv"][0] for jump in jumps])

    def _piled(
        self, times_s: Floats, rates_km_s2: Floats, jumps: Sequence[VelocityImpulse], sizes_km_s: list[float]
    ) -> Floats:
        jumped_km_s = np.histogram(self.jump_times_s(jumps), times_s, weights=np.array(sizes_km_s))[0]
        return np.append(0.0, np.cumsum(rates_km_s2 * np.diff(times_s) + jumped_km_s))


def _sizes(accelerations: dict[str, Floats]) -> dict[str, Floats]:
    return {name: np.linalg.norm(each, axis=1) for name, each in accelerations.items() if each.any()}


def _gravity_parts(whole: Gravity, names: list[str], passed: str) -> dict[str, Gravity]:
    body, degree = np.arange(len(whole.gms_km3_s2)), np.arange(len(whole.zonals))
    gms, zonals, far_gms = whole.gms_km3_s2, whole.zonals, whole.third_body_gms_km3_s2
    planet, moon = names[0].capitalize(), names.index(passed)
    is_sun = np.arange(len(far_gms)) == 0
    # The planet's point mass is its zonal of degree 0, so its GM alone gives no acceleration.
    none = whole._replace(
        gms_km3_s2=gms * (body == 0),
        zonals=0 * zonals,
        third_body_gms_km3_s2=0 * far_gms,
        relativity=False,
        double_planet=False,
    )
    tides = {"Sun": is_sun, "other planets": ~is_sun}
    return {
        passed.capitalize(): none._replace(gms_km3_s2=gms * (body == moon)),
        planet: none._replace(zonals=zonals * (degree == 0)),
        f"{planet}'s zonals": none._replace(zonals=zonals * (degree > 0)),
        "other moons" if moon else "moons": none._replace(gms_km3_s2=gms * (body != moon)),
        **{
            name: none._replace(third_body_gms_km3_s2=far_gms * own)
            for name, own in tides.items()
            if far_gms[own].any()
        },
        "relativity": none._replace(relativity=whole.relativity),
    }

"""A flown trajectory: the states of the spacecraft and of every body, at any time in its span."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from odp.core.arrays import Floats
from odp.core.epochs import format_time
from odp.core.errors import InputError
from odp.core.maths.chebyshev import Piecewise
from odp.core.maths.frames import direction
from odp.dynamics.environment.attitude import AttitudeModel, orient
from odp.dynamics.environment.system import System
from odp.dynamics.force import Nodes
from odp.dynamics.initial_state import SPACECRAFT
from odp.dynamics.scene import Environment, Scene, look

_SLACK_S = 1e-6


class Impact(NamedTuple):
    body: str
    time_s: float


@dataclass(frozen=True)
class Trajectory:
    """Times are TDB seconds from the arc's epoch. States are J2000, in km and km/s."""

    system: System
    world: Environment
    spacecraft: Piecewise
    """About the barycentre."""
    attitude_model: AttitudeModel
    impact: Impact | None = None
    """Set if the trajectory ends early, on a body."""

    @property
    def epoch_tdb_s(self) -> float:
        return self.system.arc.epoch

    @property
    def end_s(self) -> float:
        return float(self.spacecraft.knots_s[-1])

    def states(self, body: str, times_s: Floats | float, center: str = "barycenter") -> Floats:
        """(times, 6) for "spacecraft", "saturn" or a moon. At an impulse, the state after it."""
        times_s = self._inside(times_s)
        if center != "barycenter":
            return self.states(body, times_s) - self.states(center, times_s)
        if body == SPACECRAFT:
            return np.hstack(self.spacecraft.at(times_s))
        return np.hstack(self.world.bodies.at(times_s, 3 * self.system.index(body, "bodies"), 3))

    def attitude(self, times_s: Floats | float) -> Floats:
        """(times, 3, 3), whose rows are the spacecraft's axes; NaN where the arc gives no attitude."""
        return self.nodes(times_s).attitudes.reshape(-1, 3, 3)

    def body_axes(self, body: str, times_s: Floats | float) -> Floats:
        """(times, 3, 3), whose rows are a body's rotating IAU axes."""
        ra, dec, meridian = self.system.kernels.rotation_rad(body, self.epoch_tdb_s + np.atleast_1d(times_s)).T
        pole, node = direction(ra, dec), direction(ra + np.pi / 2, 0 * dec)
        x_axis = np.cos(meridian)[:, None] * node + np.sin(meridian)[:, None] * np.cross(pole, node)
        return np.stack([x_axis, np.cross(pole, x_axis), pole], axis=1)

    def nodes(self, times_s: Floats | float) -> Nodes:
        """All that the forces need, at these times."""
        times_s = self._inside(times_s)
        return oriented(self.attitude_model, look(self.world, 0.0, times_s), self.states(SPACECRAFT, times_s))

    def _inside(self, times_s: Floats | float) -> Floats:
        times_s = np.array(times_s, dtype=float, ndmin=1)
        outside = times_s[~((times_s >= self.spacecraft.knots_s[0] - _SLACK_S) & (times_s <= self.end_s + _SLACK_S))]
        if outside.size:
            wanted, start, end = (
                format_time(self.epoch_tdb_s + t) for t in (outside[0], self.spacecraft.knots_s[0], self.end_s)
            )
            raise InputError(
                f"{self.system.arc.source.path}: the trajectory runs from {start} to {end}, and does not reach "
                f"{wanted}. Change the arc's `epoch` or `end`."
            )
        return times_s


def oriented(model: AttitudeModel, scene: Scene, states: Floats) -> Nodes:
    attitudes = np.empty((len(states), 9))
    orient(model, scene, states, attitudes)
    return Nodes(scene, states, attitudes)

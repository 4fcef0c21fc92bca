"""What a user's own force or measurement is given."""

from collections.abc import Sequence

import numpy as np

from odp.core.arrays import Floats
from odp.core.errors import InputError
from odp.core.maths.frames import rotating_axes
from odp.dynamics.force import Nodes


class Surroundings:
    """The spacecraft at a run of times. Each array has a row for each time, and vectors are on J2000 axes."""

    def __init__(self, nodes: Nodes, epoch_tdb_s: float, bodies: Sequence[str], third_bodies: Sequence[str]) -> None:
        self._nodes, self._epoch_tdb_s, self._bodies, self._third_bodies = nodes, epoch_tdb_s, bodies, third_bodies

    def __len__(self) -> int:
        return len(self._nodes.states)

    @property
    def times_s(self) -> Floats:
        """TDB seconds from the arc's epoch."""
        return self._nodes.scene.times_s.copy()

    @property
    def tdb_s(self) -> Floats:
        """TDB seconds from J2000."""
        return self._epoch_tdb_s + self._nodes.scene.times_s

    @property
    def mass_kg(self) -> Floats:
        return self._nodes.scene.masses_kg.copy()

    @property
    def attitude(self) -> Floats:
        """(times, 3, 3), whose rows are the spacecraft's axes; NaN where the arc gives no attitude."""
        return self._nodes.attitudes.reshape(-1, 3, 3).copy()

    def position_km(self, center: str) -> Floats:
        """About the planet, a moon that has a state, or a third body such as "sun" or "earth"."""
        scene = self._nodes.scene
        if center not in self._bodies and center in self._third_bodies:
            return self._nodes.states[:, :3] - scene.far_km[:, _columns(center, self._third_bodies)]
        return self._nodes.states[:, :3] - scene.positions_km[:, _columns(center, self._bodies)]

    def velocity_km_s(self, center: str) -> Floats:
        """About the planet, or a moon that has a state."""
        return self._nodes.states[:, 3:] - self._nodes.scene.velocities_km_s[:, _columns(center, self._bodies)]

    def distance_km(self, center: str) -> Floats:
        return np.linalg.norm(self.position_km(center), axis=1)

    def toward(self, body: str) -> Floats:
        """Unit vectors from the spacecraft, with no light time."""
        return -self.position_km(body) / self.distance_km(body)[:, None]

    def body_axes(self, body: str) -> Floats:
        """(times, 3, 3), whose rows are the rotating IAU axes of the planet or a moon."""
        return rotating_axes(*self._nodes.scene.angles_rad[:, _columns(body, self._bodies)].T)


def _columns(name: str, names: Sequence[str]) -> slice:
    if name not in names:
        raise InputError(f"a plug-in asks for {name!r}, which has no state in the arc. It has: {', '.join(names)}.")
    return slice(3 * names.index(name), 3 * names.index(name) + 3)

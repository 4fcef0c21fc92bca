"""Data of a user's own kind: a Python function of the spacecraft's state about one body, with no light time.

Its partials are central differences.
"""

from collections.abc import Sequence

import numpy as np

from odp.catalog.plugins import Plugin
from odp.core.arrays import Floats
from odp.core.epochs import format_time
from odp.core.errors import InputError
from odp.core.parameters import Parameter, ParameterSet, Values, nudged
from odp.dynamics.force import Nodes, differentiate
from odp.dynamics.partials.gradient import CRAFT, NOBODY, Gradient
from odp.dynamics.surroundings import Surroundings
from odp.dynamics.trajectory import Trajectory, oriented
from odp.measurements.base import Evaluation, Measurements

KIND_PREFIX = "user_"


class UserMeasurements(Measurements):
    def __init__(
        self, name: str, plugin: Plugin, parameters: Sequence[Parameter], rows: Floats, third_bodies: Sequence[str]
    ) -> None:
        """`rows` are (points, 3): seconds from the epoch, the value and its sigma."""
        self.kind, self.source_names, self.unit = KIND_PREFIX + name, [name], plugin.unit or ""
        self.times_s, self.observed, self.sigmas = np.ascontiguousarray(rows.T)
        self.sources = self.passes = np.zeros(len(rows), dtype=np.int64)
        self.parameters, self._plugin, self._third_bodies = parameters, plugin, third_bodies

    def evaluate(self, trajectory: Trajectory, values: Values, parameters: ParameterSet) -> Evaluation:
        nodes, names = trajectory.nodes(self.times_s), trajectory.system.names
        computed = self._computed(trajectory, nodes, values)
        if not np.isfinite(computed).all():
            when = format_time(trajectory.epoch_tdb_s + self.times_s[~np.isfinite(computed)][0])
            raise InputError(f"the plug-in {self._plugin.name} gives no finite value at {when}. Mend it, or the arc.")

        def moved(at: Nodes) -> Floats:
            return self._computed(trajectory, oriented(trajectory.attitude_model, at.scene, at.states), values)[:, None]

        # A plug-in is always given its own data's times, and no copies of them.
        by_craft, by_bodies = differentiate(moved, nodes, range(len(names)), most_rows=len(self))
        by_body = np.concatenate(by_bodies[:, :, 0].reshape(2, len(self), -1, 3), axis=2)
        felt = np.flatnonzero(by_body.any(axis=(0, 2)))
        if len(felt) > 1:
            bodies = " and ".join(names[body] for body in felt)
            raise InputError(
                f"the plug-in {self._plugin.name} depends on {bodies}. A measurement can depend on one body."
            )
        direct = np.zeros((len(self), parameters.width))
        for each in self.parameters:
            for component, column in parameters.free(each.path):
                shifted = (nudged(values, each.path, component, step) for step in (each.step, -each.step))
                up, down = (self._computed(trajectory, nodes, other) for other in shifted)
                direct[:, column] = (up - down) / (2 * each.step)
        gradient = Gradient.relative(CRAFT, felt[0] if len(felt) else NOBODY, self.times_s, by_craft[:, 0], direct)
        gradient.weights[:, 1] = by_body.sum(axis=1)
        return Evaluation(self.observed - computed, gradient)

    def _computed(self, trajectory: Trajectory, nodes: Nodes, values: Values) -> Floats:
        surroundings = Surroundings(nodes, trajectory.epoch_tdb_s, trajectory.system.names, self._third_bodies)
        numbers = np.concatenate([np.empty(0), *(values[each.path] for each in self.parameters)])
        return self._plugin(surroundings, numbers, (len(self),))

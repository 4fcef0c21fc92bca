"""A force of a user's own: a Python function, which the integrator calls back. Its partials are central differences."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from odp.catalog.plugins import Plugin
from odp.core.arrays import Floats
from odp.core.parameters import Parameter, Values
from odp.dynamics.environment.system import System
from odp.dynamics.force import Force, Nodes
from odp.dynamics.scene import Scene
from odp.dynamics.surroundings import Surroundings


class UserModel(NamedTuple):
    force: "UserForce"
    numbers: Floats
    """Of all its parameters, in a row."""


def accelerate(model: UserModel, scene: Scene, states: Floats, attitudes: Floats, out: Floats) -> None:
    force, system = model.force, model.force.system
    rows = np.flatnonzero((scene.times_s >= force.span_s[0]) & (scene.times_s < force.span_s[1]))
    if len(rows):
        nodes = Nodes(scene, states, attitudes).rows(rows)
        surroundings = Surroundings(nodes, system.epoch_tdb_s, system.names, list(system.third_bodies))
        out[rows] += force.plugin(surroundings, model.numbers, (len(rows), 3))


class UserForce(Force):
    kernel = accelerate
    uses_attitude = True

    def __init__(
        self,
        name: str,
        plugin: Plugin,
        parameters: Sequence[Parameter],
        system: System,
        span_s: tuple[float, float] = (-math.inf, math.inf),
    ) -> None:
        self.name, self.plugin, self.parameters, self.system, self.span_s = name, plugin, parameters, system, span_s
        self.bodies = range(len(system.names))

    def model(self, values: Values) -> UserModel:
        return UserModel(self, np.concatenate([np.empty(0), *(values[each.path] for each in self.parameters)]))

    def breaks_s(self, model: UserModel) -> Floats:
        return np.array([each for each in self.span_s if math.isfinite(each)])

"""The sum of the forces on the spacecraft. Each is compiled apart, and called by its address."""

import math
from collections.abc import Sequence

import numpy as np

from odp.core.arrays import Floats, Ints
from odp.core.compiled import compiled
from odp.core.parameters import Values
from odp.dynamics.addresses import call_bound
from odp.dynamics.environment.system import System
from odp.dynamics.force import Force, Nodes
from odp.dynamics.gravity import central
from odp.dynamics.scene import Scene


class ForceSum:
    """The forces that act, at some values. Its `addresses` hold only while it lives."""

    def __init__(self, forces: Sequence[Force], values: Values) -> None:
        self._models = [(force, force.model(values)) for force in reversed(forces) if force.acts]
        self._bound = [force.bound(model) for force, model in self._models]
        self.addresses: Ints = np.array([each.addresses for each in self._bound], dtype=np.int64).reshape(-1, 2)
        self.breaks_s = np.concatenate([np.empty(0), *(force.breaks_s(model) for force, model in self._models)])

    def undefined(self, nodes: Nodes) -> list[Force]:
        """Those that are not a number there. If one that is written in Python has raised an error, so does this."""
        for each in self._bound:
            if each.error is not None:
                raise each.error
        return [force for force, model in self._models if not np.isfinite(force.accelerations(model, nodes)).all()]


@compiled
def accelerate(addresses: Ints, scene: Scene, states: Floats, attitudes: Floats, out: Floats) -> None:
    """Add every force's acceleration to `out`."""
    for force in range(len(addresses)):
        if not call_bound(addresses[force, 0], addresses[force, 1], (scene, states, attitudes, out)):
            out[0, 0] = math.nan


class MainGravity(Force):
    """The one force that is not small."""

    name = "gravity"
    kernel = central.accelerate
    analytic = True

    def __init__(self, system: System) -> None:
        self._system, self.parameters = system, system.parameters

    def model(self, values: Values) -> central.Gravity:
        return central.gravity_of(self._system, values)

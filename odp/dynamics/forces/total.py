"""Where the forces on the spacecraft are assembled. A new force takes one line in each of the three lists."""

from collections.abc import Sequence
from typing import NamedTuple

from odp.arc.schema import Arc
from odp.core.arrays import Floats
from odp.core.compiled import compiled
from odp.core.parameters import Values
from odp.dynamics.environment.system import System
from odp.dynamics.force import Force
from odp.dynamics.forces import drag, rtg, solar_pressure, thrust
from odp.dynamics.forces.maneuvers import ThrustSegment
from odp.dynamics.gravity import central, harmonics
from odp.dynamics.scene import Scene


class Models(NamedTuple):
    gravity: central.Gravity
    harmonics: harmonics.Fields
    drag: tuple[drag.DragModel, ...]
    thrust: thrust.ThrustModel
    generator: rtg.RtgRadiation
    sunlight: solar_pressure.SolarPressure


def build_forces(arc: Arc, system: System, pushes: Sequence[ThrustSegment]) -> list[Force]:
    """In the order of `Models`."""
    return [
        MainGravity(system),
        harmonics.Harmonics(system),
        drag.Drag(arc, system),
        thrust.Thrust(pushes, arc.epoch),
        rtg.Generator(arc, system),
        solar_pressure.Sunlight(arc, system),
    ]


@compiled
def accelerate(models: Models, scene: Scene, states: Floats, attitudes: Floats, out: Floats) -> None:
    """Add every force's acceleration to `out`, the smallest first."""
    solar_pressure.accelerate(models.sunlight, scene, states, attitudes, out)
    rtg.accelerate(models.generator, scene, states, attitudes, out)
    thrust.accelerate(models.thrust, scene, states, attitudes, out)
    drag.accelerate(models.drag, scene, states, attitudes, out)
    harmonics.accelerate(models.harmonics, scene, states, attitudes, out)
    central.accelerate(models.gravity, scene, states, attitudes, out)


class MainGravity(Force):
    """The one force that is not small, and so has exact gradients of its own."""

    name = "gravity"
    kernel = central.accelerate

    def __init__(self, system: System) -> None:
        self._system, self.parameters = system, system.parameters

    def model(self, values: Values) -> central.Gravity:
        return central.gravity_of(self._system, values)

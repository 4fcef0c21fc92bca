"""The sum of the forces on the spacecraft. A new force takes a line in each list here, and in `build_forces`."""

from typing import NamedTuple

from odp.core.arrays import Floats
from odp.core.compiled import compiled
from odp.core.parameters import Values
from odp.dynamics.environment.system import System
from odp.dynamics.force import Force
from odp.dynamics.forces import drag, rtg, solar_pressure, thrust
from odp.dynamics.gravity import central, harmonics, tides
from odp.dynamics.scene import Scene


class Models(NamedTuple):
    gravity: central.Gravity
    harmonics: harmonics.Fields
    tides: tides.TideModel
    drag: tuple[drag.DragModel, ...]
    thrust: thrust.ThrustModel
    generator: rtg.RtgModel
    sunlight: solar_pressure.SolarPressureModel


@compiled
def accelerate(models: Models, scene: Scene, states: Floats, attitudes: Floats, out: Floats) -> None:
    """Add every force's acceleration to `out`, the smallest first."""
    solar_pressure.accelerate(models.sunlight, scene, states, attitudes, out)
    rtg.accelerate(models.generator, scene, states, attitudes, out)
    thrust.accelerate(models.thrust, scene, states, attitudes, out)
    drag.accelerate(models.drag, scene, states, attitudes, out)
    tides.accelerate(models.tides, scene, states, attitudes, out)
    harmonics.accelerate(models.harmonics, scene, states, attitudes, out)
    central.accelerate(models.gravity, scene, states, attitudes, out)


class MainGravity(Force):
    """The one force that is not small."""

    name = "gravity"
    kernel = central.accelerate
    analytic = True

    def __init__(self, system: System) -> None:
        self._system, self.parameters = system, system.parameters

    def model(self, values: Values) -> central.Gravity:
        return central.gravity_of(self._system, values)

"""What every force on the spacecraft provides, and the differences that give a small force's partials."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from odp.core.arrays import Floats, Ints
from odp.core.parameters import Parameter, ParameterSet, Values, nudged
from odp.dynamics.scene import Scene, scene_rows

_POSITION_STEP_KM, _VELOCITY_STEP_KM_S = 1e-2, 1e-5


class Nodes(NamedTuple):
    """The spacecraft and its surroundings at a run of times."""

    scene: Scene
    states: Floats
    """(times, 6), about the barycentre."""
    attitudes: Floats
    """(times, 9): the spacecraft's X, Y and Z axes; NaN where they are not known."""

    def rows(self, rows: Ints | slice) -> "Nodes":
        return Nodes(scene_rows(self.scene, rows), self.states[rows].copy(), self.attitudes[rows].copy())


class Forcing(NamedTuple):
    """The partial of the acceleration for one parameter column."""

    column: int
    rows: Ints | slice
    """The nodes at which it is not zero."""
    partial: Floats


class Force(ABC):
    """A force: its parameters, and a compiled kernel with the model that it reads."""

    name: str
    parameters: Sequence[Parameter] = ()
    bodies: Sequence[int] = ()
    """The bodies on whose states it depends."""
    uses_attitude = False
    even = False
    """Whether it varies with place no faster than gravity does."""
    kernel: ClassVar[Any]
    """(model, scene, states, attitudes, out): adds the acceleration to `out`, in km/s² on J2000 axes."""

    @abstractmethod
    def model(self, values: Values) -> Any:
        """The named tuple for the kernel."""

    def accelerations(self, model: Any, nodes: Nodes) -> Floats:
        out = np.zeros((len(nodes.states), 3))
        type(self).kernel(model, *nodes, out)
        return out

    def forcing(self, values: Values, parameters: ParameterSet, nodes: Nodes) -> Iterator[Forcing]:
        """The partials for its parameters, by central differences: exact where the force is linear in them."""
        for path in (parameter.path for parameter in self.parameters):
            for component, column in parameters.free(path):
                step = parameter_step(parameters[path], component)
                up, down = (
                    self.accelerations(self.model(nudged(values, path, component, d)), nodes) for d in (step, -step)
                )
                yield Forcing(column, slice(None), (up - down) / (2 * step))


def parameter_step(parameter: Parameter, component: int) -> float:
    """A step that stands well clear of rounding. Forces are linear in all but angles, heights and Saturn's GM."""
    if parameter.path.endswith(("_ra", "_dec", "scale_height", "saturn.gm")):
        return 1e-4 * max(1.0, abs(parameter.value[component]))
    return float(max(abs(parameter.value[component]), parameter.sigma[component], parameter.path.endswith(".gm")))


def differentiate(
    function: Callable[[Scene, Floats], Floats], scene: Scene, states: Floats, bodies: Sequence[int]
) -> tuple[Floats, Floats]:
    """Central differences of a (times, 3) function: (times, 3, 6) for the spacecraft's state, and
    (2, times, 3, 3 bodies) for the positions and the velocities of the bodies.
    """
    scene, states = scene_rows(scene, np.arange(len(states))), states.copy()

    def slope(array: Floats, column: int, step: float) -> Floats:
        usual = array[:, column].copy()
        array[:, column] = usual + step
        up = function(scene, states)
        array[:, column] = usual - step
        down = function(scene, states)
        array[:, column] = usual
        return (up - down) / (2 * step)

    steps = (_POSITION_STEP_KM, _VELOCITY_STEP_KM_S)
    own = np.stack([slope(states, column, steps[column // 3]) for column in range(6)], axis=-1)
    others = np.zeros((2, len(states), 3, scene.positions_km.shape[1]))
    for half, array in enumerate((scene.positions_km, scene.velocities_km_s)):
        for column in (3 * body + axis for body in bodies for axis in range(3)):
            others[half, :, :, column] = slope(array, column, steps[half])
    return own, others

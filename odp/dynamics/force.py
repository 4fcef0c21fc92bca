"""What every force on the spacecraft provides, and the differences that give a small force's partials."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from odp.core.arrays import Floats, Ints
from odp.core.constants import AU_KM
from odp.core.parameters import Parameter, ParameterKind, ParameterSet, Values, nudged
from odp.dynamics.addresses import Bound, layout_of
from odp.dynamics.scene import FAR_SUN, Scene, scene_rows

_POSITION_STEP_KM, _VELOCITY_STEP_KM_S = 1e-2, 1e-5


class Nodes(NamedTuple):
    """The spacecraft and its surroundings at a run of times."""

    scene: Scene
    states: Floats
    """(times, 6), about the barycentre."""
    attitudes: Floats
    """(times, 9): the spacecraft's X, Y and Z axes; NaN where they are not known."""

    @classmethod
    def about_one_body(
        cls, states: ArrayLike, mass_kg: float = 1000.0, times_s: ArrayLike = 0.0, sun_km: ArrayLike = (AU_KM, 0, 0)
    ) -> "Nodes":
        """For trying a force alone. Body 0 rests at the origin, and its axes and the spacecraft's are J2000's."""
        rows = np.array(states, dtype=float, ndmin=2)
        ones, still, far_km = np.ones(len(rows)), np.zeros((len(rows), 3)), np.zeros((len(rows), 9))
        far_km[:, FAR_SUN : FAR_SUN + 3] = sun_km
        angles_rad = np.outer(ones, [-np.pi / 2, np.pi / 2, 0.0])
        scene = Scene(ones * np.asarray(times_s), still, still, angles_rad, still, far_km, ones * mass_kg)
        return cls(scene, rows, np.outer(ones, np.eye(3)))

    def rows(self, rows: Ints | slice) -> "Nodes":
        return Nodes(scene_rows(self.scene, rows), self.states[rows].copy(), self.attitudes[rows].copy())


KERNEL_ARGUMENTS = layout_of((*Nodes.about_one_body(np.zeros(6)), np.zeros((1, 3))))
"""Those that follow a force's model."""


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
    acts = True
    """False if the arc has no such force. Its kernel is then neither compiled nor called."""
    uses_attitude = False
    even = False
    """Whether it varies with place no faster than gravity does."""
    analytic = False
    """Whether its partials are among gravity's, in closed form."""
    kernel: ClassVar[Any]
    """(model, scene, states, attitudes, out): adds the acceleration to `out`, in km/s² on J2000 axes.

    It is `@compiled`; or else plain Python, which the integrator calls back at about 50 µs a call.
    """

    @abstractmethod
    def model(self, values: Values) -> Any:
        """The named tuple for the kernel."""

    def accelerations(self, model: Any, nodes: Nodes) -> Floats:
        out = np.zeros((len(nodes.states), 3))
        if self.acts:
            self.bound(model)(*nodes, out)
        return out

    def bound(self, model: Any) -> Bound:
        return Bound(type(self).kernel, model, KERNEL_ARGUMENTS)

    def breaks_s(self, model: Any) -> Floats:
        """The times at which it jumps. The integrator stops at each."""
        return np.empty(0)

    def forcing(self, values: Values, parameters: ParameterSet, nodes: Nodes) -> Iterator[Forcing]:
        """The partials for its parameters, by central differences: exact where the force is linear in them."""
        for path in (parameter.path for parameter in self.parameters):
            for component, column in parameters.free(path):
                step = parameter_step(parameters[path], component)
                up, down = (
                    self.accelerations(self.model(nudged(values, path, component, d)), nodes) for d in (step, -step)
                )
                yield Forcing(column, slice(None), (up - down) / (2 * step))


def with_relative_step(parameter: Parameter) -> Parameter:
    """Mark a parameter in which a force is not linear, so that its differences are taken over a short step."""
    return replace(parameter, step=1e-4 * max(1.0, float(np.abs(parameter.value).max())))


def parameter_step(parameter: Parameter, component: int) -> float:
    """Its own step; or else, as the force is linear in it, one that stands well clear of rounding."""
    least = 1.0 if parameter.kind is ParameterKind.GM else 0.0
    return parameter.step or float(max(abs(parameter.value[component]), parameter.sigma[component], least))


def differentiate(
    function: Callable[[Nodes], Floats], nodes: Nodes, bodies: Sequence[int], *, most_rows: int = 2048
) -> tuple[Floats, Floats]:
    """Central differences of a (times, n) function: (times, n, 6) for the spacecraft's state, and
    (2, times, n, 3 bodies) for the positions and the velocities of the bodies. The attitudes are left as they are.

    A call costs more than a few rows do, so the function gets many moved copies of the nodes at once, within
    `most_rows`.
    """
    columns = [3 * body + axis for body in bodies for axis in range(3)]
    count, each_half = len(nodes.states), 3 + len(columns)
    shifts = np.repeat([_POSITION_STEP_KM, _VELOCITY_STEP_KM_S], each_half)[:, None] * [1, -1]
    copies = next(n for n in range(max(1, min(most_rows // max(count, 1), shifts.size)), 0, -1) if not shifts.size % n)
    moved = nodes.rows(np.tile(np.arange(count), copies))
    of_bodies = moved.scene.positions_km, moved.scene.velocities_km_s
    moving = [
        each
        for half in range(2)
        for each in (*moved.states.T[3 * half : 3 * half + 3], *(of_bodies[half][:, column] for column in columns))
    ]
    results = []
    for first in range(0, shifts.size, copies):
        views = [moving[(first + copy) // 2][copy * count : (copy + 1) * count] for copy in range(copies)]
        usual = np.array(views)
        for view, shift in zip(views, shifts.flat[first : first + copies], strict=True):
            view += shift
        results.append(np.array(function(moved)))
        for view, values in zip(views, usual, strict=True):
            view[:] = values
    size = results[0].shape[1]
    up, down = np.concatenate(results).reshape(len(shifts), 2, count, size).swapaxes(0, 1)
    slopes = ((up - down) / (2 * shifts[:, :1, None])).reshape(2, each_half, count, size).transpose(0, 2, 3, 1)
    others = np.zeros((2, count, size, nodes.scene.positions_km.shape[1]))
    others[..., columns] = slopes[..., 3:]
    return np.concatenate(slopes[..., :3], axis=2), others

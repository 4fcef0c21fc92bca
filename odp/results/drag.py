"""The Δv that drag takes in a flyby."""

import numpy as np

from odp.core.arrays import Floats
from odp.core.parameters import ParameterSet, Values, nudged
from odp.dynamics.force import Nodes, differentiate, parameter_step
from odp.dynamics.model import Dynamics
from odp.dynamics.partials.gradient import CRAFT, NOBODY, Gradient
from odp.dynamics.propagation.collocation import WEIGHTS, node_times_s
from odp.dynamics.trajectory import Trajectory


def _in_air(dynamics: Dynamics, trajectory: Trajectory, body: str, span_s: tuple[float, float]) -> tuple[Nodes, Floats]:
    """The integrator's nodes that lie in a moon's air, and the seconds that each stands for."""
    knots_s = trajectory.spacecraft.knots_s
    times_s, weights_s = node_times_s(knots_s).ravel(), np.outer(np.diff(knots_s), WEIGHTS).ravel()
    distances_km = np.linalg.norm(trajectory.states("spacecraft", times_s, body)[:, :3], axis=1)
    inside = (distances_km < dynamics.drag.airs[body].atmosphere.top_km) & (times_s > span_s[0]) & (times_s < span_s[1])
    return trajectory.nodes(times_s[inside]), weights_s[inside]


def dv_per_cd_km_s(
    dynamics: Dynamics, values: Values, trajectory: Trajectory, body: str, span_s: tuple[float, float] = (0, np.inf)
) -> float:
    """∫ |a| dt for a C_D of 1."""
    nodes, weights_s = _in_air(dynamics, trajectory, body, span_s)
    return float(
        weights_s @ np.linalg.norm(dynamics.drag.accelerations(dynamics.drag.per_cd(body, values), nodes), axis=1)
    )


def drag_dv_km_s(
    dynamics: Dynamics, values: Values, trajectory: Trajectory, body: str, span_s: tuple[float, float] = (0, np.inf)
) -> float:
    """However it is modelled; 0 if it is not. It is negative for a negative C_D."""
    if body in dynamics.drag.impulses:
        return float(values[f"drag.{body}.impulse.dv"][0])
    if body in dynamics.drag.airs:
        return float(values[f"drag.{body}.cd"][0]) * dv_per_cd_km_s(dynamics, values, trajectory, body, span_s)
    return 0.0


def drag_dv_gradient(
    dynamics: Dynamics, values: Values, trajectory: Trajectory, parameters: ParameterSet, body: str
) -> Gradient:
    """One row. The path through the air is taken to shift as a whole, as it does at the peak of the drag."""
    direct = np.zeros((1, parameters.width))
    for _, column in parameters.free(f"drag.{body}.impulse.dv"):
        direct[0, column] = 1.0
    if body in dynamics.drag.impulses or not dv_per_cd_km_s(dynamics, values, trajectory, body):
        return Gradient.relative(NOBODY, NOBODY, 0.0, np.zeros((1, 6)), direct)
    for parameter in (each for each in dynamics.drag.parameters if each.path.startswith(f"drag.{body}.")):
        for component, column in parameters.free(parameter.path):
            step = 1e-4 * parameter_step(parameters[parameter.path], component)
            up, down = (
                drag_dv_km_s(dynamics, nudged(values, parameter.path, component, d), trajectory, body)
                for d in (step, -step)
            )
            direct[0, column] = (up - down) / (2 * step)
    (nodes, weights_s), model = _in_air(dynamics, trajectory, body, (0, np.inf)), dynamics.drag.per_cd(body, values)

    def size_km_s2(nodes: Nodes) -> Floats:
        return np.linalg.norm(dynamics.drag.accelerations(model, nodes), axis=1, keepdims=True)

    slopes, _ = differentiate(size_km_s2, nodes, [])
    peak_s = nodes.scene.times_s[np.argmax(size_km_s2(nodes))]
    weights = values[f"drag.{body}.cd"] * np.tensordot(weights_s, slopes, axes=1)
    return Gradient.relative(CRAFT, dynamics.drag.airs[body].body, peak_s, weights, direct)

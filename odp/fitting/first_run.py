"""The kernels that every fit needs late, with empty arguments of the right types, for compiling them ahead."""

from typing import Any

import numpy as np

from odp.arc.schema import Arc
from odp.core.compiler.ahead import compile_ahead
from odp.core.maths.chebyshev import Piecewise
from odp.dynamics.environment.attitude import AttitudeModel, orient, to_j2000
from odp.dynamics.forces.total import ForceSum
from odp.dynamics.gravity.central import Gravity, Places, add_gradients
from odp.dynamics.partials.sensitivity import add_products, add_projections
from odp.dynamics.propagation.integrator import Propagator, Stepper, Steps, integrate
from odp.dynamics.propagation.moon_variations import LaneWork, LinearMoons, vary_in_lanes
from odp.dynamics.scene import Environment, fill_scene
from odp.measurements.radio.light_time import Geometry, Links, RoundTrips, solve_trips


def late_kernels(*, with_moons: bool, with_radio: bool) -> list[tuple[Any, tuple[Any, ...]]]:
    """In the order in which a fit comes to them."""
    one, two, three, four = (np.zeros((3,) * axes) for axes in (1, 2, 3, 4))
    indices, table = np.zeros(1, dtype=np.int64), Piecewise(one, two, three)
    environment = Environment(table, table, table, one, one)
    stepper = Stepper.of(Propagator(environment, ForceSum([], {}), AttitudeModel.of([]), two, 0.0))
    moons = LinearMoons(one, four, four, indices, one), indices, three, LaneWork(two, two, two), three, four
    geometry, links = Geometry(table, table, table, table, 0.0, 0.0), Links(one, one, indices, indices, one, one)
    return [
        (integrate, (stepper, one, 0.0, Steps(one, two, three))),
        (fill_scene, (environment, 0.0, 0.0, one, stepper.scene)),
        (orient, (stepper.attitude, stepper.scene, two, two)),
        (to_j2000, (0, 0, stepper.scene, two, two)),
        *[(solve_trips, (geometry, links, indices, RoundTrips(one, one, two, three, four)))] * with_radio,
        (add_gradients, (Gravity(one, one, 0.0, one, one, False), Places(two, two, two), two, 0, two, two, two)),
        *[(vary_in_lanes, moons)] * with_moons,
        (add_projections, (table, one, indices, two, two, indices)),
        (add_products, (two, indices, three, indices, two)),
    ]


def start_compiling(arc: Arc) -> None:
    """On a first run, hand them to a second process."""
    if not integrate.is_known:  # type: ignore[attr-defined]
        with_moons = bool(arc.moons or arc.prior or set(arc.bodies) - {arc.planet})
        compile_ahead(late_kernels(with_moons=with_moons, with_radio=bool(arc.simulation or arc.tracking.files)))

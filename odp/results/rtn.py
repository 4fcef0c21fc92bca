"""A body's place and its errors on its own radial, transverse and normal axes."""

from collections.abc import Iterable

import numpy as np

from odp.catalog.system import Catalog
from odp.core.arrays import Floats
from odp.core.errors import InputError
from odp.core.maths.frames import rtn_axes
from odp.core.spelling.names import nearest
from odp.dynamics.initial_state import SPACECRAFT
from odp.dynamics.partials.gradient import CRAFT, NOBODY, Gradient
from odp.estimation.estimate import Estimate

AXES = ("radial", "transverse", "normal")


def is_uncertain(estimate: Estimate, moon: str) -> bool:
    """Whether any of a moon's state is estimated or considered."""
    return any(estimate.parameters.free(f"bodies.{moon}.{key}") for key in ("position", "velocity"))


def body_name(name: str, known: Iterable[str], where: str, catalog: Catalog) -> str:
    choices, spelled = list(known), name.strip().lower().replace("centre", "center")
    if spelled not in choices:
        spelled = SPACECRAFT if catalog.spacecraft.is_called(name) else {"planet": catalog.planet}.get(spelled, spelled)
    if spelled not in choices:
        raise InputError(f"{where}: has no body {name!r}. {nearest(name, choices)}")
    return spelled


def bodies_of(estimate: Estimate) -> list[str]:
    return [SPACECRAFT, *estimate.dynamics.system.names[1:]]


def rtn_gradient(estimate: Estimate, body: str, center: str, times_s: Floats) -> Gradient:
    """Three rows for each time: the body's position about the centre, on the axes of that relative orbit."""
    if body == center:
        raise InputError(f"{body} cannot be its own centre. Choose another.")
    axes = rtn_axes(estimate.trajectory.states(body, times_s, center))
    places = {name: index for index, name in enumerate(estimate.dynamics.system.names)}
    places |= {SPACECRAFT: CRAFT, "barycenter": NOBODY}
    weights = np.pad(axes.reshape(-1, 3), ((0, 0), (0, 3)))
    return Gradient.relative(places[body], places[center], np.repeat(times_s, 3), weights, estimate.parameters.width)


def rtn_sigmas_km(estimate: Estimate, body: str, center: str, times_s: Floats) -> Floats:
    """(times, 3)"""
    return estimate.map(rtn_gradient(estimate, body, center, times_s)).sigmas(estimate.sqrt_covariance).reshape(-1, 3)

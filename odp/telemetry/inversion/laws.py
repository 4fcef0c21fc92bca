"""Fits of the atmosphere and plume models to a density from telemetry."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.optimize import approx_fprime

from odp.arc.fields import Estimable
from odp.arc.tables.drag import Atmosphere
from odp.core.arrays import Floats
from odp.dynamics.environment.atmosphere import AtmosphereModel
from odp.dynamics.environment.from_arc import build_atmosphere
from odp.telemetry.figures import CannotShowError, Figure, LeastSquaresFit, figure, fit, spread
from odp.telemetry.inversion.density import Density, scale_sigma
from odp.telemetry.models.torques import drag_n_s

PLUMES = ("cones", "jets")
_MOST_LAYERS = 8
_LAYER_SIGMAS = 10.0
_LOG_DENSITIES = (-70.0, 0.0)
"""A fit to a torque that is no flow's may try any density. These keep it finite."""


class LawTerm(NamedTuple):
    """A parameter of a law, and its natural size."""

    name: str
    value: float
    size: float


class LawFit(NamedTuple):
    figures: dict[str, Figure]
    atmosphere: AtmosphereModel
    misfit: float


@dataclass(frozen=True)
class Law:
    """An atmosphere as a function of its parameters, with any `scale` taken into them where it can be."""

    spec: Atmosphere
    radius_km: float
    altitude_km: float
    """Where an exponential's density is stated."""
    own_widths: bool
    """Each jet has a width of its own."""

    @property
    def terms(self) -> list[LawTerm]:
        spec = self.spec
        if spec.model == "exponential":
            altitude_km, density, height_km = spec.exponential()
            density *= spec.scale * np.exp((altitude_km - self.altitude_km) / height_km)
            return [LawTerm("density_kg_m3", density, density), LawTerm("scale_height_km", height_km, height_km)]
        if spec.model == "three-species":
            return [LawTerm("n", spec.n, 1.0)]
        if spec.model == "cones":
            coefficient = spec.scale * spec.coefficient
            return [LawTerm("coefficient_kg_m3", coefficient, spec.coefficient), LawTerm("epsilon", spec.epsilon, 0.2)]
        size = max(source.density or 1e-13 for source in spec.sources.values())
        jets = [
            LawTerm(f"{name}.density_kg_m3", spec.scale * (jet.density or 0), size)
            for name, jet in spec.sources.items()
        ]
        if self.own_widths:
            return jets + [LawTerm(f"{name}.width_rad", jet.width, 0.3) for name, jet in spec.sources.items()]
        return [*jets, LawTerm("width_rad", float(np.mean([jet.width for jet in spec.sources.values()])), 0.3)]

    def atmosphere(self, values: Floats) -> AtmosphereModel:
        first, last = float(values[0]), float(values[-1])
        changes: dict[str, object] = {"scale": 1.0}
        if self.spec.model == "exponential":
            changes |= {"density": Estimable((max(first, 1e-30),)), "scale_height": Estimable((max(last, 1e-3),))}
            changes["altitude"] = self.altitude_km
        elif self.spec.model == "three-species":
            changes = {"n": max(first, 0.1 - self.spec.temperature / self.spec.temperature_step)}
        elif self.spec.model == "cones":
            changes |= {"coefficient": first, "epsilon": last, "far_coefficient": None, "far_epsilon": None}
        else:
            count = len(self.spec.sources)
            widths = np.broadcast_to(values[count:], count)
            changes["sources"] = {
                name: jet.model_copy(update={"density": float(density), "width": max(float(width), 1e-3)})
                for (name, jet), density, width in zip(self.spec.sources.items(), values[:count], widths, strict=True)
            }
        return build_atmosphere(self.spec.model_copy(update=changes), self.radius_km, Path)


def fit_law(model: str, density: Density, prior: Atmosphere, truth: Atmosphere | None) -> LawFit:
    """Start from the arc's atmosphere if it has this model, and otherwise from the published one."""
    radius_km, row = density.torque.flyby.radius_km, density.peak_row
    altitude_km = float(density.torque.flyby.altitudes_km.min())
    if prior.model != model:
        guess = {"density": f"{density.values_kg_m3[row]} kg/m3", "altitude": f"{density.altitudes_km[row]} km"}
        prior = Atmosphere.model_validate(
            {**guess, "scale_height": "70 km"} if model == "exponential" else {"model": model}
        )
    law = Law(prior, radius_km, altitude_km, density.settings.jet_widths == "each")
    names, start, sizes = zip(*law.terms, strict=True)
    found = _fit_density(law.atmosphere, np.array(start), np.array(sizes), density)
    same_law = truth is not None and truth.model == model and (model != "three-species" or truth.scale == prior.scale)
    truths = {term.name: term.value for term in replace(law, spec=truth).terms} if truth and same_law else {}
    figures = {f"{model}.{name}": found.figure(index, truths.get(name)) for index, name in enumerate(names)}
    return LawFit(figures, law.atmosphere(found.values), found.misfit)


class Profile(NamedTuple):
    """An atmosphere for an arc: layers, or for a plume a factor on the arc's own."""

    atmosphere: AtmosphereModel
    altitudes_km: Floats
    """Empty for a plume."""
    values: list[Figure]
    """Each layer's density, or the one factor."""
    drag: Figure
    """A factor of 1 on the drag. C_D and the area cancel between density and drag, and so are not in its sigma."""


def fit_profile(density: Density, prior: Atmosphere) -> Profile:
    if prior.model in PLUMES:
        own = density.air.atmosphere
        return _profile(lambda x: own._replace(scale=float(np.exp(x[0]))), np.zeros(1), np.empty(0), density)
    clear = np.flatnonzero(density.values_kg_m3 > _LAYER_SIGMAS * spread(density.errors_kg_m3))
    # Only the run about the peak counts: further out, a smoother's ripples can stand clear of the noise too.
    run = next(
        (run for run in np.split(clear, np.flatnonzero(np.diff(clear) > 1) + 1) if density.peak_row in run), clear[:0]
    )
    if len(run) < 5:
        raise CannotShowError("too few samples stand clear of the noise to give a table")
    order = run[np.argsort(density.altitudes_km[run])]
    heights_km, logs = density.altitudes_km[order], np.log(density.values_kg_m3[order])
    top = np.flatnonzero(logs > logs.max() - 5)[-1]
    count = int(np.clip(logs[0] - logs[top] + 1, 2, _MOST_LAYERS))
    altitudes_km = np.linspace(np.floor(heights_km[0]), np.ceil(heights_km[top]), count).round()
    layers = Atmosphere.model_validate({"altitudes": "[0, 1] km", "densities": "[2, 1] kg/m3"})

    def atmosphere(x: Floats) -> AtmosphereModel:
        x = x.clip(*_LOG_DENSITIES)
        values = np.exp([*x[:-1], min(x[-1], x[-2] - 1e-3)])
        spec = layers.model_copy(update={"altitudes": tuple(altitudes_km), "densities": tuple(values)})
        return build_atmosphere(spec, density.torque.flyby.radius_km, Path)

    return _profile(atmosphere, np.interp(altitudes_km, heights_km, logs), altitudes_km, density)


def _profile(
    build: Callable[[Floats], AtmosphereModel], logs: Floats, altitudes_km: Floats, density: Density
) -> Profile:
    found, budget = _fit_density(build, logs, np.ones(len(logs)), density), density.settings.budget
    values = [
        Figure(float(value), float(value * log.sigma), float(value * log.noise_sigma))
        for index, value in enumerate(np.exp(found.values))
        for log in [found.figure(index)]
    ]

    def log_drag(logs: Floats) -> float:
        air = density.air._replace(atmosphere=build(logs))
        return float(np.log(drag_n_s(density.torque.flyby, air, density.settings)))

    slopes = approx_fprime(found.values, log_drag, 1e-6)
    noise = float(spread(slopes @ found.errors))
    drag = figure(1.0, noise, float(np.linalg.norm(slopes @ found.unexplained)), budget.torque, budget.arm)
    return Profile(build(found.values), altitudes_km, values, drag)


def _fit_density(
    build: Callable[[Floats], AtmosphereModel], start: Floats, sizes: Floats, density: Density
) -> LeastSquaresFit:
    sigma = scale_sigma(density.settings.budget)
    return fit(lambda x: density.seen(build(x)), start, sizes, density.values_kg_m3, density.errors_kg_m3, sigma)

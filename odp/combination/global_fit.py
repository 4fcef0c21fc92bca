"""The moons, propagated through all the arcs from the first epoch, and fitted to each arc's rows and to astrometry."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from odp.arc.schema import Arc, build_arc
from odp.combination.information import ArcInformation, is_common
from odp.core.arrays import Floats, Mask
from odp.core.epochs import format_time
from odp.core.parameters import Parameter, ParameterKind, component_names
from odp.dynamics.initial_state import state_path
from odp.dynamics.partials.gradient import NOBODY, Gradient
from odp.estimation.filter.gaussian import Posterior
from odp.estimation.linearization import Linearization
from odp.estimation.problem import Problem
from odp.fitting.apriori.external import AprioriValue, ExternalApriori
from odp.fitting.assembly import assemble_problem

_MODEL_KEYS = ("format", "epoch", "system", "catalogs", "kernels", "moons", "bodies", "forces", "integrator", "filter")
_SETTLED_SIGMAS = 0.1
"""A shorter step that no longer shrinks is rounding noise."""


class CommonValues(NamedTuple):
    """Common numbers as one arc defines them, by name, with their partials for the global ones."""

    names: list[str]
    values: Floats
    partials: Floats

    def only(self, names: Sequence[str]) -> "CommonValues":
        rows = [self.names.index(name) for name in names]
        return CommonValues(list(names), self.values[rows], self.partials[rows])


@dataclass(frozen=True)
class GlobalFit:
    """One linearization of the global problem."""

    arcs: Sequence[ArcInformation]
    linear: Linearization
    used: Mask
    """The rows of astrometry that are no outliers."""

    @property
    def problem(self) -> Problem:
        return self.linear.problem

    @property
    def sigmas(self) -> Floats:
        return np.concatenate([np.empty(0), *(each.sigmas for each in self.problem.data)])

    def mapped(self, arc: ArcInformation) -> CommonValues:
        """Every moon's state at that arc's epoch, on its axes and about its centres, and every common constant."""
        parameters, system = self.problem.parameters, self.problem.dynamics.system
        time_s, names, values, partials = arc.estimate.arc.epoch - self.problem.arc.epoch, [], [], []
        for place, moon in enumerate(system.names[1:], start=1):
            center, rotation = arc.estimate.dynamics.initial.writing(moon)
            about = NOBODY if center == "barycenter" else system.names.index(center)
            names += [f"{state_path(moon)}.{key}[{axis}]" for key in ("position", "velocity") for axis in range(3)]
            values.append(rotation @ self.linear.trajectory.states(moon, time_s, center)[0])
            partials.append(
                self.linear.sensitivity.design(Gradient.relative(place, about, time_s, rotation, parameters.width))[0]
            )
        columns = np.eye(parameters.width + 1, parameters.width)  # its last row is for a fixed component
        for each in (each for each in parameters if is_common(each.path) and each.kind is not ParameterKind.MOON_STATE):
            names += component_names(each)
            values.append(self.linear.values[each.path])
            partials.append(columns[parameters.columns(each.path)])
        return CommonValues(names, np.concatenate(values), np.vstack(partials))

    def rows(self, arc: ArcInformation) -> Floats:
        """One arc's [R z], for the global parameters."""
        mapped, own = self.mapped(arc).only(arc.common_names), arc.rows[:, :-1]
        return np.column_stack(
            [own @ mapped.partials, arc.rows[:, -1] - own @ (mapped.values - arc.values[arc.common])]
        )

    def solve(self, arcs: Sequence[ArcInformation]) -> tuple[Posterior, float]:
        """From the a priori, the astrometry and these arcs; with the length of its step, in sigmas."""
        prior, width = self.problem.prior, self.problem.parameters.width
        astrometry = (
            self.linear.information(self.used / self.sigmas).constant if len(self.used) else np.zeros((1, width + 1))
        )
        rows = np.vstack([astrometry, *map(self.rows, arcs)])
        posterior = prior.update(rows, self.linear.vector)
        squares = np.sum((rows[:, :-1] @ posterior.step) ** 2) + prior.cost(prior.means + posterior.step)
        return posterior, float(np.sqrt(squares))


def fit_globally(
    arcs: Sequence[ArcInformation], astrometry: Mapping[str, tuple[Path, float]]
) -> tuple[GlobalFit, list[float]]:
    """Gauss-Newton steps from the first arc's estimate. Gives the last linearization, and each step in sigmas."""
    first = arcs[0].estimate
    problem = assemble_problem(_moons_alone(arcs, astrometry), _first_apriori(arcs), may_cut_all=True)
    values = problem.prior_values() | {
        path: each for path, each in first.values.items() if is_common(path) and path in problem.parameters
    }
    used, steps = np.ones(sum(map(len, problem.data)), dtype=bool), list[float]()
    while True:
        fit = GlobalFit(arcs, Linearization(problem, values), used)
        posterior, length = fit.solve(arcs)
        steps.append(length)
        if has_settled(steps, problem.settings.tolerance):
            used = _without_outliers(fit)
            if (used == fit.used).all():
                return fit, steps
        if len(steps) >= problem.settings.max_iterations:
            return fit, steps
        values = problem.parameters.moved(values, posterior.step)


def has_settled(steps: Sequence[float], tolerance: float) -> bool:
    return steps[-1] < tolerance or (len(steps) > 1 and steps[-2] / 2 < steps[-1] < _SETTLED_SIGMAS)


def _without_outliers(fit: GlobalFit) -> Mask:
    """A point is judged against its sigma, or against the robust scatter of all if that is larger."""
    if not len(fit.used) or not fit.problem.settings.edit_outliers:
        return fit.used
    sizes = np.abs(fit.linear.residuals / fit.sigmas).reshape(-1, 2)
    limit = fit.problem.settings.outlier_sigmas * max(1.0, float(np.median(sizes)) / 0.6745)
    return np.repeat(sizes.max(axis=1) <= limit, 2)


def _moons_alone(arcs: Sequence[ArcInformation], astrometry: Mapping[str, tuple[Path, float]]) -> Arc:
    """The first arc's model of the system. Its spacecraft leaves from far away, and plays no part."""
    first = arcs[0].estimate
    gm = float(first.dynamics.system.gms_km3_s2(first.values).sum())
    distance_km, source = max(1e7, gm / 100), first.arc.source
    document = {key: source.document[key] for key in _MODEL_KEYS if key in source.document} | {
        "end": format_time(arcs[-1].estimate.arc.epoch + 1.0),
        "spacecraft": {
            "mass": "1000 kg",
            "position": f"[0, 0, {distance_km}] km",
            "velocity": f"[0, 0, {1 + 2 * np.sqrt(gm / distance_km)}] km/s",
        },
        "astrometry": {name: {"file": str(path), "sigma_scale": scale} for name, (path, scale) in astrometry.items()},
    }
    return build_arc(replace(source, document=document), stored=True)


def _first_apriori(arcs: Sequence[ArcInformation]) -> ExternalApriori:
    """The first arc's. A constant that it holds fixed takes the a priori of the first arc that does not."""
    chosen: dict[str, Parameter] = {}
    for arc in arcs:
        for each in (each for each in arc.estimate.parameters if is_common(each.path)):
            earlier = chosen.setdefault(each.path, each)
            if each.kind is not ParameterKind.MOON_STATE and each.sigma.any() and not earlier.sigma.any():
                chosen[each.path] = each
    apriori_values = {
        name: AprioriValue(float(value), float(sigma), True, each.consider)
        for each in chosen.values()
        for name, value, sigma in zip(component_names(each), each.value, each.sigma, strict=True)
    }
    first = arcs[0]
    correlation = first.estimate.prior.correlation[np.ix_(first.common, first.common)]
    return ExternalApriori(chosen, [(first.common_names, correlation)], apriori_values=apriori_values)

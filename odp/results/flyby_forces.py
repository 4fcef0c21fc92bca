"""The drag, the density and the stochastic accelerations through a flyby, as curves that several fits can overlay.

Reference: Pelletier et al., "Atmospheric drag model for Cassini orbit determination during low altitude Titan
flybys", Figures 1, 9 and 10.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from odp.core.arrays import Floats
from odp.core.constants import MM_PER_KM
from odp.core.records import Record
from odp.dynamics.environment.atmosphere import exponential
from odp.dynamics.forces.stochastics import StochasticSet
from odp.dynamics.initial_state import SPACECRAFT
from odp.estimation.estimate import Estimate
from odp.estimation.filter.smoother import batch_sigmas_km_s2
from odp.geometry.bplane import find_flyby
from odp.results.drag import drag_dv_gradient, drag_dv_km_s
from odp.results.force_history import ForceHistory

REACH = 8.0
"""A flyby is shown for this many times its periapsis over its speed, each way."""
_THINNEST = 1e-3
"""Of the greatest density on the path."""
_ENDLESS_KM = 1e30


class DragHistory(NamedTuple):
    """The drag's Δv so far, at times from closest approach."""

    times_s: Floats
    dv_mm_s: Floats


class DensityProfile(NamedTuple):
    """Along the path, inbound and then outbound."""

    altitude_km: Floats
    density_kg_m3: Floats


class StochasticHistory(NamedTuple):
    """One axis of one set, in the batches that touch the flyby."""

    path: str
    axis: str
    edges_s: Floats
    """From closest approach."""
    value_km_s2: Floats
    sigma_km_s2: Floats
    prior_sigma_km_s2: float


@dataclass(frozen=True, kw_only=True)
class FlybyForces(Record):
    """One fit's forces through one flyby."""

    body: str
    tca_tdb_s: float
    reach_s: float
    """The curves cover this long each side of closest approach."""
    drag: DragHistory | None
    """None if the arc has no drag at this body."""
    relative_sigma: float
    """Of the drag's whole Δv."""
    apriori_density: DensityProfile | None
    """None unless the drag is that of an atmosphere."""
    density: DensityProfile | None
    """The one that gives the estimated drag with the a priori C_D. Tracking sees only their product."""
    true_drag: DragHistory | None
    true_density: DensityProfile | None
    stochastics: list[StochasticHistory]


def flyby_forces(estimate: Estimate, target: str, truth: ForceHistory | None = None) -> FlybyForces:
    dynamics, values, trajectory = estimated = ForceHistory(estimate.dynamics, estimate.values, estimate.trajectory)
    flyby = find_flyby(dynamics, values, trajectory, target, estimate.arc.targets[target])
    body, tca_tdb_s = flyby.body, estimate.arc.epoch + flyby.time_s
    state = trajectory.states(SPACECRAFT, flyby.time_s, body)[0]
    reach_s = float(REACH * np.linalg.norm(state[:3]) / np.linalg.norm(state[3:]))
    window, has_drag, relative_sigma = _Window(body, tca_tdb_s, reach_s), body in estimate.arc.drag, 0.0
    if has_drag and (dv_km_s := drag_dv_km_s(*estimated, body)):
        gradient = drag_dv_gradient(*estimated, estimate.parameters, body)
        relative_sigma = float(estimate.map(gradient).sigmas(estimate.sqrt_covariance)[0] / abs(dv_km_s))
    air = dynamics.drag.airs.get(body)
    cd = float(air.cd.value[0]) if air else 0.0
    return FlybyForces(
        body=body,
        tca_tdb_s=tca_tdb_s,
        reach_s=reach_s,
        drag=window.drag(estimated) if has_drag else None,
        relative_sigma=relative_sigma,
        apriori_density=window.density(ForceHistory(dynamics, dynamics.prior_values(), trajectory), cd),
        density=window.density(estimated, cd),
        true_drag=window.drag(truth) if truth else None,
        true_density=window.density(truth, cd) if truth else None,
        stochastics=[*window.stochastics(estimate)],
    )


def smoothed_batches(estimate: Estimate) -> Iterator[tuple[StochasticSet, Floats, Floats]]:
    """Each set, with its estimates and their sigmas: (batches, axes), in km/s²."""
    sigmas_km_s2, first = batch_sigmas_km_s2(estimate.smoothed, estimate.sqrt_covariance), 0
    for batches in estimate.dynamics.stochastics:
        values = estimate.values[batches.path]
        yield batches, values, sigmas_km_s2[first : first + values.size].reshape(values.shape)
        first += values.size


class _Window(NamedTuple):
    body: str
    tca_tdb_s: float
    reach_s: float

    def times_s(self, history: ForceHistory) -> Floats:
        tca_s = self.tca_tdb_s - history.dynamics.arc.epoch
        return history.sample_times_s(tca_s - self.reach_s, tca_s + self.reach_s)

    def drag(self, history: ForceHistory) -> DragHistory:
        times_s = self.times_s(history)
        dv_mm_s = history.drag_dv_km_s(times_s, self.body) * MM_PER_KM
        return DragHistory(times_s + history.dynamics.arc.epoch - self.tca_tdb_s, dv_mm_s)

    def density(self, history: ForceHistory, apriori_cd: float) -> DensityProfile | None:
        """The drag, over that which a density of 1 would give with the a priori C_D."""
        drag = history.dynamics.drag
        if self.body not in drag.airs or not apriori_cd:
            return None
        times_s, air = self.times_s(history), drag.air(self.body, history.values)
        nodes, radius_km = history.trajectory.nodes(times_s), air.atmosphere.radius_km
        slots = drag.per_cd(self.body, history.values)
        uniform = exponential(radius_km, 0.0, 1.0, _ENDLESS_KM)._replace(top_km=air.atmosphere.top_km)
        own, unit = (
            drag.accelerations((model, *slots[1:]), nodes)
            for model in (air, air._replace(cd=apriori_cd, atmosphere=uniform))
        )
        squares = np.sum(unit**2, axis=1)
        densities = np.divide(np.sum(own * unit, axis=1), squares, out=np.zeros(len(times_s)), where=squares > 0)
        altitudes_km = np.linalg.norm(history.trajectory.states(SPACECRAFT, times_s, self.body)[:, :3], axis=1)
        shown = densities > max(_THINNEST * densities.max(), 0.0)
        return DensityProfile(altitudes_km[shown] - radius_km, densities[shown]) if shown.any() else None

    def stochastics(self, estimate: Estimate) -> Iterator[StochasticHistory]:
        """Of the sets whose batches are short enough to resolve the flyby."""
        for batches, values, sigmas in smoothed_batches(estimate):
            edges_s = batches.edges_s + estimate.arc.epoch - self.tca_tdb_s
            rows = np.flatnonzero((edges_s[1:] > -self.reach_s) & (edges_s[:-1] < self.reach_s))
            if len(rows) and np.diff(edges_s)[rows].min() < self.reach_s:
                for axis, label in enumerate(batches.labels):
                    edges, prior = edges_s[rows[0] : rows[-1] + 2], float(batches.sigmas_km_s2[axis])
                    yield StochasticHistory(batches.path, label, edges, values[rows, axis], sigmas[rows, axis], prior)

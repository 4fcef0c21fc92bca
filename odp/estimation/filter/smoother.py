"""The errors of a solution, mapped to any quantity along its trajectory.

For a quantity with partials H for the constant parameters, whose covariance is S Sᵀ, and with a square root N of what
the smoothed stochastic accelerations add, P = (H S)(H S)ᵀ + N Nᵀ.
Reference: Bierman (1977), Factorization Methods for Discrete Sequential Estimation (the square-root smoother).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from odp.core.arrays import Floats, Ints
from odp.dynamics.partials.gradient import Gradient
from odp.dynamics.partials.sensitivity import Sensitivity
from odp.estimation.filter.srif import STATE, Information
from odp.estimation.filter.staging import Staging, craft_span_s


class Smoothed(NamedTuple):
    """One stage after the backward pass: offsets + gains @ δconstants + noise @ (unit normals).

    Its rows are the stochastic accelerations' effect on the state at `start_s`, and then the live accelerations.
    """

    start_s: float
    live: Ints
    offsets: Floats
    gains: Floats
    noise: Floats


def smooth_stages(staging: Staging, information: Information) -> list[Smoothed]:
    return [
        Smoothed(
            float(start_s),
            staging.batches(number),
            physical @ means[:, -1],
            physical @ means[:, :-1],
            physical @ sqrt_covariance,
        )
        for number, (start_s, physical, (means, sqrt_covariance)) in enumerate(
            zip(staging.starts_s, staging.physical, information.smoothed, strict=True)
        )
    ]


@dataclass(frozen=True)
class Mapped:
    """Some quantities' changes: offsets + partials @ δconstants + noise @ (unit normals).

    None of this depends on the constants' prior, so one mapping serves a whole sweep of priors.
    """

    offsets: Floats
    partials: Floats
    noise: Floats
    stages: Ints

    def covariance(self, sqrt_covariance: Floats) -> Floats:
        """From a square root of the constants' covariance. The quantities must all belong to one time."""
        if len(np.unique(self.stages[self.noise.any(axis=1)])) > 1:
            raise ValueError("the stochastic errors of different stages have no joint covariance here")
        factor = np.hstack([self.partials @ sqrt_covariance, self.noise])
        return factor @ factor.T

    def sigmas(self, sqrt_covariance: Floats) -> Floats:
        return np.linalg.norm(np.hstack([self.partials @ sqrt_covariance, self.noise]), axis=1)

    def rows(self, rows: Ints | slice) -> "Mapped":
        return Mapped(self.offsets[rows], self.partials[rows], self.noise[rows], self.stages[rows])


def map_rows(sensitivity: Sensitivity, smoothed: list[Smoothed], gradient: Gradient) -> Mapped:
    """Map rows that each need the spacecraft at one time, or not at all."""
    times_s, _ = craft_span_s(gradient, sensitivity.knots_s[-1])
    stages = np.searchsorted([each.start_s for each in smoothed], times_s, "right") - 1
    mapped = Mapped(
        np.zeros(len(gradient)),
        np.zeros((len(gradient), sensitivity.width)),
        np.zeros((len(gradient), max(each.noise.shape[1] for each in smoothed))),
        stages,
    )
    for index in np.unique(stages):
        stage, rows = smoothed[index], np.flatnonzero(stages == index)
        window = sensitivity.window(
            stage.start_s, times_s[rows].max(), stage.live, np.eye(STATE, STATE + len(stage.live))
        )
        constant, varying = sensitivity.design(gradient.rows(rows), window)
        mapped.offsets[rows], mapped.partials[rows] = varying @ stage.offsets, constant + varying @ stage.gains
        mapped.noise[rows, : stage.noise.shape[1]] = varying @ stage.noise
    return mapped


def batch_sigmas_km_s2(smoothed: list[Smoothed], sqrt_covariance: Floats) -> Floats:
    """The sigma of every stochastic number."""
    sigmas = np.zeros(max(each.live.max(initial=-1) for each in smoothed) + 1)
    for each in smoothed:
        sigmas[each.live] = np.linalg.norm(np.hstack([each.gains @ sqrt_covariance, each.noise])[STATE:], axis=1)
    return sigmas

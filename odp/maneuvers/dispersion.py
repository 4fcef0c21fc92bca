"""The statistics of a delivery: execution errors, the chance of passing too low, and the spread of a Δv."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from odp.arc.tables.maneuver import Engine
from odp.core.arrays import Floats
from odp.core.constants import MM_PER_KM
from odp.core.records import Record

SAMPLES = 20_000
"""For Δv statistics: the mean is then good to under 1 % of the sigma."""
_TAIL_SIGMAS = 38.0
"""Beyond this a normal density underflows."""
_STRIPS = 4000
_UNIT_CIRCLE = np.column_stack([wave(np.linspace(0, 2 * np.pi, 1 << 14, endpoint=False)) for wave in (np.cos, np.sin)])


@dataclass(frozen=True)
class GatesModel:
    """An engine's execution errors: four independent normal errors, each given by its sigma."""

    fixed_km_s: float
    proportional: float
    pointing_fixed_km_s: float
    pointing_rad: float

    @classmethod
    def of(cls, table: Engine) -> "GatesModel":
        return cls(table.fixed, table.proportional, table.pointing_fixed, table.pointing)


@dataclass(frozen=True)
class ExecutionSigmas:
    magnitude_km_s: float
    pointing_km_s: float


def execution_sigmas(gates: GatesModel, dv_km_s: Floats) -> ExecutionSigmas:
    """One-sigma execution errors of a maneuver. A Δv of zero is not executed, and has none.

        σ_magnitude² = fixed² + (proportional |Δv|)²
        σ_pointing²  = pointing_fixed² + (pointing |Δv|)²

    Frame: along Δv, and on each axis normal to it; Δv may be on any axes.
    Units: km/s; `proportional` is a fraction, and `pointing` is in rad.
    Reference: Gates (1963), "A simplified model of midcourse maneuver execution errors", JPL Technical Report 32-504.
    """
    size = float(np.linalg.norm(dv_km_s))
    if size == 0:
        return ExecutionSigmas(0.0, 0.0)
    return ExecutionSigmas(
        magnitude_km_s=math.hypot(gates.fixed_km_s, gates.proportional * size),
        pointing_km_s=math.hypot(gates.pointing_fixed_km_s, gates.pointing_rad * size),
    )


def execution_sqrt_covariance_km_s(gates: GatesModel, dv_km_s: Floats) -> Floats:
    """σ_pointing I + (σ_magnitude - σ_pointing) û ûᵀ, with û along Δv: (3, 3), on the axes that Δv is on."""
    sigmas = execution_sigmas(gates, dv_km_s)
    along = np.outer(dv_km_s, dv_km_s) / (dv_km_s @ dv_km_s or 1.0)
    return sigmas.pointing_km_s * np.eye(3) + (sigmas.magnitude_km_s - sigmas.pointing_km_s) * along


@dataclass(frozen=True)
class DvStatistics(Record):
    """The spread of a Δv's size, in mm/s."""

    mean: float
    sigma: float
    p95: float

    @classmethod
    def of(cls, sizes_km_s: Floats) -> "DvStatistics":
        sizes = sizes_km_s * MM_PER_KM
        return cls(float(sizes.mean()), float(sizes.std()), float(np.quantile(sizes, 0.95)))


def probability_inside(mean_km: Floats, covariance_km2: Floats, boundary_km: float | Floats) -> float:
    """That a normal point in a plane lies within a circle about the origin, or a convex polygon of (points, 2).

    Strips along the major axis are exact. They are summed in an angle, as on a circle, which keeps the edge smooth.
    """
    variances, axes = np.linalg.eigh(covariance_km2)
    axes = axes * np.where(mean_km @ axes < 0, -1.0, 1.0)
    (minor, major), (across, along) = np.sqrt(np.maximum(variances, 1e-18)), mean_km @ axes
    x, y = ((boundary_km if np.ndim(boundary_km) else boundary_km * _UNIT_CIRCLE) @ axes).T
    middle, half = (x.max() + x.min()) / 2, np.ptp(x) / 2
    limits = np.arcsin(np.clip((across - middle + _TAIL_SIGMAS * minor * np.array([-1, 1])) / half, -1, 1))
    step_rad = (limits[1] - limits[0]) / _STRIPS
    angles_rad = limits[0] + step_rad * (np.arange(_STRIPS) + 0.5)
    places_km = middle + half * np.sin(angles_rad)
    around = (x.argmin() + np.arange(len(x) + 1)) % len(x)
    turn = int(x[around].argmax())
    edges_km = [np.interp(places_km, x[side], y[side]) for side in (around[: turn + 1], around[turn:][::-1])]
    strips = np.abs(ndtr((edges_km[0] - along) / major) - ndtr((edges_km[1] - along) / major))
    densities = np.exp(-(((places_km - across) / minor) ** 2) / 2) / (minor * np.sqrt(2 * np.pi))
    return min(float(np.sum(densities * strips * half * np.cos(angles_rad)) * step_rad), 1.0)


def draw(covariance: Floats, random: np.random.Generator, count: int) -> Floats:
    """(count, size) errors, in opposite pairs. The covariance may be singular, and its units mixed."""
    sigmas = np.sqrt(np.diag(covariance))
    scales = np.where(sigmas > 0, sigmas, 1.0)
    variances, axes = np.linalg.eigh(covariance / np.outer(scales, scales))
    half = random.standard_normal((count // 2, len(sigmas))) * np.sqrt(np.maximum(variances, 0.0)) @ axes.T * sigmas
    return np.vstack([half, -half])


def percent(probability: float) -> str:
    """A normal model says nothing true of its far tails, so they are not shown."""
    if probability < 1e-8 or probability > 0.9999:
        return "< 0.000001 %" if probability < 0.5 else "> 99.99 %"
    return (
        f"{np.format_float_positional(100 * probability, 4 if probability > 0.99 else 2, fractional=False, trim='-')} %"
    )

"""The statistics of a delivery: execution errors, the chance of passing too low, and the spread of a Δv."""

import numpy as np
from scipy.special import ndtr

from odp.arc.tables.maneuver import Engine
from odp.core.arrays import Floats
from odp.core.constants import MM_PER_KM

SAMPLES = 20_000
"""For Δv statistics: the mean is then good to under 1 % of the sigma."""
_TAIL_SIGMAS = 38.0
"""Beyond this a normal density underflows."""
_STRIPS = 4000


def gates_sigmas_km_s(engine: Engine, dv_km_s: Floats) -> tuple[float, float]:
    """Along the burn, and on each axis across it. A burn of nothing is not flown, and has no errors."""
    size = float(np.linalg.norm(dv_km_s))
    along = np.hypot(engine.fixed, engine.proportional * size)
    return (float(along), float(np.hypot(engine.pointing_fixed, engine.pointing * size))) if size else (0.0, 0.0)


def gates_root_km_s(engine: Engine, dv_km_s: Floats) -> Floats:
    """A (3, 3) square root of the execution errors' covariance, on the axes of the Δv."""
    along, across = gates_sigmas_km_s(engine, dv_km_s)
    return across * np.eye(3) + (along - across) * np.outer(dv_km_s, dv_km_s) / (dv_km_s @ dv_km_s or 1.0)


def probability_inside(mean_km: Floats, covariance_km2: Floats, radius_km: float) -> float:
    """That a normal point in a plane lies within a circle about the origin.

    Strips along the major axis are exact. They are summed in the circle's own angle, which keeps its edge smooth.
    """
    variances, axes = np.linalg.eigh(covariance_km2)
    (minor, major), (across, along) = np.sqrt(np.maximum(variances, 1e-18)), np.abs(mean_km @ axes)
    limits = np.arcsin(np.clip((across + _TAIL_SIGMAS * minor * np.array([-1, 1])) / radius_km, -1, 1))
    step_rad = (limits[1] - limits[0]) / _STRIPS
    angles_rad = limits[0] + step_rad * (np.arange(_STRIPS) + 0.5)
    halves_km = radius_km * np.cos(angles_rad)
    densities = np.exp(-(((radius_km * np.sin(angles_rad) - across) / minor) ** 2) / 2) / (minor * np.sqrt(2 * np.pi))
    strips = ndtr((halves_km - along) / major) - ndtr((-halves_km - along) / major)
    return min(float(np.sum(densities * strips * halves_km) * step_rad), 1.0)


def draw(covariance: Floats, random: np.random.Generator, count: int) -> Floats:
    """(count, size) errors, in opposite pairs. The covariance may be singular, and its units mixed."""
    sigmas = np.sqrt(np.diag(covariance))
    scales = np.where(sigmas > 0, sigmas, 1.0)
    variances, axes = np.linalg.eigh(covariance / np.outer(scales, scales))
    half = random.standard_normal((count // 2, len(sigmas))) * np.sqrt(np.maximum(variances, 0.0)) @ axes.T * sigmas
    return np.vstack([half, -half])


def dv_statistics(sizes_km_s: Floats) -> dict[str, float]:
    """In mm/s."""
    sizes = sizes_km_s * MM_PER_KM
    return {"mean": float(sizes.mean()), "sigma": float(sizes.std()), "p95": float(np.quantile(sizes, 0.95))}


def percent(probability: float) -> str:
    """A normal model says nothing true of its far tails, so they are not shown."""
    if probability < 1e-8 or probability > 0.9999:
        return "< 0.000001 %" if probability < 0.5 else "> 99.99 %"
    return (
        f"{np.format_float_positional(100 * probability, 4 if probability > 0.99 else 2, fractional=False, trim='-')} %"
    )

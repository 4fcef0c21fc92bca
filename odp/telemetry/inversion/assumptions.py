"""Checks that a torque is what it is taken for, and not a leak, a wheel's friction or the spacecraft's own turn."""

import numpy as np
from scipy.integrate import cumulative_trapezoid

from odp.arc.tables.telemetry import Telemetry
from odp.core.arrays import Floats
from odp.telemetry.figures import spread
from odp.telemetry.inversion.density import Density, scale_sigma
from odp.telemetry.inversion.methods import Torque
from odp.telemetry.models.geometry import interpolate, off
from odp.telemetry.models.torques import inertia_of

_NOISE_SIGMAS = 5.0
_EDGE_SHARE = 0.05
"""Of the samples at each end of the window, where a smoother is poor."""


def _inner(torque: Torque) -> slice:
    edge = max(round(_EDGE_SHARE * len(torque.times_s)), 1)
    return slice(edge, -edge)


def _impulses(torque: Torque, torques_n_m: Floats) -> Floats:
    """The running sum, on inertial axes."""
    times_s = torque.times_s[_inner(torque)]
    inertial = off(torque.flyby.attitudes_at(times_s), torques_n_m[_inner(torque)])
    return cumulative_trapezoid(inertial, times_s, axis=0, initial=0)


def _range(vectors: Floats) -> float:
    return float(np.linalg.norm(np.ptp(vectors, axis=0)))


def friction_warnings(by_controller: Torque, by_momentum: Torque, settings: Telemetry) -> list[str]:
    """A wheel's friction disturbs the controller as an outside torque does, but leaves the total momentum alone."""
    own, total = (_impulses(each, each.values_n_m) for each in (by_controller, by_momentum))
    noise = sum(np.linalg.norm(spread(_impulses(each, each.errors_n_m))[-1]) for each in (by_controller, by_momentum))
    if (apart := _range(own - total)) <= 2 * settings.budget.torque * _range(total) + _NOISE_SIGMAS * noise:
        return []
    return [
        f"The controller felt {apart:.1g} N m s that the wheels' momentum does not show. A wheel's friction does that, "
        "and spoils this method. So does a faulty tachometer or gyro, which spoils the momentum method instead."
    ]


def turn_warnings(torque: Torque, settings: Telemetry, share: float) -> list[str]:
    """A turn's momentum is known only as well as the inertia. `share` is the result's relative sigma."""
    flyby = torque.flyby
    turn = _range(interpolate(torque.times_s, flyby.times_s, flyby.rates_rad_s) @ inertia_of(settings))
    if settings.budget.inertia * turn <= share * _range(_impulses(torque, torque.values_n_m)):
        return []
    return [
        f"The spacecraft turns with {turn:.2g} N m s in the window. An error of {settings.budget.inertia:.1%} in its "
        "inertia would move the result by more than its sigma. Narrow `window`, or give `budget.inertia`."
    ]


def stray_torque_warnings(density: Density) -> list[str]:
    """Of torque that comes where the flow has ended, or that lasts across the flow's lever."""
    torque, inner, peak = density.torque, _inner(density.torque), density.values_kg_m3[density.peak_row]
    along_n_m = density.values_kg_m3[:, None] * density.levers_n_m
    modelled = density.seen(density.likeness)
    modelled = modelled * peak / modelled.max() if modelled.max() > 0 else modelled
    stray = (torque.values_n_m - modelled[:, None] * density.levers_n_m)[inner]
    quiet, peak_n_m = modelled[inner] < 0.1 * peak, np.linalg.norm(along_n_m[density.peak_row])
    before = np.arange(len(torque.times_s))[inner] < density.peak_row
    for rows in (rows for rows in (quiet & before, quiet & ~before) if rows.any()):
        noise_n_m = np.linalg.norm(spread(torque.errors_n_m[inner][rows].mean(axis=0)))
        size_n_m = np.linalg.norm(stray[rows].mean(axis=0))
        if size_n_m > scale_sigma(density.settings.budget) * peak_n_m + _NOISE_SIGMAS * noise_n_m:
            return [
                "A torque acts where the arc's model has little flow. If it is a leak, and no wider flow, the density "
                "is worse than its sigma."
            ]
    return []

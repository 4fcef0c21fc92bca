"""A search of wheel data for a flyby that the arc does not know of.

A body that passes on a straight line, at the least distance b and the speed v, gives the gravity-gradient torque

    T(t) = 3 (μ / b³) u × I u / |u|⁵,   u = b̂ + v̂ (t - t₀) / τ,   τ = b / v.

So the momentum shows t₀, τ, μ / b³ and the two directions. With v given, b and μ follow.
Reference: "Estimation of Gravitation Parameters of Saturnian Moons Using Cassini Attitude Control Flight
Data", section I.
"""

from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from odp.core.arrays import Floats
from odp.telemetry.figures import CannotShowError, Figure, figure, fit, spread
from odp.telemetry.inversion.methods import DRAWS, Method
from odp.telemetry.models.geometry import FlybySamples, off, onto
from odp.telemetry.models.torques import gravity_torque_n_m, inertia_of

_DETECTION_SIGMAS = 7.0
"""White noise passes this less than once in a million searches of 10,000 samples."""
_STARTS = 8


class NoEncounterError(CannotShowError):
    """The momentum has no step. That is a finding, and no fault."""


class FoundEncounter(NamedTuple):
    figures: dict[str, Figure]
    misfit: float


def find_encounter(method: Method, actual: FlybySamples | None) -> FoundEncounter:
    """From the momentum that the known torques do not explain. `actual` is the true flyby, in a simulation."""
    flyby, times_s, inertia = method.flyby, method.times_s, inertia_of(method.settings)
    whitening = np.linalg.inv(np.linalg.cholesky(method.covariance))
    steady = method.respond(np.tile(np.eye(3), (len(flyby.times_s), 1, 1)))
    drifts = np.concatenate([steady, np.tile(np.eye(3), (len(times_s), 1, 1))], axis=2)
    basis = np.linalg.qr((whitening @ drifts).reshape(-1, 6))[0]

    def beyond_drift(momenta: Floats) -> Floats:
        """In sigmas, less all that a steady torque and the starting momentum could give."""
        flat = (whitening @ momenta.reshape(len(times_s), 3, -1)).reshape(3 * len(times_s), -1)
        return np.squeeze(flat - basis @ (basis.T @ flat))

    def momenta(x: Floats, at_s: Floats, attitudes: Floats) -> Floats:
        """x is t₀, ln τ, and a rotation to b̂ and v̂. For μ / b³ = 1."""
        toward, along, _ = Rotation.from_rotvec(x[2:5]).as_matrix()
        places = onto(attitudes, toward + np.outer((at_s - x[0]) / np.exp(x[1]), along))
        return off(attitudes, gravity_torque_n_m(1.0, places, inertia))

    data, attitudes = beyond_drift(method.observed), flyby.attitudes_at(times_s)
    time_s, width_s = _clearest_step(times_s, data.reshape(-1, 3), method.covariance)

    def scaled_miss(x: Floats) -> Floats:
        shape = beyond_drift(cumulative_trapezoid(momenta(x, times_s, attitudes), times_s, axis=0, initial=0))
        return data - shape * max(float(shape @ data), 0.0) / (shape @ shape)

    shortest, longest = np.log(np.median(np.diff(times_s)) / 4), np.log(np.ptp(times_s))
    bounds = ([times_s[0], shortest, -9, -9, -9], [times_s[-1], longest, 9, 9, 9])
    trials = [
        least_squares(scaled_miss, [time_s, np.log(width_s / 4), *turn], "2-point", bounds, x_scale="jac", max_nfev=40)
        for turn in Rotation.random(_STARTS, np.random.default_rng(0)).as_rotvec()
    ]
    best = min(trials, key=lambda trial: trial.cost).x

    def seen(x: Floats) -> Floats:
        torques = onto(flyby.attitudes, momenta(x, flyby.times_s, flyby.attitudes))
        return beyond_drift(method.respond(np.exp(x[5]) * torques))

    shape = seen(np.append(best, 0.0))
    start = np.append(best, np.log(abs(shape @ data) / (shape @ shape)))
    noise = np.random.default_rng(0).standard_normal((len(data), DRAWS))
    sizes = np.array([np.exp(best[1]), 1, 1, 1, 1, 1]) / 10
    found = fit(seen, start, sizes, data, noise - basis @ (basis.T @ noise), method.settings.budget.inertia)
    truths = _truths(actual) if actual else {}

    def exponential(name: str, weights: list[float], factor: float = 1.0) -> tuple[str, Figure]:
        """A product of powers of τ and μ / b³."""
        row = np.array([0, weights[0], 0, 0, 0, weights[1]])
        value = factor * float(np.exp(row @ found.values))
        shares = spread(row @ found.errors), np.linalg.norm(row @ found.unexplained), row @ found.by_scale
        return name, figure(value, *(value * float(share) for share in shares), truth=truths.get(name))

    figures = [
        ("encounter_time_s", found.figure(0, truths.get("encounter_time_s"))),
        exponential("time_scale_s", [1, 0]),
        exponential("gravity_gradient_per_s2", [0, 1]),
    ]
    if (speed_km_s := method.settings.encounter_speed) is not None:
        figures += [exponential("distance_km", [1, 0], speed_km_s), exponential("gm_km3_s2", [3, 1], speed_km_s**3)]
    return FoundEncounter(dict(figures), found.misfit)


def _clearest_step(times_s: Floats, whitened: Floats, covariance: Floats) -> tuple[float, float]:
    """The time and the half-width at which the means of the samples after and before differ most, in sigmas."""
    sums, best = np.vstack([np.zeros(3), np.cumsum(whitened, axis=0)]), (0.0, 0, 1)
    for count in np.unique(np.geomspace(3, len(times_s) // 4, 16).astype(int)):
        steps = sums[2 * count :] - 2 * sums[count:-count] + sums[: -2 * count]
        sigmas = np.linalg.norm(steps, axis=1) / np.sqrt(2 * count)
        best = max(best, (float(sigmas.max()), int(sigmas.argmax() + count), int(count)))
    if best[0] < _DETECTION_SIGMAS:
        least_n_m_s = 4 * _DETECTION_SIGMAS * np.sqrt(np.linalg.eigvalsh(covariance)[-1] * 8 / len(times_s))
        raise NoEncounterError(
            f"No encounter stands clear of the noise. One that gave over {least_n_m_s:.1g} N m s in the middle half "
            "of the window would."
        )
    return float(times_s[best[1]]), float(best[2] * np.median(np.diff(times_s)))


def _truths(actual: FlybySamples) -> dict[str, float]:
    row = int(actual.altitudes_km.argmin())
    distance_km = float(np.linalg.norm(actual.positions_km[row]))
    speed_km_s = float(np.linalg.norm(np.gradient(actual.positions_km, actual.times_s, axis=0)[row]))
    return {
        "encounter_time_s": float(actual.times_s[row]),
        "time_scale_s": distance_km / speed_km_s,
        "gravity_gradient_per_s2": actual.gm_km3_s2 / distance_km**3,
        "distance_km": distance_km,
        "gm_km3_s2": actual.gm_km3_s2,
    }

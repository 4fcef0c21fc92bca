"""The wheel controller as a linear system, and the layout of the wheels and thrusters."""

from collections.abc import Callable

import numpy as np
from scipy import linalg, signal

from odp.arc.tables.telemetry import Thrusters, Wheels
from odp.core.arrays import Floats

_CORNERS = np.array([[1, 1, 0], [-1, 1, 0], [-1, -1, 0], [1, -1, 0]] * 2)
_THRUST_AXES = np.array([[0, 0, -1]] * 4 + [[0, -1, 0], [0, -1, 0], [0, 1, 0], [0, 1, 0]])


def gains(wheels: Wheels) -> tuple[float, float]:
    """K_P = ωₙ / 2ξₙ and K_D = 2ωₙξₙ, in 1/s."""
    frequency_rad_s = 2 * np.pi * wheels.bandwidth
    return frequency_rad_s / (2 * wheels.damping), 2 * frequency_rad_s * wheels.damping


def simple_loop(wheels: Wheels) -> tuple[Floats, Floats]:
    """e(s) / (-T / I) without the filter, as numerator and denominator: 1 / (s² + K_D s + K_P K_D)."""
    proportional, derivative = gains(wheels)
    return np.ones(1), np.array([1.0, derivative, proportional * derivative])


def full_loop(wheels: Wheels) -> tuple[Floats, Floats]:
    """The same with the filter F, which makes it sixth-order: 1 / (s² + F(s) (K_D s + K_P K_D))."""
    frequency = wheels.filter_frequency
    section = np.array([1.0, 2 * wheels.filter_damping * frequency, frequency**2])
    lag = np.polymul(section, section)
    return lag, np.polyadd(np.polymul(lag, [1.0, 0.0, 0.0]), frequency**4 * simple_loop(wheels)[1][1:])


def is_stable(wheels: Wheels) -> bool:
    return bool(np.roots(full_loop(wheels)[1]).real.max() < 0)


def reduced_loop(wheels: Wheels) -> tuple[Floats, Floats, Floats]:
    """The full loop cut to the two states with the largest Hankel singular values (balanced truncation).

    Gives the numerator, of first order; the denominator; and all six singular values.
    """
    a, b, c, _ = signal.tf2ss(*full_loop(wheels))
    reachable = linalg.cholesky(linalg.solve_continuous_lyapunov(a, -b @ b.T), lower=True)
    observable = linalg.cholesky(linalg.solve_continuous_lyapunov(a.T, -c.T @ c), lower=True)
    left, singular_values, right = linalg.svd(observable.T @ reachable)
    into = (observable @ left[:, :2] / np.sqrt(singular_values[:2])).T
    back = reachable @ right[:2].T / np.sqrt(singular_values[:2])
    numerator, denominator = signal.ss2tf(into @ a @ back, into @ b, c @ back, 0)
    return numerator[0, 1:], denominator, singular_values


def loop_response(wheels: Wheels, step_s: float) -> Callable[[Floats], tuple[Floats, Floats]]:
    """From evenly sampled outside torques, as I⁻¹T, to the full loop's error and its rate, starting at rest."""
    numerator, denominator = full_loop(wheels)
    error_taps, feedback, _ = signal.cont2discrete((numerator, denominator), step_s, "foh")
    rate_taps = signal.cont2discrete((np.append(numerator, 0.0), denominator), step_s, "foh")[0]

    def respond(accelerations_rad_s2: Floats) -> tuple[Floats, Floats]:
        error, rate = (signal.lfilter(-t[0], feedback, accelerations_rad_s2, axis=0) for t in (error_taps, rate_taps))
        return error, rate

    return respond


def wheel_momenta(wheels: Wheels) -> Floats:
    """Each wheel's momentum at 1 rad/s, as a row."""
    return np.array(wheels.inertias)[:, None] * np.array(wheels.axes)


def thruster_forces_n(thrusters: Thrusters) -> Floats:
    """Each thruster's force, as a row."""
    return thrusters.thrust * _THRUST_AXES.astype(float)


def thruster_torques_n_m(thrusters: Thrusters) -> Floats:
    """Each thruster's torque, as a row. The Y thrusters fire in couples, so their height along Z does not matter."""
    return np.cross(_CORNERS * [thrusters.arm_x, thrusters.arm_y, 0], thruster_forces_n(thrusters))


def thruster_authority_n_m(thrusters: Thrusters) -> Floats:
    """The most torque about each axis."""
    return thruster_torques_n_m(thrusters).clip(min=0).sum(axis=0)


def lagged(torques_n_m: Floats, thrusters: Thrusters, step_s: float) -> Floats:
    """Evenly sampled torques as the leak detector reports them: through the lag 1 / (1 + τ s)."""
    if not thrusters.leak_detector_lag:
        return torques_n_m
    taps, feedback, _ = signal.cont2discrete(([1.0], [thrusters.leak_detector_lag, 1.0]), step_s, "foh")
    return signal.lfilter(taps[0], feedback, torques_n_m, axis=0)

"""Torque from telemetry.

Each method is linear. Run on draws of the telemetry's noise, it gives the errors of its torque, with their
correlations. Run on what a modelled torque would do to the telemetry, it gives that torque as the method would
see it, so that a fit is not biased by the smoothing. Arrays have times first, then axes, then any draws.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation

from odp.arc.tables.telemetry import Telemetry
from odp.core.arrays import Floats
from odp.telemetry.models.control import (
    gains,
    lagged,
    loop_response,
    reduced_loop,
    simple_loop,
    thruster_torques_n_m,
    wheel_momenta,
)
from odp.telemetry.models.geometry import STEP_S, FlybySamples, interpolate, off, onto
from odp.telemetry.models.torques import inertia_of
from odp.telemetry.signals.channels import Channels
from odp.telemetry.signals.simulator import simulate_attitude
from odp.telemetry.signals.smoothing import Smoother, noise_covariance

DRAWS = 500
_MATCHING_ROUNDS = 3
_STEPS_AT_ONCE = 2000
"""A longer window takes its draws in parts, to bound the memory."""
_SETTLING_S = 200.0
"""The wheel controller forgets its start in this time."""


@dataclass(frozen=True)
class Torque:
    """The torque that one method and smoother find beyond the known ones, at the times of the samples."""

    flyby: FlybySamples
    """Cut to the window, with a little before it."""
    times_s: Floats
    values_n_m: Floats
    errors_n_m: Floats
    """(times, 3, draws)"""
    seen: Callable[[Floats], Floats]
    """From a torque at the flyby's times to what the method would make of it."""
    smoothing: dict[str, float]

    @cached_property
    def altitudes_km(self) -> Floats:
        return np.interp(self.times_s, self.flyby.times_s, self.flyby.altitudes_km)


class Method(ABC):
    needs: tuple[str, ...]
    """The groups of channels."""
    models_controller = False
    usual = True
    """Most telemetry has its channels, so their absence is noted."""

    def __init__(self, flyby: FlybySamples, settings: Telemetry, channels: Channels, known_n_m: Floats) -> None:
        self.settings, self.channels = settings, channels
        times_s = channels.tdb_s - flyby.closest_tdb_s
        start_s, end_s = settings.window or times_s[[0, -1]]
        inside = (times_s >= start_s) & (times_s <= end_s)
        self.times_s, self.flyby = times_s[inside], flyby.between(start_s - _SETTLING_S, end_s)
        self.known_n_m = interpolate(self.flyby.times_s, flyby.times_s, known_n_m)
        observed = self.observe(flyby, times_s)
        self.covariance = noise_covariance(times_s, observed)
        self.observed = observed[inside] - self.expected()

    @abstractmethod
    def observe(self, flyby: FlybySamples, times_s: Floats) -> Floats:
        """What is smoothed, at every sample."""

    @abstractmethod
    def respond(self, torques_n_m: Floats) -> Floats:
        """What a torque at the flyby's times adds to that, within the window."""

    @abstractmethod
    def invert(self, smoother: Smoother, observed: Floats) -> Floats:
        """The torque."""

    def expected(self) -> Floats:
        """What the known torques and the commanded turns account for."""
        return self.respond(self.known_n_m)

    def torque(self, smoother: Smoother) -> Torque:
        unit_noise = np.random.default_rng(0).standard_normal((*self.observed.shape, DRAWS))
        noise, parts = np.linalg.cholesky(self.covariance) @ unit_noise, len(self.flyby.times_s) // _STEPS_AT_ONCE + 1
        return Torque(
            self.flyby,
            self.times_s,
            self.invert(smoother, self.observed),
            np.concatenate([self.invert(smoother, part) for part in np.array_split(noise, parts, axis=2)], axis=2),
            lambda torques_n_m: self.invert(smoother, self.respond(torques_n_m)),
            smoother.setting,
        )


class Momentum(Method):
    """T = dH/dt on inertial axes, with H = I ω + Σ wheel inertia × speed × axis."""

    needs: tuple[str, ...] = ("rate", "wheel")

    def observe(self, flyby: FlybySamples, times_s: Floats) -> Floats:
        values = self.channels.values
        momenta = values["rate"] @ inertia_of(self.settings)
        if "wheel" in values:
            momenta = momenta + values["wheel"] @ wheel_momenta(self.settings.wheels)
        return off(self._actual_attitudes(flyby, times_s), momenta)

    def respond(self, torques_n_m: Floats) -> Floats:
        momenta = cumulative_trapezoid(off(self.flyby.attitudes, torques_n_m), dx=STEP_S, axis=0, initial=0)
        return interpolate(self.times_s, self.flyby.times_s, momenta)

    def invert(self, smoother: Smoother, observed: Floats) -> Floats:
        return onto(self._attitudes, smoother(observed)(self.times_s, 1))

    @cached_property
    def _attitudes(self) -> Floats:
        return self.flyby.attitudes_at(self.times_s)

    def _actual_attitudes(self, flyby: FlybySamples, times_s: Floats) -> Floats:
        errors_rad = self.channels.values.get("attitude_error", np.zeros((len(times_s), 3)))
        return Rotation.from_rotvec(errors_rad).as_matrix() @ flyby.attitudes_at(times_s)


class OnTimes(Momentum):
    """The same, less the momentum that the thrusters gave: Σ torque × on-time."""

    needs = ("rate", "on_time")

    def observe(self, flyby: FlybySamples, times_s: Floats) -> Floats:
        totals = self.channels.values["on_time"] @ thruster_torques_n_m(self.settings.thrusters)
        attitudes = self._actual_attitudes(flyby, times_s)
        given = np.cumsum(off((attitudes[1:] + attitudes[:-1]) / 2, np.diff(totals, axis=0)), axis=0)
        return super().observe(flyby, times_s) - np.vstack([np.zeros(3), given])


class LeakDetector(Method):
    """T = y + τ ẏ, with y the flight software's own estimate of the outside torque, which lags it by τ."""

    needs = ("leak_torque",)
    usual = False

    def observe(self, flyby: FlybySamples, times_s: Floats) -> Floats:
        return self.channels.values["leak_torque"]

    def respond(self, torques_n_m: Floats) -> Floats:
        return interpolate(self.times_s, self.flyby.times_s, lagged(torques_n_m, self.settings.thrusters, STEP_S))

    def invert(self, smoother: Smoother, observed: Floats) -> Floats:
        curve = smoother(observed)
        return curve(self.times_s, 0) + self.settings.thrusters.leak_detector_lag * curve(self.times_s, 1)


class ControlError(Method):
    """T = -I (ë + K_D ė + K_P K_D e), with ė the rate error less K_P e; or the slope of e, if there is none."""

    needs = ("attitude_error",)
    models_controller = True

    def observe(self, flyby: FlybySamples, times_s: Floats) -> Floats:
        errors_rad = self.channels.values["attitude_error"]
        rate_errors = self.channels.values.get("rate_error", errors_rad)
        return self._columns(errors_rad, rate_errors - gains(self.settings.wheels)[0] * errors_rad)

    def expected(self) -> Floats:
        return self._simulated(self.known_n_m)

    def respond(self, torques_n_m: Floats) -> Floats:
        accelerations = _each(linalg.inv(inertia_of(self.settings)), torques_n_m)
        errors = self._columns(*self._loop(accelerations))
        return interpolate(self.times_s, self.flyby.times_s, errors)

    def invert(self, smoother: Smoother, observed: Floats) -> Floats:
        gain, lead_s, (_, damping, stiffness) = self._model
        curve, times_s = smoother(observed), self.times_s - lead_s
        values, slopes = curve(times_s, 0), curve(times_s, 1)
        rates, accelerations = (values[:, 3:], slopes[:, 3:]) if values.shape[1] == 6 else (slopes, curve(times_s, 2))
        return _each(-inertia_of(self.settings) / gain, accelerations + damping * rates + stiffness * values[:, :3])

    @cached_property
    def _model(self) -> tuple[float, float, Floats]:
        """The loop's gain, the time by which its numerator leads, and its denominator."""
        return 1.0, 0.0, simple_loop(self.settings.wheels)[1]

    @cached_property
    def _loop(self) -> Callable[[Floats], tuple[Floats, Floats]]:
        return loop_response(self.settings.wheels, STEP_S)

    def _columns(self, errors_rad: Floats, rates_rad_s: Floats) -> Floats:
        return np.hstack([errors_rad, rates_rad_s]) if "rate_error" in self.channels.values else errors_rad

    def _simulated(self, torques_n_m: Floats) -> Floats:
        simulation = simulate_attitude(self.flyby, self.settings, torques_n_m)
        return interpolate(
            self.times_s, simulation.times_s, self._columns(simulation.errors_rad, simulation.error_rates_rad_s)
        )


class Hankel(ControlError):
    """The same, with the second-order model that is nearest to the full loop."""

    @cached_property
    def _model(self) -> tuple[float, float, Floats]:
        (slope, gain), denominator, _ = reduced_loop(self.settings.wheels)
        return gain, slope / gain, denominator  # the zero lies far above the loop's band, so acts as a shift in time


class Matching(ControlError):
    """Adjust the torque in the simulator until its control errors match the telemetry's."""

    def invert(self, smoother: Smoother, observed: Floats) -> Floats:
        # Telemetry is matched by the simulator itself. Noise and models go through its quicker, linear form.
        respond = self._simulated_beyond_known if observed is self.observed else self.respond
        torques_n_m = super().invert(smoother, observed)
        for _ in range(_MATCHING_ROUNDS):
            trial_n_m = CubicSpline(self.times_s, torques_n_m)(self.flyby.times_s.clip(*self.times_s[[0, -1]]))
            torques_n_m = torques_n_m + super().invert(smoother, observed - respond(trial_n_m))
        return torques_n_m

    def _simulated_beyond_known(self, torques_n_m: Floats) -> Floats:
        return self._simulated(self.known_n_m + torques_n_m) - self.expected()


def _each(matrix: Floats, vectors: Floats) -> Floats:
    return (matrix @ vectors.reshape(len(vectors), 3, -1)).reshape(vectors.shape)


METHODS: dict[str, type[Method]] = {
    "control-error": ControlError,
    "hankel": Hankel,
    "momentum": Momentum,
    "matching": Matching,
    "thrusters": OnTimes,
    "leak-detector": LeakDetector,
}

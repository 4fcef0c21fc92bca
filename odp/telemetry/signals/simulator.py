"""The attitude control through a flyby, and the telemetry that it would send."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from odp.arc.tables.telemetry import FaultTable, Telemetry, TelemetrySimulation
from odp.core.arrays import Floats
from odp.core.constants import M_PER_KM
from odp.core.vectors import Axes
from odp.telemetry.models import rigid_body
from odp.telemetry.models.control import gains, lagged, thruster_forces_n, thruster_torques_n_m, wheel_momenta
from odp.telemetry.models.geometry import FlybySamples, interpolate
from odp.telemetry.models.rigid_body import ATTITUDE, COMMANDED, CONTROL_STEP_S, RATE, STATE_SIZE, WHEELS, Craft
from odp.telemetry.models.torques import inertia_of
from odp.telemetry.signals.channels import Channels
from odp.telemetry.signals.faults import FaultHistory, fault_history


@dataclass(frozen=True)
class AttitudeSimulation:
    """The simulated spacecraft at each control step. Times are from closest approach."""

    settings: Telemetry
    times_s: Floats
    quaternions: Floats
    """Scalar last; from spacecraft axes to J2000."""
    errors_rad: Floats
    """The commanded attitude less the actual."""
    error_rates_rad_s: Floats
    rates_rad_s: Floats
    wheel_speeds_rad_s: Floats
    on_times_s: Floats
    """Cumulative, for each of the eight thrusters."""
    dv_km_s: Floats
    """Cumulative, on spacecraft axes."""
    outside_torques_n_m: Floats
    faults: FaultHistory

    @property
    def momenta_n_m_s(self) -> Floats:
        """The angular momentum, on J2000 axes."""
        stored = self.wheel_speeds_rad_s @ wheel_momenta(self.settings.wheels)
        return Rotation.from_quat(self.quaternions).apply(self.rates_rad_s @ inertia_of(self.settings) + stored)


def simulate_attitude(
    flyby: FlybySamples, settings: Telemetry, torques_n_m: Floats, faults: Iterable[FaultTable] = ()
) -> AttitudeSimulation:
    """Hold the flyby's commanded attitude against outside torques, which are given at its times."""
    times_s = flyby.times_s[0] + CONTROL_STEP_S * np.arange(round(np.ptp(flyby.times_s) / CONTROL_STEP_S) + 1)
    commanded_rad_s = interpolate(times_s, flyby.times_s, flyby.rates_rad_s)
    owed_s = flyby.thrusting_km_s * M_PER_KM * flyby.mass_kg / settings.thrusters.thrust
    state = np.zeros(STATE_SIZE)
    state[ATTITUDE:COMMANDED] = state[COMMANDED:RATE] = Rotation.from_matrix(flyby.attitudes[0].T).as_quat()
    state[RATE:WHEELS] = commanded_rad_s[0]
    if settings.mode == "wheels":
        state[WHEELS : WHEELS + 3] = np.multiply(settings.wheels.speeds, settings.wheels.inertias)
    history = fault_history(faults, settings.thrusters, times_s)
    outside_n_m = interpolate(times_s, flyby.times_s, torques_n_m) + history.leak_torques_n_m
    owed_s = interpolate(times_s, flyby.times_s, owed_s)
    inputs = rigid_body.Inputs(outside_n_m, commanded_rad_s, owed_s, history.wheel_drags_n_m, history.thrust_shares)
    states, errors_rad, totals_s = rigid_body.integrate_attitude(_craft(settings), state, inputs)
    rates_rad_s = states[:, RATE:WHEELS]
    return AttitudeSimulation(
        settings,
        times_s,
        states[:, ATTITUDE:COMMANDED],
        errors_rad,
        commanded_rad_s - rates_rad_s,
        rates_rad_s,
        states[:, WHEELS:] / settings.wheels.inertias,
        totals_s[:, 0],
        thruster_dv_km_s(totals_s[:, 1], settings, flyby.mass_kg),
        outside_n_m,
        history,
    )


def thruster_dv_km_s(on_times_s: Floats, settings: Telemetry, mass_kg: float) -> Floats:
    return on_times_s @ thruster_forces_n(settings.thrusters) / (mass_kg * M_PER_KM)


def _craft(settings: Telemetry) -> Craft:
    def rows(matrix: ArrayLike) -> Axes:
        x, y, z = (tuple(row) for row in np.asarray(matrix, dtype=float).tolist())
        return x, y, z

    wheels, thrusters, inertia = settings.wheels, settings.thrusters, inertia_of(settings)
    return Craft(
        rows(inertia),
        rows(np.linalg.inv(inertia)),
        settings.mode == "wheels",
        rows(wheels.axes),
        rows(np.linalg.inv(wheels.axes).T),
        wheels.max_torque,
        tuple((wheels.max_speed * np.array(wheels.inertias)).tolist()),
        *gains(wheels),
        wheels.filter_frequency,
        wheels.filter_damping,
        wheels.friction,
        tuple((wheels.viscous_friction / np.array(wheels.inertias)).tolist()),
        thrusters.deadband,
        thrusters.rate_gain,
        thrusters.min_pulse,
        thrusters.rise_time,
        thrusters.fall_time,
        thruster_torques_n_m(thrusters),
    )


def sample_telemetry(
    simulation: AttitudeSimulation, closest_tdb_s: float, sampling: TelemetrySimulation, seed: int
) -> Channels:
    """What the spacecraft would send: uneven samples, with noise and rounding."""
    random = np.random.default_rng(seed)
    nominal_s = np.arange(simulation.times_s[0] + sampling.interval / 2, simulation.times_s[-1], sampling.interval)
    late_s = sampling.interval * sampling.jitter * random.uniform(-1, 1, len(nominal_s))
    tdb_s = np.round(closest_tdb_s + np.minimum(nominal_s + late_s, simulation.times_s[-1]), 3)

    def at_samples(values: Floats) -> Floats:
        return interpolate(tdb_s - closest_tdb_s, simulation.times_s, values)

    def rounded(values: Floats, step: float) -> Floats:
        return np.round(values / step) * step

    def noise(sigma: float) -> Floats:
        return sigma * random.standard_normal((len(tdb_s), 3))

    gyro_rad_s = noise(sampling.rate_noise) + at_samples(simulation.faults.gyro_biases_rad_s)
    errors_rad = rounded(at_samples(simulation.errors_rad) + noise(sampling.attitude_noise), sampling.attitude_step)
    rates_rad_s = rounded(at_samples(simulation.rates_rad_s) + gyro_rad_s, sampling.rate_step)
    values = {"attitude_error": errors_rad, "rate": rates_rad_s}
    if simulation.settings.mode == "wheels":
        rate_errors = (
            gains(simulation.settings.wheels)[0] * errors_rad + at_samples(simulation.error_rates_rad_s) - gyro_rad_s
        )
        speeds_rad_s = at_samples(simulation.wheel_speeds_rad_s * simulation.faults.tachometer_scales) + noise(
            sampling.wheel_noise
        )
        values["rate_error"] = rounded(rate_errors, sampling.rate_step)
        values["wheel"] = rounded(speeds_rad_s, sampling.wheel_step)
    else:
        values["on_time"] = rounded(at_samples(simulation.on_times_s), sampling.on_time_step)
        if sampling.leak_detector_noise is not None:
            felt_n_m = lagged(simulation.outside_torques_n_m, simulation.settings.thrusters, CONTROL_STEP_S)
            values["leak_torque"] = at_samples(felt_n_m) + noise(sampling.leak_detector_noise)
    return Channels("the simulated telemetry", tdb_s, values, np.arange(len(tdb_s)) + 3)

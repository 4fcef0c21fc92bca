"""A rigid spacecraft under wheel or thruster control, in SI units on its own axes."""

import math
from typing import NamedTuple

import numpy as np

from odp.core.arrays import Floats
from odp.core.compiled import compiled
from odp.core.vectors import Axes, Vector, add, cross, dot, from_axes, subtract, times, to_axes, vector

CONTROL_STEP_S = 0.125
# Where each part of the state starts. Quaternions have the scalar last, and turn spacecraft axes into inertial ones.
ATTITUDE, COMMANDED, RATE, WHEELS, FILTER, STATE_SIZE = 0, 4, 8, 11, 14, 26


class Craft(NamedTuple):
    inertia: Axes
    inverse_inertia: Axes
    on_wheels: bool
    wheel_axes: Axes
    wheel_shares: Axes
    """Splits a vector among the wheels' axes."""
    max_wheel_torque: float
    max_wheel_momenta: Vector
    proportional: float
    derivative: float
    filter_frequency: float
    filter_damping: float
    friction: float
    viscous_frictions: Vector
    """For each unit of a wheel's momentum."""
    deadbands: Vector
    rate_gain: float
    min_pulse: float
    rise_time: float
    fall_time: float
    thruster_torques: Floats
    """(8, 3), with the four Z thrusters first."""


class Drive(NamedTuple):
    """What acts during one stage of a step."""

    torque: Vector
    rate: Vector
    """The commanded rate."""
    acceleration: Vector
    """Its rate of change."""
    drags: Vector
    """On each wheel, beyond its usual friction."""


class Inputs(NamedTuple):
    """A row for each control step."""

    torques: Floats
    rates: Floats
    """The commanded rates."""
    owed_s: Floats
    """The Z thrusters' least on-time so far, in all."""
    wheel_drags: Floats
    thrust_shares: Floats


@compiled
def _put(array: Floats, first: int, a: Vector) -> None:
    array[first], array[first + 1], array[first + 2] = a


@compiled
def _attitude_error(state: Floats) -> Vector:
    """Commanded less actual: twice the vector part of q⁻¹ q_commanded."""
    q, w, commanded, w_commanded = vector(state, ATTITUDE), state[3], vector(state, COMMANDED), state[7]
    part = subtract(subtract(times(w, commanded), times(w_commanded, q)), cross(q, commanded))
    return times(math.copysign(2.0, w * w_commanded + dot(q, commanded)), part)


@compiled
def _turn(state: Floats, first: int, rate: Vector, slope: Floats) -> None:
    """q̇ = ½ q ω."""
    q = vector(state, first)
    _put(slope, first, times(0.5, add(times(state[first + 3], rate), cross(q, rate))))
    slope[first + 3] = -0.5 * dot(q, rate)


@compiled
def _low_pass(craft: Craft, state: Floats, first: int, signal: Vector, slope: Floats) -> Vector:
    """One section of the filter: ÿ = ω² (signal - y) - 2ξω ẏ."""
    output, rate, frequency = vector(state, first), vector(state, first + 3), craft.filter_frequency
    _put(slope, first, rate)
    pull = times(frequency**2, subtract(signal, output))
    _put(slope, first + 3, subtract(pull, times(2.0 * craft.filter_damping * frequency, rate)))
    return output


@compiled
def _drive_wheels(craft: Craft, state: Floats, drive: Drive, gyroscopic: Vector, slope: Floats) -> None:
    """The spacecraft is given I (F K_D (K_P e + ω_commanded - ω) + α_commanded) + ω × H, within the wheels' limits."""
    rate_error = add(times(craft.proportional, _attitude_error(state)), subtract(drive.rate, vector(state, RATE)))
    halfway = _low_pass(craft, state, FILTER, times(craft.derivative, rate_error), slope)
    filtered = _low_pass(craft, state, FILTER + 6, halfway, slope)
    wanted = to_axes(craft.wheel_shares, add(to_axes(craft.inertia, add(filtered, drive.acceleration)), gyroscopic))
    for wheel in range(3):
        torque = min(max(-wanted[wheel], -craft.max_wheel_torque), craft.max_wheel_torque)
        momentum = state[WHEELS + wheel]
        at_limit = abs(momentum) >= craft.max_wheel_momenta[wheel] and torque * momentum > 0.0
        constant = np.sign(momentum) * (craft.friction + drive.drags[wheel])
        slope[WHEELS + wheel] = 0.0 if at_limit else torque - constant - craft.viscous_frictions[wheel] * momentum


@compiled
def _slope(craft: Craft, state: Floats, drive: Drive, slope: Floats) -> None:
    """Euler's equation: I ω̇ = T - ḣ - ω × (I ω + h), with h the wheels' momentum."""
    rate = vector(state, RATE)
    gyroscopic = cross(rate, add(to_axes(craft.inertia, rate), from_axes(craft.wheel_axes, vector(state, WHEELS))))
    if craft.on_wheels:
        _drive_wheels(craft, state, drive, gyroscopic, slope)
    net = subtract(subtract(drive.torque, gyroscopic), from_axes(craft.wheel_axes, vector(slope, WHEELS)))
    _put(slope, RATE, to_axes(craft.inverse_inertia, net))
    _turn(state, ATTITUDE, rate, slope)
    _turn(state, COMMANDED, drive.rate, slope)


@compiled
def _demand(craft: Craft, axis: int, error: float, rate: float) -> float:
    """The share of the step to fire for: none inside the deadband, and all of it half a deadband further out."""
    signal = error + craft.rate_gain * rate
    excess = 2.0 * (abs(signal) / craft.deadbands[axis] - 1.0)
    return math.copysign(min(max(excess, craft.min_pulse / CONTROL_STEP_S), 1.0), signal) if excess > 0.0 else 0.0


@compiled
def _pulse(craft: Craft, level: float, open_s: float) -> tuple[float, float]:
    """A thruster's impulse over one step, in seconds of full thrust, and its level at the end, by first-order lags."""
    rise = math.exp(-open_s / craft.rise_time) if craft.rise_time else 1.0 * (open_s == 0.0)
    shut_s, top = CONTROL_STEP_S - open_s, 1.0 - (1.0 - level) * rise
    fall = math.exp(-shut_s / craft.fall_time) if craft.fall_time else 1.0 * (shut_s == 0.0)
    return open_s - (top - level) * craft.rise_time + top * (1.0 - fall) * craft.fall_time, top * fall


@compiled
def _fire(craft: Craft, state: Floats, inputs: Inputs, row: int, thrusters: Floats) -> Vector:
    """Add one step's firings to the thrusters' on-times, impulses and levels, and give their mean torque.

    Where the Z thrusters have fired for less than `owed_s` in all, the four make up the rest together.
    """
    error, rate = _attitude_error(state), subtract(vector(inputs.rates[row], 0), vector(state, RATE))
    on_times, impulses, levels, owed_s = thrusters[0], thrusters[1], thrusters[2], inputs.owed_s[row]
    demand = (
        _demand(craft, 0, error[0], rate[0]),
        _demand(craft, 1, error[1], rate[1]),
        _demand(craft, 2, error[2], rate[2]),
    )
    together = min(max(owed_s - on_times[:4].sum(), 0.0) / (4.0 * CONTROL_STEP_S), 1.0)
    together = min(together, max(1.0 - abs(demand[0]) - abs(demand[1]), 0.0))
    torque = (0.0, 0.0, 0.0)
    for thruster in range(8):
        own = vector(craft.thruster_torques[thruster], 0)
        wanted = dot(demand, (np.sign(own[0]), np.sign(own[1]), np.sign(own[2])))
        share = min(max(wanted, 0.0), 1.0) + (together if thruster < 4 else 0.0)
        on_times[thruster] += share * CONTROL_STEP_S
        impulse, levels[thruster] = _pulse(craft, levels[thruster], share * CONTROL_STEP_S)
        impulse *= inputs.thrust_shares[row, thruster]
        impulses[thruster] += impulse
        torque = add(torque, times(impulse / CONTROL_STEP_S, own))
    return torque


@compiled
def _step(craft: Craft, state: Floats, inputs: Inputs, row: int, fired: Vector, work: Floats) -> None:
    """One Runge-Kutta step, with the torque and the commanded rate linear between their two rows."""
    torques, rates, drags = inputs.torques[row:], inputs.rates[row:], vector(inputs.wheel_drags[row], 0)
    torque, rate = add(vector(torques[0], 0), fired), vector(rates[0], 0)
    rise, speeding = subtract(vector(torques[1], 0), vector(torques[0], 0)), subtract(vector(rates[1], 0), rate)
    trial, slope, total = work[0], work[1], work[2]
    total[:] = 0.0
    for share, weight in ((0.0, 1.0), (0.5, 2.0), (0.5, 2.0), (1.0, 1.0)):
        for i in range(STATE_SIZE):
            trial[i] = state[i] + share * CONTROL_STEP_S * slope[i]
        drive = Drive(
            add(torque, times(share, rise)),
            add(rate, times(share, speeding)),
            times(1.0 / CONTROL_STEP_S, speeding),
            drags,
        )
        _slope(craft, trial, drive, slope)
        for i in range(STATE_SIZE):
            total[i] += weight * slope[i]
    for i in range(STATE_SIZE):
        state[i] += CONTROL_STEP_S / 6.0 * total[i]


@compiled
def integrate_attitude(craft: Craft, state: Floats, inputs: Inputs) -> tuple[Floats, Floats, Floats]:
    """At each control step: the state as far as the filter's, the attitude error, and the thrusters' running totals.

    Those are (steps, 2, 8): the time for which each valve was open, and the impulse in seconds of full thrust.
    """
    count = len(inputs.torques)
    states, errors, totals = np.empty((count, FILTER)), np.empty((count, 3)), np.empty((count, 2, 8))
    work, thrusters, fired = np.zeros((3, STATE_SIZE)), np.zeros((3, 8)), (0.0, 0.0, 0.0)
    for row in range(count):
        for i in range(FILTER):
            states[row, i] = state[i]
        for i in range(8):
            totals[row, 0, i], totals[row, 1, i] = thrusters[0, i], thrusters[1, i]
        _put(errors[row], 0, _attitude_error(state))
        if row + 1 < count:
            if not craft.on_wheels:
                fired = _fire(craft, state, inputs, row, thrusters)
            _step(craft, state, inputs, row, fired, work)
    return states, errors, totals

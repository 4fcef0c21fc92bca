"""Checks that the channels agree with each other and with the arc. Each catches a mistake that no sigma shows."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from odp.arc.tables.telemetry import Telemetry
from odp.core.arrays import Floats
from odp.telemetry.figures import Figure
from odp.telemetry.models.control import gains, thruster_torques_n_m
from odp.telemetry.models.geometry import FlybySamples, interpolate
from odp.telemetry.models.torques import inertia_of
from odp.telemetry.signals.channels import Channels, is_gap
from odp.telemetry.signals.smoothing import fourth_differences

_APART_SIGMAS = 3.0
_HELD_SAMPLES = 5


def without_plain_rate_errors(channels: Channels, settings: Telemetry, notes: list[str]) -> Channels:
    """A `rate_error` that lacks its term K_P e would cancel most of the torque. The slope of e serves instead."""
    values = channels.values
    if settings.mode != "wheels" or not {"attitude_error", "rate_error"} <= set(values):
        return channels
    errors_rad, given_rad_s = values["attitude_error"], values["rate_error"]
    slopes_rad_s = np.diff(errors_rad, axis=0) / np.diff(channels.tdb_s)[:, None]
    plain, defined = (
        np.linalg.norm(((rates[1:] + rates[:-1]) / 2 - slopes_rad_s)[~is_gap(channels.tdb_s)])
        for rates in (given_rad_s, given_rad_s - gains(settings.wheels)[0] * errors_rad)
    )
    if defined <= 1.5 * min(plain, np.linalg.norm(slopes_rad_s)):
        return channels
    notes.append("rate_error is not K_P e plus the slope of e, with e the attitude error. It was not used.")
    return replace(channels, values={group: each for group, each in values.items() if group != "rate_error"})


def channel_warnings(inside: Channels, flyby: FlybySamples, settings: Telemetry) -> list[str]:
    """For the samples in the window."""
    warnings = [
        f"The {group} channels never change in the window. If they are stuck, or too coarse, the torque is wrong."
        for group, values in inside.values.items()
        if group != "on_time" and (group, settings.mode) != ("wheel", "thrusters") and not np.ptp(values, axis=0).any()
    ]
    if "rate" in inside.values and (turn_rad := _unexplained_turn_rad(inside, flyby, settings)):
        warnings.append(
            f"By its rates, the spacecraft turns {np.degrees(turn_rad):.1f}° away from the arc's attitude in the "
            "window, so no result is to be trusted. Check [attitude], and the rates' units and axes."
        )
    if {"rate", "on_time"} <= set(inside.values):
        warnings += _thrust_warnings(inside, settings)
    if "leak_torque" in inside.values and _is_held(inside.values["leak_torque"]):
        warnings.append(
            "The leak detector's torque stays at its peak, like a high-water mark that was not cleared. Keep only the "
            "samples that rise, or that follow a clearing."
        )
    return warnings


def _thrust_warnings(inside: Channels, settings: Telemetry) -> list[str]:
    """A pulse is a sharp change of momentum, and no outside torque is. So the rates calibrate the thrusters."""
    felt, counted = (
        fourth_differences(inside.tdb_s, momenta)
        for momenta in (
            inside.values["rate"] @ inertia_of(settings),
            inside.values["on_time"] @ thruster_torques_n_m(settings.thrusters),
        )
    )
    squares = np.maximum(np.sum(counted**2, axis=0), 1e-30)
    scales = np.sum(felt * counted, axis=0) / squares
    sigmas = np.sqrt(np.sum((counted * (felt - scales * counted)) ** 2, axis=0)) / squares
    excess = (np.abs(scales - 1) - _APART_SIGMAS * sigmas) * (squares > 0.01 * squares.max()) * counted.any(axis=0)
    if excess.max() <= settings.budget.torque:
        return []
    return [
        f"By the rates, the thrusters give {scales[excess.argmax()]:.0%} of the impulse about {'XYZ'[excess.argmax()]} "
        "that their on-times imply, so the on-times' torque is worse than its sigma. A thruster may be weak, or its "
        "rise and fall may matter. Check [telemetry.thrusters]."
    ]


def _is_held(torques_n_m: Floats) -> bool:
    largest = np.abs(torques_n_m[:, np.abs(torques_n_m).max(axis=0).argmax()])
    return bool(largest.max() > 0 and np.count_nonzero(largest == largest.max()) > _HELD_SAMPLES)


def _unexplained_turn_rad(inside: Channels, flyby: FlybySamples, settings: Telemetry) -> float:
    """The largest sum of the rates less the commanded ones; or 0, if the control and the sampling allow for it."""
    times_s = inside.tdb_s - flyby.closest_tdb_s
    extra_rad_s = inside.values["rate"] - interpolate(times_s, flyby.times_s, flyby.rates_rad_s)
    steps_s = (np.diff(times_s) * ~is_gap(times_s))[:, None]
    turns_rad = np.abs(np.cumsum(steps_s * (extra_rad_s[1:] + extra_rad_s[:-1]) / 2, axis=0)).max(axis=0)
    # A rate may change at any time between two samples.
    sigmas_rad = np.linalg.norm(steps_s * np.diff(extra_rad_s, axis=0), axis=0) / 12**0.5
    swings_rad = 2 * np.array(settings.thrusters.deadband) * (settings.mode == "thrusters")
    too_far = turns_rad > settings.pointing_limit + swings_rad + _APART_SIGMAS * sigmas_rad
    return float(np.max(turns_rad * too_far))


def disagreement(figures: Mapping[str, Figure], best: str) -> list[str]:
    """Of each method's main figure. Their budget is one and the same, so it excuses only a small difference."""
    own = figures[best]
    apart = [
        name
        for name, other in figures.items()
        if abs(other.value - own.value)
        > _APART_SIGMAS * np.hypot(other.noise_sigma, own.noise_sigma) + max(other.sigma, own.sigma)
    ]
    advice = "Check the channels' units, signs and order, and [telemetry.wheels]."
    return [f"The methods disagree: {best} is far from {', '.join(apart)}. {advice}"] if apart else []

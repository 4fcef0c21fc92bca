"""What a flyby asks of the attitude control, and how much more it could give."""

from dataclasses import replace

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.optimize import brentq

from odp.arc.tables.telemetry import Telemetry
from odp.core.arrays import Floats, Mask
from odp.core.constants import MM_PER_KM
from odp.core.maths.frames import unit_vectors
from odp.telemetry.figures import Figure, figure
from odp.telemetry.inversion.density import budget_shares
from odp.telemetry.models.control import thruster_authority_n_m, wheel_momenta
from odp.telemetry.models.geometry import STEP_S, FlybySamples, off, onto
from odp.telemetry.models.rigid_body import CONTROL_STEP_S
from odp.telemetry.models.torques import densities_along, levers
from odp.telemetry.signals.simulator import AttitudeSimulation

RPM = np.pi / 30


def authority_used(flyby: FlybySamples, settings: Telemetry, torques_n_m: Floats) -> float:
    """The largest share of the controller's authority that outside torques take.

    The same four thrusters turn the spacecraft about X and Y, so those shares add. A wheel is limited by its
    torque, and by the room between its starting speed and its top speed.
    """
    if settings.mode == "thrusters":
        x, y, z = (np.abs(torques_n_m) / thruster_authority_n_m(settings.thrusters)).T
        return float(np.maximum(x + y, z).max())
    wheels = settings.wheels
    gained = cumulative_trapezoid(off(flyby.attitudes, torques_n_m), dx=STEP_S, axis=0, initial=0)
    changes_rad_s = onto(flyby.attitudes, gained) @ np.linalg.inv(wheel_momenta(wheels))
    room_rad_s = np.maximum(wheels.max_speed - np.sign(changes_rad_s) * wheels.speeds, 1e-9)
    by_torque = np.abs(torques_n_m @ np.linalg.inv(wheels.axes)).max() / wheels.max_torque
    return float(max(by_torque, (np.abs(changes_rad_s) / room_rad_s).max()))


def flow_limits(flyby: FlybySamples, settings: Telemetry) -> dict[str, Figure]:
    """The tumble density, and the lowest altitude at which the flow leaves the margin in hand.

    The altitude is found by moving the whole path toward the moon or away, at the same speed and attitude.
    """
    air = flyby.air
    if air is None:
        return {}
    lever, outward = levers(flyby, air, settings)[0], unit_vectors(flyby.positions_km)[np.abs(flyby.times_s).argmin()]
    actual_km = float(flyby.altitudes_km.min())

    def used(altitude_km: float) -> float:
        moved = replace(flyby, positions_km=flyby.positions_km + (altitude_km - actual_km) * outward)
        return authority_used(flyby, settings, densities_along(moved, air.atmosphere)[:, None] * lever)

    def lowest_km(allowed: float) -> float:
        if used(0.0) <= allowed:
            return 0.0
        return float(brentq(lambda km: used(km) - allowed, 0.0, air.atmosphere.top_km, xtol=1e-3))

    if not (share := used(actual_km)):
        return {}
    sigma, allowed = model_sigma(settings), 1 - settings.margin
    tumble, lowest = densities_along(flyby, air.atmosphere).max() / share, lowest_km(allowed)
    return {
        "authority_used": figure(share, 0.0, sigma * share),
        "tumble_density_kg_m3": figure(tumble, 0.0, sigma * tumble),
        "lowest_safe_altitude_km": figure(lowest, 0.0, lowest_km(allowed / (1 + sigma)) - lowest),
    }


def model_sigma(settings: Telemetry) -> float:
    """The share by which the torque of a given density may be off."""
    return float(np.linalg.norm([share for name, share in budget_shares(settings.budget).items() if name != "torque"]))


def predictions(simulation: AttitudeSimulation, others: list[AttitudeSimulation]) -> dict[str, Figure]:
    """What the flyby asks of the spacecraft. The sigmas are from other simulations, each with one torque in error."""

    def outcomes(simulation: AttitudeSimulation) -> dict[str, float]:
        found = {"peak_pointing_error_mrad": 1e3 * np.linalg.norm(simulation.errors_rad, axis=1).max()}
        if simulation.settings.mode == "thrusters":
            return found | {"thruster_dv_mm_s": np.linalg.norm(simulation.dv_km_s[-1]) * MM_PER_KM}
        speeds_rpm = simulation.wheel_speeds_rad_s / RPM
        changes = {f"wheel_{n}_change_rpm": change for n, change in enumerate(speeds_rpm[-1] - speeds_rpm[0], start=1)}
        return found | changes | {"peak_wheel_speed_rpm": np.abs(speeds_rpm).max()}

    nominal, moved = outcomes(simulation), list(map(outcomes, others))
    if "thruster_dv_mm_s" in nominal:
        moved.append(
            nominal | {"thruster_dv_mm_s": nominal["thruster_dv_mm_s"] * (1 + simulation.settings.budget.thrust)}
        )
    return {name: figure(value, 0.0, *(each[name] - value for each in moved)) for name, value in nominal.items()}


def out_of_control(errors_rad: Floats, settings: Telemetry) -> Mask:
    slack_rad = settings.thrusters.deadband if settings.mode == "thrusters" else 0.0
    return (np.abs(errors_rad) - slack_rad).max(axis=1) > settings.pointing_limit


def hazards(simulation: AttitudeSimulation) -> list[str]:
    """Warnings of lost control, overspeed, and long running near zero speed."""
    settings, found = simulation.settings, []
    if (lost := out_of_control(simulation.errors_rad, settings)).any():
        found.append(
            f"Loss of control at {simulation.times_s[lost][0]:+.0f} s from closest approach: the pointing error passes "
            f"{1e3 * settings.pointing_limit:g} mrad. From then on the torques, which are those of the commanded "
            "attitude, are not to be trusted."
        )
    wheels = settings.wheels
    for number, speeds in enumerate(
        np.abs(simulation.wheel_speeds_rad_s.T) if settings.mode == "wheels" else (), start=1
    ):
        if (fast := speeds >= wheels.max_speed).any():
            found.append(
                f"Overspeed: wheel {number} reaches its limit of {wheels.max_speed / RPM:.0f} rpm at "
                f"{simulation.times_s[fast][0]:+.0f} s from closest approach."
            )
        if (slow_s := CONTROL_STEP_S * np.count_nonzero(speeds < wheels.low_speed)) > wheels.low_speed_time:
            found.append(
                f"Low speed: wheel {number} runs below {wheels.low_speed / RPM:.0f} rpm for {slow_s / 60:.0f} min."
            )
    return found

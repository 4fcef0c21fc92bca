"""Torque, density and GM from attitude-control data."""

from odp.telemetry.figures import Figure
from odp.telemetry.inversion.gravity import position_from_torque
from odp.telemetry.models.torques import flow_torque_n_m, gravity_torque_n_m, magnetic_torque_n_m
from odp.telemetry.results import Analysis, Prediction, analyze, predict

__all__ = [
    "Analysis",
    "Figure",
    "Prediction",
    "analyze",
    "flow_torque_n_m",
    "gravity_torque_n_m",
    "magnetic_torque_n_m",
    "position_from_torque",
    "predict",
]

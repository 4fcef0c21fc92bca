"""Torque, density and GM from attitude-control data."""

from odp.telemetry.figures import Figure
from odp.telemetry.gravity import position_from_torque
from odp.telemetry.results import Analysis, Prediction, analyze, predict
from odp.telemetry.torques import flow_torque_n_m, gravity_torque_n_m, magnetic_torque_n_m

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

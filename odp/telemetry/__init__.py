"""Torque, density and GM from attitude-control data."""

from odp.telemetry.analysis import Analysis, analyze, predict
from odp.telemetry.encounter import Prediction
from odp.telemetry.figures import Figure
from odp.telemetry.gravity import position_from_torque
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

"""Faults that a simulation injects, so that the analyses can be tried on telemetry that breaks their assumptions."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from odp.arc.tables.telemetry import THRUSTER_NAMES, FaultTable, Thrusters
from odp.core.arrays import Floats
from odp.telemetry.models.control import thruster_torques_n_m


class FaultHistory(NamedTuple):
    """What the faults amount to at each time."""

    wheel_drags_n_m: Floats
    """(times, 3), beyond the wheels' usual friction."""
    thrust_shares: Floats
    """(times, 8): each thruster's strength, which is 1 when it is sound."""
    leak_torques_n_m: Floats
    gyro_biases_rad_s: Floats
    tachometer_scales: Floats


def fault_history(faults: Iterable[FaultTable], thrusters: Thrusters, times_s: Floats) -> FaultHistory:
    """The times are from closest approach."""
    count = len(times_s)
    history = FaultHistory(
        *(np.full((count, width), usual) for width, usual in [(3, 0.0), (8, 1.0), (3, 0.0), (3, 0.0), (3, 1.0)])
    )
    for fault in faults:
        rows = (times_s >= fault.start) & (times_s < fault.start + (fault.duration or np.inf))
        if fault.drag is not None:
            history.wheel_drags_n_m[rows, int(fault.unit) - 1] += fault.drag
        if fault.tachometer_error is not None:
            history.tachometer_scales[rows, int(fault.unit) - 1] += fault.tachometer_error
        if fault.thrust_loss is not None:
            history.thrust_shares[rows, THRUSTER_NAMES.index(fault.unit)] *= 1 - fault.thrust_loss
        if fault.leak is not None:
            history.leak_torques_n_m[rows] += (
                fault.leak * thruster_torques_n_m(thrusters)[THRUSTER_NAMES.index(fault.unit)]
            )
        if fault.gyro_bias is not None:
            history.gyro_biases_rad_s[rows, "xyz".index(fault.unit)] += fault.gyro_bias
    return history

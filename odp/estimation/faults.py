"""A fault in the data, and the term by which a fit allows for it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from odp.core.arrays import Floats, Ints
from odp.core.parameters import Parameter, ParameterSet, Values
from odp.measurements.base import FaultKind, Measurements

_TIMING = (FaultKind.TIME_TAGS, FaultKind.CLOCK)


@dataclass(frozen=True, eq=False)
class Fault:
    """It is estimated if it has a parameter, or else weighted down if it has a noise factor, or else left out."""

    kind: FaultKind
    rows: Ints
    """Among all the rows of a problem."""
    parameter: Parameter | None = None
    partials: Floats | None = None
    """Of those rows' computed values, for the parameter."""
    first_guess: float = 0.0
    noise_factor: float | None = None
    """On those rows' sigmas."""

    @property
    def is_left_out(self) -> bool:
        return self.parameter is None and self.noise_factor is None


def corrected(
    data: Sequence[Measurements], slices: Sequence[slice], faults: Sequence[Fault], values: Values
) -> list[Measurements]:
    """The data without the faults. A time tag is moved, since a second's error is not linear during a flyby."""
    if not faults:
        return list(data)
    tags_s, ramps_s, amounts = np.zeros((3, slices[-1].stop))
    for fault in faults:
        if fault.parameter is None or fault.partials is None:
            continue
        (value,) = values[fault.parameter.path]
        if fault.kind in _TIMING:
            tags_s[fault.rows] += value
            ramps_s[fault.rows] += value * (fault.kind is FaultKind.CLOCK)
        else:
            amounts[fault.rows] += value * fault.partials
    retimed = (
        each.retimed(tags_s[rows], ramps_s[rows]) if tags_s[rows].any() else each
        for each, rows in zip(data, slices, strict=True)
    )
    return [
        each.shifted(-amounts[rows]) if amounts[rows].any() else each
        for each, rows in zip(retimed, slices, strict=True)
    ]


def fault_partials(faults: Sequence[Fault], parameters: ParameterSet, count: int) -> sparse.csr_array:
    """(count, columns): the partials of every row for the faults' parameters."""
    total = sparse.csr_array((count, parameters.width))
    for fault in faults:
        if fault.parameter is not None:
            columns = np.repeat(parameters.columns(fault.parameter.path), len(fault.rows))
            total += sparse.csr_array((fault.partials, (fault.rows, columns)), shape=total.shape)
    return total

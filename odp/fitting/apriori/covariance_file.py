"""A priori values and covariance from a user's table, in odp's own units."""

from pathlib import Path

import numpy as np

from odp.core.arrays import Floats
from odp.core.spelling.units import UnitError, unit_size
from odp.core.text import at_line, excerpt
from odp.fitting.apriori.external import AprioriValue
from odp.formats.covariance import read_covariance_table

_INTERNAL_UNITS = ("", "km", "km/s", "km/s2", "km3/s2", "rad", "s", "cm-3", "N", "kg/m3", "Hz", "Hz/s")


def read_covariance(path: Path) -> tuple[dict[str, AprioriValue], tuple[list[str], Floats], dict[str, str]]:
    """Each number's a priori value and sigma, their correlations, and the internal unit of each."""
    table = read_covariance_table(path)
    apriori_values, units = {}, {}
    for row, name in enumerate(table.names):
        units[name], size = _unit(table.units[row], path, table.lines[row])
        value = None if np.isnan(table.values[row]) else float(table.values[row] * size)
        apriori_values[name] = AprioriValue(value, float(table.sigmas[row] * size), True)
    return apriori_values, (table.names, table.correlation), units


def _unit(written: str, path: Path, line: int) -> tuple[str, float]:
    """The internal unit of the same kind, and how many of it make the written one."""
    for internal in _INTERNAL_UNITS:
        try:
            return internal, unit_size(written, internal)
        except UnitError:
            continue
    raise at_line(path, line, f"{excerpt(written)} is no parameter's unit. Write one like km/s.")

"""A user's full prior: a CSV matrix of covariances, or of correlations beside a column of sigmas."""

import re
from pathlib import Path

import numpy as np

from odp.arc.fields import unit_size
from odp.core.arrays import Floats
from odp.core.errors import InputError
from odp.core.parameters import correlation_root
from odp.core.text import read_text
from odp.fitting.apriori.external import AprioriValue
from odp.formats.table import Table
from odp.formats.table_layout import find_layout

_INTERNAL_UNITS = ("", "km", "km/s", "km/s2", "km3/s2", "rad", "s", "cm-3")
_SYMMETRY = 1e-6


def number_name(written: str) -> str:
    """A vector's component may be written `.x` as well as `[0]`."""
    return re.sub(r"\.([xyz])$", lambda axis: f"[{'xyz'.index(axis[1])}]", written.strip())


def read_covariance(path: Path) -> tuple[dict[str, AprioriValue], tuple[list[str], Floats], dict[str, str]]:
    """Each number's prior, their correlations, and the internal unit of each."""
    layout = find_layout(read_text(path), path)
    # Brackets in a heading would be read as its unit.
    table = Table(path, layout._replace(header=[_heading(each) for each in layout.header]))
    names = [number_name(name) for name in table.texts("parameter")]
    if "" in names:
        raise InputError(f"{path}: line {table.line(names.index(''))}: the parameter has no name. Give its path.")
    if rowless := [name for name in map(number_name, table.headings) if "." in name and name not in names]:
        raise InputError(f"{path}: {rowless[0]} has a column and no row. Give it both, or neither.")
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"{path}: {repeated[0]} has two rows. Remove one.")
    if not names:
        raise InputError(f"{path}: there are no rows. Give one for each parameter.")
    internal, sizes = zip(*(_unit(table, row, unit) for row, unit in enumerate(table.texts("unit"))), strict=True)
    matrix = np.column_stack([table.numbers(_heading(name), "", allow_blank=True) for name in names])
    matrix = np.where(np.isnan(matrix), matrix.T, matrix)
    diagonal = np.diag(matrix)
    sigmas = table.numbers("sigma", "") if table.has("sigma") else np.sqrt(np.abs(diagonal))
    for row, name in enumerate(names):
        if not (diagonal[row] > 0 and sigmas[row] > 0):
            raise InputError(
                f"{path}: line {table.line(row)}: the prior is not positive definite: the variance of {name} is not "
                "above zero. Correct it, or remove its row and column."
            )
        if table.has("sigma") and abs(diagonal[row] - 1) > _SYMMETRY:
            raise InputError(
                f"{path}: line {table.line(row)}: beside a `sigma` column the matrix holds correlations, but that of "
                f"{name} with itself is not 1. For covariances, remove that column."
            )
    correlation = np.nan_to_num(matrix) / np.sqrt(np.outer(diagonal, diagonal))
    row, column = divmod(int(np.argmax(np.abs(correlation - correlation.T))), len(correlation))
    if abs(correlation[row, column] - correlation[column, row]) > _SYMMETRY:
        raise InputError(
            f"{path}: the matrix is not symmetric at {names[row]} and {names[column]}. Correct it, or leave half blank."
        )
    correlation = (correlation + correlation.T) / 2
    try:
        correlation_root(names, correlation, rounding=0.0)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    values = table.numbers("value", "", allow_blank=True) if table.has("value") else np.full(len(names), np.nan)
    offers = {
        name: AprioriValue(None if np.isnan(value) else float(value * size), float(sigma * size), True)
        for name, value, sigma, size in zip(names, values, sigmas, sizes, strict=True)
    }
    return offers, (names, correlation), dict(zip(names, internal, strict=True))


def _heading(name: str) -> str:
    return re.sub(r"\[([012])\]$", lambda index: f".{'xyz'[int(index[1])]}", name.strip())


def _unit(table: Table, row: int, written: str) -> tuple[str, float]:
    """The internal unit of the same kind, and how many of it make the written one."""
    for internal in _INTERNAL_UNITS:
        try:
            return internal, unit_size(written.strip(), internal)
        except ValueError:
            continue
    raise InputError(f"{table.path}: line {table.line(row)}: {written!r} is no parameter's unit. Write one like km/s.")

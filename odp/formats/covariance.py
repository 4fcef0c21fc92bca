"""A covariance as a table: a row and a column for each parameter, whole or as either triangle.

Beside the matrix may stand the columns of `COLUMNS`. With `sigma`, the matrix holds correlations.
"""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from odp.core.arrays import Floats
from odp.core.errors import InputError
from odp.core.parameters import sqrt_correlation
from odp.core.spelling.names import fold, near_miss, same_name
from odp.core.spelling.units import is_unit
from odp.core.text import at_line, excerpt, read_text
from odp.formats.keywords import keyword_table
from odp.formats.table import NOTES, DataTable
from odp.formats.table_layout import Layout, find_layout, split_heading

COLUMNS = keyword_table("parameter unit sigma value", NOTES)
_SYMMETRY = 1e-6
_INDEX = re.compile(r"(?<=\w)\[([012])\]")


@dataclass(frozen=True)
class CovarianceTable:
    names: list[str]
    lines: list[int]
    units: list[str]
    """As written. Each row's sigma and value are in its own."""
    sigmas: Floats
    values: Floats
    """NaN where none is given."""
    correlation: Floats
    warnings: tuple[str, ...]


def number_name(written: str) -> str:
    """A vector's component may be written `.x` as well as `[0]`."""
    return re.sub(r"(?i)\.([xyz])$", lambda axis: f"[{'xyz'.index(axis[1].lower())}]", written.strip())


def read_covariance_table(path: Path) -> CovarianceTable:
    # An index in brackets would be read as a unit.
    text = _INDEX.sub(lambda index: f".{'xyz'[int(index[1])]}", read_text(path))
    layout = _with_names_first(find_layout(text, path, ragged=True))
    headings = {fold(name): unit for name, unit in map(split_heading, layout.header)}
    bare = [split_heading(heading)[0] for heading in layout.header]
    labelled = DataTable(path, layout._replace(header=bare, rows=[row + [""] * len(bare) for row in layout.rows]))
    labels = [split_heading(label) for label in labelled.texts("parameter")]
    names = [name for name, _ in labels]
    _check_names(labelled, names)
    table = DataTable(path, _squared(layout._replace(header=bare), names, path))
    columns = {**COLUMNS, **keyword_table(" ".join(map(fold, names)))}
    table.refuse_near_misses(columns)
    for name in ("sigma", "value"):
        if headings.get(name):
            raise at_line(
                path, layout.header_line, f"each {name} is in its own row's unit. Take the unit from its heading."
            )
    in_column = table.texts("unit") if table.has("unit") else [""] * len(names)
    units = [
        _one_unit(table, row, {written, unit, headings.get(fold(name), "")})
        for row, ((name, unit), written) in enumerate(zip(labels, in_column, strict=True))
    ]
    sigmas, correlation = _sigmas_and_correlation(table, names)
    values = table.numbers("value", "", allow_blank=True) if table.has("value") else np.full(len(names), np.nan)
    warnings = tuple(each.partition(" odp reads")[0] for each in table.warnings(columns))
    return CovarianceTable([*map(number_name, names)], layout.lines, units, sigmas, values, correlation, warnings)


def _with_names_first(layout: Layout) -> Layout:
    """pandas and spreadsheets leave the corner blank or give it any name, and R leaves it out."""
    header, first = layout.header, layout.rows[0][:1] if layout.rows else []
    if same_name("parameter", header) or not first or "." not in first[0]:
        return layout
    corner = split_heading(header[0])[0]
    is_left_out = "." in corner or same_name(corner, COLUMNS)
    return layout._replace(header=["parameter", *(header if is_left_out else header[1:])])


def _check_names(table: DataTable, names: list[str]) -> None:
    if not names:
        raise InputError(f"{table.path}: there are no rows. Give one for each parameter.")
    if "" in names:
        raise at_line(table.path, table.line(names.index("")), "the parameter has no name. Give its path.")
    folded = [fold(name) for name in names]
    for row, name in enumerate(folded):
        if folded.index(name) < row:
            raise InputError(f"{table.path}: {number_name(names[row])} has two rows. Remove one.")
    for heading in table.headings:
        if "." in heading and fold(heading) not in folded:
            meant = near_miss(heading, (name for name in names if not table.has(name)))
            remedy = f"Did you mean {number_name(meant)}?" if meant else "Give it both, or neither."
            raise InputError(f"{table.path}: {number_name(heading)[:200]} has a column and no row. {remedy}")


def _squared(layout: Layout, names: list[str], path: Path) -> Layout:
    """Rows as wide as the header. Short ones are a lower triangle; or, lined up with spaces, perhaps an upper one."""
    width, count, known = len(layout.header), len(names), set(map(fold, names))
    lead = next((column for column, heading in enumerate(layout.header) if fold(heading) in known), width)
    lengths = [max((i + 1 for i, cell in enumerate(row) if cell), default=0) for row in layout.rows]
    if count > 1 and layout.separator == " " and lengths == [lead + count - row for row in range(count)]:
        return layout._replace(
            rows=[[*cells[:lead], *[""] * row, *cells[lead:]] for row, cells in enumerate(layout.rows)]
        )
    for row, (cells, line) in enumerate(zip(layout.rows, layout.lines, strict=True)):
        if lengths[row] > width:
            fault = f"this row has more cells than the header's {width}. If it has decimal commas, use points instead."
            raise at_line(path, line, fault)
        if len(cells) < width and lengths[row] != lead + row + 1:
            fault = f"this row has {len(cells)} of the header's {width} cells. Complete it, or end it at the diagonal."
            raise at_line(path, line, fault)
    return layout._replace(rows=[cells + [""] * width for cells in layout.rows])


def _one_unit(table: DataTable, row: int, written: set[str]) -> str:
    """A parameter's unit may stand in the `unit` column, after its name, or after its heading."""
    units = sorted(written - {"", "-", "1"})
    if len(units) > 1:
        raise at_line(
            table.path, table.line(row), f"this parameter is in {' and in '.join(map(excerpt, units))}. Keep one."
        )
    if units and not is_unit(units[0]):
        raise at_line(table.path, table.line(row), f"{excerpt(units[0])} is no parameter's unit. Write one like km/s.")
    return units[0] if units else ""


def _sigmas_and_correlation(table: DataTable, columns: list[str]) -> tuple[Floats, Floats]:
    path, names = table.path, [*map(number_name, columns)]
    matrix = np.column_stack([table.numbers(name, "", allow_blank=True) for name in columns])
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
    if not table.has("sigma") and (diagonal == 1).all():
        for heading in (each for each in table.headings if "." not in each and not same_name(each, COLUMNS)):
            raise InputError(
                f"{path}: the matrix looks like correlations, and column {excerpt(heading)} is not known. "
                "If it holds the sigmas, head it 'sigma'. Otherwise remove it."
            )
    correlation = np.nan_to_num(matrix) / np.outer(np.sqrt(diagonal), np.sqrt(diagonal))
    row, column = divmod(int(np.argmax(np.abs(correlation - correlation.T))), len(correlation))
    if abs(correlation[row, column] - correlation[column, row]) > _SYMMETRY:
        raise InputError(
            f"{path}: the matrix is not symmetric at {names[row]} and {names[column]}. Correct it, or leave half blank."
        )
    correlation = (correlation + correlation.T) / 2
    try:
        sqrt_correlation(names, correlation, rounding=0.0)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return sigmas, correlation

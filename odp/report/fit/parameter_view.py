"""The parameters that a reader can sort and filter, with their correlations: what templates/parameters.js is given."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from odp.core.arrays import Floats, Ints
from odp.core.records import Record
from odp.report.fit import tables
from odp.report.render.interactive import Packed
from odp.report.render.page import Item, View
from odp.solutions.solution import Solution, estimate_of

_MOST_CORRELATIONS = 100_000
_FEWEST_PARTNERS = 14
_ROWS_AT_ONCE = 500
_HINT = (
    "Click a heading to sort, and a row for its correlations: orange is +1, and blue −1. Sigma kept is the estimate's "
    "sigma over the a priori's. Moved and Error sort by their size."
)


class _Row(NamedTuple):
    group: str
    cells: list[str]
    keys: list[float | None]
    """What each column sorts by. None for text."""


@dataclass(frozen=True, kw_only=True)
class _Content(Record):
    columns: list[str]
    rows: list[_Row]
    first: int
    """The row whose correlations are shown at first."""
    partners: Packed
    correlations: Packed


def parameter_view(solution: Solution, fallback: Sequence[Item]) -> View | None:
    summary, estimate = solution.result, estimate_of(solution)
    columns = {name: column for column, name in enumerate(estimate.parameters.names)}
    if not (shown := [each for each in tables.components(summary) if each.name in columns]):
        return None
    table, rows = tables.parameter_table("", shown), []
    for each, written in zip(shown, table.rows, strict=True):
        kept, cells = each.sigma / each.prior_sigma, list(map(str, written))
        error = None if each.truth is None or not each.sigma else abs(each.value - each.truth) / each.sigma
        keys = [None, each.prior, each.value, None, kept, abs(each.moved_sigmas), each.truth, error]
        finite = [key if key is not None and np.isfinite(key) else None for key in keys[: len(cells) + 1]]
        rows.append(_Row(each.group, [*cells[:4], f"{100 * kept:.3g} %", *cells[4:]], finite))
    partners, correlations = strongest_correlations(estimate.sqrt_covariance[[columns[each.name] for each in shown]])
    content = _Content(
        columns=[*table.columns[:4], "Sigma kept", *table.columns[4:]],
        rows=rows,
        first=shown.index(notable[0]) if (notable := tables.notable(summary, 1)) and notable[0] in shown else 0,
        partners=Packed.of(partners, "uint32"),
        correlations=Packed.of(correlations, "float32"),
    )
    return View("parameters", content, _HINT, fallback)


def strongest_correlations(sqrt_covariance: Floats) -> tuple[Ints, Floats]:
    """For each row, the others and its correlations with them, the strongest first. Of many rows, only the first."""
    count = len(sqrt_covariance)
    kept = min(count - 1, max(_FEWEST_PARTNERS, _MOST_CORRELATIONS // count))
    sigmas = np.linalg.norm(sqrt_covariance, axis=1, keepdims=True)
    scaled = (sqrt_covariance / np.where(sigmas > 0, sigmas, 1.0)).astype(np.float32)
    partners, correlations = np.empty((count, kept), np.int64), np.empty((count, kept))
    for first in range(0, count, _ROWS_AT_ONCE):
        rows = np.arange(first, min(first + _ROWS_AT_ONCE, count))
        block = scaled[rows] @ scaled.T
        weakness = -np.abs(block)
        weakness[rows - first, rows] = np.inf
        partners[rows] = np.argsort(weakness, axis=1)[:, :kept]
        correlations[rows] = np.take_along_axis(block, partners[rows], axis=1)
    return partners, np.clip(correlations, -1.0, 1.0)

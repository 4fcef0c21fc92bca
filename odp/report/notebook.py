"""Results as HTML for Jupyter: the tables that the commands print, and the main plots. Every text is escaped."""

import base64
import dataclasses
from collections.abc import Iterator, Mapping
from functools import singledispatch
from html import escape

import numpy as np

from odp.core.epochs import format_time
from odp.core.interop.units import split_unit
from odp.maneuvers.results import ManeuverDesign
from odp.report.fit.sections import bplane_of
from odp.report.fit.tables import fit_tables, target_tables
from odp.report.fit.verdict import remedy_items, verdict_line
from odp.report.navigation import maneuver
from odp.report.render.page import Code, Item, Notice, Plot, ReportTable
from odp.report.render.style import png_bytes
from odp.report.render.wording import run_name, with_sigma
from odp.report.studies.comparison import comparison_tables
from odp.report.studies.covariance import covariance_tables
from odp.report.studies.tables import Study
from odp.results.parts.estimated import Estimated
from odp.results.types import FitSummary
from odp.studies.comparison_results import Comparison
from odp.studies.covariance_results import CovarianceResult
from odp.studies.results import StudyResult

_MOST_ROWS, _MOST_COLUMNS = 40, 12


def as_html(result: object) -> str:
    """Of a typed result, or of what holds one as its `result`."""
    return f"<div>{''.join(map(_html, _items(getattr(result, 'result', result))))}</div>"


def _html(item: Item) -> str:
    if isinstance(item, ReportTable):
        head = "".join(f"<th>{escape(name)}</th>" for name in item.columns)
        rows = "".join(f"<tr>{''.join(f'<td>{escape(str(cell))}</td>' for cell in row)}</tr>" for row in item.rows)
        table = f"<table><thead><tr>{head}</tr></thead><tbody>{rows}</tbody></table><small>{escape(item.note)}</small>"
        opened, title = " open" * (not item.folded), f"<summary><b>{escape(item.title)}</b></summary>"
        return f"<details{opened}>{title}{table}</details>" if item.rows else ""
    if isinstance(item, Plot):
        source = base64.b64encode(png_bytes(item.figure)).decode()
        return f'<img alt="{escape(item.name)}" style="max-width: 100%" src="data:image/png;base64,{source}">'
    if isinstance(item, Notice):
        colour = "#b42318" if item.warning else "#0067a1"
        return f'<p style="border-left: 4px solid {colour}; padding-left: .6em">{escape(item.text)}</p>'
    return f"<pre>{escape(item.text)}</pre>" if isinstance(item, Code) else f"<p>{escape(str(item))}</p>"


def _warnings(texts: list[str]) -> list[Item]:
    return [Notice(text, warning=True) for text in texts]


@singledispatch
def _items(result: object) -> list[Item]:
    """Any result: a table of its plain fields, and a folded one for each list or dict of results."""
    fields = _fields(result)
    tables = [table for name, value in fields.items() if (table := _listing(name, value))]
    own = [[*split_unit(name), _cell(name, value)] for name, value in _flat(fields)]
    rows = [[name, value, unit.removesuffix(" s") if unit == "TDB s" else unit] for name, unit, value in own]
    return [ReportTable(type(result).__name__, ["", "Value", "Unit"], rows), *tables]


@_items.register
def _(summary: FitSummary) -> list[Item]:
    lead = Notice(f"{run_name(summary)}. {verdict_line(summary)}", warning=not summary.trusted)
    tables = [*(dataclasses.replace(each, folded=True) for each in fit_tables(summary)), *target_tables(summary)]
    plots = [Plot(f"bplane-{name}", bplane_of(summary, name)) for name in summary.targets]
    return [lead, *_warnings(summary.warnings), *remedy_items(summary), *tables, *plots]


@_items.register
def _(design: ManeuverDesign) -> list[Item]:
    return [*_warnings(design.warnings), *maneuver.terminal_items(design)]


@_items.register
def _(results: StudyResult) -> list[Item]:
    view = Study(results)
    return [*_warnings(view.warnings()), *view.tables(view.numbers_named([]), _MOST_ROWS)]


@_items.register
def _(results: Comparison) -> list[Item]:
    return [*_warnings(results.warnings), *comparison_tables(results)]


@_items.register
def _(results: CovarianceResult) -> list[Item]:
    return [*_warnings(results.warnings), *covariance_tables(results)]


def _fields(value: object) -> dict[str, object]:
    """None for what is shown in one cell."""
    if dataclasses.is_dataclass(value):
        return {each.name: getattr(value, each.name) for each in dataclasses.fields(value) if each.repr}
    return dict(value._asdict()) if hasattr(value, "_asdict") else {}


def _members(value: object) -> dict[object, object]:
    """The results in a list or dict of them."""
    members = value if isinstance(value, Mapping) else dict(enumerate(value)) if isinstance(value, list) else {}
    return dict(members) if all(map(_fields, members.values())) else {}


def _flat(fields: Mapping[str, object], prefix: str = "") -> Iterator[tuple[str, object]]:
    for name, value in fields.items():
        if _fields(value) and not isinstance(value, Estimated):
            yield from _flat(_fields(value), f"{prefix}{name}.")
        elif value is not None and not _members(value) and name != "format":
            yield prefix + name, value


def _listing(title: str, value: object) -> ReportTable | None:
    members = _members(value)
    rows = {key: dict(_flat(_fields(each))) for key, each in list(members.items())[:_MOST_ROWS]}
    if not (names := list(dict.fromkeys(name for row in rows.values() for name in row))[:_MOST_COLUMNS]):
        return None
    cells = [[key, *(_cell(name, row.get(name, "")) for name in names)] for key, row in rows.items()]
    note = f"The first {len(rows)} of {len(members)}." * (len(rows) < len(members))
    return ReportTable(title, ["", *names], cells, note, folded=len(rows) > 10)


def _cell(name: str, value: object) -> str:
    if isinstance(value, Estimated):
        is_time = name.endswith("tdb_s")
        return f"{format_time(value.value)} ± {value.sigma:.2g} s" if is_time else with_sigma(value.value, value.sigma)
    if isinstance(value, float):
        return format_time(value) if name.endswith("tdb_s") and np.isfinite(value) else f"{value:.7g}"
    if isinstance(value, Mapping):
        return _shortened([f"{key}: {_cell(name, each)}" for key, each in list(value.items())[:7]], len(value))
    if isinstance(value, list | tuple | np.ndarray):
        return f"[{_shortened([_cell(name, each) for each in value[:7]], len(value))}]"
    return str(value)


def _shortened(texts: list[str], count: int) -> str:
    return ", ".join(texts if count <= 6 else [*texts[:3], f"… {count} in all"])

"""What the navigation commands' folders and pages have in common."""

import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from odp.core.arrays import Floats
from odp.core.epochs import calendar_ns_from_tai_ns, format_time, tai_ns_from_tdb_s
from odp.core.errors import InputError
from odp.core.folders import staged
from odp.core.records import Record
from odp.report.render.page import Section, write_page
from odp.report.render.wording import caveats

_PAGE = "report.html"
_OWNERS = ("summary", "study", "geometry", "pointing", "deltav", "tour")
"""The JSON files whose page has that one name."""


class Reported(Protocol):
    @property
    def warnings(self) -> list[str]: ...

    @property
    def notes(self) -> list[str]: ...

    def to_json(self) -> Any: ...


def write_json(result: Record | Reported, path: Path) -> None:
    path.write_text(json.dumps(result.to_json(), indent=2) + "\n", encoding="utf-8")


def check_folder(folder: Path, name: str) -> None:
    """Refuse a folder whose report.html is another command's."""
    for other in _OWNERS:
        if other != name and (folder / f"{other}.json").is_file() and (folder / _PAGE).is_file():
            raise InputError(f"{folder}: holds {other}.json, whose {_PAGE} would be replaced. Choose another --out.")


def write_result(
    result: Reported,
    folder: Path,
    name: str,
    title: str,
    sections: Iterable[Section | None],
    subtitle: str = "",
    headlines: Sequence[tuple[str, str]] = (),
) -> None:
    """Write NAME.json, report.html and its plots: all of them, or none."""
    check_folder(folder, name)
    with staged(folder) as scratch:
        write_json(result, scratch / f"{name}.json")
        write_page(
            scratch / _PAGE,
            title,
            sections,
            subtitle=subtitle,
            flags=caveats(result),
            warnings=result.warnings,
            notes=result.notes,
            headlines=headlines,
        )


def utc(tdb_s: float) -> str:
    """Like `2005-09-07 08:11:58`."""
    return format_time(tdb_s, "UTC", 0)[:19].replace("T", " ")


def dates(tdb_s: Floats | Sequence[float], panel: Any = None) -> np.ndarray:
    """As UTC dates for a plot. A panel that is given gets an axis of dates."""
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    if panel is not None:
        locator = AutoDateLocator()  # type: ignore[no-untyped-call]
        panel.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    calendar_ns = calendar_ns_from_tai_ns(tai_ns_from_tdb_s(np.asarray(tdb_s, dtype=float)))
    return np.datetime64("2000-01-01T12:00", "ns") + calendar_ns.astype("m8[ns]")


def plain_log_ticks(axis: Any) -> None:
    """Label a logarithmic axis as 0.1, 0.3, 1, and not in powers of ten."""
    from matplotlib.ticker import LogLocator, NullLocator

    if axis.get_scale() == "log":
        decades = np.ptp(np.log10(axis.get_view_interval()))
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if decades < 2 else (1, 3) if decades < 4 else (1,)))
        axis.set_major_formatter("{x:,g}")
        axis.set_minor_locator(NullLocator())

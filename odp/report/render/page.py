"""The parts of a report, and the one self-contained HTML page that they make. Every text here is plain text."""

import base64
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from odp.core.records import Record

_NUMERIC = re.compile(r"[-+−(<>≤≥]?\.?\d(?!\d{3}-\d\d-).*|")


@dataclass(frozen=True)
class Table:
    """For the page and the terminal alike. Format numbers first: see `odp.report.render.wording`."""

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[object]]
    note: str = ""
    folded: bool = False
    """On the page, show only the title until it is clicked."""

    @property
    def numeric(self) -> list[bool]:
        """Which columns hold only numbers, and so are set to the right."""
        return [all(_NUMERIC.fullmatch(str(row[i])) for row in self.rows) for i in range(len(self.columns))]


@dataclass(frozen=True)
class View:
    """A part of the page that a reader works in."""

    script: str
    """The name of the script in templates/ that draws it."""
    content: "Record"
    hint: str
    """How to work it."""
    fallback: "Sequence[Item]" = ()
    """What a browser shows that runs no scripts."""


@dataclass(frozen=True)
class Plot:
    name: str
    """Of its file, without the ending."""
    figure: "Figure"
    caption: str = ""
    view: View | None = None
    """What takes the figure's place on a screen."""

    @property
    def file_name(self) -> str:
        return safe_name(self.name) + ".png"


@dataclass(frozen=True)
class Code:
    """Lines to copy, such as an arc file's."""

    text: str


@dataclass(frozen=True)
class Notice:
    """A paragraph that stands out."""

    text: str
    warning: bool = False


Item = str | Table | Plot | View | Code | Notice
"""A `str` is a paragraph."""


@dataclass(frozen=True)
class Section:
    title: str
    items: Sequence[Item]


def safe_name(name: str) -> str:
    """A user's name as a file's: it cannot lead out of its folder, on any system."""
    return re.sub(r"[^\w+=,-]+", "_", name).strip("_")[:100] or "unnamed"


def write_page(
    path: Path,
    title: str,
    sections: Iterable[Section | None],
    *,
    subtitle: str = "",
    flags: Sequence[str] = (),
    verdict: Notice | None = None,
    warnings: Sequence[str] = (),
    notes: Sequence[str] = (),
    headlines: Sequence[tuple[str, str]] = (),
) -> list[str]:
    """Write the page, and each plot as a PNG beside it; give the plots' file names. Write into a `staged` folder.

    `flags` are badges by the title: `wording.caveats(summary)`. `headlines` are (label, figure) cards under it.
    """
    import jinja2

    from odp.report.render.interactive import content_text, scripts_for
    from odp.report.render.style import save_figure

    shown = [section for section in sections if section is not None]
    names: list[str] = []
    images = {}
    items = [item for section in shown for item in section.items]
    views = [view for item in items if isinstance(view := item.view if isinstance(item, Plot) else item, View)]
    for plot in (item for item in items if isinstance(item, Plot)):
        name = plot.file_name
        if name.casefold() in map(str.casefold, names):
            name = name.replace(".png", f"-{len(names)}.png")
        save_figure(plot.figure, path.with_name(name))
        names.append(name)
        images[id(plot)] = base64.b64encode(path.with_name(name).read_bytes()).decode()
    pages = jinja2.Environment(
        loader=jinja2.PackageLoader("odp.report"), autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    text = pages.get_template("page.html").render(
        title=title,
        subtitle=subtitle,
        flags=flags,
        verdict=verdict,
        notices=[Notice(each, warning=True) for each in warnings] + [Notice(each) for each in notes],
        headlines=headlines,
        sections=shown,
        scripts=scripts_for(view.script for view in views) if views else None,
        content_text=content_text,
        kind=lambda item: "str" if isinstance(item, str) else type(item).__name__,
        image=lambda plot: images[id(plot)],
    )
    path.write_text(text, encoding="utf-8", errors="replace")
    return names

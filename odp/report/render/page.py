"""The parts of a report, and the one self-contained HTML page that they make. Every text here is plain text."""

import base64
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import jinja2
    from matplotlib.figure import Figure

    from odp.core.records import Record

_NUMERIC = re.compile(r"[-+−(<>≤≥]?\.?\d(?!\d{3}-\d\d-).*|")


@dataclass(frozen=True)
class ReportTable:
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
    drawing: "Figure | partial[Figure]"
    """The figure; or a call that makes it from plain data, which another process can then do."""
    caption: str = ""
    view: View | None = None
    """What takes the figure's place on a screen."""

    @cached_property
    def figure(self) -> "Figure":
        return self.drawing() if isinstance(self.drawing, partial) else self.drawing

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


Item = str | ReportTable | Plot | View | Code | Notice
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
    meanwhile: Callable[[], None] = lambda: None,
) -> list[str]:
    """Write the page, and each plot as a PNG beside it; give the plots' file names. Write into a `staged` folder.

    `flags` are badges by the title: `wording.caveats(summary)`. `headlines` are (label, figure) cards under it.
    `meanwhile` is other work, to be done while the plots are drawn.
    """
    from odp.report.render.interactive import content_text, scripts_for
    from odp.report.render.plot_workers import saving_plots

    shown: list[Section] = []
    names: dict[int, str] = {}
    with saving_plots() as save:
        for section in filter(None, sections):  # one's plots are drawn while the next is made
            shown.append(section)
            for plot in (item for item in section.items if isinstance(item, Plot)):
                name = plot.file_name
                if name.casefold() in map(str.casefold, names.values()):
                    name = name.replace(".png", f"-{len(names)}.png")
                names[id(plot)] = name
                save(plot, path.with_name(name))
        meanwhile()
        items = (item.view if isinstance(item, Plot) else item for section in shown for item in section.items)
        views = [item.script for item in items if isinstance(item, View)]
        scripts, template = scripts_for(views) if views else None, _template()
    text = template.render(
        title=title,
        subtitle=subtitle,
        flags=flags,
        verdict=verdict,
        notices=[Notice(each, warning=True) for each in warnings] + [Notice(each) for each in notes],
        headlines=headlines,
        sections=shown,
        scripts=scripts,
        content_text=content_text,
        kind=lambda item: "str" if isinstance(item, str) else type(item).__name__,
        image=lambda plot: base64.b64encode(path.with_name(names[id(plot)]).read_bytes()).decode(),
    )
    path.write_text(text, encoding="utf-8", errors="replace")
    return list(names.values())


@cache
def _template() -> "jinja2.Template":
    import jinja2

    loader = jinja2.PackageLoader("odp.report")
    return jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True).get_template(
        "page.html"
    )

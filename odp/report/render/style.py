"""The look of every plot. matplotlib is imported only to draw, since `odp run` leaves that to other processes."""

import io
import warnings
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypedDict

from odp.core.errors import InputError
from odp.report.render.wording import Titled, printable, run_name

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7a5195", "#666666")
"""Mostly Okabe and Ito's, which colour-blind readers can tell apart."""
MARKERS = ("o", "s", "^", "D", "v", "P", "<", ">", "h")
INK, GREY, PALE, ALERT = "#1c2128", "#6e7781", "#e6e9ed", "#b42318"


class Style(TypedDict, total=False):
    """How a line or its markers are drawn, as keywords for matplotlib."""

    color: str
    linestyle: Any
    linewidth: float
    marker: Any
    markersize: float
    markeredgewidth: float
    mew: float
    label: str
    zorder: float


TRUTH: Style = {"color": INK, "linestyle": ":", "linewidth": 1.6, "label": "truth", "zorder": 5}
FORMATS = ("png", "svg", "pdf")

_STYLE: Any = {
    "font.size": 9.5,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.prop_cycle": f"cycler(color={list(COLOURS)})",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": PALE,
    "grid.linewidth": 0.7,
    "lines.linewidth": 1.3,
    "lines.markersize": 4,
    "legend.frameon": False,
    "legend.fontsize": 9,
}
_SAVING: Any = {**_STYLE, "pdf.fonttype": 42, "svg.hashsalt": "odp"}


def plain(text: object) -> str:
    """A user's text, so that a plot shows it as it is. Pass every name from a file through this, once."""
    shown = printable(str(text)).replace("$", r"\$")
    # A legend drops a label that starts with an underscore.
    return "\N{ZERO WIDTH SPACE}" + shown if shown.startswith("_") else shown


def titled(result: Titled, what: str) -> str:
    """A result's title: the arc, its case, and whether it is simulated or did not converge."""
    return run_name(result, what)


def png_bytes(figure: "Figure", dpi: int = 100) -> bytes:
    import matplotlib

    with matplotlib.rc_context(_SAVING):
        figure.savefig(buffer := io.BytesIO(), format="png", dpi=dpi, facecolor="white")
    return buffer.getvalue()


def new_figure(
    title: str,
    rows: int = 1,
    columns: int = 1,
    *,
    size: tuple[float, float] | None = None,
    by_hand: bool = False,
    **subplots: Any,
) -> "tuple[Figure, list[Any]]":
    """A figure and its panels, row by row. The title is made `plain` here. The size is in inches.

    With `by_hand` the caller places the panels, which halves the time to draw.
    Other keywords go to `Figure.subplots`. The user's own matplotlib settings are left as they were.
    """
    import matplotlib
    from matplotlib.figure import Figure

    with matplotlib.rc_context(_STYLE):
        figure = Figure(figsize=size or (9.0, 1.6 + 2.2 * rows), layout=None if by_hand else "constrained")
        top = 1 - 0.08 / figure.get_figheight()
        figure.suptitle(
            plain(title),
            x=0.01,
            **({"y": top} if by_hand else {}),
            ha="left",
            fontsize=11.5,
            fontweight="bold",
            color=INK,
        )
        panels = list(figure.subplots(rows, columns, squeeze=False, **subplots).flat)
    # Jupyter then shows it, whether or not pyplot is in use.
    figure._repr_png_ = partial(png_bytes, figure)  # type: ignore[attr-defined]
    for panel in panels:
        panel.tick_params(labelsize=9, color=GREY, grid_color=PALE, grid_linewidth=0.7)
    return figure, panels


def legend_beside(panel: Any, **options: Any) -> None:
    panel.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=9, **options)


def save_figure(figure: "Figure", path: Path, dpi: int = 130) -> None:
    """Write a PNG, SVG or PDF, as the name ends. Write into a `staged` folder."""
    import matplotlib

    if (kind := path.suffix[1:].lower()) not in FORMATS:
        raise InputError(f"{path.name}: a plot is written as PNG, SVG or PDF. End the name with one of those.")
    with matplotlib.rc_context(_SAVING), warnings.catch_warnings():
        # A letter that the font lacks is drawn as a box. The page's own text has it.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        signed = {"Software" if kind == "png" else "Creator": "odp"}
        quick: Any = {"pil_kwargs": {"compress_level": 3}} if kind == "png" else {}  # half the time, a tenth larger
        if layout := figure.get_layout_engine():  # laid out once and for all, or else savefig draws it twice
            figure.set_dpi(dpi)
            layout.execute(figure)
            figure.set_layout_engine(None)
        figure.savefig(path, format=kind, dpi=dpi, facecolor="white", metadata=signed, **quick)

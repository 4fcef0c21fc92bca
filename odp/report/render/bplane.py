"""The B-plane as navigators draw it: B·T to the right, B·R down, at equal scales."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from odp.core.arrays import Floats
from odp.core.epochs import format_time
from odp.core.maths.conics import ellipse_axes
from odp.report.render.style import ALERT, COLOURS, GREY, INK, MARKERS, Style, new_figure, plain
from odp.report.render.wording import to_sigma
from odp.results.parts.estimated import Estimated
from odp.results.types import BPlaneResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BODY = "#e3c598"
_MOST_TAGGED = 6
_TOO_SMALL = 0.06
"""An ellipse under this part of a panel's half-width gets a closer view."""
_WIDTH_IN, _TITLE_IN, _ROW_IN, _SIDE_IN = 10.2, 0.38, 4.12, 3.25
_DIGIT_IN = 0.08


class Disc(NamedTuple):
    """The body, as the B-plane shows it."""

    body: str
    radius_km: float
    impact_radius_km: float

    @classmethod
    def of(cls, target: BPlaneResult) -> "Disc":
        return cls(target.body, target.radius_km, target.impact_radius_km)


@dataclass(frozen=True)
class Point:
    label: str
    b_dot_t_km: float
    b_dot_r_km: float
    tdb_s: float | None = None
    """Its time: of closest approach, unless the figure's `time_name` says otherwise."""
    covariance: Floats | None = None
    """Of B·T, B·R and, if it is 3 by 3, that time."""
    altitude_km: Estimated | None = None

    @classmethod
    def of(cls, label: str, target: BPlaneResult) -> "Point":
        covariance = np.diag([0.0, 0.0, target.tca_tdb_s.sigma**2])
        covariance[:2, :2] = target.covariance[:2, :2]
        return cls(
            label,
            target.b_dot_t_km.value,
            target.b_dot_r_km.value,
            target.tca_tdb_s.value,
            covariance,
            target.altitude_km,
        )

    @classmethod
    def truth_of(cls, target: BPlaneResult) -> "Point | None":
        b_dot_t, b_dot_r = target.b_dot_t_km.known_truth, target.b_dot_r_km.known_truth
        if b_dot_t is None or b_dot_r is None:
            return None
        return cls("truth", b_dot_t, b_dot_r, target.tca_tdb_s.known_truth)

    @classmethod
    def aim_in(cls, target: BPlaneResult) -> "Point | None":
        aim = target.aim
        return None if aim is None else cls("aim point", aim.b_dot_t_km, aim.b_dot_r_km, aim.tca_tdb_s)

    @property
    def place_km(self) -> Floats:
        return np.array([self.b_dot_t_km, self.b_dot_r_km])

    @property
    def sigmas(self) -> Floats:
        """Of B·T, B·R and the time; 0 where there is none."""
        known = np.empty(0) if self.covariance is None else np.sqrt(np.diag(self.covariance))[:3]
        return np.pad(known, (0, 3 - len(known)))


class _Drawn(NamedTuple):
    point: Point
    style: Style


class _View(NamedTuple):
    """A square that holds some ellipses."""

    drawn: Sequence[_Drawn]
    samples: Floats
    centre_km: Floats
    half_km: float

    @classmethod
    def around(cls, drawn: Sequence[_Drawn], samples: Floats, sigmas: float) -> "_View":
        corners = [each.point.place_km + side * sigmas * each.point.sigmas[:2] for each in drawn for side in (-1, 1)]
        reach = np.vstack([*corners, samples[:, :2]])
        half_km = 0.68 * float(np.ptp(reach, axis=0).max()) or 1.0
        return cls(drawn, samples, (reach.max(axis=0) + reach.min(axis=0)) / 2, half_km)


def bplane_figure(
    title: str,
    disc: Disc,
    points: Sequence[Point],
    *,
    aim: Point | None = None,
    truth: Point | None = None,
    scatter: Floats | None = None,
    scatter_label: str = "samples",
    sigmas: float = 1.0,
    time_name: str = "Closest approach",
) -> "Figure":
    """The whole plane, a zoomed panel, and the times. Labels and the title are made `plain` here.

    `scatter` has rows of B·T, B·R and, optionally, the time. Ellipses and bars are drawn at `sigmas`.
    """
    drawn = [
        _Drawn(point, {"color": COLOURS[i % len(COLOURS)], "marker": MARKERS[i % len(MARKERS)], "markersize": 4.5})
        for i, point in enumerate(points)
    ]
    drawn += [_Drawn(aim, {"color": INK, "marker": "+", "markersize": 12, "markeredgewidth": 1.4})] if aim else []
    drawn += [_Drawn(truth, {"color": INK, "marker": "*", "markersize": 9, "markeredgewidth": 0})] if truth else []
    samples = np.empty((0, 2)) if scatter is None else np.asarray(scatter)
    views = _views(drawn, samples, sigmas)
    handles = _legend(drawn, disc, sigmas, scatter_label if len(samples) else None, narrow=len(views) > 1)
    longest = max(len(str(handle.get_label())) for handle in handles)
    columns = 1 if len(views) > 1 or longest > 72 else 2
    legend_in = 0.2 * sum(str(each.get_label()).count("\n") + 1 for each in handles) / columns + 0.25
    height_in = _TITLE_IN + _ROW_IN + max(legend_in, _ROW_IN * (len(views) - 1))
    figure, (whole, *panels) = new_figure(title, 1, 1 + 2 * len(views), size=(_WIDTH_IN, height_in), by_hand=True)
    _place(whole, 0, 0.85, _SIDE_IN)
    _draw_whole(whole, disc, drawn, samples, sigmas, views[0])
    outer = whole
    for row, (view, plane, times) in enumerate(zip(views, panels[::2], panels[1::2], strict=True)):
        _place(plane, row, 5.1, _SIDE_IN)
        _place(times, row, 8.5, 0.62)
        _draw_plane(plane, disc, drawn, samples, sigmas)
        _frame(plane, view.centre_km, view.half_km, f"{'Closer' if row else 'Zoomed'}, with {sigmas:g}σ ellipses")
        box_km = max(view.half_km, 0.025 * np.ptp(outer.get_xlim())) * np.array(
            [[-1, 1, 1, -1, -1], [-1, -1, 1, 1, -1]]
        )
        outer.plot(*(view.centre_km[:, None] + box_km), color=GREY, linewidth=0.8)
        if len(view.drawn) <= _MOST_TAGGED:
            _tag(plane, view, sigmas, views[row + 1].drawn if row + 1 < len(views) else [])
        _draw_times(times, view, sigmas, time_name)
        outer = plane
    corner = 0.02 if len(views) > 1 else 0.07, 1 - (_TITLE_IN + _ROW_IN) / height_in
    figure.legend(handles=handles, loc="upper left", bbox_to_anchor=corner, ncols=columns, frameon=False, fontsize=9)
    return figure


def _place(panel: Any, row: int, left_in: float, across_in: float) -> None:
    height_in = panel.figure.get_figheight()
    bottom_in = height_in - _TITLE_IN - _ROW_IN * (row + 1) + 0.55
    panel.set_position([left_in / _WIDTH_IN, bottom_in / height_in, across_in / _WIDTH_IN, _SIDE_IN / height_in])
    panel.spines[:].set_visible(True)


def _views(drawn: Sequence[_Drawn], samples: Floats, sigmas: float) -> list[_View]:
    """One view of everything; and where some ellipses are too small to see in it, a closer one of those."""
    views = [_View.around(drawn, samples, sigmas)]
    limit_km = _TOO_SMALL * views[0].half_km
    small = [each for each in drawn if 0 < sigmas * each.point.sigmas[:2].max() < limit_km]
    if small:
        least = min(small, key=lambda each: each.point.sigmas[:2].max()).point
        reach_km = min(25 * sigmas * least.sigmas[:2].max(), 4 * limit_km)
        near = [
            each
            for each in drawn
            if np.abs(each.point.place_km - least.place_km).max() + sigmas * each.point.sigmas[:2].max() < reach_km
        ]
        views.append(_View.around(near, samples[:0], sigmas))
    return views


def _draw_whole(panel: Any, disc: Disc, drawn: Sequence[_Drawn], samples: Floats, sigmas: float, view: _View) -> None:
    _draw_plane(panel, disc, drawn, samples, sigmas)
    reach = np.vstack(
        [view.centre_km + np.array([[-1], [1]]) * view.half_km, np.outer([-1, 1], [disc.impact_radius_km] * 2)]
    )
    _frame(panel, (reach.max(axis=0) + reach.min(axis=0)) / 2, 0.58 * np.ptp(reach, axis=0).max(), "The whole plane")
    share = disc.radius_km / np.ptp(panel.get_xlim())
    place_km = 0.0 if share > 0.12 else disc.impact_radius_km + 0.04 * np.ptp(panel.get_xlim())
    panel.text(0, place_km, plain(disc.body.capitalize()), ha="center", va="center", color=INK)


def _frame(panel: Any, centre_km: Floats, half_km: float, title: str) -> None:
    (t_km, r_km) = centre_km
    panel.set(xlim=(t_km - half_km, t_km + half_km), ylim=(r_km + half_km, r_km - half_km), aspect="equal")
    panel.set(xlabel="B·T (km)", ylabel="B·R (km)")
    panel.set_title(title, loc="left", fontsize=10)
    step_km = _tick_step_km(abs(t_km) + half_km, half_km)
    for axis, middle_km in ((panel.xaxis, t_km), (panel.yaxis, r_km)):
        axis.set_ticks(step_km * np.arange(np.ceil((middle_km - half_km) / step_km), (middle_km + half_km) / step_km))
    panel.ticklabel_format(useOffset=False, style="plain")


def _tick_step_km(largest_km: float, half_km: float) -> float:
    """The finest round step whose labels, written in full, do not touch."""
    power = int(np.floor(np.log10(half_km)))
    for step_km, decimals in ((size * 10.0**each, max(0, -each)) for each in (power - 1, power) for size in (1, 2, 5)):
        if step_km / (2 * half_km) * _SIDE_IN > max(0.45, _DIGIT_IN * (len(f"{-largest_km:.{decimals}f}") + 1)):
            return step_km
    return 10.0 ** (power + 1)


def _draw_plane(panel: Any, disc: Disc, drawn: Sequence[_Drawn], samples: Floats, sigmas: float) -> None:
    from matplotlib.patches import Circle, Ellipse

    panel.add_artist(Circle((0, 0), disc.radius_km, facecolor=_BODY, edgecolor="none"))
    angles = np.linspace(0, 2 * np.pi, 1441)
    panel.plot(*disc.impact_radius_km * np.array([np.cos(angles), np.sin(angles)]), color=ALERT, ls="--", lw=0.9)
    panel.plot(*samples[:, :2].T, ".", color=GREY, markersize=3, markeredgewidth=0, alpha=0.6)
    for point, style in drawn:
        if point.covariance is not None:
            major_km, minor_km, theta_deg = ellipse_axes(point.covariance)
            shape = (point.b_dot_t_km, point.b_dot_r_km), 2 * sigmas * major_km, 2 * sigmas * minor_km
            colour = style["color"]
            panel.add_artist(
                Ellipse(*shape, angle=theta_deg, facecolor=(colour, 0.1), edgecolor=colour, linewidth=1.3, zorder=3)
            )
        panel.plot(*point.place_km, linestyle="none", zorder=4, **style)


def _tag(panel: Any, view: _View, sigmas: float, named_closer: Sequence[_Drawn]) -> None:
    """Name each point, at the free place on its ellipse that lies farthest from the other names and points."""
    drawn, _, centre_km, half_km = view
    turns = np.linspace(0, 2 * np.pi, 24, endpoint=False) - np.pi / 4
    circle = np.column_stack([np.cos(turns), np.sin(turns)])
    taken = [(each.point.place_km - centre_km) / half_km for each in drawn]
    for point, style in drawn:
        if any(point is each.point for each in named_closer):
            continue
        name = point.label.split(" (")[0]
        name = name if len(name) <= 24 else name[:23] + "…"
        spread = np.zeros((2, 2)) if point.covariance is None else np.asarray(point.covariance)[:2, :2]
        # Where the ellipse's outward normal is each direction of the circle.
        edges = circle @ spread / np.sqrt(np.sum(circle @ spread * circle, axis=1, keepdims=True) + 1e-300)
        anchors = (point.place_km + sigmas * edges - centre_km) / half_km
        size = np.array([0.022 * len(name) + 0.01, 0.045])
        middles = anchors + circle * 0.05 + circle / np.abs(circle).max(axis=1, keepdims=True) * size
        room = np.min([np.max(np.abs(middles - other) - size, axis=1) for other in taken], axis=0)
        best = np.argmax(np.minimum(room, 0.2) - 10 * np.maximum(np.abs(middles) + size - 0.98, 0).sum(axis=1))
        taken += [middles[best] + [side * size[0], 0] for side in (-1, -0.5, 0, 0.5, 1)]
        place_km = centre_km + half_km * middles[best]
        panel.text(*place_km, plain(name), color=style["color"], ha="center", va="center", fontsize=8.5, zorder=6)


def _draw_times(panel: Any, view: _View, sigmas: float, name: str) -> None:
    from matplotlib.ticker import MaxNLocator

    timed, samples = [each for each in view.drawn if each.point.tdb_s is not None], view.samples
    if not timed:
        panel.set_visible(False)
        return
    first = timed[0].point
    size_s = max(abs((each.point.tdb_s or 0.0) - (first.tdb_s or 0.0)) + each.point.sigmas[2] for each in timed)
    decimals = 3 if size_s < 0.05 else 0
    origin_s, (unit, per_s) = round(first.tdb_s or 0.0, decimals), ("ms", 1e3) if decimals else ("s", 1.0)
    for place, (point, style) in enumerate(timed):
        offset, bar = per_s * ((point.tdb_s or 0.0) - origin_s), per_s * sigmas * point.sigmas[2] or None
        panel.errorbar(place, offset, bar, capsize=3 * bool(bar), ls="none", **style)
    if samples.shape[1] > 2:
        places = np.linspace(-0.5, len(timed) - 0.5, len(samples))
        panel.plot(
            places, per_s * (samples[:, 2] - origin_s), ".", color=GREY, markersize=2.5, mew=0, alpha=0.5, zorder=1
        )
    panel.set(xlim=(-0.7, len(timed) - 0.3), xticks=[])
    panel.margins(y=0.18)
    panel.set_title("Time", loc="left", fontsize=10)
    panel.yaxis.tick_right()
    panel.yaxis.set_label_position("right")
    panel.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    panel.ticklabel_format(axis="y", useOffset=False, style="plain")
    panel.set_ylabel(
        f"{name} ({unit})\nfrom {format_time(origin_s, decimals=decimals).replace('T', ' ', 1)}", fontsize=8.5
    )


def _legend(drawn: Sequence[_Drawn], disc: Disc, sigmas: float, scatter_label: str | None, narrow: bool) -> list[Any]:
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    handles: list[Any] = []
    for point, style in drawn:
        label = point.label if len(point.label) < 56 else f"{point.label[:32]}…{point.label[-22:]}"
        if point.covariance is not None:
            major_km, minor_km, theta_deg = ellipse_axes(point.covariance)
            sizes = " × ".join(to_sigma(sigmas * each, sigmas * each) for each in (major_km, minor_km))
            label += ":\n" if narrow and len(label) > 14 else ": "
            label += f"{sizes} km, θ {theta_deg:.0f}°"
            label += f", ± {to_sigma(*[sigmas * point.sigmas[2]] * 2)} s" if point.sigmas[2] else ""
        shown: Style = {**style, "linestyle": "none" if point.covariance is None else "-", "label": plain(label)}
        handles.append(Line2D([], [], **shown))
    if scatter_label:
        handles.append(Line2D([], [], linestyle="none", marker=".", color=GREY, label=plain(scatter_label)))
    return [
        *handles,
        Patch(color=_BODY, label=plain(f"{disc.body.capitalize()}, radius {disc.radius_km:,.0f} km")),
        Line2D([], [], color=ALERT, ls="--", lw=0.9, label=f"impact radius, {disc.impact_radius_km:,.0f} km"),
    ]

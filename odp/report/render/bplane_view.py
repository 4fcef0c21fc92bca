"""The B-plane of a page: a view to zoom and switch, with the still figure for paper and for a PNG."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from odp.core.arrays import Floats
from odp.core.epochs import format_time
from odp.core.maths.conics import ellipse_axes
from odp.core.records import Record
from odp.report.render.bplane import Disc, Point, bplane_figure
from odp.report.render.page import Plot, View
from odp.report.render.wording import to_sigma, with_sigma

_MOST_SCATTERED = 5000


class Slider(NamedTuple):
    """A swept path, and its values in order."""

    path: str
    values: list[str]


class Switched(NamedTuple):
    """A solution, with the switch and the sliders' values that show it."""

    point: Point
    series: str
    settings: Mapping[str, str]


class _Mark(NamedTuple):
    label: str
    series: str
    steps: list[int | None]
    """Its place on each slider. None where that slider does not apply."""
    marker: str | None
    t_km: float
    r_km: float
    smaa_km: float | None
    smia_km: float | None
    theta_deg: float | None
    figures: list[tuple[str, str]]


@dataclass(frozen=True, kw_only=True)
class _Plane(Record):
    title: str
    body: str
    radius_km: float
    impact_radius_km: float
    sigmas: float
    points: list[_Mark]
    sweeps: Sequence[Slider]
    scatter_km: Floats
    scatter_label: str


def bplane_plot(
    name: str,
    title: str,
    disc: Disc,
    points: Sequence[Point],
    *,
    caption: str = "",
    aim: Point | None = None,
    truth: Point | None = None,
    scatter: Floats | None = None,
    scatter_label: str = "samples",
    sigmas: float = 1.0,
    time_name: str = "Closest approach",
    switched: Sequence[Switched] = (),
    sliders: Sequence[Slider] = (),
) -> Plot:
    """The arguments are those of `bplane_figure`. The view has a switch for each point, or else shows `switched`."""
    solutions = switched or [Switched(point, point.label, {}) for point in points]
    marks = [_mark(each, None, sliders, time_name) for each in solutions]
    for point, marker in ((aim, "cross"), (truth, "star")):
        marks += [_mark(Switched(point, point.label, {}), marker, sliders, time_name)] if point else []
    content = _Plane(
        title=title,
        body=disc.body.capitalize(),
        radius_km=disc.radius_km,
        impact_radius_km=disc.impact_radius_km,
        sigmas=sigmas,
        points=marks,
        sweeps=sliders,
        scatter_km=np.empty((0, 2)) if scatter is None else np.asarray(scatter)[:_MOST_SCATTERED, :2],
        scatter_label=scatter_label,
    )
    figure = partial(
        bplane_figure,
        title,
        disc,
        points,
        aim=aim,
        truth=truth,
        scatter=scatter,
        scatter_label=scatter_label,
        sigmas=sigmas,
        time_name=time_name,
    )
    hint = "Scroll to zoom, drag to pan, and point at a centre for its figures."
    return Plot(name, figure, caption, View("bplane", content, hint))


def _mark(solution: Switched, marker: str | None, sliders: Sequence[Slider], time_name: str) -> _Mark:
    point, series, settings = solution
    t_sigma, r_sigma, time_sigma = point.sigmas.tolist()
    figures = [("B·T", _km(point.b_dot_t_km, t_sigma)), ("B·R", _km(point.b_dot_r_km, r_sigma))]
    if point.altitude_km is not None:
        figures.append(("Altitude", _km(point.altitude_km.value, point.altitude_km.sigma)))
    if point.tdb_s is not None:
        spread = f" ± {to_sigma(time_sigma, time_sigma)} s" * bool(time_sigma)
        decimals = int(np.clip(1 - np.floor(np.log10(time_sigma)), 0, 6)) if time_sigma else 3
        clock = format_time(point.tdb_s, decimals=decimals)[11:].removesuffix(" TDB")
        figures.append((time_name, f"{clock}{spread} TDB"))
    major = minor = theta = None
    if point.covariance is not None:
        major, minor, theta = map(float, ellipse_axes(point.covariance))
        figures.append(("1σ ellipse", f"{to_sigma(major, major)} × {to_sigma(minor, minor)} km, θ {theta:.0f}°"))
    steps = [values.index(settings[path]) if path in settings else None for path, values in sliders]
    return _Mark(point.label, series, steps, marker, point.b_dot_t_km, point.b_dot_r_km, major, minor, theta, figures)


def _km(value: float, sigma: float) -> str:
    return f"{with_sigma(value, sigma)} km" if sigma else f"{value:.4f} km"

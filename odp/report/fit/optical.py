"""The residuals of images, on a run's page."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from odp.catalog.files import built_in
from odp.core.arrays import Floats
from odp.core.constants import DAY_S
from odp.estimation.estimate import Residuals
from odp.report.render.page import Item, Plot, ReportTable, Section
from odp.report.render.style import ALERT, COLOURS, GREY, MARKERS, Style, legend_beside, new_figure, titled
from odp.report.render.wording import with_sigma
from odp.results.parts.optical import OpticalResult
from odp.solutions.solution import Solution, estimate_of

_AXIS_NAMES = ("radial", "transverse", "normal", "toward the Sun", "across the Sun")
_PLANE_TITLES = {"opnav": "moons in images", "opnav_stars": "stars in images", "radec": "directions of moons"}


def moon_marks(moon: str) -> Style:
    """A moon has the same look in every plot."""
    entry = built_in().bodies.get(moon)
    index = (entry.naif_id % 100 - 1) % len(MARKERS) if entry else -1
    colour = GREY if index < 0 else COLOURS[(index - 1) % len(COLOURS)]
    return {"color": colour, "marker": MARKERS[index], "linestyle": "none", "markersize": 4, "label": moon.capitalize()}


def optical_section(solution: Solution) -> Section | None:
    if not (moons := solution.result.optical):
        return None
    items: list[Item] = [_bias_table(moons)]
    items += [_moon_plot(solution, moon, entry) for moon, entry in moons.items()]
    items += [_plane_plot(solution, each) for each in estimate_of(solution).residuals if each.kind in _PLANE_TITLES]
    return Section("Images", items)


def _bias_table(moons: Mapping[str, OpticalResult]) -> ReportTable:
    rows = [
        [
            moon.capitalize(),
            entry.used,
            name,
            *(f"{each:.2f}" for each in (axis.prefit_mean_km, axis.mean_km, axis.rms_km)),
            with_sigma(axis.shift_km.value, axis.shift_km.sigma) if axis.shift_km else "",
        ]
        for moon, entry in moons.items()
        for axis, name in zip(entry.axes, _AXIS_NAMES, strict=True)
        if entry.used
    ]
    note = (
        "An image sees only what lies across its line of sight, so a mean understates an error. The shift is the "
        "offset along that axis alone that best explains what the fit leaves; it should be zero within its sigma."
    )
    columns = ["Moon", "Images", "Axis", "Mean before", "Mean after", "RMS after", "Shift"]
    return ReportTable("Image residuals, km", columns, rows, note)


def _days_label(solution: Solution) -> str:
    return f"days from {solution.result.epoch[:16]} TDB"


def _draw(panel: Any, x: Floats, y: Floats, sigmas: Floats, used: np.ndarray, moon: str) -> None:
    panel.errorbar(x[used], y[used], sigmas[used], elinewidth=0.6, **moon_marks(moon))
    if not used.all():
        panel.plot(x[~used], y[~used], "x", color=ALERT, label="rejected")


def _moon_plot(solution: Solution, moon: str, entry: OpticalResult) -> Plot:
    rows = {key: np.array(column) for key, column in vars(entry.sightings).items()}
    figure, panels = new_figure(titled(solution.result, f"image residuals of {moon.capitalize()}, km"), 2, 3)
    days = (rows["tdb_s"] - solution.arc.epoch) / DAY_S
    for index, (panel, axis, name) in enumerate(zip(panels, entry.axes, _AXIS_NAMES, strict=False)):
        x, label = (days, "days from the epoch") if index < 3 else (rows["phase_deg"], "phase angle, deg")
        panel.axhline(0, color=GREY, linewidth=0.8)
        panel.plot(x, rows["prefit_km"][:, index], "o", color=GREY, fillstyle="none", alpha=0.6, label="before the fit")
        _draw(panel, x, rows["residual_km"][:, index], rows["sigma_km"][:, index], rows["used"], moon)
        mean = "" if axis.mean_km is None else f": mean {axis.mean_km:.2f} km"
        panel.set_title(name + mean, loc="left", fontsize=10)
        panel.set_xlabel(label)
    handles, labels = panels[0].get_legend_handles_labels()
    labels = ["after the fit, ± 1 sigma" if label == moon.capitalize() else label for label in labels]
    panels[-1].axis("off")
    panels[-1].legend(handles, labels, loc="center", frameon=False)
    caption = (
        "Above, in the moon's orbit: an error in its ephemeris shows here. Below, on the sky: a phase bias shows "
        "toward the Sun. The residuals before the fit take the fitted pointing."
    )
    return Plot(f"images-{moon}", figure, caption)


def _plane_plot(solution: Solution, data: Residuals) -> Plot:
    title = titled(solution.result, f"residuals of {_PLANE_TITLES[data.kind]}, {data.rms:.2g} {data.unit} RMS")
    figure, panels = new_figure(title, 2, size=(9.0, 4.4), sharex=True)
    for part, (panel, component) in enumerate(zip(panels, data.components, strict=True)):
        for source, name in enumerate(data.source_names):
            rows = np.flatnonzero(data.sources == source)[part::2]
            _draw(panel, data.times_s[rows] / DAY_S, data.postfit[rows], data.sigmas[rows], data.used[rows], name)
        panel.set_ylabel(f"{component}, {data.unit}")
    legend_beside(panels[0])
    panels[1].set_xlabel(_days_label(solution))
    return Plot(f"residuals-{data.kind}", figure, "Observed less computed, after the fit, with one-sigma bars.")

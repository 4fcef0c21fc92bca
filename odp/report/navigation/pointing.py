"""The folder that `odp pointing` writes."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from odp.core.constants import DAY_S
from odp.maneuvers.dispersion import percent
from odp.planning.pointing_results import Observation, PointingCurve, PointingErrors, Update
from odp.report.navigation.files import plain_log_ticks, utc, write_result
from odp.report.render.page import Item, Plot, ReportTable, Section
from odp.report.render.style import ALERT, COLOURS, PALE, legend_beside, new_figure
from odp.report.render.wording import run_name

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_UPDATES = {Update.NONE: "none", Update.TIME_SHIFT: "a shift in time", Update.TRAJECTORY: "a new trajectory", None: ""}


def write_pointing(result: PointingErrors, folder: Path) -> None:
    """Write pointing.json, report.html and its plots: all of them, or none."""
    caption = "Dashed curves are what remains after the one shift in time that is right at closest approach."
    sections = [
        Section(
            _name(name, each), [_verdict(result, each), Plot(f"pointing-{name}", figure, caption), _table(result, each)]
        )
        for name, each in result.observations.items()
        for figure in [partial(pointing_figure, result, name)]
    ]
    headlines = [] if result.update_needed is None else [("Update needed", "yes" if result.update_needed else "no")]
    worst = [
        (each.predicted.worst_mrad, each.actual and each.actual.worst_mrad) for each in result.observations.values()
    ]
    headlines += [(f"Worst predicted, {percent(result.confidence)}", f"{max(each for each, _ in worst):.3g} mrad")]
    if result.reconstruction is not None:
        headlines += [("Worst actual", f"{max(each or 0.0 for _, each in worst):.3g} mrad")]
    title = run_name(result, "pointing", flagged=False)
    write_result(result, folder, "pointing", title, sections, _limit(result), headlines)


def terminal_items(result: PointingErrors) -> list[Item]:
    items: list[Item] = [run_name(result, "pointing"), _limit(result)]
    for name, each in result.observations.items():
        items += [_table(result, each, _name(name, each)), "", _verdict(result, each)]
    return items


def _name(name: str, observation: Observation) -> str:
    body, place = observation.body.capitalize(), observation.place_deg
    return f"{name}, " + (f"the centre of {body}" if place is None else f"{place[0]:g}°, {place[1]:g}° E on {body}")


def _limit(result: PointingErrors) -> str:
    return (
        "There is no limit."
        if result.limit_mrad is None
        else f"The limit is {result.limit_mrad:.3g} mrad, {result.limit_source}."
    )


def _verdict(result: PointingErrors, observation: Observation) -> str:
    curve = observation.actual or observation.predicted
    error = "The error" if observation.actual else f"At {percent(result.confidence)} confidence the error"
    verdicts = {
        Update.NONE: "No update is needed. ",
        Update.TIME_SHIFT: "An update is needed, and a shift in time is enough. ",
        Update.TRAJECTORY: "An update is needed, and a shift in time is not enough. ",
        None: "",
    }
    return (
        f"{verdicts[curve.update]}{error} reaches {curve.worst_mrad:.3g} mrad; "
        f"a shift in time alone would leave {curve.worst_shifted_mrad:.3g} mrad."
    )


def _table(result: PointingErrors, observation: Observation, title: str = "Pointing error") -> ReportTable:
    def row(name: str, curve: PointingCurve, shift: str) -> list[str]:
        worst, shifted = f"{curve.worst_mrad:.3g}", f"{curve.worst_shifted_mrad:.3g}"
        return [name, worst, utc(curve.worst_tdb_s), shift, shifted, _UPDATES[curve.update]]

    sigma = f"{observation.time_shift_sigma_s:.2g} (1σ)"
    rows = [row(f"Predicted, {percent(result.confidence)}", observation.predicted, sigma)]
    if observation.actual is not None:
        rows.append(row("Actual", observation.actual, f"{observation.time_shift_s:+.3f}"))
    chance = observation.chance_beyond_limit
    note = (
        ""
        if chance is None
        else f"The predicted chance of exceeding the limit is {percent(chance)}, at the worst time."
    )
    return ReportTable(
        title, ["", "Worst (mrad)", "At (UTC)", "Time shift (s)", "After it (mrad)", "Update"], rows, note
    )


def pointing_figure(result: PointingErrors, name: str) -> "Figure":
    observation = result.observations[name]
    figure, (panel, ranges) = new_figure(
        run_name(result, _name(name, observation)), 2, size=(9.5, 5.2), sharex=True, height_ratios=(3, 1)
    )
    unit, unit_s = ("Days", DAY_S) if np.ptp(observation.tdb_s) > DAY_S else ("Minutes", 60.0)
    times, hidden = (observation.tdb_s - observation.closest_tdb_s) / unit_s, ~observation.in_view

    def shown(errors_mrad: np.ndarray) -> np.ndarray:
        return np.where(hidden | (errors_mrad <= 0), np.nan, errors_mrad)

    curves = {f"predicted, {percent(result.confidence)}": observation.predicted, "actual": observation.actual}
    panel.plot(times, shown(observation.sigma_mrad), color=COLOURS[5], linewidth=0.9, label="predicted, RMS")
    for colour, (label, curve) in zip(COLOURS, curves.items(), strict=False):
        if curve is not None:
            panel.plot(times, shown(curve.error_mrad), color=colour, label=label)
            panel.plot(
                times, shown(curve.shifted_mrad), "--", color=colour, linewidth=1.0, label="  after a time shift"
            )
    if result.limit_mrad is not None:
        panel.axhline(result.limit_mrad, color=ALERT, linestyle=":", label="limit")
    if hidden.any():
        axis = panel.get_xaxis_transform()
        panel.fill_between(times, 0, 1, where=hidden, transform=axis, color=PALE, label="below the horizon")
    panel.set(ylabel="Pointing error (mrad)", yscale="log" if observation.sigma_mrad.any() else "linear")
    legend_beside(panel)
    ranges.semilogy(times, observation.range_km, color=COLOURS[-1])
    ranges.set(ylabel="Range (km)", xlabel=f"{unit} from {utc(observation.closest_tdb_s)} UTC")
    for each in (panel, ranges):
        plain_log_ticks(each.yaxis)
    return figure

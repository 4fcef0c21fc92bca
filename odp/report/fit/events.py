"""The scan for unmodelled events, for the terminal and the page."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from odp.core.arrays import Floats
from odp.core.constants import DAY_S
from odp.core.epochs import format_time, parse_time
from odp.report.render.page import Code, Item, Notice, Plot, ReportTable, Section
from odp.report.render.style import ALERT, GREY, legend_beside, new_figure, titled
from odp.report.render.wording import kind_name, with_sigma
from odp.results.parts.scan import ScanResult, UnmodelledEvent
from odp.solutions.solution import Solution, estimate_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_MOVED = 12
_CURVES = {"impulse": "an impulse then", "thrust_start": "a thrust from then", "thrust_end": "a thrust until then"}


def scan_items(scan: ScanResult | None) -> list[Item]:
    """What the scan says, in words and tables."""
    if scan is None:
        return []
    odds = f"Noise alone would give one as good, among {scan.candidates} candidates, {_chance(scan.chance)}."
    if scan.event is None:
        items: list[Item] = [f"The scan finds no unmodelled impulse or thrust. {odds * (scan.chance < 0.5)}".strip()]
    else:
        items = [
            _event_table(scan, scan.event, odds),
            *_cautions(scan, scan.event),
            "To model it, add these lines to the arc file:",
        ]
        items.append(Code(scan.event.arc_lines.rstrip()))
    if moved := list(scan.moved.items()):
        rows = [[name, f"{sigmas:+.1f}"] for name, sigmas in moved[:_MOST_MOVED]]
        note = "Each has taken up something that the model lacks, or has a wrong prior, which can pass for an event."
        note += f" summary.json lists all {len(moved)}." * (len(moved) > _MOST_MOVED)
        items.append(ReportTable("Moved more than 3σ from the prior", ["Parameter", "Moved (σ)"], rows, note))
    return items


def _chance(chance: float) -> str:
    return "less than once in a million runs" if chance < 1e-6 else f"in at most {100 * chance:.2g} % of runs"


def _event_table(scan: ScanResult, event: UnmodelledEvent, odds: str) -> ReportTable:
    earthward = event.earthward_mm_s
    times = {"Time": event.start} if event.kind == "impulse" else {"Start": event.start, "End": event.end}
    rows = [[name, each.time, f"{each.earliest} to {each.latest}"] for name, each in times.items()]
    rows.append(["Δv toward Earth", f"{with_sigma(earthward.value, earthward.sigma)} mm/s", ""])
    rows += [
        [f"Δv on J2000 {axis}", f"{with_sigma(value, sigma)} mm/s", ""]
        for axis, value, sigma in zip("XYZ", event.dv_mm_s.value, event.dv_mm_s.sigma, strict=True)
    ]
    title = f"Unmodelled {event.kind}, at {scan.sigmas:.1f}σ"
    note = f"Times are at the spacecraft, and the Δv is for the time shown. {odds}"
    return ReportTable(title, ["Quantity", "Estimate", "The data allow"], rows, note)


def _cautions(scan: ScanResult, event: UnmodelledEvent) -> list[Notice]:
    texts = []
    if scan.more:
        texts.append("It explains only a part of the residuals, so its figures are rough. Add it, and run again.")
    if near := event.near:
        texts.append(
            f"It lies at {', '.join(near)}. An error in the thrust, gravity or drag there would look the same."
        )
    if scan.restored:
        texts.append(f"It accounts for {scan.restored} points that the fit rejected.")
    if wide := [f"{kind_name(kind)} by {factor:.1f}" for kind, factor in scan.noise_factors.items() if factor > 1.2]:
        texts.append(f"For noise that the weights do not cover, the scan scaled the sigmas of {' and '.join(wide)}.")
    return [Notice(text) for text in texts]


def scan_section(solution: Solution) -> Section | None:
    if (scan := solution.result.scan) is None:
        return None
    caption = (
        "The fall in χ² that the best impulse or thrust would bring, after every parameter has taken what it can. "
        "Data are marked at their time tags, which for tracking follow the spacecraft's time by the light time."
    )
    received_s = np.concatenate([each.times_s for each in estimate_of(solution).residuals])
    received_s = np.unique((received_s / received_s.max()).round(3)) * received_s.max()
    title = titled(solution.result, "the scan for unmodelled events")
    plot = Plot("scan", partial(_figure, title, scan, solution.arc.epoch, received_s), caption)
    return Section("Unmodelled events", [*scan_items(scan), plot])


def _figure(title: str, scan: ScanResult, epoch_tdb_s: float, received_s: Floats) -> "Figure":
    figure, (panel,) = new_figure(title)
    for order, (name, label) in enumerate(_CURVES.items()):
        days, width = np.divide(scan.curves[name].seconds, DAY_S), 1.8 if name == "impulse" else 1.0
        panel.plot(days, scan.curves[name].chi2, linewidth=width, label=label, zorder=4 - order / 2)
    if not (scan.event and scan.more):
        label = f"{100 * scan.false_alarm:g} % false alarms"
        panel.axhline(scan.chi2_needed, color=ALERT, linestyle="--", linewidth=1, label=label)
    if scan.event:
        allowed = [(side.earliest, side.latest) for side in (scan.event.start, scan.event.end)]
        for order, times in enumerate(allowed[: 1 if scan.event.kind == "impulse" else 2]):
            days = [(parse_time(time) - epoch_tdb_s) / DAY_S for time in times]
            panel.axvspan(*days, color=ALERT, alpha=0.15, label=None if order else "times allowed")
    days = received_s / DAY_S
    along_the_foot = {"transform": panel.get_xaxis_transform(), "markersize": 6}
    panel.plot(days, np.full(len(days), 0.02), "|", color=GREY, label="data received", **along_the_foot)
    panel.set(xlabel=f"Days from {format_time(epoch_tdb_s)}", ylabel="Fall in χ²")
    panel.set_ylim(bottom=-0.06 * panel.get_ylim()[1])
    legend_beside(panel)
    return figure

"""The folder that `odp deltav` writes."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from odp.maneuvers.dispersion import percent
from odp.report.navigation.files import write_result
from odp.report.render.page import Item, Plot, ReportTable, Section
from odp.report.render.style import ALERT, COLOURS, INK, new_figure, plain
from odp.report.render.wording import run_name, to_sigma
from odp.tour.delta_v import Compared, DvSpread, StatisticalDv

_MOST_DOTS = 2000


def write_delta_v(result: StatisticalDv, folder: Path) -> None:
    """Write deltav.json, report.html and its plots: all of them, or none."""
    spread = Plot("deltav", dv_figure(result), "A bar is the mean, and its line reaches the 99th percentile.")
    planes = Plot("deliveries", deliveries_figure(result), f"The first {_MOST_DOTS:,} samples, about the reference.")
    sections = [
        Section("The burns", [_burn_table(result), spread]),
        Section("The deliveries", [_delivery_table(result), planes]),
        Section("The check of linearity", _check_tables(result)) if result.check else None,
    ]
    total = result.total_m_s
    figures = {"Deterministic": total.deterministic, "Mean": total.mean, "99 %": total.p99}
    headlines = [(label, f"{value:,.2f} m/s") for label, value in figures.items()]
    title = run_name(result, "statistical Δv", flagged=False)
    write_result(result, folder, "deltav", title, sections, _subtitle(result), headlines)


def terminal_items(result: StatisticalDv) -> list[Item]:
    tables = [_burn_table(result), _delivery_table(result), *_check_tables(result)]
    return [run_name(result, "statistical Δv"), _subtitle(result), *tables]


def _subtitle(result: StatisticalDv) -> str:
    rule = "A burn is cancelled where odp maneuver would advise it." if result.may_cancel else "No burn is cancelled."
    return f"{result.samples:,} samples, with seed {result.seed}. {rule}"


def _cells(dv: DvSpread) -> list[str]:
    return [f"{each:,.3f}" for each in (dv.deterministic, dv.mean, dv.sigma, dv.p95, dv.p99)]


def _burn_table(result: StatisticalDv) -> ReportTable:
    rows = [
        [name, burn.time[:16].replace("T", " "), burn.target, *_cells(burn.dv_m_s), f"{100 * burn.cancelled:.1f}"]
        for name, burn in result.burns.items()
    ]
    pairs = [f"{name} with {burn.together_with}" for name, burn in result.burns.items() if burn.together_with]
    note = "A cancelled burn counts as zero." + f" Optimized together: {'; '.join(pairs)}." * bool(pairs)
    columns = ["Burn", "UTC", "Target", "No errors", "Mean", "Sigma", "95 %", "99 %", "Cancelled (%)"]
    return ReportTable("Δv (m/s)", columns, [*rows, ["Total", "", "", *_cells(result.total_m_s), ""]], note)


def _delivery_table(result: StatisticalDv) -> ReportTable:
    rows = []
    for name, each in result.deliveries.items():
        major, minor, _, time = each.dispersion
        sizes = [to_sigma(size, size) for size in (major, minor, time, each.rms_miss_km, each.p99_miss_km)]
        altitude = f"{each.altitude_km:,.1f} ± {to_sigma(each.altitude_sigma_km, each.altitude_sigma_km)}"
        low = percent(each.too_low) if each.too_low else "none"
        rows.append([name, altitude, f"{sizes[0]} × {sizes[1]}", *sizes[2:], low, f"{each.dv_m_s.mean:,.3f}"])
    columns = [
        "Flyby",
        "Altitude (km)",
        "Ellipse (km)",
        "Time (s)",
        "RMS miss (km)",
        "99 %",
        "Too low",
        "Mean Δv (m/s)",
    ]
    return ReportTable("Deliveries, one sigma", columns, rows, "A miss counts only what the aim holds fixed.")


def _check_tables(result: StatisticalDv) -> list[Item]:
    if (check := result.check) is None:
        return []

    def row(name: str, each: Compared) -> list[str]:
        return [name, f"{each.linear:,.4f}", f"{each.propagated:,.4f}", f"{each.largest_difference:.4f}"]

    rows = [row("Mean total Δv (m/s)", check.mean_total_m_s)]
    rows += [row(f"RMS miss at {name} (km)", each) for name, each in check.rms_miss_km.items()]
    burns = [row(name, each) for name, each in check.mean_dv_m_s.items()]
    columns = ["", "Linear", "Propagated", "Largest difference"]
    note = "They have the same errors and cancellations in both models."
    return [
        ReportTable(f"{check.samples} samples again, in the full model", columns, rows, note),
        ReportTable("Their mean Δv by burn (m/s)", columns, burns, folded=True),
    ]


def dv_figure(result: StatisticalDv) -> Figure:
    height = max(3.6, 1.3 + 0.28 * len(result.burns))
    figure, (burns, total) = new_figure(run_name(result, "Δv"), 1, 2, size=(10.0, height))
    spreads, places = [each.dv_m_s for each in result.burns.values()], np.arange(len(result.burns))
    burns.barh(places, [each.mean for each in spreads], 0.6, color=COLOURS[5], label="mean")
    burns.hlines(places, [each.mean for each in spreads], [each.p99 for each in spreads], color=INK, label="to 99 %")
    burns.plot([each.deterministic for each in spreads], places, "|", color=ALERT, markersize=12, label="no errors")
    burns.set_yticks(places, map(plain, result.burns))
    burns.set(xlabel="Δv (m/s)", ylim=(len(places) - 0.4, -0.6))
    whole = result.total_m_s
    assert whole.samples is not None
    shares = np.linspace(0.0, 0.999, 500)
    total.plot(np.quantile(whole.samples, shares), 100 * shares, color=COLOURS[0])
    total.axvline(whole.deterministic, color=ALERT, linewidth=0.9)
    total.plot(whole.p99, 99, "o", color=INK)
    total.annotate(f"{whole.p99:,.2f}", (whole.p99, 99), (0, -14), textcoords="offset points", fontsize=9)
    total.set(xlabel="Total Δv (m/s)", ylabel="Samples that take less (%)")
    figure.legend(*burns.get_legend_handles_labels(), loc="outside lower left", ncols=3, frameon=False, fontsize=9)
    return figure


def deliveries_figure(result: StatisticalDv) -> Figure:
    columns = min(len(result.deliveries), 3)
    rows = -(-len(result.deliveries) // columns)
    figure, panels = new_figure(run_name(result, "deliveries"), rows, columns, size=(10.0, 0.5 + 3.3 * rows))
    for panel, (name, each) in zip(panels, result.deliveries.items(), strict=False):
        assert each.misses is not None
        half_km = 3.5 * each.dispersion.smaa_km or 1.0
        panel.plot(*each.misses[:_MOST_DOTS, :2].T, ".", color=COLOURS[0], markersize=1.5, alpha=0.5)
        panel.set(xlim=(-half_km, half_km), ylim=(half_km, -half_km), aspect="equal")
        panel.set(xlabel="ΔB·T (km)", ylabel="ΔB·R (km)")
        panel.set_title(plain(name), loc="left", fontsize=10)
    for panel in panels[len(result.deliveries) :]:
        panel.set_visible(False)
    return figure

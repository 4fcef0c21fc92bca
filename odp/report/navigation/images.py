"""The folder that `odp images` writes."""

from pathlib import Path

from matplotlib.ticker import LogFormatter

from odp.core.constants import DAY_S
from odp.core.folders import staged
from odp.formats.table import table_text
from odp.planning.images import ImagePredictions
from odp.report.fit.optical import moon_marks
from odp.report.navigation.files import write_json
from odp.report.render.page import Plot, ReportTable, Section, write_page
from odp.report.render.style import legend_beside, new_figure, titled
from odp.report.render.wording import caveats
from odp.results.optical import AXES


def prediction_tables(results: ImagePredictions) -> list[ReportTable]:
    supposed = {moon: entry for moon, entry in results.moons.items() if entry.supposed_error_km}
    formats = {
        "Range, km": ("range_km", ",.0f"),
        "Phase, deg": ("phase_deg", ".0f"),
        "Size, px": ("diameter_px", ".0f"),
        "Sigma, px": ("sigma_px", ".2f"),
        "Along-track seen": ("along_track_seen", ".0%"),
        "Its sigma, km": ("along_track_sigma_km", ".1f"),
    }
    images = [
        [row.image + " (planned)" * row.planned, row.moon.capitalize(), row.time[:19]]
        + [format(getattr(row, key), spec) for key, spec in formats.values()]
        + [*(f"{each:.2f}" for each in row.residual_px), f"{row.residual_sigmas:.1f}"] * bool(supposed)
        for row in results.images
    ]
    columns = ["Image", "Moon", "UTC", *formats] + ["Residual, pixel", "Line", "In sigmas"] * bool(supposed)
    together = [[m.capitalize(), e.images, f"{e.along_track_sigma_km:.2f}"] for m, e in results.moons.items()]
    effects = [
        [moon.capitalize()]
        + [", ".join(f"{x:.1f}" for x in km) for km in (e.supposed_error_km or [], [*e.mean_residual_km.values()][:3])]
        + [f"{e.residual_sigmas:.1f}"]
        for moon, e in supposed.items()
    ]
    alone = "These take the pointing, the spacecraft and the phase bias as known. A fit can only do worse."
    tables = [
        ReportTable("Each image", columns, images, folded=len(images) > 100),
        ReportTable("All of a moon's images together", ["Moon", "Images", "Along-track sigma, km"], together, alone),
        ReportTable(
            "The supposed errors", ["Moon", "Error R, T, N, km", "Mean residual R, T, N, km", "In sigmas"], effects
        ),
    ]
    return [table for table in tables if table.rows]


def _prediction_plot(results: ImagePredictions) -> Plot:
    supposed = any(entry.supposed_error_km for entry in results.moons.values())
    first = results.images[0]
    figure, panels = new_figure(titled(results, "what the images see"), 1 + 3 * supposed, sharex=True)
    for moon, entry in results.moons.items():
        rows = [row for row in results.images if row.moon == moon]
        days = [(row.tdb_s - first.tdb_s) / DAY_S for row in rows]
        panels[0].semilogy(days, [row.along_track_sigma_km for row in rows], **moon_marks(moon))
        for axis, panel in enumerate(panels[1:] if entry.supposed_error_km else ()):
            panel.plot(days, [row.residual_km[axis] for row in rows], **moon_marks(moon))
            panel.set_ylabel(f"{AXES[axis]} residual, km")
    panels[0].yaxis.set_major_formatter(LogFormatter())
    panels[0].yaxis.set_minor_formatter(LogFormatter(minor_thresholds=(2, 0.5)))
    panels[0].set_ylabel("along-track sigma, km")
    legend_beside(panels[0])
    panels[-1].set_xlabel(f"days from {first.time[:16]} UTC")
    caption = "How well each image alone places its moon along its orbit."
    return Plot("images", figure, caption + " Below, the residuals of the supposed errors." * supposed)


def write_prediction(results: ImagePredictions, folder: Path) -> None:
    """Write images.json, images.csv and images.html with its plot: all of them, or none."""
    rows = [each.to_json() for each in results.images]
    parts = {"residual_px": ("pixel_px", "line_px"), "residual_km": [f"{axis}_km" for axis in AXES]}
    columns = {key: [row[key] for row in rows] for key in rows[0] if key not in parts}
    for key, names in parts.items():
        columns |= {f"residual_{name}": [row[key][part] for row in rows] for part, name in enumerate(names)}
    with staged(folder) as scratch:
        write_json(results, scratch / "images.json")
        (scratch / "images.csv").write_text(table_text(columns, caveats(results)), encoding="utf-8")
        section = Section("Images", [_prediction_plot(results), *reversed(prediction_tables(results))])
        title = f"{results.arc}: what the images see"
        write_page(scratch / "images.html", title, [section], flags=caveats(results), notes=results.notes)

"""The folder that `odp occult` writes."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from odp.arc.output_folder import results_folder
from odp.arc.schema import Arc
from odp.core.arrays import Floats
from odp.core.constants import DAY_S
from odp.maneuvers.dispersion import percent
from odp.planning.occultation_results import OccultationResult, Occultations
from odp.report.navigation.files import write_json
from odp.report.render.page import Item, Plot, ReportTable, Section, write_page
from odp.report.render.style import ALERT, COLOURS, GREY, INK, TRUTH, legend_beside, new_figure, plain, titled
from odp.report.render.wording import caveats, run_name, to_sigma, with_sigma

_BODY = "#d5d9de"
_CIRCLE = np.array([np.cos(np.linspace(0, 2 * np.pi, 1441)), np.sin(np.linspace(0, 2 * np.pi, 1441))])


def write_occultations(result: Occultations, arc: Arc, folder: Path) -> None:
    """Write occultation.json, occultation.html and its plots: all of them, or none."""
    sections, headlines = [], []
    for name, entry in result.occultations.items():
        caption = "North is up and east is to the left. Lengths are at the body's range."
        items: list[Item] = [Plot(f"view-{name}", view_figure(result, name), caption), *_tables(entry)]
        if len(entry.against_cutoff) > 1:
            caption = "Each point is a fit to the data up to its cut-off. The first has only the a priori."
            items.append(Plot(f"cutoffs-{name}", cutoff_figure(result, name), caption))
        sections.append(Section(_name(entry), items))
        headlines += [(f"{entry.star}, from the limb", f"{_distance(entry)} km")]
        headlines += [("Chance that it is hidden", percent(entry.hidden_probability))]
    with results_folder(folder, arc) as scratch:
        write_json(result, scratch / "occultation.json")
        write_page(
            scratch / "occultation.html",
            run_name(result, flagged=False),
            sections,
            subtitle=result.description,
            flags=caveats(result),
            warnings=result.warnings,
            notes=result.notes,
            headlines=headlines,
        )


def terminal_items(result: Occultations) -> list[Item]:
    items: list[Item] = []
    for entry in result.occultations.values():
        items += [titled(result, _name(entry)), *_tables(entry)]
    return items


def _name(entry: OccultationResult) -> str:
    return f"{entry.star} {'behind' if entry.hidden else 'past'} {entry.body.capitalize()}"


def _distance(entry: OccultationResult) -> str:
    return with_sigma(entry.limb_distance_km.value, entry.limb_distance_km.sigma)


def _tables(entry: OccultationResult) -> list[ReportTable]:
    events = {"Ingress": entry.ingress, "Nearest": entry.nearest, "Egress": entry.egress}
    times = [[name, each.utc, each.time, to_sigma(*[each.tdb_s.sigma] * 2)] for name, each in events.items() if each]
    distance, star = entry.limb_distance_km, entry.apparent_star_deg
    rows = [
        ["Least distance from the limb (km)", _distance(entry)],
        *(
            [f"Sigma from the {source} (km)", to_sigma(each, each)]
            for source, each in entry.sigmas_km._asdict().items()
        ),
        *([["Truth (km)", to_sigma(distance.truth, distance.sigma)]] if distance.truth is not None else []),
        *([["Aim (km)", f"{entry.aim_km:g}"]] if entry.aim_km is not None else []),
        ["Chance that the star is hidden", percent(entry.hidden_probability)],
        ["Range (km)", f"{entry.range_km:,.0f}"],
        ["Light time (s)", f"{entry.light_time_s:.3f}"],
        ["Speed of the ray (km/s)", f"{entry.speed_km_s:.3f}"],
        ["Apparent J2000 RA, Dec (deg)", f"{star.ra:.5f}, {star.dec:.5f}"],
    ]
    return [
        ReportTable("Times at the spacecraft", ["", "UTC", "TDB", "Sigma (s)"], times),
        ReportTable("Geometry", ["", "Value"], rows, "The distance is negative for a hidden star."),
    ]


def view_figure(result: Occultations, name: str) -> Figure:
    """The view from the spacecraft, whole and at the limb."""
    entry = result.occultations[name]
    view, distance = entry.view, entry.limb_distance_km
    figure, (whole, close) = new_figure(titled(result, _name(entry)), 1, 2, size=(10.0, 5.6))
    limb_km, nearest_km = _outline(view.outline_km2), view.nearest_km
    for panel in (whole, close):
        _draw_sky(panel, entry, limb_km)
    track_km, radius_km = view.track_km, np.abs(limb_km).max()
    reach_km = np.array([-radius_km * np.ones(2), radius_km * np.ones(2), nearest_km])
    _frame(whole, (reach_km.max(axis=0) + reach_km.min(axis=0)) / 2, 0.72 * np.ptp(reach_km, axis=0).max())
    whole.set_title(f"From {entry.range_km:,.0f} km", loc="left", fontsize=10)
    whole.text(0, 0, plain(entry.body.capitalize()), ha="center", va="center", color=INK)
    pole_km = view.pole * radius_km * 0.88
    whole.text(*pole_km, "N", ha="center", va="center", color=GREY, fontsize=8.5)
    whole.text(*-pole_km, "S", ha="center", va="center", color=GREY, fontsize=8.5)
    ahead = np.searchsorted(view.track_s, view.track_s[-1] * 0.6)
    arrow = {"arrowstyle": "-|>", "color": COLOURS[0], "mutation_scale": 16, "linewidth": 0}
    whole.annotate("", track_km[ahead], track_km[ahead - 1], arrowprops=arrow)
    spread_km = np.sqrt(np.trace(view.covariance_km2))
    half_km = 1.4 * max(abs(distance.value) + distance.sigma, spread_km, 1e-3 * radius_km)
    _frame(close, nearest_km - view.normal * distance.value / 2, half_km)
    close.set_title(f"{_distance(entry)} km from the limb", loc="left", fontsize=10)
    figure.legend(*whole.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False, fontsize=9)
    return figure


def _outline(matrix: Floats) -> Floats:
    """(2, points) on the ellipse xᵀ M⁻¹ x = 1."""
    squares, axes = np.linalg.eigh(matrix)
    return axes * np.sqrt(np.maximum(squares, 0.0)) @ _CIRCLE


def _draw_sky(panel: Any, entry: OccultationResult, limb_km: Floats) -> None:
    view, shape_km = entry.view, entry.sigmas_km.shape
    panel.fill(*limb_km, facecolor=_BODY, edgecolor=INK, linewidth=0.8)
    normals = np.linalg.solve(view.outline_km2, limb_km)
    normals /= np.linalg.norm(normals, axis=0)
    for side, label in ((1, "limb, ± 1σ"), (-1, None)) if shape_km else ():
        panel.plot(*limb_km + side * shape_km * normals, color=GREY, linestyle="--", linewidth=0.6, label=label)
    panel.plot(*view.track_km.T, color=COLOURS[0], label=plain(f"track of {entry.star}"))
    instant_km = view.track_without_light_time_km.T
    panel.plot(*instant_km, color=COLOURS[4], linestyle=":", label="without light time and aberration")
    errors_km = _outline(view.covariance_km2) + view.nearest_km[:, None]
    panel.fill(*errors_km, facecolor=(COLOURS[0], 0.15), edgecolor=COLOURS[0], label="solution and star, 1σ")
    panel.plot(*view.nearest_km, "*", color=COLOURS[0], markersize=10, label="nearest")
    if len(view.contacts_km):
        panel.plot(*view.contacts_km.T, "o", color=ALERT, label="ingress and egress")


def _frame(panel: Any, centre_km: Floats, half_km: float) -> None:
    east_km, north_km = centre_km
    panel.set(
        xlim=(east_km + half_km, east_km - half_km), ylim=(north_km - half_km, north_km + half_km), aspect="equal"
    )
    panel.set(xlabel="East (km)", ylabel="North (km)")


def cutoff_figure(result: Occultations, name: str) -> Figure:
    """The least distance from the limb, against the data's cut-off."""
    entry = result.occultations[name]
    fits = entry.against_cutoff
    figure, (panel,) = new_figure(titled(result, f"{entry.star} against the cut-off"))
    days = [(fit.cutoff_tdb_s - entry.nearest.tdb_s.value) / DAY_S for fit in fits]
    values_km, sigmas_km = np.transpose([(fit.limb_distance_km.value, fit.limb_distance_km.sigma) for fit in fits])
    panel.errorbar(days, values_km, sigmas_km, fmt="o-", color=COLOURS[0], capsize=3, linewidth=0.9, label="all, 1σ")
    solution_km = [fit.sigmas_km.solution for fit in fits]
    panel.errorbar(days, values_km, solution_km, fmt="none", color=(COLOURS[0], 0.35), lw=6, label="solution, 1σ")
    panel.axhline(0.0, color=ALERT, linestyle="--", linewidth=0.9, label="limb")
    if entry.aim_km is not None:
        panel.axhline(entry.aim_km, color=COLOURS[2], linewidth=0.9, label="aim")
    if entry.limb_distance_km.truth is not None:
        panel.axhline(entry.limb_distance_km.truth, **TRUTH)
    panel.set(xlabel="Cut-off (days from the occultation)", ylabel="Least distance from the limb (km)")
    legend_beside(panel)
    return figure

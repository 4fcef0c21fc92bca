"""The folder that `odp maneuver` writes: burn or cancel, on one page."""

from collections.abc import Callable, Sequence
from dataclasses import astuple, replace
from pathlib import Path
from typing import TypeVar

import numpy as np
from matplotlib.figure import Figure

from odp.arc.output_folder import results_folder
from odp.maneuvers.design import Maneuver
from odp.maneuvers.dispersion import DvStatistics, percent
from odp.maneuvers.results import Delivery, DesignedBurn, FlybyDelivery, LimbAim, LimbDelivery, ManeuverDesign
from odp.report.fit.events import scan_items
from odp.report.fit.sections import parameter_section, residual_section
from odp.report.fit.tables import iteration_table
from odp.report.fit.verdict import verdict_line, verdict_section
from odp.report.navigation.files import write_json
from odp.report.render.bplane import Disc, Point
from odp.report.render.bplane_view import bplane_plot
from odp.report.render.page import Code, Item, Notice, Plot, ReportTable, Section, write_page
from odp.report.render.style import ALERT, COLOURS, INK, TRUTH, legend_beside, new_figure
from odp.report.render.wording import caveats, run_name, to_sigma, with_sigma
from odp.results.parts.estimated import Estimated
from odp.solutions.solution import Solution

_WIDEST_VIEW = 5
_Value = TypeVar("_Value")


def write_maneuver(maneuver: Maneuver, folder: Path) -> None:
    """Write maneuver.json, design.nc, maneuver.html and its plot: all of them, or none."""
    design = maneuver.result
    plot, fit = delivery_plot(design), maneuver.solution.result
    with results_folder(folder, maneuver.solution.arc) as scratch:
        maneuver.solution.save(scratch / "design.nc")
        write_json(design, scratch / "maneuver.json")
        write_page(
            scratch / "maneuver.html",
            _title(design, flagged=False),
            [
                Section("Burn or cancel", [plot, decision_table(design)]),
                Section("The burn", [burn_table(design), _statistics_table(design), Code(design.arc_lines)]),
                Section("The delivery", [_error_table(design)]),
                *([Section("Unmodelled events", found)] if (found := _event_items(design)) else []),
                *_fit_sections(maneuver.solution),
            ],
            subtitle=_subtitle(design),
            flags=caveats(design),
            verdict=Notice(f"{_advice(design)} {verdict_line(fit)}", warning=not fit.trusted),
            warnings=design.warnings,
            notes=design.notes,
            headlines=_headlines(design),
        )


def _fit_sections(solution: Solution) -> list[Section]:
    """The fit that the design rests on, as a run's page shows it."""
    fit, built = solution.result, (build(solution) for build in (residual_section, verdict_section, parameter_section))
    sections = [replace(each, title=f"The fit: {each.title.lower()}") for each in built if each]
    if fit.residuals:
        sections.append(Section("The fit: iterations", [replace(iteration_table(fit), title="")]))
    return sections


def terminal_items(design: ManeuverDesign) -> list[Item]:
    tables = [burn_table(design), _statistics_table(design), _error_table(design), decision_table(design)]
    opening = [_title(design), _subtitle(design), *_event_items(design)]
    return [*opening, *tables, "", Code(design.arc_lines), _advice(design)]


def _title(design: ManeuverDesign, *, flagged: bool = True) -> str:
    return run_name(design, f"{design.first.burn} for {design.target}", flagged=flagged)


def _event_items(design: ManeuverDesign) -> list[Item]:
    return scan_items(design.scan) if design.scan and design.scan.event else []


def _advice(design: ManeuverDesign) -> str:
    return f"Advice: {design.decision.advice}. {design.decision.reason}"


def _subtitle(design: ManeuverDesign) -> str:
    if isinstance(aim := design.aim, LimbAim):
        parts = [f"{aim.limb_distance_km:g} km from the limb"]
    else:
        parts = [] if aim.b_dot_t_km is None else [f"B·T {aim.b_dot_t_km:.3f} km", f"B·R {aim.b_dot_r_km:.3f} km"]
        parts += [] if aim.altitude_km is None else [f"altitude {aim.altitude_km:g} km"]
        parts += ["with the time free" if aim.tca is None else f"at {aim.tca}"]
    return f"Aim: {', '.join(parts)}. Data up to {design.cutoff}."


def _headlines(design: ManeuverDesign) -> list[tuple[str, str]]:
    delivery, miss_km, cost_mm_s = design.delivery, design.options.cancel.miss_km, design.decision.cancel_cost_mm_s
    spread = f"{_figure(delivery.limb_distance_km)} km" if isinstance(delivery, LimbDelivery) else _ellipse(delivery)
    return [
        ("Advice", design.decision.advice),
        ("Δv", f"{design.total_mm_s:,.1f} mm/s"),
        ("Delivery, 1σ", spread),
        ("Miss if cancelled", "target lost" if miss_km is None else f"{miss_km:,.2f} km"),
        *([] if cost_mm_s is None else [("Cost of cancelling", f"{cost_mm_s:+,.0f} mm/s")]),
    ]


def burn_table(design: ManeuverDesign) -> ReportTable:
    burns = [design.first, *filter(None, [design.together_with])]

    def vector(numbers: list[float]) -> str:
        return ", ".join(f"{number:.3f}" for number in numbers)

    rows: dict[str, Callable[[DesignedBurn], str]] = {
        "Start": lambda burn: burn.time,
        "Engine": lambda burn: burn.engine + (f", {burn.duration_s:.3f} s" if burn.duration_s else ", impulse"),
        "Δv (mm/s)": lambda burn: f"{burn.magnitude_mm_s:.3f}",
        "Vector (mm/s)": lambda burn: f"{vector(burn.dv_mm_s)} ({burn.frame})",
        "RTN about the planet (mm/s)": lambda burn: vector(burn.dv_rtn_mm_s),
        "J2000 RA, Dec (deg)": lambda burn: vector([burn.ra_deg, burn.dec_deg]),
        "Toward Earth (mm/s)": lambda burn: f"{burn.toward_earth_mm_s:.3f}",
        "Errors along, across (mm/s)": lambda burn: f"{burn.sigma_along_mm_s:.1f}, {burn.sigma_across_mm_s:.1f}",
    }
    return ReportTable(
        "Design",
        ["", *(burn.burn for burn in burns)],
        [[name, *map(cell, burns)] for name, cell in rows.items()],
        f"Propagated in the full model without errors, it misses by {design.miss_km * 1e3:.3f} m.",
    )


def _statistics_table(design: ManeuverDesign) -> ReportTable:
    both = design.dv_statistics_mm_s
    named = {"As executed, with its errors": both.flown, "What the true orbit would need": both.needed}
    rows = [[name, *(f"{each:,.1f}" for each in astuple(statistics))] for name, statistics in named.items()]
    return ReportTable("Δv statistics (mm/s)", ["", "Mean", "Sigma", "95 %"], rows)


def _error_table(design: ManeuverDesign) -> ReportTable:
    rows = []
    for name, errors in (("OD", design.od), ("Execution", design.execution), ("Delivery", design.delivery)):
        sigmas = errors.smaa_km, errors.smia_km, errors.time_of_flight_sigma_s
        major, minor, time = (to_sigma(each, each) for each in sigmas)
        rows.append([name, major, minor, f"{errors.theta_deg:.1f}", time])
    sky = isinstance(design.aim, LimbAim)
    note = "In the plane of the sky, with θ from west toward south. OD includes the star's error." if sky else ""
    return ReportTable("Errors, one sigma", ["", "SMAA (km)", "SMIA (km)", "θ (deg)", "Time of flight (s)"], rows, note)


def decision_table(design: ManeuverDesign) -> ReportTable:
    options, following = (design.options.burn, design.options.cancel), design.next
    rows = [
        ["Δv now (mm/s)", f"{design.first.magnitude_mm_s:,.1f}", "0"],
        _row("Miss (km)", [option.miss_km for option in options], "{:,.3f}".format),
        _row("RMS miss, with errors (km)", [option.rms_miss_km for option in options], "{:,.3f}".format),
        *_arrival_rows("", [option.delivery for option in options]),
    ]
    for name in design.options.burn.on_the_way:
        rows += _arrival_rows(f"On the way, {name}: ", [option.on_the_way.get(name) for option in options])
    if following.burns:
        label = f"{' and '.join(following.burns)}, for {following.target} (mm/s)"
        rows.append(_row(label, [option.cost.next_dv_mm_s for option in options], lambda dv: _spread(dv.statistics)))
        rows.append(_row("Total Δv (mm/s)", [option.cost.total_dv_mm_s for option in options], _spread))
    notes = [f"If cancelled: {lost}."] if (lost := design.options.cancel.lost) else []
    notes += dict.fromkeys(option.cost.no_cost for option in options if option.cost.no_cost)
    return ReportTable("Burn against cancel", ["", "Burn", "Cancel"], rows, " ".join(notes))


def _arrival_rows(prefix: str, deliveries: list[Delivery | None]) -> list[list[str]]:
    columns = [_cells(each, brief=bool(prefix)) if each else {} for each in deliveries]
    names = next(filter(None, columns))
    return [[prefix + (n.lower() if prefix else n), *(column.get(n, "none") for column in columns)] for n in names]


def _cells(delivery: Delivery, *, brief: bool) -> dict[str, str]:
    if isinstance(delivery, LimbDelivery):
        return {
            "Distance from the limb (km)": _figure(delivery.limb_distance_km),
            "Star hidden": percent(delivery.hidden_probability),
        }
    place = {
        "B·T (km)": _figure(delivery.b_dot_t_km),
        "B·R (km)": _figure(delivery.b_dot_r_km),
        "Closest approach": delivery.tca,
        "Ellipse, 1σ": _ellipse(delivery),
    }
    safety = {"Altitude (km)": _figure(delivery.altitude_km), "Impact": percent(delivery.impact_probability)}
    if delivery.under_min_altitude_probability is not None:
        safety[f"Under {delivery.min_altitude_km:g} km"] = percent(delivery.under_min_altitude_probability)
    return safety if brief else place | safety


def _row(name: str, values: Sequence[_Value | None], cell: Callable[[_Value], str]) -> list[str]:
    return [name, *("none" if value is None else cell(value) for value in values)]


def _figure(figure: Estimated) -> str:
    return with_sigma(figure.value, figure.sigma)


def _spread(statistics: DvStatistics) -> str:
    return f"{statistics.mean:,.0f} ± {statistics.sigma:,.0f}; 95 % under {statistics.p95:,.0f}"


def _ellipse(delivery: Delivery) -> str:
    return " × ".join(to_sigma(each, each) for each in (delivery.smaa_km, delivery.smia_km)) + " km"


def delivery_plot(design: ManeuverDesign) -> Plot:
    """The B-plane or, for a burn aimed at an occultation, the distances from the limb."""
    every = {"burn": design.delivery, "OD": design.od, "cancel": design.options.cancel.delivery}
    title, aim = _title(design), design.aim
    caption = "OD is the delivery without the execution errors."
    if isinstance(aim, LimbAim):
        distances = {name: each.limb_distance_km for name, each in every.items() if isinstance(each, LimbDelivery)}
        return Plot("delivery", _limb_figure(title, distances, aim.limb_distance_km), f"Each is one sigma. {caption}")
    flybys = {name: each for name, each in every.items() if isinstance(each, FlybyDelivery)}
    if "cancel" in flybys and (apart_km := _apart_km(flybys["burn"], flybys["cancel"])) is not None:
        title += f". Cancelling passes {apart_km:,.0f} km away"
        del flybys["cancel"]
    return bplane_plot(
        "delivery",
        title,
        Disc.of(flybys["burn"]),
        [Point.of(name, each) for name, each in flybys.items()],
        aim=Point("aim point", flybys["OD"].b_dot_t_km.value, flybys["OD"].b_dot_r_km.value, aim.tca_tdb_s),
        truth=Point.truth_of(flybys["burn"]),
        caption=caption,
    )


def _apart_km(burn: FlybyDelivery, cancel: FlybyDelivery) -> float | None:
    """How far off the cancelled flyby is, if a plot that held it would shrink the body and the delivery to a dot."""
    here, there = (Point.of("", each).place_km for each in (burn, cancel))
    apart_km = float(np.linalg.norm(there - here))
    return apart_km if apart_km > _WIDEST_VIEW * (np.linalg.norm(here) + burn.smaa_km) else None


def _limb_figure(title: str, distances_km: dict[str, Estimated], aim_km: float) -> Figure:
    figure, (panel,) = new_figure(title, size=(9.0, 2.8))
    for place, distance in enumerate(distances_km.values()):
        panel.errorbar(distance.value, place, xerr=distance.sigma, fmt="o", color=COLOURS[place], capsize=4)
    panel.axvline(0.0, color=ALERT, linestyle="--", linewidth=0.9, label="limb")
    panel.axvline(aim_km, color=INK, linewidth=0.9, label="aim")
    if (true_km := distances_km["burn"].known_truth) is not None:
        panel.axvline(true_km, **TRUTH)
    panel.set_yticks(np.arange(len(distances_km)), list(distances_km))
    panel.set(xlabel="Least distance from the limb (km)", ylim=(len(distances_km) - 0.4, -0.6))
    legend_beside(panel)
    return figure

"""The folder that `odp maneuver` writes: burn or cancel, on one page."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from odp.arc.output_folder import results_folder
from odp.maneuvers.design import Maneuver
from odp.maneuvers.dispersion import percent
from odp.report.fit.events import scan_items
from odp.report.render.bplane import Disc, Point, bplane_figure
from odp.report.render.page import Code, Item, Plot, Section, Table, write_page
from odp.report.render.style import ALERT, COLOURS, INK, TRUTH, legend_beside, new_figure, titled
from odp.report.render.wording import caveats, run_name, to_sigma, with_sigma
from odp.results.summary import Summary
from odp.results.types import ScanResult

_OPTIONS = ("burn", "cancel")
_WIDEST_VIEW = 5


def write_maneuver(maneuver: Maneuver, folder: Path) -> None:
    """Write maneuver.json, design.nc, maneuver.html and its plot: all of them, or none."""
    summary = maneuver.summary
    plot = Plot(
        "delivery", delivery_figure(summary), "Each is one sigma. OD is the delivery without the execution errors."
    )
    with results_folder(folder, maneuver.solution.arc) as scratch:
        maneuver.solution.save(scratch / "design.nc")
        (scratch / "maneuver.json").write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8")
        write_page(
            scratch / "maneuver.html",
            run_name({"arc": summary["arc"], "case": summary["case"]}, f"{summary['burn']} for {summary['target']}"),
            [
                Section("Burn or cancel", [_advice(summary), plot, decision_table(summary)]),
                Section("The burn", [burn_table(summary), _statistics_table(summary), Code(summary["arc_lines"])]),
                Section("The delivery", [_error_table(summary)]),
                *([Section("Unmodelled events", found)] if (found := _event_items(summary)) else []),
            ],
            subtitle=_subtitle(summary),
            flags=caveats(summary),
            warnings=summary["warnings"],
            notes=summary["notes"],
            headlines=_headlines(summary),
        )


def terminal_items(summary: Summary) -> list[Item]:
    tables = [burn_table(summary), _statistics_table(summary), _error_table(summary), decision_table(summary)]
    title = titled(summary, f"{summary['burn']} for {summary['target']}")
    return [
        title,
        _subtitle(summary),
        *_event_items(summary),
        *tables,
        "",
        Code(summary["arc_lines"]),
        _advice(summary),
    ]


def _event_items(summary: Summary) -> list[Item]:
    return scan_items(ScanResult.from_json(summary["scan"])) if summary["scan"] and summary["scan"]["event"] else []


def _advice(summary: Summary) -> str:
    return f"Advice: {summary['decision']['advice']}. {summary['decision']['reason']}"


def _subtitle(summary: Summary) -> str:
    aim = summary["aim"]
    forms = {
        "b_dot_t_km": "B·T {:.3f} km",
        "b_dot_r_km": "B·R {:.3f} km",
        "altitude_km": "altitude {:g} km",
        "tca": "at {}",
        "limb_distance_km": "{:g} km from the limb",
    }
    parts = [form.format(aim[key]) for key, form in forms.items() if aim.get(key) is not None]
    parts += ["with the time free"] * ("tca" in aim and aim["tca"] is None)
    return f"Aim: {', '.join(parts)}. Data up to {summary['cutoff']}."


def _headlines(summary: Summary) -> list[tuple[str, str]]:
    delivery, miss_km = summary["delivery"], summary["options"]["cancel"]["miss_km"]
    cost_mm_s, distance = summary["decision"]["cancel_cost_mm_s"], delivery.get("limb_distance_km")
    spread = f"{with_sigma(distance['value'], distance['sigma'])} km" if distance else _ellipse(delivery)
    return [
        ("Advice", summary["decision"]["advice"]),
        ("Δv", f"{summary['total_mm_s']:,.1f} mm/s"),
        ("Delivery, 1σ", spread),
        ("Miss if cancelled", "target lost" if miss_km is None else f"{miss_km:,.2f} km"),
        *([] if cost_mm_s is None else [("Cost of cancelling", f"{cost_mm_s:+,.0f} mm/s")]),
    ]


def burn_table(summary: Summary) -> Table:
    burns = [summary, *filter(None, [summary["together_with"]])]

    def vector(numbers: list[float]) -> str:
        return ", ".join(f"{number:.3f}" for number in numbers)

    rows: dict[str, Callable[[Summary], str]] = {
        "Start": lambda burn: burn["time"],
        "Engine": lambda burn: (
            burn["engine"] + (f", {burn['duration_s']:.3f} s" if burn["duration_s"] else ", impulse")
        ),
        "Δv (mm/s)": lambda burn: f"{burn['magnitude_mm_s']:.3f}",
        "Vector (mm/s)": lambda burn: f"{vector(burn['dv_mm_s'])} ({burn['frame']})",
        "RTN about Saturn (mm/s)": lambda burn: vector(burn["dv_rtn_mm_s"]),
        "J2000 RA, Dec (deg)": lambda burn: vector([burn["ra_deg"], burn["dec_deg"]]),
        "Toward Earth (mm/s)": lambda burn: f"{burn['toward_earth_mm_s']:.3f}",
        "Errors along, across (mm/s)": lambda burn: f"{burn['sigma_along_mm_s']:.1f}, {burn['sigma_across_mm_s']:.1f}",
    }
    return Table(
        "Design",
        ["", *(burn["burn"] for burn in burns)],
        [[name, *map(cell, burns)] for name, cell in rows.items()],
        f"Flown in the full model without errors, it misses by {summary['miss_km'] * 1e3:.3f} m.",
    )


def _statistics_table(summary: Summary) -> Table:
    names = {"flown": "As flown, with execution errors", "needed": "What the true orbit would need"}
    rows = [
        [names[key], *(f"{each:,.1f}" for each in row.values())] for key, row in summary["dv_statistics_mm_s"].items()
    ]
    return Table("Δv statistics (mm/s)", ["", "Mean", "Sigma", "95 %"], rows)


def _error_table(summary: Summary) -> Table:
    keys = ("smaa_km", "smia_km", "time_of_flight_sigma_s")
    rows = []
    for name, entry in (("OD", summary["od"]), ("Execution", summary["execution"]), ("Delivery", summary["delivery"])):
        major, minor, time = (to_sigma(entry[key], entry[key]) for key in keys)
        rows.append([name, major, minor, f"{entry['theta_deg']:.1f}", time])
    sky = "limb_distance_km" in summary["aim"]
    note = "In the plane of the sky, with θ from west toward south. OD includes the star's error." if sky else ""
    return Table("Errors, one sigma", ["", "SMAA (km)", "SMIA (km)", "θ (deg)", "Time of flight (s)"], rows, note)


def decision_table(summary: Summary) -> Table:
    options, following = [summary["options"][name] for name in _OPTIONS], summary["next"]
    deliveries = [option["delivery"] for option in options]
    rows = [
        ["Δv now (mm/s)", f"{summary['magnitude_mm_s']:,.1f}", "0"],
        _row("Miss (km)", [option["miss_km"] for option in options], "{:,.3f}".format),
        _row("RMS miss, with errors (km)", [option["rms_miss_km"] for option in options], "{:,.3f}".format),
        *_arrival_rows("", deliveries),
    ]
    for name in options[0]["on_the_way"]:
        rows += _arrival_rows(f"On the way, {name}: ", [option["on_the_way"].get(name) for option in options])
    if following["burns"]:
        label = f"{' and '.join(following['burns'])}, for {following['target']} (mm/s)"
        rows.append(_row(label, [option["next_dv_mm_s"] for option in options], _spread))
        rows.append(_row("Total Δv (mm/s)", [option["total_dv_mm_s"] for option in options], _spread))
    notes = [f"If cancelled: {options[1]['lost']}."] * bool(options[1]["lost"])
    notes += dict.fromkeys(option["no_cost"] for option in options if option["no_cost"])
    return Table("Burn against cancel", ["", "Burn", "Cancel"], rows, " ".join(notes))


def _arrival_rows(prefix: str, entries: list[Summary | None]) -> list[list[str]]:
    first = next(filter(None, entries))

    def value(key: str) -> Callable[[Summary], str]:
        return lambda entry: with_sigma(entry[key]["value"], entry[key]["sigma"])

    def chance(key: str) -> Callable[[Summary], str]:
        return lambda entry: percent(entry[key])

    if "limb_distance_km" in first:
        cells = {"Distance from the limb (km)": value("limb_distance_km"), "Star hidden": chance("hidden_probability")}
    else:
        cells = {
            "B·T (km)": value("b_dot_t_km"),
            "B·R (km)": value("b_dot_r_km"),
            "Closest approach": lambda entry: entry["tca"],
            "Ellipse, 1σ": _ellipse,
        }
        cells = {} if prefix else cells
        cells |= {"Altitude (km)": value("altitude_km"), "Impact": chance("impact_probability")}
        if first["min_altitude_km"] is not None:
            cells[f"Under {first['min_altitude_km']:g} km"] = chance("under_min_altitude_probability")
    return [_row(prefix + (name.lower() if prefix else name), entries, cell) for name, cell in cells.items()]


def _row(name: str, entries: list[Any], cell: Callable[[Any], str]) -> list[str]:
    return [name, *("none" if entry is None else cell(entry) for entry in entries)]


def _spread(statistics: Summary) -> str:
    return f"{statistics['mean']:,.0f} ± {statistics['sigma']:,.0f}; 95 % under {statistics['p95']:,.0f}"


def _ellipse(entry: Summary) -> str:
    return " × ".join(to_sigma(entry[key], entry[key]) for key in ("smaa_km", "smia_km")) + " km"


def delivery_figure(summary: Summary) -> Figure:
    """The B-plane or, for a burn aimed at an occultation, the distances from the limb."""
    entries = {"burn": summary["delivery"], "OD": summary["od"], "cancel": summary["options"]["cancel"]["delivery"]}
    entries = {name: entry for name, entry in entries.items() if entry is not None}
    title, aim = titled(summary, f"{summary['burn']} for {summary['target']}"), summary["aim"]
    if "limb_distance_km" in aim:
        return _limb_figure(title, entries, aim["limb_distance_km"])
    place = Point.of("aim point", summary["od"])
    if "cancel" in entries and (apart_km := _apart_km(entries["burn"], entries["cancel"])) is not None:
        title += f". Cancelling passes {apart_km:,.0f} km away"
        del entries["cancel"]
    return bplane_figure(
        title,
        Disc.of(summary["delivery"]),
        [Point.of(name, entry) for name, entry in entries.items()],
        aim=Point(place.label, place.b_dot_t_km, place.b_dot_r_km, aim["tca_tdb_s"]),
        truth=Point.truth_of(summary["delivery"]),
    )


def _apart_km(burn: Summary, cancel: Summary) -> float | None:
    """How far off the cancelled flyby is, if a plot that held it would shrink the body and the delivery to a dot."""
    here, there = (Point.of("", entry).place_km for entry in (burn, cancel))
    apart_km = float(np.linalg.norm(there - here))
    return apart_km if apart_km > _WIDEST_VIEW * (np.linalg.norm(here) + burn["smaa_km"]) else None


def _limb_figure(title: str, entries: dict[str, Summary], aim_km: float) -> Figure:
    figure, (panel,) = new_figure(title, size=(9.0, 2.8))
    for place, entry in enumerate(entries.values()):
        distance = entry["limb_distance_km"]
        panel.errorbar(distance["value"], place, xerr=distance["sigma"], fmt="o", color=COLOURS[place], capsize=4)
    panel.axvline(0.0, color=ALERT, linestyle="--", linewidth=0.9, label="limb")
    panel.axvline(aim_km, color=INK, linewidth=0.9, label="aim")
    if (true_km := entries["burn"]["limb_distance_km"].get("truth")) is not None:
        panel.axvline(true_km, **TRUTH)
    panel.set_yticks(np.arange(len(entries)), list(entries))
    panel.set(xlabel="Least distance from the limb (km)", ylim=(len(entries) - 0.4, -0.6))
    legend_beside(panel)
    return figure

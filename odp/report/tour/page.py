"""The folder that `odp tour` writes."""

from pathlib import Path

from odp.maneuvers.dispersion import percent
from odp.maneuvers.scoring import Scores
from odp.report.navigation.files import utc, write_result
from odp.report.navigation.geometry import flyby_table
from odp.report.navigation.score import score_figure
from odp.report.render.page import Code, Item, Plot, ReportTable, Section
from odp.report.render.wording import caveats, kind_name, with_sigma
from odp.report.tour import plots
from odp.results.types import Interval
from odp.tour.results import TourSummary


def write_tour(tour: TourSummary, folder: Path) -> None:
    """Write tour.json, report.html and its plots: all of them, or none."""
    scores = [each.score for each in tour.encounters.values() if each.score]
    misses = [Plot("scores", score_figure(Scores.of(scores)), "The steps should follow the curve.")] if scores else []
    parts = {
        "What the next arc should assume": _pooled_items(tour),
        "Flybys": [*_flyby_tables(tour), *plots.orbit_plots(tour), *_conjunction_tables(tour), _arc_table(tour)],
        "Deliveries": [*_delivery_tables(tour), *plots.delivery_plots(tour), *misses],
        "Tracking": [*_station_tables(tour), *plots.tracking_plots(tour)],
        "Small forces and burns": [*plots.thrusting_plots(tour), *_burn_tables(tour)],
        "Position sigmas": plots.rtn_plots(tour),
        "Constants": [*_constant_tables(tour), *plots.history_plots(tour)],
        "Stochastic accelerations": plots.stochastic_plots(tour),
    }
    headlines = [("Arcs", str(len(tour.arcs))), ("Flybys", str(len(tour.encounters)))]
    if scores:
        headlines += [("Largest miss", f"{max(each.miss_km for each in scores):.3g} km")]
        headlines += [("Mean squared sigmas (3 expected)", f"{tour.mean_squared_sigmas:.2f}")]
    sections = [Section(title, items) for title, items in parts.items() if items]
    write_result(tour, folder, "tour", plots.tour_name(tour), sections, _span(tour), headlines)


def terminal_items(tour: TourSummary) -> list[Item]:
    title = plots.tour_name(tour) + f" ({', '.join(caveats(tour))})" * bool(caveats(tour))
    return [title, _span(tour), *_flyby_tables(tour), *_delivery_tables(tour), *_pooled_items(tour)]


def _span(tour: TourSummary) -> str:
    first, last = tour.arcs[0].epoch_tdb_s, max(each.data_end_tdb_s for each in tour.arcs)
    return f"From {utc(first)[:10]} to {utc(last)[:10]}, with {sum(each.points for each in tour.arcs):,} points."


def _optional(value: float | None, spec: str) -> str:
    return "" if value is None else format(value, spec)


def _pooled_items(tour: TourSummary) -> list[Item]:
    def row(name: str, found: Interval | None, count: str) -> list[str]:
        cells = [f"{each:.3g}" for each in (found.value, found.low, found.high)] if found else ["undetermined", "", ""]
        return [name, *cells, count]

    pooled = tour.pooled
    small = row("Small forces (mm/s)", pooled.small_force_sigma_mm_s, f"{pooled.small_forces} events")
    rows = [small] * bool(pooled.small_forces)
    rows += [row(f"Weight factor, {table}", each, "") for table, each in pooled.weight_factors.items()]
    for name, fit in pooled.engines.items():
        sigmas = {
            "fixed (mm/s)": fit.fixed_mm_s,
            "proportional (%)": fit.proportional_percent,
            "pointing, fixed (mm/s)": fit.pointing_fixed_mm_s,
            "pointing (mrad)": fit.pointing_mrad,
        }
        rows += [row(f"{name.capitalize()}: {label}", each, f"{fit.burns} burns") for label, each in sigmas.items()]
    if not rows:
        return ["There is nothing to pool: no trusted arc has estimated thrusting, or three long passes."]
    note = "By maximum likelihood, with one-sigma limits. A weight factor of 1 means that the noise is white."
    table = ReportTable("Pooled sigmas", ["", "Likeliest", "Low", "High", "From"], rows, note)
    return [table, "", "To assume them, put these lines in the next arc:", Code(pooled.arc_lines)]


def _flyby_tables(tour: TourSummary) -> list[Item]:
    if not tour.encounters:
        return ["No arc has data from after any of its flybys."]
    table = flyby_table({name: each.flyby for name, each in tour.encounters.items()})
    errors = [
        [_optional(e.tca_error_s, "+.2f"), _optional(e.altitude_error_km, "+.2f")] for e in tour.encounters.values()
    ]
    if not any(map(any, errors)):
        return [table]
    rows = [[*row, *own] for row, own in zip(table.rows, errors, strict=True)]
    return [
        ReportTable(
            table.title, [*table.columns, "Δt (s)", "Δh (km)"], rows, f"{table.note} Δt and Δh are from the aim."
        )
    ]


def _delivery_tables(tour: TourSummary) -> list[Item]:
    rows = [
        [
            name,
            score.delivery,
            f"{each.lead_days:.1f}",
            *(f"{size:.2f}" for size in (each.dispersion_km, score.miss_km, score.sigmas)),
            percent(score.probability),
        ]
        for name, each in tour.encounters.items()
        if (score := each.score)
    ]
    columns = ["Flyby", "Delivery", "Data end (days before)", "Dispersion (km)", "Miss (km)", "Sigmas", "Probability"]
    note = "Reconstruction less delivery, in three dimensions. The probability is that of a smaller miss."
    return [ReportTable("Deliveries", columns, rows, note)] * bool(rows)


def _conjunction_tables(tour: TourSummary) -> list[Item]:
    rows = [
        [
            *(utc(time or 0.0)[:10] for time in (each.tdb_s, each.nearest_tdb_s, each.end_tdb_s)),
            f"{each.sun_angle_deg:.1f}",
        ]
        for each in tour.conjunctions
    ]
    columns = ["Begin", "Nearest", "End", "Least angle (deg)"]
    return [ReportTable("Solar conjunctions", columns, rows, "Within 15° of the Sun. The plots shade them.")] * bool(
        rows
    )


def _arc_table(tour: TourSummary) -> ReportTable:
    rows = [
        [e.name, utc(e.epoch_tdb_s), utc(e.data_end_tdb_s), f"{e.points:,}", "yes" if e.trusted else "NO", e.source]
        for e in tour.arcs
    ]
    return ReportTable("The arcs", ["Arc", "Epoch (UTC)", "Data end", "Points", "Trusted", "Source"], rows, folded=True)


def _station_tables(tour: TourSummary) -> list[Item]:
    rows = [
        [
            kind_name(e.kind),
            e.station,
            e.passes,
            f"{e.points:,}",
            f"{e.median_rms:.3g} {e.unit}",
            f"{e.normalized_rms:.2f}",
        ]
        for e in tour.stations
    ]
    columns = ["Data", "Station", "Passes", "Points", "Median RMS of a pass", "RMS in sigmas"]
    return [ReportTable("Noise by station", columns, rows)] * bool(rows)


def _burn_tables(tour: TourSummary) -> list[Item]:
    rows = [
        [each.name, utc(each.tdb_s)[:16], each.engine, f"{each.commanded_mm_s:,.1f}"]
        + [with_sigma(error.value, error.sigma) for error in (each.magnitude_error_mm_s, each.pointing_error_mm_s)]
        for each in tour.burns
    ]
    columns = ["Burn", "UTC", "Engine", "Commanded", "Error along it", "Error across it"]
    return [ReportTable("Reconstructed burns (mm/s)", columns, rows, folded=True)] * bool(rows)


def _constant_tables(tour: TourSummary) -> list[Item]:
    rows = [
        [name, with_sigma(last.estimate.value, last.estimate.sigma), history.unit, last.name]
        for name, history in tour.history.items()
        for last in history.estimates[-1:]
    ]
    return [
        ReportTable("The latest estimates", ["Parameter", "Value", "Unit", "Arc"], rows, folded=len(rows) > 30)
    ] * bool(rows)

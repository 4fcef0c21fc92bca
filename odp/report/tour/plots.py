"""The plots of a tour. Each function gives none if the tour has nothing to show in it."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, TypeVar

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse

from odp.report.navigation.files import dates, plain_log_ticks
from odp.report.render.page import Item, Plot
from odp.report.render.style import ALERT, COLOURS, GREY, INK, MARKERS, legend_beside, new_figure, plain
from odp.report.render.wording import caveats, kind_name
from odp.results.parts.estimated import Estimated
from odp.results.rtn import AXES
from odp.results.types import BPlaneResult
from odp.tour.results import Dated, TourSummary

_MOST_PANELS = 30
_Value = TypeVar("_Value")


def tour_name(tour: TourSummary) -> str:
    return f"{tour.spacecraft} " + ("in cruise" if tour.planet == "sun" else f"at {tour.planet.capitalize()}")


def _figure(
    tour: TourSummary, what: str, count: int, columns: int = 1, height: float = 1.9, **options: Any
) -> tuple[Figure, list[Any]]:
    """With `count` panels, row by row."""
    columns = min(columns, count)
    rows, flags = -(-count // columns), caveats(tour)
    title = f"{tour_name(tour)}: {what}" + f" ({', '.join(flags)})" * bool(flags)
    figure, panels = new_figure(title, rows, columns, size=(10.0, 0.9 + height * rows), **options)
    for panel in panels[count:]:
        panel.remove()
    for panel in panels[:count][-columns:]:
        panel.tick_params(labelbottom=True)
    return figure, panels[:count]


def _when(tour: TourSummary, panel: Any, tdb_s: Any) -> np.ndarray:
    """Dates for a panel, which gets the tour's span and its conjunctions."""
    if not panel.get_label():
        panel.set_label("dated")
        span = np.array([tour.arcs[0].epoch_tdb_s, max(each.data_end_tdb_s for each in tour.arcs)])
        panel.set_xlim(*dates(span + np.ptp(span) * np.array([-0.02, 0.02]), panel))
        for each in tour.conjunctions:
            panel.axvspan(*dates([each.tdb_s, each.end_tdb_s or each.tdb_s]), color=COLOURS[4], alpha=0.12, linewidth=0)
    return dates(tdb_s)


def _grouped(pairs: Iterable[tuple[str, _Value]]) -> dict[str, list[_Value]]:
    groups: dict[str, list[_Value]] = defaultdict(list)
    for name, value in pairs:
        groups[name].append(value)
    return groups


def _look(number: int, label: str) -> Any:
    colour, marker = COLOURS[number % len(COLOURS)], MARKERS[number % len(MARKERS)]
    return {"color": colour, "marker": marker, "markersize": 3.5, "linestyle": "none", "label": plain(label)}


def _bars(panel: Any, x: Any, figures: Sequence[Estimated], **style: Any) -> None:
    panel.errorbar(x, [each.value for each in figures], [each.sigma for each in figures], elinewidth=0.6, **style)


def orbit_plots(tour: TourSummary) -> list[Item]:
    found = [
        (each.flyby.tca_tdb_s.value, orbit.period_days.value, orbit.inclination_deg.value)
        for each in tour.encounters.values()
        if (orbit := each.flyby.geometry) and orbit.period_days and orbit.inclination_deg
    ]
    if not found:
        return []
    figure, panels = _figure(tour, "the orbit after each flyby", 2, sharex=True)
    tdb_s, *columns = np.transpose(found)
    for panel, values, label in zip(panels, columns, ("Period (days)", "Inclination (deg)"), strict=True):
        panel.plot(_when(tour, panel, tdb_s), values, "o-", drawstyle="steps-post", color=COLOURS[0])
        panel.set_ylabel(label)
    return [Plot("orbit", figure)]


def delivery_plots(tour: TourSummary) -> list[Item]:
    scored = {name: (each, each.score) for name, each in tour.encounters.items() if each.score}
    if not scored:
        return []
    figure, (panel,) = _figure(tour, "misses and dispersions", 1, height=2.6)
    places = np.arange(len(scored))
    panel.bar(
        places, [each.dispersion_km for each, _ in scored.values()], 0.6, color=COLOURS[5], label="dispersion, 1σ"
    )
    panel.plot(places, [score.miss_km for _, score in scored.values()], "o", color=ALERT, label="miss")
    panel.set_xticks(places, map(plain, scored), rotation=90 if len(scored) > 14 else 0)
    panel.set_ylabel("In three dimensions (km)")
    legend_beside(panel)
    items: list[Item] = [Plot("misses", figure)]
    scores = [score for _, score in scored.values()]
    for first in range(0, len(scores), _MOST_PANELS):
        some = scores[first : first + _MOST_PANELS]
        figure, panels = _figure(tour, "B-planes, in km from the delivery", len(some), 5 if len(some) > 12 else 4, 2.2)
        for panel, score in zip(panels, some, strict=True):
            _draw_plane(panel, score.delivered, score.reconstructed)
            panel.set_title(
                plain(f"{score.target}: {score.sigmas:.2f}σ, {score.time_of_flight_s:+.2f} s"), loc="left", fontsize=9
            )
        caption = (
            "B·T is to the right and B·R down. Blue is the delivery, at one sigma; red the reconstruction; + the aim."
        )
        items.append(Plot(f"bplanes-{1 + first // _MOST_PANELS}", figure, caption))
    return items


def _draw_plane(panel: Any, delivered: BPlaneResult, found: BPlaneResult) -> None:
    origin = np.array([delivered.b_dot_t_km.value, delivered.b_dot_r_km.value])
    miss = (found.b_dot_t_km.value, found.b_dot_r_km.value) - origin
    for flyby, place, colour in ((delivered, np.zeros(2), COLOURS[0]), (found, miss, ALERT)):
        sizes = 2 * flyby.smaa_km, 2 * flyby.smia_km
        panel.add_patch(
            Ellipse((place[0], place[1]), *sizes, angle=flyby.theta_deg, edgecolor=colour, facecolor=(colour, 0.1))
        )
    panel.plot(*miss, "o", color=ALERT, markersize=3)
    half_km = 1.25 * max(delivered.smaa_km, *np.abs(miss))
    if found.aim is not None:
        aim = (found.aim.b_dot_t_km, found.aim.b_dot_r_km) - origin
        panel.plot(*aim, "+", color=INK, markersize=8)
        half_km = min(max(half_km, *1.15 * np.abs(aim)), 4 * half_km)
    panel.set(xlim=(-half_km, half_km), ylim=(half_km, -half_km), aspect="equal")
    panel.locator_params(nbins=3)


def tracking_plots(tour: TourSummary) -> list[Item]:
    return [*_residual_plots(tour), *_noise_plots(tour), *_range_bias_plots(tour), *_image_pointing_plots(tour)]


def _residual_plots(tour: TourSummary) -> list[Item]:
    if not (kinds := tour.residuals):
        return []
    figure, panels = _figure(tour, "residuals", 2 * len(kinds), 2, sharex=True)
    for (kind, data), own, normalized in zip(kinds.items(), panels[::2], panels[1::2], strict=True):
        for panel, values, unit in ((own, data.residuals, data.unit), (normalized, data.normalized, "sigmas")):
            panel.plot(_when(tour, panel, data.tdb_s), values, ".", color=COLOURS[0], markersize=1.2)
            panel.set_ylabel(unit)
        own.set_title(plain(kind_name(kind)), loc="left", fontsize=9.5)
    return [Plot("residuals", figure, "After each fit. An arc with thousands of points is thinned evenly.")]


def _noise_plots(tour: TourSummary) -> list[Item]:
    if not (kinds := _grouped((each.kind, each) for each in tour.passes)):
        return []
    stations = sorted({each.station for each in tour.passes})
    figure, panels = _figure(tour, "the noise of each pass", 2 * len(kinds), 2, 2.1, sharex="col", sharey="row")
    handles = {}
    for (kind, passes), by_time, by_angle in zip(kinds.items(), panels[::2], panels[1::2], strict=True):
        for station, own in _grouped((each.station, each) for each in passes).items():
            tdb_s, angles_deg, rms = np.transpose([(each.tdb_s, each.sun_angle_deg, each.rms) for each in own])
            by_time.plot(_when(tour, by_time, tdb_s), rms, **_look(stations.index(station), station))
            (handles[station],) = by_angle.plot(angles_deg, rms, **_look(stations.index(station), station))
        by_time.set(ylabel=f"RMS ({passes[0].unit})", yscale="log" if any(each.rms for each in passes) else "linear")
        by_time.set_title(plain(kind_name(kind)), loc="left", fontsize=9.5)
        plain_log_ticks(by_time.yaxis)
    panels[-1].set_xlabel("Sun-Earth-probe angle (deg)")
    figure.legend(handles=list(handles.values()), loc="outside right center", frameon=False, fontsize=9)
    return [Plot("noise", figure)]


def _range_bias_plots(tour: TourSummary) -> list[Item]:
    if not tour.range_biases_m:
        return []
    figure, (panel,) = _figure(tour, "range biases by pass", 1, height=2.4)
    stations = sorted({each.station for each in tour.passes} | {each.name for each in tour.range_biases_m})
    for station, own in sorted(_grouped((each.name, each) for each in tour.range_biases_m).items()):
        when = _when(tour, panel, [each.tdb_s for each in own])
        _bars(panel, when, [each.estimate for each in own], **_look(stations.index(station), station))
    panel.set_ylabel("Bias (m)")
    legend_beside(panel)
    return [Plot("range-biases", figure)]


def _image_pointing_plots(tour: TourSummary) -> list[Item]:
    if not (axes := _grouped((each.name, each) for each in tour.image_pointing_urad)):
        return []
    figure, panels = _figure(tour, "corrections to the images' pointing", len(axes), height=1.4, sharex=True)
    for panel, (axis, own) in zip(panels, axes.items(), strict=True):
        panel.plot(_when(tour, panel, [each.tdb_s for each in own]), [each.estimate.value for each in own], ".")
        panel.set_ylabel(f"About {axis}\n(µrad)")
    return [Plot("image-pointing", figure)]


def thrusting_plots(tour: TourSummary) -> list[Item]:
    return [*_small_force_plots(tour), *_burn_plots(tour)]


def _change(found: Dated, about: float) -> Estimated:
    return Estimated(found.estimate.value - about, found.estimate.sigma)


def _small_force_plots(tour: TourSummary) -> list[Item]:
    if not (events := tour.small_forces_mm_s):
        return []
    figure, (sizes, errors) = _figure(tour, "small forces against their predictions", 2, sharex=True)
    when = _when(tour, sizes, [each.tdb_s for each in events])
    sizes.plot(when, [each.apriori for each in events], "o", color=GREY, mfc="none", label="predicted")
    sizes.plot(when, [each.estimate.value for each in events], ".", color=COLOURS[0], label="estimated")
    _bars(
        errors, _when(tour, errors, [each.tdb_s for each in events]), [_change(e, e.apriori) for e in events], fmt="."
    )
    pooled = tour.pooled.small_force_sigma_mm_s
    for side in (1, -1):
        apriori = [side * each.apriori_sigma for each in events]
        errors.plot(when, apriori, ":", color=GREY, drawstyle="steps-mid", label="a priori sigma" * (side > 0))
        if pooled is not None:
            errors.axhline(side * pooled.value, color=ALERT, linewidth=0.9, label="pooled sigma" * (side > 0))
    for panel, label in ((sizes, "Δv (mm/s)"), (errors, "Less predicted (mm/s)")):
        panel.set_ylabel(label)
        legend_beside(panel)
    return [Plot("small-forces", figure, "Along each event's predicted direction.")]


def _burn_plots(tour: TourSummary) -> list[Item]:
    if not (engines := _grouped((each.engine, each) for each in tour.burns)):
        return []
    figure, panels = _figure(tour, "execution errors", 2 * len(engines), 2, 2.3)
    for (engine, burns), along, across in zip(engines.items(), panels[::2], panels[1::2], strict=True):
        sizes_m_s, fit = np.array([each.commanded_mm_s for each in burns]) / 1e3, tour.pooled.engines.get(engine)
        _bars(along, sizes_m_s, [each.magnitude_error_mm_s for each in burns], fmt="o")
        _bars(across, sizes_m_s, [each.pointing_error_mm_s for each in burns], fmt="o")
        grid_m_s = np.linspace(0.0, 1.05 * sizes_m_s.max())
        if fit and fit.fixed_mm_s and fit.proportional_percent:
            sigmas = np.hypot(fit.fixed_mm_s.value, 10 * fit.proportional_percent.value * grid_m_s)
            along.fill_between(grid_m_s, -sigmas, sigmas, color=ALERT, alpha=0.12, linewidth=0)
        if fit and fit.pointing_fixed_mm_s and fit.pointing_mrad:
            rms = np.sqrt(2) * np.hypot(fit.pointing_fixed_mm_s.value, fit.pointing_mrad.value * grid_m_s)
            across.fill_between(grid_m_s, 0, rms, color=ALERT, alpha=0.12, linewidth=0)
        along.set(xlabel="Δv (m/s)", ylabel="Along the burn (mm/s)")
        across.set(xlabel="Δv (m/s)", ylabel="Across it (mm/s)", ylim=(0, None))
        along.set_title(engine.capitalize(), loc="left", fontsize=9.5)
    return [Plot("burns", figure, "The shading is the RMS error of the pooled Gates model.")]


def rtn_plots(tour: TourSummary) -> list[Item]:
    bodies = {body: each for body, each in tour.rtn_sigmas.items() if each.sigmas_km.any()}
    if not bodies:
        return []
    figure, panels = _figure(tour, "position sigmas in km", len(bodies), 1 + (len(bodies) > 3), sharex=True)
    for panel, (body, found) in zip(panels, bodies.items(), strict=True):
        # No line joins two arcs.
        starts = np.searchsorted(found.tdb_s, [each.epoch_tdb_s for each in tour.arcs[1:]])
        when, sigmas_km = _when(tour, panel, found.tdb_s), np.insert(found.sigmas_km, starts, np.nan, axis=0)
        panel.semilogy(np.insert(when, starts, when[starts - 1]), sigmas_km, linewidth=1.0, label=AXES)
        panel.set_title(plain(tour.spacecraft if body == "spacecraft" else body.capitalize()), loc="left", fontsize=9.5)
        plain_log_ticks(panel.yaxis)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    return [Plot("rtn-sigmas", figure, "Formal, of each reconstruction, about the planet.")]


def history_plots(tour: TourSummary) -> list[Item]:
    shown = list(tour.history.items())[:_MOST_PANELS]
    if not shown:
        return []
    figure, panels = _figure(tour, "constants, less their latest estimates", len(shown), 3, 1.6, sharex=True)
    for panel, (name, history) in zip(panels, shown, strict=True):
        last = history.estimates[-1].estimate.value
        when = _when(tour, panel, [each.tdb_s for each in history.estimates])
        _bars(panel, when, [_change(each, last) for each in history.estimates], fmt=".")
        panel.set_title(plain(name.removeprefix("bodies.")), loc="right", fontsize=9)
        panel.set_ylabel(plain(history.unit))
    caption = "Each arc's estimate, at the end of its data."
    more = f" tour.json has all {len(tour.history)}." * (len(tour.history) > _MOST_PANELS)
    return [Plot("constants", figure, caption + more)]


def stochastic_plots(tour: TourSummary) -> list[Item]:
    sets = _grouped(
        (name.rpartition(", ")[0], (name, each)) for name, each in tour.stochastics.items() if len(each.tdb_s)
    )
    if not sets:
        return []
    # Sets that belong to one flyby each would be too many to show apart.
    panels_of = sets if len(sets) <= 3 else {"all sets": [each for own in sets.values() for each in own]}
    figure, panels = _figure(tour, "stochastic accelerations", len(panels_of) + 1, sharex=True)
    labels = list(dict.fromkeys(name.rpartition(", ")[2] for name in tour.stochastics))
    for panel, (title, own) in zip(panels, panels_of.items(), strict=False):
        for name, found in own:
            label = name.rpartition(", ")[2]
            style = _look(labels.index(label), label) | {"marker": ".", "markersize": 2.5}
            panel.plot(_when(tour, panel, found.tdb_s), found.values_km_s2, **style)
            panels[-1].plot(
                _when(tour, panels[-1], found.tdb_s), found.values_km_s2 / found.apriori_sigmas_km_s2, **style
            )
        panel.set_ylabel("km/s²")
        panel.set_title(plain(title), loc="right", fontsize=9.5)
    panels[-1].set_ylabel("In a priori sigmas")
    handles = dict(zip(*reversed(panels[-1].get_legend_handles_labels()), strict=True))
    figure.legend(handles.values(), handles, loc="outside right center", frameon=False, markerscale=3)
    return [Plot("stochastics", figure)]

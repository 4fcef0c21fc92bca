"""The folder that `odp geometry` writes."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from odp.core.constants import DAY_S
from odp.core.epochs import format_time
from odp.dynamics.initial_state import SPACECRAFT
from odp.planning.arc_geometry import ArcGeometry, OrbitView
from odp.planning.timeline import Event, EventKind
from odp.report.navigation.files import dates, plain_log_ticks, utc, write_result
from odp.report.render.page import Item, Plot, ReportTable, Section
from odp.report.render.style import ALERT, COLOURS, GREY, INK, PALE, new_figure, plain
from odp.report.render.wording import run_name
from odp.results.parts.estimated import Estimated
from odp.results.types import BPlaneResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BODY = "#e3c598"
_NAMES = {EventKind.OCCULTATION: "Earth occultation", EventKind.RING_PLANE_CROSSING: "ring-plane crossing"}
_MANY = (EventKind.PASS, EventKind.IMAGE, EventKind.THRUSTING)
"""These would bury the rest, so they have a table of their own."""
_LOOKS = {
    EventKind.PERIAPSIS: (INK, "v"),
    EventKind.APOAPSIS: (INK, "^"),
    EventKind.FLYBY: (COLOURS[1], "*"),
    EventKind.IMPACT: (ALERT, "X"),
    EventKind.BURN: (COLOURS[2], "D"),
    EventKind.THRUSTING: (COLOURS[2], "."),
    EventKind.PASS: (COLOURS[5], "|"),
    EventKind.IMAGE: (ALERT, "."),
    EventKind.CONJUNCTION: (COLOURS[4], "|"),
    EventKind.OCCULTATION: (COLOURS[3], "s"),
    EventKind.ECLIPSE: (COLOURS[6], "o"),
    EventKind.RING_PLANE_CROSSING: (GREY, "x"),
}
_MOST_LABELS = 16


def write_geometry(result: ArcGeometry, folder: Path) -> None:
    """Write geometry.json, report.html and its plots: all of them, or none."""
    assert result.view is not None
    caption = "About the planet's centre. Red lines are the lines of sight of images; grey curves are moons."
    orbit = Plot("orbit", partial(orbit_figure, result, result.view), caption)
    caption = "Osculating, about the planet's equator. They leap during a flyby; the table has them at apoapsis."
    elements = Plot("elements", partial(elements_figure, result, result.view), caption)
    tracks: list[Item] = [
        Plot(f"ground-track-{name}", partial(ground_track_figure, result, name)) for name in result.targets
    ]
    lines: list[Item] = [Plot("timeline", partial(timeline_figure, result))] if result.events else []
    sections = [
        Section("Flybys", [flyby_table(result.targets), *tracks]) if tracks else None,
        Section("The orbit", [orbit, elements]),
        Section("Timeline", lines + _event_tables(result)),
    ]
    write_result(result, folder, "geometry", run_name(result, "geometry", flagged=False), sections, _span(result))


def terminal_items(result: ArcGeometry) -> list[Item]:
    tables = [flyby_table(result.targets)] * bool(result.targets)
    return [run_name(result, "geometry"), _span(result), *tables, *_event_tables(result)]


def _span(result: ArcGeometry) -> str:
    return f"From {result.start} to {result.end}."


def flyby_table(targets: Mapping[str, BPlaneResult]) -> ReportTable:
    def shown(figure: Estimated | None, decimals: int) -> str:
        return "" if figure is None else f"{figure.value:.{decimals}f}"

    rows = []
    for name, target in targets.items():
        row = [name, target.body.capitalize(), format_time(target.tca_tdb_s.value, decimals=2)[:-4].replace("T", " ")]
        row += [shown(target.altitude_km, 2), shown(target.v_inf_km_s, 2)]
        if (geometry := target.geometry) is not None:
            row += [geometry.leg or "", shown(geometry.latitude_deg, 2), shown(geometry.longitude_deg, 2)]
            short = geometry.period_days is not None and geometry.period_days.value < 1
            row += [shown(geometry.period_days, 4 if short else 2), shown(geometry.inclination_deg, 2)]
        rows.append(row + [""] * (10 - len(row)))
    columns = ["Flyby", "Body", "Closest (TDB)", "Altitude (km)", "V∞ (km/s)", "Leg", "Lat (deg)", "Lon (deg E)"]
    note = "The period and inclination are about the planet's equator, at the next apoapsis if there is one."
    return ReportTable("Flybys", [*columns, "Period (d)", "Incl (deg)"], rows, note)


def _event_tables(result: ArcGeometry) -> list[Item]:
    def table(title: str, events: list[Event], note: str, *, folded: bool) -> list[Item]:
        rows = [
            [
                utc(e.tdb_s),
                "" if e.end_tdb_s is None else utc(e.end_tdb_s),
                _kind_name(result, e.kind),
                e.name,
                _details(e),
            ]
            for e in events
        ]
        return [ReportTable(title, ["Start (UTC)", "End", "Event", "Name", ""], rows, note, folded)] * bool(rows)

    main, many = ([each for each in result.events if (each.kind in _MANY) == wanted] for wanted in (False, True))
    note = "Times are the spacecraft's. A shadow is that of the Sun's or Earth's centre, and is cut at the arc's ends."
    tables = table("Events", main, note, folded=False) or ["No apsis, flyby, burn or shadow lies in this span."]
    return tables + table("Passes, images and thrusting", many, "A pass's times are the station's.", folded=True)


def _kind_name(result: ArcGeometry, kind: EventKind) -> str:
    if kind is EventKind.RING_PLANE_CROSSING and result.view and not result.view.rings_km:
        return "equator crossing"
    return _NAMES.get(kind, kind.value)


def _details(event: Event) -> str:
    parts = []
    if event.distance_km is not None:
        parts.append(f"{event.distance_km:,.0f} km from the centre" + ", IN THE RINGS" * bool(event.through_rings))
    if event.dv_mm_s is not None:
        parts.append(f"{event.dv_mm_s:,.1f} mm/s")
    if event.points is not None:
        parts.append(f"{event.points} points")
    if event.nearest_tdb_s is not None:
        parts.append(f"{event.sun_angle_deg:.1f}° from the Sun on {utc(event.nearest_tdb_s)[:10]}")
    if event.at_earth_tdb_s is not None:
        parts.append(
            "no downlink from {} to {} at the Earth".format(*(utc(each)[11:] for each in event.at_earth_tdb_s))
        )
    return "; ".join(parts)


def orbit_figure(result: ArcGeometry, view: OrbitView) -> "Figure":
    """From above the planet's north pole, and from its equator."""
    from matplotlib.patches import Circle, Wedge

    figure, panels = new_figure(run_name(result, "the orbit"), 1, 2, size=(10.5, 6.0))
    trajectory, track_km = view.trajectory, view.positions_km(SPACECRAFT, view.times_s)
    radius_km = trajectory.system.radii_km[result.planet]
    reach = np.vstack([track_km, 1.2 * radius_km * np.array([[1, 1, 1], [-1, -1, -1]])]) / radius_km
    middle, half = (reach.max(axis=0) + reach.min(axis=0)) / 2, 0.6 * np.ptp(reach, axis=0).max()
    seen = dict.fromkeys(each.body for each in result.events if each.kind in (EventKind.FLYBY, EventKind.IMAGE))
    for panel, up in zip(panels, (1, 2), strict=True):
        panel.add_patch(Circle((0, 0), 1.0, facecolor=_BODY, edgecolor=GREY, linewidth=0.6, zorder=2))
        if view.rings_km:
            inner, outer = np.array(view.rings_km) / radius_km
            panel.add_patch(Wedge((0, 0), outer, 0, 360, width=outer - inner, color=PALE, visible=up == 1))
            panel.plot([-outer, outer], [0, 0], color=GREY, linewidth=0.8, visible=up == 2)
        for moon in (body for body in seen if body and body != result.planet):
            panel.plot(*view.positions_km(moon, view.times_s)[:, [0, up]].T / radius_km, color="#b8bec6", lw=0.6)
        panel.plot(*track_km[:, [0, up]].T / radius_km, color=COLOURS[0], label="trajectory")
        panel.plot(*track_km[0, [0, up]] / radius_km, "o", color=COLOURS[0], mfc="white", label="start")
        _mark_events(panel, result, view, [0, up], radius_km)
        toward = "X" if result.planet == "sun" else "Toward the Sun"
        panel.set(xlim=middle[0] + [-half, half], ylim=middle[up] + [-half, half], aspect="equal")
        panel.set(xlabel=f"{toward} ({result.planet.capitalize()} radii)", ylabel="Across" if up == 1 else "North")
    handles = dict(zip(*reversed(panels[0].get_legend_handles_labels()), strict=True))
    figure.legend(handles.values(), handles, loc="outside lower center", ncols=6, frameon=False, fontsize=9)
    return figure


def _mark_events(panel: Any, result: ArcGeometry, view: OrbitView, axes: list[int], unit_km: float) -> None:
    def places(body: str, tdb_s: Any) -> Any:
        return view.positions_km(body, np.asarray(tdb_s) - view.trajectory.epoch_tdb_s)[:, axes].T / unit_km

    for kind, (colour, marker) in _LOOKS.items():
        events = [each for each in result.events if each.kind is kind]
        if not events or kind is EventKind.CONJUNCTION:
            continue
        if kind is EventKind.PASS:
            for each in events:
                during = places(SPACECRAFT, np.linspace(each.tdb_s, each.end_tdb_s or each.tdb_s, 40))
                panel.plot(*during, color=colour, linewidth=5, alpha=0.5, zorder=1, label=_kind_name(result, kind))
            continue
        here = places(SPACECRAFT, [each.tdb_s for each in events])
        size = 11 if kind is EventKind.FLYBY else 5
        panel.plot(*here, marker, color=colour, markersize=size, zorder=4, label=_kind_name(result, kind))
        for each, place in zip(events, here.T, strict=True):
            if kind is EventKind.IMAGE:
                panel.plot(*np.column_stack([place, places(each.name, each.tdb_s)]), color=colour, lw=0.4, alpha=0.6)
            elif kind in (EventKind.FLYBY, EventKind.BURN) and len(events) <= _MOST_LABELS:
                panel.annotate(plain(each.name), place, (5, 5), textcoords="offset points", fontsize=8, color=colour)


def elements_figure(result: ArcGeometry, view: OrbitView) -> "Figure":
    figure, (period, inclination) = new_figure(run_name(result, "period and inclination"), 2, size=(9, 4), sharex=True)
    when = dates(view.trajectory.epoch_tdb_s + view.times_s, inclination)
    period.plot(when, view.period_days, color=COLOURS[0])
    if np.isfinite(view.period_days).any():
        low, high = np.nanquantile(
            np.interp(np.linspace(*view.times_s[[0, -1]]), view.times_s, view.period_days), [0, 1]
        )
        if np.isfinite(low):
            period.set_ylim(low - 0.2 * (high - low) - 1e-3 * low, high + 0.2 * (high - low) + 1e-3 * low)
    else:
        period.set_yticks([])
        period.text(0.5, 0.5, "The orbit is a hyperbola.", transform=period.transAxes, ha="center", color=GREY)
    inclination.plot(when, view.inclination_deg, color=COLOURS[0])
    period.set_ylabel("Period (days)")
    inclination.set_ylabel("Inclination (deg)")
    return figure


def ground_track_figure(result: ArcGeometry, name: str) -> "Figure":
    track = result.ground_tracks[name]
    figure, (panel,) = new_figure(run_name(result, f"{name} over {track.body.capitalize()}"), size=(9.0, 4.6))
    colours = {"c": np.maximum(track.altitude_km, 1.0), "norm": "log", "cmap": "viridis"}
    dots = panel.scatter(track.longitude_deg, track.latitude_deg, s=12, clip_on=False, **colours)
    plain_log_ticks(figure.colorbar(dots, ax=panel, label="Altitude (km)", shrink=0.85).ax.yaxis)
    closest = int(np.argmin(track.altitude_km))
    panel.plot(track.longitude_deg[closest], track.latitude_deg[closest], "*", color=COLOURS[1], markersize=14)
    for row, lift in ((0, 8), (closest, -16), (-1, 8)):
        minutes = (track.tdb_s[row] - track.tdb_s[closest]) / 60
        text = f"{track.altitude_km[row]:,.0f} km" if row == closest else f"{minutes:+.0f} min"
        place = track.longitude_deg[row], track.latitude_deg[row]
        panel.annotate(text, place, (6, lift), textcoords="offset points", fontsize=8.5)
    panel.set(xlim=(0, 360), ylim=(-90, 90), xticks=range(0, 361, 45), yticks=range(-90, 91, 30), aspect="equal")
    panel.set(xlabel="East longitude (deg)", ylabel="Planetocentric latitude (deg)")
    return figure


def timeline_figure(result: ArcGeometry) -> "Figure":
    kinds = [kind for kind in EventKind if any(each.kind is kind for each in result.events)]
    figure, (panel,) = new_figure(run_name(result, "timeline"), size=(9.0, 1.2 + 0.3 * len(kinds)))
    for row, kind in enumerate(kinds):
        colour, marker = _LOOKS[kind]
        spans = np.array([(e.tdb_s, e.end_tdb_s or e.tdb_s) for e in result.events if e.kind is kind])
        starts, ends = dates(spans[:, 0], panel), dates(spans[:, 1])
        panel.hlines([row] * len(starts), starts, ends, color=colour, linewidth=7)
        panel.plot(starts, [row] * len(starts), marker, color=colour, markersize=7)
    assert result.view is not None
    margin_s = 0.02 * result.view.trajectory.end_s + DAY_S / 1440
    panel.set_xlim(*dates(result.view.trajectory.epoch_tdb_s + result.view.times_s[[0, -1]] + [-margin_s, margin_s]))
    panel.set_yticks(range(len(kinds)), [_kind_name(result, kind) for kind in kinds])
    panel.set_ylim(len(kinds) - 0.4, -0.6)
    return figure

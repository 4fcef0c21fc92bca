"""Plots of attitude-control telemetry, and of what it shows."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from odp.core.constants import MM_PER_KM
from odp.dynamics.environment.atmosphere import AtmosphereModel
from odp.report.render.page import Plot
from odp.report.render.style import COLOURS, GREY, PALE, TRUTH, Style, legend_beside, new_figure
from odp.telemetry.analysis import TelemetryFindings
from odp.telemetry.figures import spread
from odp.telemetry.models.control import wheel_momenta
from odp.telemetry.models.geometry import FlybySamples, off
from odp.telemetry.models.torques import densities_along, inertia_of
from odp.telemetry.signals.channels import GROUPS

_DENSITY = "Density (kg/m³)"
_CHANNELS = {
    "attitude_error": "Attitude error",
    "rate": "Rate",
    "wheel": "Change in wheel speed",
    "on_time": "Thruster on-time",
    "leak_torque": "Leak detector",
}


def _panels(findings: TelemetryFindings, what: str, rows: int, columns: int = 1) -> tuple[Figure, list[Any]]:
    title = f"{findings.encounter.arc.title}: {what}" + " (simulated)" * findings.encounter.simulated
    return new_figure(title, rows, columns, size=(9, 2.4 + 1.7 * rows), sharex=columns == 1)


def _time_label(findings: TelemetryFindings) -> str:
    return f"Time from {'closest approach' if findings.summary.passes_body else 'the start'} (s)"


def _window(findings: TelemetryFindings) -> FlybySamples:
    return findings.encounter.actual.between(*(findings.encounter.settings.window or (-np.inf, np.inf)))


def channels(findings: TelemetryFindings) -> Plot:
    samples, encounter = findings.channels, findings.encounter
    groups, on_thrusters = [g for g in _CHANNELS if g in samples.values], encounter.settings.mode == "thrusters"
    figure, panels = _panels(findings, "telemetry", len(groups) + on_thrusters)
    times_s = samples.tdb_s - encounter.actual.closest_tdb_s
    start_s, end_s = (not on_thrusters and encounter.settings.window) or (-np.inf, np.inf)
    shown = (times_s >= start_s) & (times_s <= end_s)
    for panel, group in zip(panels, groups, strict=False):
        values = samples.values[group][shown] / GROUPS[group].size
        values = values if group in ("attitude_error", "rate", "leak_torque") else values - values[:1]
        names = [suffix.upper() for suffix in GROUPS[group].suffixes]
        panel.plot(times_s[shown], values, ".-", markersize=2.5, linewidth=0.6, label=names)
        panel.set_ylabel(f"{_CHANNELS[group]} ({GROUPS[group].unit})")
        legend_beside(panel)
    if on_thrusters:
        panels[-1].plot(encounter.simulation.times_s, np.linalg.norm(encounter.simulation.dv_km_s, axis=1) * MM_PER_KM)
        panels[-1].set_ylabel("Simulator's Δv (mm/s)")
    panels[-1].set_xlabel(_time_label(findings))
    return Plot("channels", figure, "The samples that were used.")


def momentum(findings: TelemetryFindings) -> Plot:
    encounter, samples = findings.encounter, findings.channels
    times_s = samples.tdb_s - encounter.flyby.closest_tdb_s
    stored = samples.values["wheel"] @ wheel_momenta(encounter.settings.wheels)
    total = off(encounter.flyby.attitudes_at(times_s), stored + samples.values["rate"] @ inertia_of(encounter.settings))
    figure, (own, inertial) = _panels(findings, "angular momentum", 2)
    own.plot(times_s, np.linalg.norm(stored, axis=1), ".", markersize=2, label="wheels")
    own.plot(times_s, np.linalg.norm(total, axis=1), linewidth=0.8, label="with the body's")
    own.set_ylabel("Size (N m s)")
    inertial.plot(times_s, total - total[0], linewidth=0.8, label=list("XYZ"))
    inertial.set(xlabel=_time_label(findings), ylabel="Change, J2000 (N m s)")
    legend_beside(own)
    legend_beside(inertial)
    return Plot("momentum", figure, "Only an outside torque changes the total on inertial axes.")


def torque_models(findings: TelemetryFindings) -> Plot:
    figure, (panel,) = _panels(findings, "the size of each modelled torque", 1)
    planet = findings.encounter.flyby.planet
    sizes = {
        source.caption(planet): np.linalg.norm(each, axis=1) for source, each in findings.encounter.torques_n_m.items()
    }
    for colour, (name, size) in zip(COLOURS, sizes.items(), strict=False):
        if size.any():
            panel.semilogy(
                findings.encounter.actual.times_s, np.where(size > 0, size, np.nan), color=colour, label=name
            )
    panel.set(
        xlabel=_time_label(findings),
        ylabel="Torque (N m)",
        ylim=(1e-9, 3 * max(1e-8, *(each.max() for each in sizes.values()))),
    )
    legend_beside(panel)
    return Plot("torque-models", figure, "At the commanded attitude.")


def _styles(findings: TelemetryFindings) -> dict[str, tuple[str, str]]:
    """A colour for each method, and a dash for each smoother."""
    methods = list(dict.fromkeys(name.split("/")[0] for name in findings.results))
    return {
        name: (COLOURS[methods.index(name.split("/")[0])], "--" if name.endswith("polynomial") else "-")
        for name in findings.results
    }


def torque(findings: TelemetryFindings) -> Plot:
    encounter, best = findings.encounter, findings.results[findings.best].torque
    figure, panels = _panels(
        findings, f"the torque of the {encounter.sought.value}" if encounter.sought else "the unexplained torque", 3
    )
    inside = np.isin(encounter.actual.times_s, _window(findings).times_s)
    # A polynomial's ends can swing far beyond the signal, and are not left to set the scale.
    trusted = best.values_n_m[len(best.times_s) // 20 : -len(best.times_s) // 20]
    room = 0.12 * np.abs(trusted).max()
    for axis, panel in enumerate(panels):
        for name, (colour, dash) in _styles(findings).items():
            found = findings.results[name].torque
            panel.plot(found.times_s, found.values_n_m[:, axis], dash, color=colour, linewidth=1.0, label=name)
        values, noise = best.values_n_m[:, axis], spread(best.errors_n_m[:, axis])
        panel.fill_between(best.times_s, values - noise, values + noise, color=PALE, label="noise of the best, 1σ")
        if encounter.simulated and encounter.sought:
            panel.plot(encounter.actual.times_s[inside], encounter.torques_n_m[encounter.sought][inside, axis], **TRUTH)
        panel.set(
            ylabel=f"About {'XYZ'[axis]} (N m)", ylim=(trusted[:, axis].min() - room, trusted[:, axis].max() + room)
        )
    panels[-1].set_xlabel(_time_label(findings))
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    return Plot("torque", figure, "Less the other modelled torques. A polynomial is poor near the ends of its window.")


def density(findings: TelemetryFindings) -> Plot:
    best, actual = findings.results[findings.best], _window(findings)
    found, air = best.density, findings.encounter.flyby.air
    assert found is not None and air is not None
    figure, (by_time, by_altitude) = _panels(findings, f"density, by {findings.best}", 1, 2)
    values, sigmas, clear = found.values_kg_m3, found.sigmas_kg_m3, found.detected
    by_time.fill_between(found.times_s, values - sigmas, values + sigmas, color=PALE, label="1σ")
    by_time.plot(found.times_s, values, ".", color=COLOURS[0], markersize=4, label="from telemetry", zorder=6)
    by_altitude.errorbar(
        values[clear], found.altitudes_km[clear], xerr=sigmas[clear], fmt=".", markersize=4, ecolor="0.75", zorder=6
    )
    curves: list[tuple[AtmosphereModel, Style]] = [
        (air.atmosphere, {"color": GREY, "linestyle": "--", "linewidth": 1.0, "label": "the arc's model"})
    ]
    for colour, (name, fitted) in zip(COLOURS[1:], best.fitted.items(), strict=False):
        curves.append((fitted, {"color": colour, "linewidth": 1.2, "label": f"{name}, fitted"}))
    if findings.encounter.simulated and actual.air is not None:
        curves.append((actual.air.atmosphere, TRUTH))
    for atmosphere, style in curves:
        densities = densities_along(actual, atmosphere)
        by_time.plot(actual.times_s, densities, **style)
        by_altitude.plot(densities, actual.altitudes_km, **style)
    peak, heights_km = values[found.peak_row], found.altitudes_km[clear]
    by_time.set(xlabel=_time_label(findings), ylabel=_DENSITY, ylim=(-0.08 * peak, 1.4 * peak))
    by_altitude.set(xscale="log", xlabel=_DENSITY, ylabel="Altitude (km)", xlim=(values[clear].min() / 2, 2 * peak))
    room_km = 0.05 * np.ptp(heights_km) + 1
    by_altitude.set_ylim(heights_km.min() - room_km, heights_km.max() + room_km)
    figure.legend(*by_time.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    return Plot(
        "density",
        figure,
        "The band and the bars hold every error of the budget, so most of their width is common to all points.",
    )

"""Plots of attitude-control telemetry, and of what it shows."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from odp.core.constants import MM_PER_KM
from odp.telemetry.analysis import Analysis
from odp.telemetry.channels import GROUPS
from odp.telemetry.figures import spread
from odp.telemetry.geometry import Flyby
from odp.telemetry.torques import densities_along

_TIME = "Time from closest approach (s)"
_DENSITY = "Density (kg/m³)"
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#666666", "#000000")
_TRUTH: dict[str, Any] = {"color": "black", "linestyle": ":", "linewidth": 1.6, "label": "truth", "zorder": 5}
_CHANNELS = {"attitude_error": "Attitude error", "wheel": "Change in wheel speed", "on_time": "Thruster on-time"}


def telemetry_plots(analysis: Analysis) -> dict[str, Figure]:
    """Each plot that the analysis allows, by its file's name."""
    plots = {"channels": _channels(analysis), "torque-models": _torque_models(analysis)}
    if analysis.results:
        plots["torque"] = _torque(analysis)
    if analysis.encounter.settings.find == "density":
        plots["density"] = _density(analysis)
    return plots


def _panels(analysis: Analysis, title: str, rows: int, columns: int = 1) -> tuple[Figure, list[Any]]:
    figure = Figure(figsize=(9, 2.4 + 1.7 * rows), layout="constrained")
    simulated = " (simulated)" * analysis.encounter.simulated
    figure.suptitle(f"{analysis.encounter.arc.title}: {title}{simulated}", parse_math=False)
    panels = list(figure.subplots(rows, columns, sharex=columns == 1, squeeze=False).flat)
    for panel in panels:
        panel.set_prop_cycle(color=_COLOURS)
        panel.grid(alpha=0.25)
        panel.spines[["top", "right"]].set_visible(False)
    return figure, panels


def _legend_beside(panel: Any) -> None:
    panel.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")


def _window(analysis: Analysis) -> Flyby:
    return analysis.encounter.flown.between(*(analysis.encounter.settings.window or (-np.inf, np.inf)))


def _channels(analysis: Analysis) -> Figure:
    channels, encounter = analysis.channels, analysis.encounter
    groups, on_thrusters = [g for g in _CHANNELS if g in channels.values], encounter.settings.mode == "thrusters"
    figure, panels = _panels(analysis, "telemetry", len(groups) + on_thrusters)
    times_s = channels.tdb_s - encounter.flown.closest_tdb_s
    start_s, end_s = (not on_thrusters and encounter.settings.window) or (-np.inf, np.inf)
    shown = (times_s >= start_s) & (times_s <= end_s)
    for panel, group in zip(panels, groups, strict=False):
        values = channels.values[group][shown] / GROUPS[group].size
        values = values if group == "attitude_error" else values - values[:1]
        names = [suffix.upper() for suffix in GROUPS[group].suffixes]
        panel.plot(times_s[shown], values, ".-", markersize=2.5, linewidth=0.6, label=names)
        panel.set_ylabel(f"{_CHANNELS[group]} ({GROUPS[group].unit})")
        _legend_beside(panel)
    if on_thrusters:
        panels[-1].plot(encounter.flight.times_s, np.linalg.norm(encounter.flight.dv_km_s, axis=1) * MM_PER_KM)
        panels[-1].set_ylabel("Simulator's Δv (mm/s)")
    panels[-1].set_xlabel(_TIME)
    return figure


def _torque_models(analysis: Analysis) -> Figure:
    figure, (panel,) = _panels(analysis, "the size of each modelled torque", 1)
    sizes = {name: np.linalg.norm(each, axis=1) for name, each in analysis.encounter.torques_n_m.items()}
    for colour, (name, size) in zip(_COLOURS, sizes.items(), strict=False):
        if size.any():
            panel.semilogy(analysis.encounter.flown.times_s, np.where(size > 0, size, np.nan), color=colour, label=name)
    panel.set(xlabel=_TIME, ylabel="Torque (N m)", ylim=(1e-9, 3 * max(1e-8, *(each.max() for each in sizes.values()))))
    _legend_beside(panel)
    return figure


def _styles(analysis: Analysis) -> dict[str, dict[str, Any]]:
    """A colour for each method, and a dash for each smoother."""
    methods = list(dict.fromkeys(name.split("/")[0] for name in analysis.results))
    return {
        name: {
            "color": _COLOURS[methods.index(name.split("/")[0])],
            "linestyle": "--" if name.endswith("polynomial") else "-",
            "linewidth": 1.0,
            "label": name,
        }
        for name in analysis.results
    }


def _torque(analysis: Analysis) -> Figure:
    encounter, best = analysis.encounter, analysis.results[analysis.best].torque
    source = "flow" if encounter.settings.find == "density" else "moon's gravity"
    figure, panels = _panels(analysis, f"the torque of the {source}", 3)
    inside = np.isin(encounter.flown.times_s, _window(analysis).times_s)
    # A polynomial's ends can swing far beyond the signal, and are not left to set the scale.
    trusted = best.values_n_m[len(best.times_s) // 20 : -len(best.times_s) // 20]
    room = 0.12 * np.abs(trusted).max()
    for axis, panel in enumerate(panels):
        for name, style in _styles(analysis).items():
            torque = analysis.results[name].torque
            panel.plot(torque.times_s, torque.values_n_m[:, axis], **style)
        values, noise = best.values_n_m[:, axis], spread(best.errors_n_m[:, axis])
        panel.fill_between(best.times_s, values - noise, values + noise, color="0.85", label="noise of the best, 1σ")
        if encounter.simulated:
            panel.plot(encounter.flown.times_s[inside], encounter.torques_n_m[source][inside, axis], **_TRUTH)
        panel.set(
            ylabel=f"About {'XYZ'[axis]} (N m)", ylim=(trusted[:, axis].min() - room, trusted[:, axis].max() + room)
        )
    panels[-1].set_xlabel(_TIME)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    return figure


def _density(analysis: Analysis) -> Figure:
    best, flown = analysis.results[analysis.best], _window(analysis)
    density, air = best.density, analysis.encounter.flyby.air
    assert density is not None and air is not None
    figure, (by_time, by_altitude) = _panels(analysis, f"density, by {analysis.best}", 1, 2)
    values, sigmas, clear = density.values_kg_m3, density.sigmas_kg_m3, density.detected
    by_time.fill_between(density.times_s, values - sigmas, values + sigmas, color="0.85", label="1σ")
    by_time.plot(density.times_s, values, ".", color=_COLOURS[0], markersize=4, label="from telemetry", zorder=6)
    by_altitude.errorbar(
        values[clear], density.altitudes_km[clear], xerr=sigmas[clear], fmt=".", markersize=4, ecolor="0.75", zorder=6
    )
    curves = [(air.atmosphere, {"color": "0.45", "linestyle": "--", "linewidth": 1.0, "label": "the arc's model"})]
    for colour, (name, fitted) in zip(_COLOURS[1:], best.fitted.items(), strict=False):
        curves.append((fitted, {"color": colour, "linewidth": 1.2, "label": f"{name}, fitted"}))
    if analysis.encounter.simulated and flown.air is not None:
        curves.append((flown.air.atmosphere, _TRUTH))
    for atmosphere, style in curves:
        densities = densities_along(flown, atmosphere)
        by_time.plot(flown.times_s, densities, **style)
        by_altitude.plot(densities, flown.altitudes_km, **style)
    peak, heights_km = values[density.peak_row], density.altitudes_km[clear]
    by_time.set(xlabel=_TIME, ylabel=_DENSITY, ylim=(-0.08 * peak, 1.4 * peak))
    by_altitude.set(xscale="log", xlabel=_DENSITY, ylabel="Altitude (km)", xlim=(values[clear].min() / 2, 2 * peak))
    room_km = 0.05 * np.ptp(heights_km) + 1
    by_altitude.set_ylim(heights_km.min() - room_km, heights_km.max() + room_km)
    figure.legend(*by_time.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    return figure

"""Several fits' density profiles, drag Δv and stochastic accelerations through a flyby, overlaid."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from odp.report.render.page import Plot
from odp.report.render.style import COLOURS, GREY, INK, TRUTH, Style, legend_beside, new_figure, plain
from odp.results.flyby_forces import DensityProfile, FlybyForces

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Fits = Mapping[str, FlybyForces]
"""By the name of each fit."""

_DASHES = ("-", "--", "-.")
_MOST_BANDS = 3
_MOST_PANELS = 6
_FROM_CLOSEST = "minutes from closest approach"


def density_plot(name: str, title: str, fits: Fits) -> Plot | None:
    if not any(each.apriori_density for each in fits.values()):
        return None
    caption = (
        "Along the path. Tracking sees only the product of the density and C_D, so an estimate is the density that "
        "gives the estimated drag with the a priori C_D. Its bar, at the densest point, is one sigma of the drag's Δv."
    )
    return Plot(name, partial(density_figure, title, fits), caption)


def overlaid_plots(name: str, fits: Fits, titled: Callable[[str], str]) -> list[Plot]:
    """Those of the three that these fits have anything for. `titled` makes a title of what one shows."""
    plots = [density_plot(f"density-{name}", titled("density"), fits)]
    if any(each.drag and each.drag.dv_mm_s.any() for each in fits.values()):
        drawing = partial(drag_dv_figure, titled("drag Δv"), fits)
        plots.append(
            Plot(f"drag-dv-{name}", drawing, "The drag's Δv so far, and on the right the whole with one sigma.")
        )
    if any(each.stochastics for each in fits.values()):
        caption = "A fit whose models are right needs none. A run of them near closest approach stands in for drag."
        drawing = partial(stochastics_figure, titled("stochastic accelerations"), fits)
        plots.append(Plot(f"stochastics-{name}", drawing, caption))
    return [plot for plot in plots if plot]


def _looks(fits: Fits) -> dict[str, Style]:
    """A fit looks the same in each plot. Later ones are dashed, and so do not hide a curve that they lie on."""
    return {
        name: {
            "color": COLOURS[index % len(COLOURS)],
            "linestyle": (index, (2 + index % 3, 2)) if index else "-",
            "linewidth": 1.6,
            "label": plain(name),
        }
        for index, name in enumerate(fits)
    }


def density_figure(title: str, fits: Fits) -> "Figure":
    """On a logarithmic scale whose powers are plain text, which draws much faster than formulas."""
    figure, (panel,) = new_figure(title, size=(9.0, 4.4))
    aprioris: list[tuple[DensityProfile, list[str]]] = []
    for (name, fit), look in zip(fits.items(), _looks(fits).values(), strict=True):
        if fit.density:
            panel.plot(np.log10(fit.density.density_kg_m3), fit.density.altitude_km, **look)
            peak = fit.density.density_kg_m3.argmax()
            limits = fit.density.density_kg_m3[peak] * np.maximum(1 + fit.relative_sigma * np.array([-1, 1]), 0.01)
            panel.plot(np.log10(limits), [fit.density.altitude_km[peak]] * 2, "|-", color=look["color"], markersize=8)
        if profile := fit.apriori_density:
            if (users := next((names for each, names in aprioris if _is_alike(each, profile)), None)) is None:
                aprioris.append((profile, users := []))
            users.append(name)
    for index, (profile, users) in enumerate(aprioris):
        whose = f" of {users[0]}" + f" and {len(users) - 1} more" * (len(users) > 1)
        look = {"color": GREY, "linestyle": _DASHES[index % len(_DASHES)], "linewidth": 0.9, "zorder": 1}
        label = plain("a priori" + whose * (len(aprioris) > 1))
        panel.plot(np.log10(profile.density_kg_m3), profile.altitude_km, label=label, **look)
    if true := next((each.true_density for each in fits.values() if each.true_density), None):
        panel.plot(np.log10(true.density_kg_m3), true.altitude_km, **TRUTH)
    low, high = panel.get_xlim()
    powers = range(int(np.ceil(low)), int(np.ceil(high)))
    panel.set_xticks(powers, [f"1e{power}" for power in powers])
    panel.set(xlabel="density, kg/m³", ylabel="altitude, km")
    legend_beside(panel)
    return figure


def _is_alike(one: DensityProfile, other: DensityProfile) -> bool:
    ends = [[each.altitude_km.min(), each.altitude_km.max(), each.density_kg_m3.max()] for each in (one, other)]
    return bool(np.allclose(ends[0], ends[1], rtol=0.03, atol=0))


def drag_dv_figure(title: str, fits: Fits) -> "Figure":
    figure, (curves, totals) = new_figure(title, 1, 2, size=(9.0, 4.2), sharey=True, width_ratios=(4, 1))
    drags, looks, busy_s = {name: fit.drag for name, fit in fits.items() if fit.drag}, _looks(fits), [60.0]
    for place, (name, (times_s, dv_mm_s)) in enumerate(drags.items()):
        curves.plot(times_s / 60, dv_mm_s, **looks[name])
        totals.plot([], [], **looks[name])
        sigma = abs(dv_mm_s[-1]) * fits[name].relative_sigma
        totals.errorbar(place, dv_mm_s[-1], sigma, fmt="o", capsize=3, color=looks[name]["color"])
        rising = np.abs(np.diff(dv_mm_s)) > 1e-3 * np.abs(np.diff(dv_mm_s)).max()
        busy_s.append(np.abs(times_s[1:][rising]).max(initial=0.0))
    if true := next((each.true_drag for each in fits.values() if each.true_drag), None):
        curves.plot(true.times_s / 60, true.dv_mm_s, **TRUTH)
        totals.axhline(true.dv_mm_s[-1], **TRUTH)
    curves.set(xlabel=_FROM_CLOSEST, ylabel="drag Δv, mm/s", xlim=(-max(busy_s) / 50, max(busy_s) / 50))
    totals.set(xticks=[], xlim=(-0.7, len(drags) - 0.3), xlabel="whole")
    legend_beside(totals)
    return figure


def stochastics_figure(title: str, fits: Fits) -> "Figure":
    """A panel for each axis of each set, the loosest first."""
    every = sorted((each for fit in fits.values() for each in fit.stochastics), key=lambda each: each.prior_sigma_km_s2)
    priors = {(each.path, each.axis): each.prior_sigma_km_s2 for each in every}
    shown = sorted(priors, key=lambda key: -priors[key])[:_MOST_PANELS]
    figure, panels = new_figure(title, len(shown), size=(9.0, max(3.8, 1.5 + 1.7 * len(shown))), sharex=True)
    looks, reach_s = _looks(fits), max(fit.reach_s for fit in fits.values())
    for panel, key in zip(panels, shown, strict=True):
        own = {name: each for name, fit in fits.items() for each in fit.stochastics if (each.path, each.axis) == key}
        power = 3 * int(np.floor(np.log10(2 * priors[key]) / 3 + 1e-9))
        for name, each in own.items():
            minutes = np.repeat(np.clip(each.edges_s, -reach_s, reach_s) / 60, 2)[1:-1]
            value, sigma = (np.repeat(numbers, 2) / 10.0**power for numbers in (each.value_km_s2, each.sigma_km_s2))
            panel.plot(minutes, value, **looks[name])
            if len(own) <= _MOST_BANDS:
                panel.fill_between(minutes, value - sigma, value + sigma, color=looks[name]["color"], alpha=0.12, lw=0)
        _mark_apriori(panel, {each.prior_sigma_km_s2 / 10.0**power for each in own.values()})
        panel.set_title(
            plain(", ".join(key) if sum(path == key[0] for path, _ in priors) > 1 else key[0]), loc="left", fontsize=10
        )
        panel.set_ylabel(f"1e{power} km/s²")
    panels[-1].set_xlabel(_FROM_CLOSEST)
    named = {
        label: handle for panel in panels for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)
    }
    figure.legend(named.values(), named, loc="outside right center", frameon=False, fontsize=9)
    return figure


def _mark_apriori(panel: Any, sigmas: set[float]) -> None:
    for level in (side * sigma for sigma in sigmas for side in (-1, 1)):
        panel.axhline(level, color=INK, linestyle=":", linewidth=0.9, label="a priori ± 1σ")

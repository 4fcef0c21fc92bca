"""Plots of the forces on the spacecraft: their sizes, their Δv, the stochastic batches and the small forces."""

from dataclasses import astuple
from functools import partial
from itertools import cycle
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from odp.core.arrays import Floats
from odp.core.constants import DAY_S, MM_PER_KM
from odp.core.epochs import format_time
from odp.report.render.style import COLOURS, GREY, INK, PALE, TRUTH, legend_beside, new_figure, plain, titled
from odp.results.flyby_forces import REACH
from odp.results.force_history import ForceHistory
from odp.results.parts.estimated import Estimated
from odp.results.types import FitSummary, SmallForceResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SMALLEST_KM_S2 = 1e-15
_DASHES = ("-", "--", "-.", ":")
_DRAG = {"color": COLOURS[1], "linewidth": 1.8}

Curves = dict[str, Floats]


class Passage(NamedTuple):
    """The span about one target's closest approach."""

    name: str
    body: str
    tca_tdb_s: float
    reach_s: float

    @classmethod
    def of(cls, summary: FitSummary, name: str) -> "Passage":
        target = summary.targets[name]
        periapsis_km = target.radius_km + max(target.altitude_km.value, 0.0)
        reach_s = REACH * periapsis_km / target.v_inf_km_s.value
        return cls(name, target.body, target.tca_tdb_s.value, reach_s)

    def times_s(self, history: ForceHistory) -> Floats:
        tca_s = self.tca_tdb_s - history.dynamics.arc.epoch
        return history.sample_times_s(tca_s - self.reach_s, tca_s + self.reach_s)

    def minutes(self, history: ForceHistory, times_s: Floats) -> Floats:
        return (history.dynamics.arc.epoch - self.tca_tdb_s + times_s) / 60

    def label(self, panel: Any) -> None:
        panel.set_xlabel(f"minutes from closest approach, {format_time(self.tca_tdb_s, decimals=0)}")
        panel.set_xlim(-self.reach_s / 60, self.reach_s / 60)


def acceleration_drawing(summary: FitSummary, history: ForceHistory, passage: Passage) -> "partial[Figure]":
    times_s = passage.times_s(history)
    gravity, others = history.gravity_sizes_km_s2(times_s, passage.body), history.other_sizes_km_s2(times_s)
    impulses = passage.minutes(history, history.jump_times_s(history.dynamics.impulses))
    title = titled(summary, f"accelerations through {passage.name}")
    return partial(_acceleration_figure, title, passage, passage.minutes(history, times_s), gravity, others, impulses)


def _acceleration_figure(
    title: str, passage: Passage, minutes: Floats, gravity: Curves, others: Curves, impulse_minutes: Floats
) -> "Figure":
    figure, (panel,) = new_figure(title, size=(9.0, 5.4))
    greys = [{"color": colour, "linestyle": dash, "linewidth": 1.0} for colour in (INK, GREY) for dash in _DASHES]
    colours = cycle({"color": colour, "linestyle": dash} for dash in _DASHES for colour in (COLOURS[0], *COLOURS[2:-1]))
    looks = dict(zip(gravity, greys, strict=False)) | {
        name: _DRAG if name == "drag" else next(colours) for name in others
    }
    for name, sizes in sorted((gravity | others).items(), key=lambda item: -item[1].max()):
        if sizes.max() > _SMALLEST_KM_S2:
            panel.plot(minutes, np.log10(np.maximum(sizes, _SMALLEST_KM_S2 / 10)), label=plain(name), **looks[name])
    if (shown := impulse_minutes[np.abs(impulse_minutes) <= passage.reach_s / 60]).size:
        top = panel.get_xaxis_transform()
        panel.plot(shown, np.full(len(shown), 0.985), "v", color=INK, transform=top, label="impulses")
    # The powers of ten are plain text, which draws much faster than a logarithmic axis's formulas.
    highest = int(np.ceil(np.log10(max(each.max() for each in (gravity | others).values())) + 0.3))
    powers = range(int(np.log10(_SMALLEST_KM_S2)), highest + 1)
    panel.set_yticks(powers, ["10" + str(p).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")) for p in powers])
    panel.set(ylim=(powers[0], highest), ylabel="acceleration, km/s²")
    passage.label(panel)
    legend_beside(panel)
    return figure


def accumulated_dv_drawing(
    summary: FitSummary, history: ForceHistory, truth: ForceHistory | None, passage: Passage
) -> "partial[Figure] | None":
    """None if neither thrusters nor drag act in the flyby."""

    def accumulated(forces: ForceHistory) -> tuple[Floats, dict[str, Floats]]:
        times_s = passage.times_s(forces)
        dvs_km_s = {"thrusters": forces.thruster_dv_km_s(times_s), "drag": forces.drag_dv_km_s(times_s, passage.body)}
        return passage.minutes(forces, times_s), {name: dv * MM_PER_KM for name, dv in dvs_km_s.items()}

    (minutes, estimated), (true_minutes, true) = accumulated(history), accumulated(truth) if truth else (None, {})
    names = [name for name, dv in estimated.items() if dv.any() or np.any(true.get(name, 0))]
    if not names:
        return None
    total = summary.drag[passage.body].dv_mm_s if passage.body in summary.drag else None
    title, shown = titled(summary, f"Δv through {passage.name}"), {name: estimated[name] for name in names}
    return partial(_accumulated_dv_figure, title, passage, minutes, shown, true_minutes, true, total)


def _accumulated_dv_figure(
    title: str,
    passage: Passage,
    minutes: Floats,
    estimated: Curves,
    true_minutes: Floats | None,
    true: Curves,
    total: Estimated | None,
) -> "Figure":
    figure, panels = new_figure(title, len(estimated), sharex=True)
    for panel, (name, dv_mm_s) in zip(panels, estimated.items(), strict=True):
        colour = COLOURS[name == "drag"]
        panel.plot(minutes, dv_mm_s, color=colour, label="estimate")
        if name == "drag" and dv_mm_s.any() and total and total.value:
            spread = dv_mm_s * total.sigma / total.value
            panel.fill_between(minutes, dv_mm_s - spread, dv_mm_s + spread, color=colour, alpha=0.2, lw=0, label="± 1σ")
        if true:
            panel.plot(true_minutes, true[name], **TRUTH)
        panel.set_ylabel(f"{name}, mm/s")
        panel.legend(loc="upper left", frameon=False, fontsize=9)
    passage.label(panels[-1])
    return figure


def stochastic_figure(
    title: str, labels: list[str], edges_tdb_s: Floats, priors_km_s2: Floats, values_km_s2: Floats, sigmas_km_s2: Floats
) -> "Figure":
    """The first batches of one set, as many as `values_km_s2` has rows."""
    edges_s, rows = edges_tdb_s[: len(values_km_s2) + 1], len(labels)
    unit, unit_s = ("days", DAY_S) if np.ptp(edges_s) > DAY_S else ("minutes", 60.0)
    power = 3 * int(np.floor(np.log10(2 * priors_km_s2.max()) / 3 + 1e-9))
    figure, panels = new_figure(title, rows, size=(9.0, 1.7 + 1.3 * rows), sharex=True)
    times = np.repeat((edges_s - edges_s[0]) / unit_s, 2)[1:-1]
    for axis, panel in enumerate(panels):
        value, sigma = (np.repeat(each[:, axis], 2) / 10.0**power for each in (values_km_s2, sigmas_km_s2))
        prior = priors_km_s2[axis] / 10.0**power
        panel.fill_between(times, value - sigma, value + sigma, color=COLOURS[0], alpha=0.2, lw=0, label="± 1σ")
        panel.plot(times, value, color=COLOURS[0], label="estimate")
        panel.hlines([-prior, prior], 0, times[-1], color=INK, linestyle="--", linewidth=1.0, label="prior ± 1σ")
        panel.set(ylabel=f"{labels[axis]}, 1e{power} km/s²", xlim=(0, times[-1]))
    panels[-1].set_xlabel(f"{unit} from {format_time(edges_s[0], decimals=0)}")
    legend_beside(panels[0])
    return figure


def small_force_figure(title: str, entry: SmallForceResult) -> "Figure":
    events = list(entry.events.values())
    predicted = np.array([each.predicted_mm_s for each in events])
    value, sigma, true = np.array([astuple(each.dv_mm_s) for each in events], dtype=float).T
    figure, (sizes, changes) = new_figure(title, 1, 2, size=(9.0, 3.8), width_ratios=(2, 3))
    sizes.axline((predicted[0], predicted[0]), slope=1, color=GREY, linewidth=1.0)
    sizes.errorbar(predicted, value, sigma, fmt="o", color=COLOURS[0], elinewidth=1.0)
    sizes.set(xlabel="predicted, mm/s", ylabel="estimated, mm/s")
    order, prior = np.arange(1, len(events) + 1), entry.prior_sigma_mm_s
    changes.axhspan(-prior, prior, color=PALE, zorder=0, label=f"prior ± {prior:.2g}")
    if suggested := entry.suggested_sigma_mm_s:
        levels, label = suggested.value * np.array([-1, 1]), f"suggested ± {suggested.value:.2g}"
        changes.hlines(levels, 0.5, len(events) + 0.5, color=COLOURS[1], linestyle="--", label=label)
    changes.errorbar(order, value - predicted, sigma, fmt="o", color=COLOURS[0], elinewidth=1.0, label="estimate ± 1σ")
    if np.isfinite(true).any():
        changes.plot(order, true - predicted, "x", color=INK, markersize=5, label="truth")
    changes.set(xlabel="event", ylabel="estimated − predicted, mm/s", xlim=(0.5, len(events) + 0.5))
    changes.locator_params(axis="x", integer=True)
    legend_beside(changes)
    return figure

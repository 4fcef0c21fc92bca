"""Figures of a study's runs: side by side, or against a swept value."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from odp.core.arrays import Floats
from odp.core.constants import DAY_S
from odp.core.epochs import format_time
from odp.report.render.style import ALERT, COLOURS, GREY, INK, MARKERS, TRUTH, new_figure, plain
from odp.report.studies.tables import Study, spread
from odp.results.parts.estimated import Estimated
from odp.studies.sweeps import TIME, Setting, axis_of

_MOST_MARKED = 15
_MOST_SERIES = 8
_WIDE = 8.0
"""A positive sweep whose ends differ by more than this factor may get a logarithmic axis."""


class Quantity(NamedTuple):
    label: str
    figures: Mapping[str, Estimated]
    """By run."""
    origin: float = 0.0

    def of(self, names: Sequence[str]) -> tuple[Floats, Floats, Floats]:
        """The values, sigmas and truths, with NaN for a run without one."""
        found = [self.figures.get(name, Estimated(np.nan, np.nan)) for name in names]
        values, sigmas, truths = np.array([(each.value, each.sigma, each.truth) for each in found], dtype=float).T
        return values - self.origin, sigmas, truths - self.origin


def side_by_side(study: Study, what: str, quantities: Sequence[Quantity]) -> Figure:
    names = list(study.fitted)
    places, size = np.arange(len(names)), (3.0 + 3.2 * len(quantities), 1.5 + 0.32 * len(names))
    figure, panels = new_figure(study.titled(what), 1, len(quantities), size=size, sharey=True)
    for panel, quantity in zip(panels, quantities, strict=True):
        values, sigmas, truths = quantity.of(names)
        for place, name in enumerate(names):
            if name not in quantity.figures:
                where = panel.get_yaxis_transform()
                panel.text(0.02, place, "not in this run", transform=where, va="center", color=GREY, fontsize=8.5)
                continue
            style = {"color": COLOURS[place % len(COLOURS)], "marker": MARKERS[place % len(MARKERS)]}
            panel.errorbar(values[place], place, xerr=sigmas[place], capsize=3, markersize=5, **style)
        if np.isfinite(truths).any():
            if np.nanmax(truths) - np.nanmin(truths) <= 0.01 * np.nanmax(sigmas):
                panel.axvline(np.nanmean(truths), **TRUTH)
            else:
                panel.plot(truths, places, "*", color=INK, markersize=9, markeredgewidth=0, label="truth", zorder=5)
            panel.legend(loc="lower right", bbox_to_anchor=(1, 0.98), frameon=False, fontsize=9, borderpad=0)
        panel.set_xlabel(plain(quantity.label))
        panel.locator_params(axis="x", nbins=5)
        panel.grid(visible=False, axis="y")
    panels[0].set_yticks(places, [plain(flagged(study, name)) for name in names])
    panels[0].set_ylim(len(names) - 0.5, -0.5)
    return figure


def flagged(study: Study, name: str) -> str:
    label = study.label(name)
    return (label if len(label) <= 48 else "…" + label[-47:]) + study.alarm(name)


class Sweep:
    """The runs that vary one path, in series that each hold all else the same."""

    def __init__(self, study: Study, path: str) -> None:
        self._study, self._path = study, path
        values = {name: study.plan[name].settings[path] for name in study.fitted if path in study.plan[name].settings}
        axis = axis_of(list(values.values()))
        self._unit = axis.unit if axis else None
        texts = [Setting(path, value).name.partition("=")[2] for value in values.values()]
        self._ticks = list(dict.fromkeys(texts))
        self._places = dict(zip(values, axis.numbers if axis else map(self._ticks.index, texts), strict=True))
        series: dict[str, list[str]] = {}
        several = len({study.plan[name].case for name in values}) > 1
        for name in sorted(values, key=self._places.__getitem__):
            others = [Setting(*each).name for each in study.plan[name].settings.items() if each[0] != path]
            series.setdefault(", ".join([study.plan[name].case or ""] * several + others), []).append(name)
        self.series = dict(spread(list(series.items()), _MOST_SERIES))
        self.count = len(self._ticks)

    def figure(self, what: str, quantities: Sequence[Quantity]) -> Figure:
        """A row for each quantity: its estimate, and beside that its sigma and true error."""
        rows = len(quantities)
        title = self._study.titled(f"{what} against {'the cut-off' if self._path == 'cutoff' else self._path}")
        figure, panels = new_figure(title, rows, 2, size=(10.0, 1.7 + 2.0 * rows), sharex=True, width_ratios=(3, 2))
        places = self._lay_out(panels)
        for colour, label in zip(COLOURS, filter(None, self.series), strict=False):
            panels[0].plot([], [], color=colour, label=plain(label))
        for quantity, left, right in zip(quantities, panels[::2], panels[1::2], strict=True):
            for index, (label, names) in enumerate(self.series.items()):
                self._draw(left, right, np.array([places[name] for name in names]), names, quantity, index, label)
            left.set_ylabel(plain(quantity.label))
            if any(each.sigma > 0 for each in quantity.figures.values()):
                _scale_sigmas(right, quantity)
        panels[0].set_title("Estimate, with 1σ", loc="left", fontsize=10)
        panels[1].set_title("Its sigma" + ", and true error" * self._study.results.simulated, loc="left", fontsize=10)
        legend = {
            label: handle for panel in panels for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)
        }
        figure.legend(legend.values(), legend, loc="outside lower center", ncols=3, frameon=False, fontsize=9)
        return figure

    def _draw(
        self, left: Any, right: Any, x: Floats, names: list[str], quantity: Quantity, index: int, label: str
    ) -> None:
        values, sigmas, truths = quantity.of(names)
        runs, colour = [self._study.fitted[name] for name in names], COLOURS[index]
        line = {"color": colour, "linestyle": "none" if self._unit is None else "-"}
        left.plot(x, values, **line)
        if len(x) > _MOST_MARKED and self._unit is not None:
            left.fill_between(x, values - sigmas, values + sigmas, color=colour, alpha=0.15, linewidth=0)
        else:
            left.errorbar(x, values, sigmas, color=colour, linestyle="none", capsize=3, linewidth=1)
        right.plot(x, sigmas, **line, marker="." if len(x) <= _MOST_MARKED else "")
        linear, failed = np.array([[run.linearized is not None, not run.converged] for run in runs]).T
        marks = {
            "fitted in full": (~linear & ~failed, {"marker": "o", "markersize": 4.5}),
            "linearized": (linear, {"marker": "o", "markersize": 3.5, "markerfacecolor": "white"}),
            "NOT CONVERGED": (failed, {"marker": "x", "markersize": 8, "color": ALERT}),
        }
        for name, (rows, style) in marks.items():
            if rows.any():
                left.plot(x[rows], values[rows], linestyle="none", zorder=4, **{"color": colour, **style})
                left.plot([], [], linestyle="none", label=name, **{"color": colour if not label else GREY, **style})
        if np.isfinite(truths).any():
            left.plot(x, truths, **TRUTH)
            right.plot(x, np.abs(values - truths), **{**TRUTH, "color": colour if label else INK, "label": None})

    def _lay_out(self, panels: Sequence[Any]) -> dict[str, float]:
        places, label = self._places, self._path + f" ({self._unit})" * bool(self._unit)
        numbers = np.unique(list(places.values()))
        if self._unit == TIME:
            targets = [entry for name in places for entry in self._study.fitted[name].targets.items()]
            flybys = {name: entry.tca_tdb_s.value for name, entry in targets}
            name = min(flybys, key=lambda name: abs(flybys[name] - numbers.mean()), default=None)
            origin_s = numbers[0] if name is None else flybys[name]
            step_s, unit = (DAY_S, "days") if np.ptp(numbers) > 2 * DAY_S else (3600.0, "hours")
            places = {run: (place - origin_s) / step_s for run, place in places.items()}
            label = f"{self._path}, {unit} from {name or format_time(origin_s, decimals=0)}"
            for panel in panels if name and numbers[0] <= origin_s <= numbers[-1] else ():
                panel.axvline(0, color=GREY, linewidth=0.8)
        elif self._unit is None:
            shown = spread(range(len(self._ticks)), 12)
            panels[0].set_xlim(-0.5, len(self._ticks) - 0.5)
            for panel in panels[-2:]:
                panel.set_xticks(shown, [plain(self._ticks[i][-30:]) for i in shown], rotation=20, ha="right")
        elif 0 < _WIDE * numbers[0] < numbers[-1] and np.median(numbers) < 0.4 * numbers[-1]:
            panels[0].set_xscale("log")
            _plain_log(panels[0].xaxis, numbers[-1] / numbers[0])
        for panel in panels[-2:]:
            panel.set_xlabel(plain(label))
        return places


def _scale_sigmas(panel: Any, quantity: Quantity) -> None:
    sigmas = np.array([each.sigma for each in quantity.figures.values() if each.sigma > 0])
    if sigmas.max() > _WIDE * sigmas.min():
        panel.set_yscale("log")
        panel.set_ylim(bottom=max(panel.get_ylim()[0], sigmas.min() / 10))
        _plain_log(panel.yaxis, np.divide(*panel.get_ylim()[::-1]))
    else:
        panel.set_ylim(0, 1.08 * panel.dataLim.ymax)


def _plain_log(axis: Any, span: float) -> None:
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if span < 200 else (1,)))
    axis.set_major_formatter(FuncFormatter(lambda number, _: f"{number:g}"))
    axis.set_minor_formatter(NullFormatter())

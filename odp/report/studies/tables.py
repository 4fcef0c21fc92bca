"""A study's runs side by side, as tables. They need only what study.json holds."""

import math
import re
from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase
from functools import cached_property
from typing import TypeVar

import numpy as np

from odp.core.spelling.names import nearest
from odp.formats.table import table_text
from odp.report.fit.tables import ParameterComponent, clock, components
from odp.report.render.page import Notice, ReportTable
from odp.report.render.wording import to_sigma, with_sigma
from odp.results.parts.estimated import Estimated
from odp.results.types import BPlaneResult, FitSummary
from odp.studies.linear_range import MOST_SHIFT_SIGMAS, MOST_SIGMA_CHANGE
from odp.studies.results import FailedRun, StudyResult

Thing = TypeVar("Thing")
_MOST_WARNINGS = 12
_MOST_NUMBERS = 24
_CSV_FIGURES = {
    "b_dot_t_km": ("b_dot_t", "km"),
    "b_dot_r_km": ("b_dot_r", "km"),
    "tca_tdb_s": ("tca_tdb", "s"),
    "altitude_km": ("altitude", "km"),
}


def spread(things: Sequence[Thing], most: int) -> list[Thing]:
    """At most so many, evenly chosen, with the first and the last."""
    return [things[i] for i in np.unique(np.linspace(0, len(things) - 1, min(most, len(things))).round().astype(int))]


def true_errors(target: BPlaneResult) -> tuple[float, float] | None:
    """The distance from the truth in the B-plane, in km; and with the time, in sigmas of their joint covariance."""
    if target.b_dot_t_km.known_truth is None:
        return None
    plane = target.b_dot_t_km, target.b_dot_r_km, target.linearized_tca_tdb_s
    errors = np.array([each.value - (each.truth or 0.0) for each in plane])
    return float(np.hypot(*errors[:2])), float(np.sqrt(errors @ np.linalg.pinv(target.covariance, 1e-14) @ errors))


def status(run: FailedRun | FitSummary) -> str:
    if isinstance(run, FailedRun):
        return "FAILED"
    return "NOT CONVERGED" if not run.converged else "linearized" if run.linearized else "converged"


class Study:
    """A study's results, as a reader sees them."""

    def __init__(self, results: StudyResult) -> None:
        self.results, self.plan, self.swept = results, results.plan, results.swept
        self.runs, self.fitted = results.runs, results.fitted
        self.targets = list(dict.fromkeys(name for run in self.fitted.values() for name in run.targets))
        self.drags = list(dict.fromkeys(body for run in self.fitted.values() for body in run.drag))
        self._unknown: list[str] = []

    def titled(self, what: str) -> str:
        return f"{self.results.arc}: {what}" + " (simulated)" * self.results.simulated

    def alarm(self, name: str) -> str:
        """What follows the name of a run that is not to be believed."""
        run = self.fitted[name]
        return "" if run.trusted else " (NOT TRUSTED)" if run.converged else " (NOT CONVERGED)"

    def verdict(self) -> Notice:
        doubted = [self.label(name) for name in self.runs if name not in self.fitted or not self.fitted[name].trusted]
        if not doubted and (trial := self.results.monte_carlo):
            if unsound := [name for name, each in trial.targets.items() if each.consistent is False]:
                return Notice(
                    f"The Monte Carlo test does not bear out the covariance of {', '.join(unsound)}.", warning=True
                )
            if trial.failed:
                return Notice(f"{trial.failed} of the {trial.runs} Monte Carlo draws failed.", warning=True)
        if not doubted:
            return Notice("Trusted: every run converged, and no check raised a doubt.")
        some = ", ".join(doubted[:4]) + f" and {len(doubted) - 4} more" * (len(doubted) > 4)
        return Notice(
            f"{'FAILED or ' * bool(self.results.failed)}NOT TRUSTED: {len(doubted)} of {len(self.runs)} runs ({some}).",
            warning=True,
        )

    def label(self, name: str) -> str:
        """Without the swept path, if there is only one."""
        return name.replace(f"{self.swept[0]}=", "", 1) if len(self.swept) == 1 else name

    @property
    def _heading(self) -> str:
        return self.swept[0] if len(self.swept) == 1 else "Run"

    @cached_property
    def numbers(self) -> dict[str, dict[str, ParameterComponent]]:
        """By name, and then by run."""
        numbers: dict[str, dict[str, ParameterComponent]] = {}
        for name, run in self.fitted.items():
            for each in components(run):
                numbers.setdefault(each.name, {})[name] = each
        return numbers

    def numbers_named(self, patterns: Sequence[str]) -> list[str]:
        """A pattern is a parameter's path, perhaps with a star, or one component's name. A slip becomes a warning."""
        chosen = []
        for pattern in patterns:
            found = [name for name in self.numbers if name == pattern or fnmatchcase(name.partition("[")[0], pattern)]
            if not found:
                self._unknown.append(
                    f"No run estimates {pattern}, so it is not plotted. {nearest(pattern, self.numbers)}"
                )
            chosen += found
        if len(chosen := list(dict.fromkeys(chosen))) > _MOST_NUMBERS:
            self._unknown.append(f"Only the first {_MOST_NUMBERS} of the {len(chosen)} parameters named are shown.")
        return chosen[:_MOST_NUMBERS]

    def tables(self, chosen: Sequence[str] = (), most: int | None = None) -> list[ReportTable]:
        """With `most`, a long sweep shows only so many of its runs."""
        names = spread(list(self.runs), most) if most and self.swept else list(self.runs)
        fitted = [name for name in names if name in self.fitted]
        tables = [self._overview(names), *(self._target(name, fitted) for name in self.targets)]
        return tables + [self._parameters(chosen[i : i + 4], fitted) for i in range(0, len(chosen), 4)]

    def _overview(self, names: Sequence[str]) -> ReportTable:
        kinds = {kind: each.unit for run in self.fitted.values() for kind, each in run.residuals.items()}
        columns = [self._heading, "Fit", "Trusted", *(f"{kind} ({unit})" for kind, unit in kinds.items())]
        for body in self.drags:
            columns += [f"{body.capitalize()} drag (mm/s)", *["Error (σ)"] * self.results.simulated, "Scale"]
        rows = []
        for name in names:
            row = [self.label(name), status(self.runs[name])]
            if run := self.fitted.get(name):
                row.append("yes" if run.trusted else "NO")
                row += [f"{run.residuals[kind].rms:.3g}" if kind in run.residuals else "" for kind in kinds]
                for body in self.drags:
                    dv, scale = (drag.dv_mm_s, drag.scale) if (drag := run.drag.get(body)) else (None, None)
                    row += [_figure(dv), *[_error(dv)] * self.results.simulated, _figure(scale)]
            rows.append(row + [""] * (len(columns) - len(row)))
        note = "Residuals are the RMS after the fit."
        note += f" These are {len(names)} of {len(self.runs)} runs: study.csv has them all." * (
            len(names) < len(self.runs)
        )
        return ReportTable("Runs", columns, rows, note)

    def _target(self, target: str, names: Sequence[str]) -> ReportTable:
        entries = {name: entry for name in names if (entry := self.fitted[name].targets.get(target))}
        rows, first = [], next(iter(entries), "")
        for name, entry in entries.items():
            tca, errors = entry.tca_tdb_s, true_errors(entry)
            shift_km = math.dist(*((each.b_dot_t_km.value, each.b_dot_r_km.value) for each in (entry, entries[first])))
            truth = ["", ""] if errors is None else [to_sigma(errors[0], entry.smaa_km), f"{errors[1]:.1f}"]
            rows.append(
                [
                    self.label(name),
                    _figure(entry.b_dot_t_km),
                    _figure(entry.b_dot_r_km),
                    f"{clock(tca.value, tca.sigma)} ± {to_sigma(tca.sigma, tca.sigma)}",
                    " × ".join(to_sigma(each, each) for each in (entry.smaa_km, entry.smia_km)),
                    to_sigma(shift_km, entry.smaa_km),
                    *truth * self.results.simulated,
                ]
            )
        columns = [self._heading, "B·T (km)", "B·R (km)", "Time (TDB)", "Ellipse (km)", "Shift (km)"]
        note = f"Shift is in the B-plane, from {self.label(first)}."
        if self.results.simulated:
            columns += ["Error (km)", "Error (σ)"]
            note += " The error in σ is of B·T, B·R and the time together: 99 % of honest fits have under 3.4."
        return ReportTable(f"Target {target}", columns, rows, note)

    def _parameters(self, chosen: Sequence[str], names: Sequence[str]) -> ReportTable:
        found = [self.numbers[number] for number in chosen]
        units = [next(iter(each.values())).unit for each in found]
        rows = [
            [
                self.label(name),
                *(with_sigma(each[name].value, each[name].sigma) if name in each else "" for each in found),
            ]
            for name in names
        ]
        columns = [number + f" ({unit})" * bool(unit) for number, unit in zip(chosen, units, strict=True)]
        return ReportTable("Parameters", [self._heading, *columns], rows)

    def csv_text(self, chosen: Sequence[str]) -> str:
        rows = [dict(self._cells(name, chosen)) for name in self.runs]
        headings = dict.fromkeys(heading for row in rows for heading in row)
        return table_text({heading: [row.get(heading) for row in rows] for heading in headings})

    def _cells(self, name: str, chosen: Sequence[str]) -> Iterator[tuple[str, object]]:
        run = self.runs[name]
        simulated = None if isinstance(run, FailedRun) else run.simulated
        yield from {"run": name, "status": status(run).lower(), "simulated": simulated}.items()
        yield from ((path, self.plan[name].settings.get(path)) for path in self.swept)
        if isinstance(run, FailedRun):
            yield "error", run.error
            return
        for kind, each in run.residuals.items():
            yield from {f"{kind} used": each.used, f"{kind} rms [{each.unit}]": each.rms}.items()
        for body, drag in run.drag.items():
            yield from _figure_cells(f"{body} drag dv", "mm/s", drag.dv_mm_s)
            yield from _figure_cells(f"{body} drag scale", "", drag.scale)
        for target, entry in run.targets.items():
            for key, (label, unit) in _CSV_FIGURES.items():
                yield from _figure_cells(f"{target} {label}", unit, entry.figures[key])
            for key in ("smaa_km", "smia_km", "theta_deg"):
                yield f"{target} {key.replace('_', ' [')}]", getattr(entry, key)
        yield "trusted", run.trusted
        for number in chosen:
            if own := self.numbers[number].get(name):
                figure = Estimated(own.value, own.sigma, own.truth)
                yield from _figure_cells(number.replace("[", " ").replace("]", ""), own.unit, figure)

    def notes(self) -> list[str]:
        count = sum(run.linearized is not None for run in self.fitted.values())
        note = (
            f"{count} of the {len(self.runs)} runs are linearized about another. Real iterations at the longest steps "
            f"moved nothing by {MOST_SHIFT_SIGMAS} σ, and no sigma by {100 * MOST_SIGMA_CHANGE:g} %. "
            "Use --iterate to fit each in full."
        )
        return [note] * bool(count)

    def warnings(self) -> list[str]:
        """Each once, with the runs that gave it; failures first. In a sweep, one stands for its like."""
        said: dict[str, dict[str, str]] = {}
        for name, run in sorted(self.runs.items(), key=lambda each: each[0] in self.fitted):
            for text in [f"failed. {run.error}"] if isinstance(run, FailedRun) else run.warnings:
                if isinstance(run, FitSummary) and run.linearized:  # it shares the doubts of the run that was fitted
                    text = text.removeprefix(f"In the run {run.linearized.about}: ")
                said.setdefault(re.sub(r"[-+]?\d[\d.e+-]*", "", text) if self.swept else text, {})[name] = text
        lines = [self._said_by(texts) for texts in said.values()]
        more = [f"There are {len(lines) - _MOST_WARNINGS} more warnings: see study.json."] * (
            len(lines) > _MOST_WARNINGS
        )
        return lines[:_MOST_WARNINGS] + more + self._unknown

    def _said_by(self, texts: dict[str, str]) -> str:
        names, text = list(texts), next(iter(texts.values()))
        if len(set(texts.values())) > 1:
            return f"{names[0]}: {text} Likewise {len(names) - 1} more, to {names[-1]}."
        some = ", ".join(names[:3]) + f" and {len(names) - 3} more" * (len(names) > 3)
        return f"{'Every run' if len(names) == len(self.runs) > 1 else some}: {text}"


def _figure(figure: Estimated | None) -> str:
    return "" if figure is None else with_sigma(figure.value, figure.sigma)


def _error(figure: Estimated | None) -> str:
    if figure is None or figure.known_truth is None or not figure.sigma:
        return ""
    return f"{(figure.value - figure.known_truth) / figure.sigma:+.1f}"


def _figure_cells(name: str, unit: str, figure: Estimated | None) -> Iterator[tuple[str, float]]:
    if figure is not None:
        numbers = {"": figure.value, " sigma": figure.sigma, " truth": figure.known_truth}
        yield from ((name + key + f" [{unit}]" * bool(unit), each) for key, each in numbers.items() if each is not None)

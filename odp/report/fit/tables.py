"""A run's results as tables, for the terminal and the page. They need only its summary."""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from odp.core.epochs import format_time
from odp.core.parameters import ParameterKind
from odp.report.fit.prior import likelihood_table
from odp.report.fit.verdict import influence_table
from odp.report.render.page import ReportTable
from odp.report.render.wording import kind_name, to_sigma, with_sigma
from odp.results.parts.estimated import Estimated
from odp.results.types import FitSummary

_TARGET_ROWS = {"altitude_km": "Altitude", "b_dot_t_km": "B·T", "b_dot_r_km": "B·R", "v_inf_km_s": "V∞"}
_STATES = (".position", ".velocity")
_FAR_SIGMAS = 3.0
_MOST_KINDS = 4


class ParameterComponent(NamedTuple):
    """One estimated or considered number."""

    name: str
    prior: float
    prior_sigma: float
    value: float
    sigma: float
    truth: float | None
    unit: str
    consider: bool
    group: str

    @property
    def kind(self) -> ParameterKind:
        return ParameterKind.of_caption(self.group)

    @property
    def moved_sigmas(self) -> float:
        return (self.value - self.prior) / self.prior_sigma

    def written(self, value: float | None, sigma: float) -> str:
        """One of its numbers with a sigma. An estimated time is given as a date."""
        if value is None:
            return ""
        if self.unit == "s" and self.name.endswith((".time", ".start")):
            return f"{format_time(value)[:10]} {clock(value, sigma)} TDB ± {to_sigma(sigma, sigma)}"
        return with_sigma(value, sigma)


def components(summary: FitSummary, paths: Iterable[str] | None = None) -> Iterator[ParameterComponent]:
    for path in summary.parameters if paths is None else paths:
        entry = summary.parameters[path]
        numbers = [np.atleast_1d(each).tolist() for each in (entry.prior, entry.prior_sigma, entry.value, entry.sigma)]
        size = len(numbers[0])
        truths = (
            [None] * size if entry.truth is None or np.isnan(entry.truth).any() else np.atleast_1d(entry.truth).tolist()
        )
        for i, (prior, prior_sigma, value, sigma, truth) in enumerate(zip(*numbers, truths, strict=True)):
            if prior_sigma:
                rest = entry.unit, entry.consider, entry.group
                yield ParameterComponent(path + f"[{i}]" * (size > 1), prior, prior_sigma, value, sigma, truth, *rest)


def notable(summary: FitSummary, most: int = 12) -> list[ParameterComponent]:
    """The numbers that moved far from their priors, then those that the data taught most; states and biases last."""

    def rank(each: ParameterComponent) -> tuple[bool, bool, float]:
        routine = each.kind is ParameterKind.TRACKING_BIAS or each.name.split("[")[0].endswith(_STATES)
        return abs(each.moved_sigmas) < _FAR_SIGMAS, routine, each.sigma / each.prior_sigma

    learnt = [
        each
        for each in components(summary)
        if abs(each.moved_sigmas) >= _FAR_SIGMAS
        or (not each.consider and (each.sigma < 0.9 * each.prior_sigma or each.name.startswith("drag.")))
        if each.kind is not ParameterKind.POINTING
    ]
    # The groups take turns, so that ten small forces do not crowd out one burn.
    turns = {
        each.name: (*rank(each)[:2], turn)
        for group in dict.fromkeys(each.group for each in learnt)
        for turn, each in enumerate(sorted((each for each in learnt if each.group == group), key=rank))
    }
    chosen = set(sorted(turns, key=turns.__getitem__)[:most])
    return [each for each in learnt if each.name in chosen]


def parameter_table(
    title: str, shown: Iterable[ParameterComponent], *, note: str = "", folded: bool = False
) -> ReportTable:
    shown = list(shown)
    simulated = any(each.truth is not None for each in shown)
    rows = [
        [
            each.name + " (considered)" * each.consider,
            each.written(each.prior, each.prior_sigma),
            each.written(each.value, each.sigma),
            each.unit,
            f"{each.moved_sigmas:+.1f}",
            *(
                [each.written(each.truth, each.sigma).partition(" ±")[0], _error(each.value, each.sigma, each.truth)]
                * simulated
            ),
        ]
        for each in shown
    ]
    columns = ["Parameter", "Prior", "Estimate", "Unit", "Moved (σ)", *(["Truth", "Error (σ)"] * simulated)]
    return ReportTable(title, columns, rows, note, folded)


def _error(value: float, sigma: float, truth: float | None) -> str:
    return "" if truth is None or not sigma else f"{(value - truth) / sigma:+.1f}"


def _figure_row(name: str, figure: Estimated, unit: str, simulated: bool) -> list[str]:
    value, sigma, truth = figure.value, figure.sigma, figure.known_truth
    return [name, with_sigma(value, sigma), unit, *([to_sigma(truth, sigma), _error(value, sigma, truth)] * simulated)]


def _figure_table(title: str, rows: list[list[str]], simulated: bool, note: str = "") -> ReportTable:
    return ReportTable(title, ["Quantity", "Estimate", "Unit", *(["Truth", "Error (σ)"] * simulated)], rows, note)


def clock(tdb_s: float | None, sigma_s: float) -> str:
    """A TDB time of day, down to the second figure of its sigma."""
    if tdb_s is None:
        return ""
    decimals = int(np.clip(1 - np.floor(np.log10(sigma_s)), 0, 6)) if sigma_s else 3
    return format_time(tdb_s, decimals=decimals)[11:].removesuffix(" TDB")


def target_table(summary: FitSummary, name: str) -> ReportTable:
    target = summary.targets[name]
    tca, simulated = target.tca_tdb_s, target.tca_tdb_s.truth is not None
    time_row = _figure_row("Closest approach", tca, "TDB", simulated)
    time_row[1] = f"{clock(tca.value, tca.sigma)} ± {to_sigma(tca.sigma, tca.sigma)} s"
    if simulated:
        time_row[3] = clock(tca.known_truth, tca.sigma)
    rows = [time_row] + [
        _figure_row(label, target.figures[key], "km/s" if key.endswith("km_s") else "km", simulated)
        for key, label in _TARGET_ROWS.items()
    ]
    major, minor, time = (
        to_sigma(each, each) for each in (target.smaa_km, target.smia_km, target.time_of_flight_sigma_s)
    )
    note = f"Ellipse {major} × {minor} km at θ = {target.theta_deg:.1f}°; linearized time of flight ± {time} s."
    if (found := target.geometry) is not None:
        note += f"\nOver {found.latitude_deg.value:.2f}°, {found.longitude_deg.value:.2f}° E"
        note += f", {found.leg}." if found.leg else "."
        if found.period_days and found.inclination_deg:
            note += f" Then {found.period_days.value:.2f} days at {found.inclination_deg.value:.2f}° to the equator."
    title = f"Target {name}: {target.body.capitalize()}, {target.tca[:10]}"
    return _figure_table(title, rows, simulated, note)


def drag_table(summary: FitSummary) -> ReportTable:
    rows = [
        _figure_row(f"{body.capitalize()}: {label}", figure, unit, summary.simulated)
        for body, drag in summary.drag.items()
        for figure, label, unit in ((drag.dv_mm_s, "Δv", "mm/s"), (drag.scale, "scale", ""))
        if figure is not None
    ]
    return _figure_table("Drag", rows, summary.simulated)


def iteration_table(summary: FitSummary) -> ReportTable:
    history, units = summary.history, {kind: each.unit for kind, each in summary.residuals.items()}
    note = "The other kinds of data are in summary.json." * (len(units) > _MOST_KINDS)
    units = dict(list(units.items())[:_MOST_KINDS])
    damped = any(each.damping < 1 for each in history)
    columns = [
        "",
        *(f"{kind.removeprefix('position_')} ({unit})" for kind, unit in units.items()),
        "Rejected",
        "Cost",
        "Step (σ)",
    ]
    rows = [
        [
            each.number,
            *(f"{each.rms[kind]:.4g}" for kind in units),
            each.rejected,
            f"{each.cost:.6g}",
            f"{each.step_sigmas:.3g}",
            *([f"{each.damping:.2g}"] * damped),
        ]
        for each in history
    ]
    return ReportTable("Iterations, with the RMS before each step", columns + ["Damping"] * damped, rows, note)


def residual_table(summary: FitSummary) -> ReportTable:
    rows = [
        [
            kind_name(kind),
            each.used,
            each.rejected,
            f"{each.rms:.4g}",
            each.unit,
            f"{each.normalized_rms:.2f}",
        ]
        for kind, each in summary.residuals.items()
    ]
    return ReportTable("Residuals", ["Data", "Used", "Rejected", "RMS", "Unit", "RMS (σ)"], rows)


def outlier_table(summary: FitSummary) -> ReportTable:
    rows = [
        [kind_name(kind), point.source, point.time, f"{point.residual:.4g}", each.unit]
        for kind, each in summary.residuals.items()
        for point in each.outliers
    ]
    rejected = sum(each.rejected for each in summary.residuals.values())
    note = "The list is cut short: solution.nc has them all." * (len(rows) < rejected)
    columns = ["Data", "Source", "Time", "Residual", "Unit"]
    return ReportTable(f"Rejected points ({rejected:,})", columns, rows, note, folded=len(rows) > 12)


def skipped_table(skipped: Mapping[str, int]) -> ReportTable:
    rows = [[reason, f"{count:,}"] for reason, count in sorted(skipped.items(), key=lambda each: -each[1])]
    return ReportTable("Data left out, or not modelled", ["What", "Records"], rows)


def fit_tables(summary: FitSummary) -> list[ReportTable]:
    """The terminal and Jupyter show these, and then `target_tables`."""
    tables = [
        iteration_table(summary),
        residual_table(summary),
        skipped_table(summary.skipped),
        parameter_table("The parameters that matter", notable(summary)),
        likelihood_table(summary),
        drag_table(summary),
    ]
    return [table for table in tables if table.rows]


def target_tables(summary: FitSummary) -> list[ReportTable]:
    tables = [
        *(target_table(summary, name) for name in summary.targets),
        *(influence_table(summary, name, dominant_only=True) for name in summary.targets),
    ]
    return [table for table in tables if table.rows]

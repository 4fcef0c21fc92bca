"""The scan for unmodelled events as a result, with the arc-file lines that would model what it found."""

from itertools import count

import numpy as np
from scipy.special import ndtri_exp

from odp.arc.schema import Arc
from odp.core.arrays import Floats
from odp.core.constants import BARYCENTER, EARTH, MM_PER_KM
from odp.core.epochs import format_time
from odp.core.maths.frames import unit_vectors
from odp.estimation.diagnostics.scan import Scan, ScanEvent, gain_needed, thrusting_s
from odp.estimation.estimate import Estimate
from odp.estimation.iteration import FitResult
from odp.estimation.verdict import Doubt
from odp.results.parts.estimated import Estimated, EstimatedVector
from odp.results.parts.scan import EventTime, ScanCurve, ScanResult, UnmodelledEvent

_FAR_SIGMAS = 3.0
_NEAR_S = 1800.0
_UNEVEN_BATCHES = 12


def scan_result(fitted: FitResult) -> ScanResult | None:
    """None if the arc switches the scan off, or there is nothing to scan."""
    estimate = fitted.estimate
    found = fitted.findings.scan
    if found is None:
        return None
    false_alarm, factors = estimate.arc.filter.scan_false_alarm, found.noise_factors
    kinds = zip(estimate.residuals, fitted.linearization.problem.slices, strict=True)
    return ScanResult(
        event=None if found.event is None else _event(estimate, found.event, found.more),
        chance=float(np.exp(found.log_chance)),
        sigmas=float(abs(ndtri_exp(found.log_chance - np.log(2)))),
        false_alarm=false_alarm,
        candidates=found.grid_size,
        chi2_needed=gain_needed(false_alarm, found.grid_size),
        more=found.more,
        noise_factors={} if factors is None else {data.kind: float(factors[rows].max()) for data, rows in kinds},
        restored=found.restored,
        moved=_moved(estimate),
        curves=_curves(found),
    )


def scan_doubts(scan: ScanResult) -> list[Doubt]:
    if (event := scan.event) is None:
        return []
    message = (
        f"The residuals show {event.description}, at {scan.sigmas:.1f} sigmas. "
        "Until the arc models it, the results may be off by more than their sigmas."
    )
    start, end = event.start.earliest, event.end.latest
    return [Doubt(kind="unmodelled_event", message=message, arc_lines=event.arc_lines, start=start, end=end)]


def scan_notes(scan: ScanResult) -> list[str]:
    if scan.event or not scan.more:
        return []
    return ["The residuals have more structure than their weights allow, and no one impulse or thrust explains it."]


def _event(estimate: Estimate, event: ScanEvent, rough: bool) -> UnmodelledEvent:
    epoch_tdb_s, planets, middle_s = estimate.arc.epoch, estimate.trajectory.environment.planets, event.times_s.mean()
    craft_km = planets.at(middle_s, BARYCENTER, 3)[0] + estimate.trajectory.states("spacecraft", middle_s)[:, :3]
    earthward = unit_vectors(planets.at(middle_s, EARTH, 3)[0] - craft_km)[0]
    dv_mm_s, covariance = event.dv_km_s * MM_PER_KM, event.covariance * MM_PER_KM**2
    start, end = (
        EventTime(*(format_time(epoch_tdb_s + time_s, decimals=0) for time_s in (best_s, *allowed_s)))
        for best_s, allowed_s in zip(event.times_s, event.allowed_s, strict=True)
    )
    return UnmodelledEvent(
        kind="impulse" if event.times_s[0] == event.times_s[1] else "thrust",
        start=start,
        end=end,
        dv_mm_s=EstimatedVector(dv_mm_s.tolist(), np.sqrt(np.diag(covariance)).tolist()),
        earthward_mm_s=Estimated(float(earthward @ dv_mm_s), float(earthward @ covariance @ earthward) ** 0.5),
        chi2=float(event.gain),
        near=_near(estimate, event.allowed_s[0, 0] - _NEAR_S, event.allowed_s[1, 1] + _NEAR_S),
        arc_lines=_arc_lines(estimate.arc, event, rough),
    )


def _near(estimate: Estimate, first_s: float, last_s: float) -> list[str]:
    """The arc's own thrusting and flybys at those times. An error in their models would look the same."""
    arc, spans_s = estimate.arc, thrusting_s(estimate.dynamics, estimate.values)
    spans_s |= {f"targets.{name}": np.full(2, target.near - arc.epoch) for name, target in arc.targets.items()}
    return [path for path, (start_s, end_s) in spans_s.items() if start_s <= last_s and end_s >= first_s]


def _arc_lines(arc: Arc, event: ScanEvent, rough: bool) -> str:
    """A thrust that explains only a part may be uneven, and gets stochastic accelerations too."""
    times_s = (*event.times_s, event.allowed_s[0, 0], event.allowed_s[1, 1])
    start, end, earliest, latest = (format_time(arc.epoch + time_s, decimals=0) for time_s in times_s)
    dv, widest_s = _dv_line(event), max(times_s[3] - times_s[2], 2.0)
    if start == end:
        tables = {"impulses": [f'time = {{ value = "{start}", sigma = "{widest_s / 2:.0f} s" }}', dv]}
    else:
        tables = {"thrust": [f'start = "{start}"', f'end = "{end}"', dv]}
    if start != end and rough:
        batch = f'batch = "{np.ceil(widest_s / _UNEVEN_BATCHES):.0f} s"'
        sigma = f'sigma = "{np.linalg.norm(event.dv_km_s) / widest_s:.1e} km/s2"'
        tables["stochastics"] = [f'start = "{earliest}"', f'end = "{latest}"', batch, sigma]
    documents = [arc.source.document, *([arc.truth().source.document] if arc.simulation else [])]
    taken = {name for document in documents for group in tables for name in document.get(group, ())}
    name = next(f"event{number}" for number in count(1) if f"event{number}" not in taken)
    blocks = ["\n".join([f"[{group}.{name}]", *lines]) for group, lines in tables.items()]
    if off := [group for group in tables if arc.source.document.get(group, {}).get("enabled") is False]:
        blocks.insert(
            0, "\n".join(f"# First remove {group}.enabled = false, which would drop this too." for group in off)
        )
    if arc.simulation:
        blocks += [
            f"[simulation.truth.{group}.{name}]\nenabled = false  # the truth stays as it is" for group in tables
        ]
    return "\n\n".join(blocks) + "\n"


def _dv_line(event: ScanEvent) -> str:
    """The prior keeps only the axes on which it is far weaker than the data, which so do not count twice."""
    variances, axes = np.linalg.eigh(event.covariance)
    sharp = axes[:, variances < (event.sigma_km_s / 10) ** 2]
    value = ", ".join(f"{part:.2f}" for part in sharp @ sharp.T @ event.dv_km_s * MM_PER_KM)
    return f'dv = {{ value = "[{value}] mm/s", sigma = "{event.sigma_km_s * MM_PER_KM:g} mm/s" }}'


def _moved(estimate: Estimate) -> dict[str, float]:
    """In prior sigmas: each parameter that moved far, and the worst batch of each stochastic set."""
    prior = estimate.prior
    shifts = (estimate.parameters.vector(estimate.values) - prior.means) / prior.sigmas
    moved = dict(zip(estimate.parameters.names, shifts.tolist(), strict=True))
    for each in estimate.dynamics.stochastics:
        moved[each.path] = float(max((estimate.values[each.path] / each.sigmas_km_s2).flat, key=abs))
    return {name: shift for name, shift in sorted(moved.items(), key=lambda m: -abs(m[1])) if abs(shift) > _FAR_SIGMAS}


def _curves(found: Scan) -> dict[str, ScanCurve]:
    """The greatest fall in χ² at each time that was tried, in seconds from the epoch. A lone span is no profile."""
    tried, gains = found.tried, found.tried.gains

    def profile(times_s: Floats, gains: Floats, fewest: int) -> ScanCurve:
        distinct_s, places, counts = np.unique(times_s, return_inverse=True, return_counts=True)
        best = np.zeros(len(distinct_s))
        np.maximum.at(best, places, gains)
        shown = (counts >= fewest) | (best == best.max())
        return ScanCurve(distinct_s[shown].tolist(), best[shown].round(2).tolist())

    return {
        name: profile(tried.times_s[kind, side], gains[kind], fewest)
        for name, kind, side, fewest in (
            ("impulse", tried.impulsive, 0, 1),
            ("thrust_start", ~tried.impulsive, 0, 2),
            ("thrust_end", ~tried.impulsive, 1, 2),
        )
    }

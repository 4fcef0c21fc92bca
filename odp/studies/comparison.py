"""Several solutions side by side: in sigmas where they overlap, and as histories where they follow each other."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from odp.arc.schema import Arc, load_arc
from odp.core.arrays import Floats
from odp.core.constants import DAY_S
from odp.core.epochs import format_time, parse_time
from odp.core.errors import InputError
from odp.core.limits import MAX_ARC_DAYS, MAX_CHAIN_ARCS
from odp.core.maths.chebyshev import Piecewise
from odp.core.maths.frames import rtn_axes
from odp.core.parameters import ParameterKind, component_names
from odp.core.spelling.names import nearest
from odp.dynamics.propagation.moons import MoonPropagation, step_length_s
from odp.estimation.estimate import Estimate, residual_warnings
from odp.estimation.fit import fit_problem
from odp.estimation.iteration import one_thread
from odp.fitting.apriori.snapshot import generator_factor
from odp.fitting.apriori.summary import apriori_summary, apriori_warnings
from odp.fitting.building import build_problem
from odp.fitting.chain import chain_digests, estimate_at, link_of
from odp.geometry.bplane import find_flyby
from odp.results.flyby_forces import FlybyForces, flyby_forces
from odp.results.rtn import bodies_of, body_name, is_uncertain, rtn_gradient, rtn_sigmas_km
from odp.results.summary import summarize_fit
from odp.results.types import FitSummary
from odp.solutions.propagation import check_can_refit
from odp.solutions.solution import Solution, estimate_of, open_solution
from odp.studies.comparison_results import (
    ComparedSolution,
    Comparison,
    Drift,
    FlybyShift,
    Overlap,
    ParameterHistory,
    RtnSeries,
    SolutionPair,
)

SYSTEM_GM = "system.gm"
Member = Arc | Solution | str | Path

_LASTING = {
    ParameterKind.GM,
    ParameterKind.PLANET_HARMONIC,
    ParameterKind.PLANET_TESSERAL,
    ParameterKind.LOVE_NUMBER,
    ParameterKind.PLANET_POLE,
    ParameterKind.MOON_HARMONIC,
    ParameterKind.PHASE_BIAS,
    ParameterKind.RTG,
    ParameterKind.SOLAR_PRESSURE,
}
_SAME_FLYBY_S = 6 * 3600.0
_DISAGREE_SIGMAS = 3.76
"""In three dimensions, this is as rare as three sigmas in one."""
_TIMES = 200


class _Fit(NamedTuple):
    label: str
    estimate: Estimate
    doubts: list[str]

    @property
    def span_tdb_s(self) -> tuple[float, float]:
        return self.estimate.arc.epoch, self.estimate.arc.epoch + self.estimate.trajectory.end_s


def compare_solutions(
    members: Iterable[Member],
    chain: bool = False,
    cutoffs: Sequence[str] = (),
    parameters: Sequence[str] = (),
    bodies: Sequence[str] = (),
) -> Comparison:
    """Each solution against the one before it."""
    with one_thread():
        found = [each for member in members for each in _estimates(member, chain, cutoffs)]
        estimates = [estimate for estimate, _ in found]
        if len(estimates) < 2:
            raise InputError("there is only one solution to compare. Name another, or ask for its chain or cut-offs.")
        if len(systems := {each.arc.planet for each in estimates}) > 1:
            raise InputError(f"the solutions are of the systems {' and '.join(sorted(systems))}. Compare those of one.")
        fits = [_Fit(label, *each) for label, each in zip(_labels(estimates), found, strict=True)]
        known = dict.fromkeys(body for each in estimates for body in bodies_of(each))
        moved = [b for b in known if b != "spacecraft" and any(is_uncertain(each, b) for each in estimates)]
        names = [body_name(body, known, "the comparison", estimates[0].arc.catalog) for body in bodies] or [
            "spacecraft",
            *moved,
        ]
        pairs = [_pair(earlier, later, names) for earlier, later in pairwise(fits)]
        base = min(fits, key=lambda each: each.span_tdb_s[0])
        return Comparison(
            simulated=any(each.arc.simulation is not None for each in estimates),
            converged=all(each.converged for each in estimates),
            warnings=list(_warnings(fits, pairs)),
            solutions=[_described(each) for each in fits],
            pairs=pairs,
            histories=_histories(fits, parameters),
            drift_from=base.label,
            drift=_drifts(base, fits, [name for name in names if name != "spacecraft"]),
            drag=_drag(fits),
        )


def _estimates(member: Member, chain: bool, cutoffs: Sequence[str]) -> list[tuple[Estimate, list[str]]]:
    """Each with its doubts."""
    if isinstance(member, str | Path):
        member = load_arc(member) if Path(member).suffix.lower() == ".toml" else open_solution(Path(member))
    if not isinstance(member, Arc | Solution):
        raise InputError(f"odp.compare takes arcs, solutions and their paths, not {type(member).__name__}.")
    if isinstance(member, Solution) and cutoffs:
        check_can_refit(member, "cutoff")
    arc = member if isinstance(member, Arc) else member.arc
    arcs = [arc.override({"cutoff": time}, "cut-off") for time in sorted(cutoffs, key=parse_time)]
    if isinstance(member, Solution) and not cutoffs:
        found = [_with_doubts(estimate_of(member), member.result)]
    else:
        fitted = (fit_problem(build_problem(each), stop_at_impact=True) for each in arcs or [arc])
        found = [_with_doubts(each.estimate, summarize_fit(each)) for each in fitted]
    if chain:
        chain_digests(arc)  # which refuses a loop
    while chain and arc.prior is not None and arc.prior.solution is not None:
        found.insert(0, _with_doubts(estimate_at(link_of(arc, "prior.solution", arc.prior.solution)), None))
        arc = found[0][0].arc
        if len(found) > MAX_CHAIN_ARCS + len(cutoffs):
            raise arc.error("prior.solution", "the chain loops, or is too long. Name its solutions one by one.")
    return found


def _with_doubts(estimate: Estimate, summary: FitSummary | None) -> tuple[Estimate, list[str]]:
    if summary is None:
        return estimate, apriori_warnings(apriori_summary(estimate)) + residual_warnings(estimate.residuals)
    return estimate, [each.message for each in summary.doubts]


def _labels(estimates: Sequence[Estimate]) -> list[str]:
    """The arc and its case; and, where that does not tell them apart, the cut-off or a number."""
    names = [", ".join(filter(None, (each.arc.title, each.arc.source.case))) for each in estimates]
    dated = [
        f"{name} to {each.arc.source.document['cutoff']}" if names.count(name) > 1 and each.arc.cutoff else name
        for name, each in zip(names, estimates, strict=True)
    ]
    return [f"{name} ({number})" if dated.count(name) > 1 else name for number, name in enumerate(dated, start=1)]


def _described(fit: _Fit) -> ComparedSolution:
    estimate, (start, end) = fit.estimate, fit.span_tdb_s
    return ComparedSolution(
        label=fit.label,
        epoch=format_time(start),
        end=format_time(end),
        last_data=None if estimate.data_end_s is None else format_time(start + estimate.data_end_s),
        points=sum(each.count(each.used) for each in estimate.residuals),
        simulated=estimate.arc.simulation is not None,
        converged=estimate.converged,
        trusted=estimate.converged and not fit.doubts,
    )


def _sigmas_apart(difference: Floats, covariance: Floats) -> float | None:
    """The Mahalanobis distance; None where something is held fixed."""
    sigmas = np.sqrt(np.diag(covariance))
    if not sigmas.all() or np.linalg.eigvalsh(correlation := covariance / np.outer(sigmas, sigmas))[0] < 1e-14:
        return None
    return float(np.sqrt(difference / sigmas @ np.linalg.solve(correlation, difference / sigmas)))


def _pair(first: _Fit, second: _Fit, bodies: Sequence[str]) -> SolutionPair:
    """The second less the first, at each flyby and over the times that both cover."""
    start, end = max(first.span_tdb_s[0], second.span_tdb_s[0]), min(first.span_tdb_s[1], second.span_tdb_s[1])
    times = np.unique(np.linspace(start, end, _TIMES if end >= start else 0))
    shared = [body for body in bodies if all(body in bodies_of(each.estimate) for each in (first, second))]
    return SolutionPair(
        first=first.label,
        second=second.label,
        targets=dict(_targets(first.estimate, second.estimate)),
        tdb_s=times,
        bodies={body: _overlap(first.estimate, second.estimate, body, times) for body in shared if len(times)},
    )


def _targets(first: Estimate, second: Estimate) -> Iterator[tuple[str, FlybyShift]]:
    for name, target in second.arc.targets.items():
        if not any(
            each.body == target.body and abs(each.near - target.near) < _SAME_FLYBY_S
            for each in first.arc.targets.values()
        ):
            continue
        # Both are mapped with one target, so that their planes have the same pole.
        flybys = [find_flyby(each.dynamics, each.values, each.trajectory, name, target) for each in (first, second)]
        one, two = (
            each.map(flyby.gradient(each.trajectory, each.parameters)).covariance(each.sqrt_covariance)[:3, :3]
            for each, flyby in zip((first, second), flybys, strict=True)
        )
        difference = (flybys[1].values - flybys[0].values)[:3]
        b_dot_t_km, b_dot_r_km, time_s = difference.tolist()
        shift = FlybyShift(
            b_dot_t_km=b_dot_t_km,
            b_dot_r_km=b_dot_r_km,
            time_s=time_s,
            in_first_sigmas=_sigmas_apart(difference, one),
            in_second_sigmas=_sigmas_apart(difference, two),
            in_joint_sigmas=_sigmas_apart(difference, one + two),
        )
        yield name, shift


def _overlap(first: Estimate, second: Estimate, body: str, times_tdb_s: Floats) -> Overlap:
    one, two = (each.trajectory.states(body, times_tdb_s - each.arc.epoch, each.arc.planet) for each in (first, second))
    moved_km = np.einsum("tij,tj->ti", rtn_axes(one), (two - one)[:, :3])
    joint = np.zeros((len(times_tdb_s), 3, 3))
    for each in (first, second):
        mapped = each.map(rtn_gradient(each, body, each.arc.planet, times_tdb_s - each.arc.epoch))
        sqrt_covariances = np.hstack([mapped.partials @ each.sqrt_covariance, mapped.noise]).reshape(len(joint), 3, -1)
        joint += sqrt_covariances @ sqrt_covariances.transpose(0, 2, 1)
    apart = [each for each in map(_sigmas_apart, moved_km, joint) if each is not None]
    return Overlap(
        difference=RtnSeries.of(moved_km, np.sqrt(np.diagonal(joint, axis1=1, axis2=2))),
        largest_km=float(np.linalg.norm(moved_km, axis=1).max()),
        largest_in_joint_sigmas=max(apart, default=None),
    )


def _warnings(fits: Sequence[_Fit], pairs: Sequence[SolutionPair]) -> Iterator[str]:
    for fit in fits:
        if not fit.estimate.converged:
            yield f"{fit.label} did not converge. Do not use its figures."
        yield from (f"{fit.label}: {doubt}" for doubt in fit.doubts)
    for pair in pairs:
        for name, entry in pair.targets.items():
            if (entry.in_joint_sigmas or 0) > _DISAGREE_SIGMAS:
                yield (
                    f"{pair.first} and {pair.second} differ at {name} by {entry.in_joint_sigmas:.3g} of their "
                    "joint sigmas. One has a fault in its model, or too tight a prior."
                )


def _numbers(estimate: Estimate, common: Arc) -> Iterator[tuple[str, str, float, float]]:
    """Each estimated number's path, name, value and sigma. The generator's is at the mass and time of `common`."""
    for parameter in estimate.parameters:
        path = parameter.path
        factor = generator_factor(estimate.arc, common) if path == "generator.acceleration" and common.generator else 1
        for name, value, sigma in zip(
            component_names(parameter), estimate.values[path], estimate.sigmas(path), strict=True
        ):
            if sigma:
                yield path, name, factor * value, factor * sigma
    paths = [f"bodies.{body}.gm" for body in estimate.dynamics.system.names]
    if columns := [column for path in paths for _, column in estimate.parameters.free(path)]:
        total = sum(estimate.values[path][0] for path in paths)
        yield SYSTEM_GM, SYSTEM_GM, total, float(np.linalg.norm(estimate.sqrt_covariance[columns].sum(axis=0)))


def _histories(fits: Sequence[_Fit], wanted: Sequence[str]) -> dict[str, ParameterHistory]:
    """By default, what lasts from arc to arc."""
    common = next((fit.estimate.arc for fit in fits if fit.estimate.arc.generator), fits[0].estimate.arc)
    histories: dict[str, ParameterHistory] = {}
    described = {SYSTEM_GM: ("km3/s2", 1.0, ParameterKind.GM.value, ParameterKind.GM)}
    for index, fit in enumerate(fits):
        described = {p.path: (p.unit, p.unit_size, p.group, p.kind) for p in fit.estimate.parameters} | described
        for path, name, value, sigma in _numbers(fit.estimate, common):
            unit, size, group, _ = described[path]
            blank = ParameterHistory(
                path=path, unit=unit, group=group, value=[None] * len(fits), sigma=[None] * len(fits)
            )
            history = histories.setdefault(name, blank)
            history.value[index], history.sigma[index] = float(value / size), float(sigma / size)
    if not wanted:
        return {name: each for name, each in histories.items() if described[each.path][-1] in _LASTING}
    chosen: dict[str, ParameterHistory] = {}
    for asked in wanted:
        found = {
            name: each for name, each in histories.items() if asked == name or f"{each.path}.".startswith(f"{asked}.")
        }
        if not found:
            raise InputError(f"no solution here estimates {asked!r}. {nearest(asked, list(histories)[:300])}")
        chosen |= found
    return chosen


def _drag(fits: Sequence[_Fit]) -> dict[str, dict[str, FlybyForces]]:
    """Only flybys that a solution's data have passed are measurements of the drag."""
    found: dict[str, dict[str, FlybyForces]] = {}
    bodies = {body for fit in fits for body in fit.estimate.arc.drag}
    for label, estimate, _ in fits:
        arc = estimate.arc
        passed = [
            name
            for name, each in arc.targets.items()
            if each.body in bodies and each.near <= arc.epoch + (estimate.data_end_s or 0.0)
        ]
        for name in passed:
            forces = flyby_forces(estimate, name)
            found.setdefault(forces.body, {})[label + f", {name}" * (len(passed) > 1)] = forces
    return found


def _drifts(base: _Fit, fits: Sequence[_Fit], moons: Sequence[str]) -> dict[str, dict[str, Drift]]:
    """Each solution's moons over its own span, less those of the solution that starts first, propagated on."""
    names = base.estimate.dynamics.system.names
    end_s = max(each.span_tdb_s[1] for each in fits) - base.span_tdb_s[0]
    if not set(moons) & set(names) or end_s > MAX_ARC_DAYS * DAY_S:
        return {}
    table = _moons_propagated_on(base.estimate, end_s)
    drifts: dict[str, dict[str, Drift]] = {}
    for moon in (moon for moon in moons if moon in names):
        for fit in (fit for fit in fits if moon in bodies_of(fit.estimate)):
            times_s = np.linspace(0.0, fit.estimate.trajectory.end_s, _TIMES)
            from_base_s = times_s + fit.span_tdb_s[0] - base.span_tdb_s[0]
            old = np.hstack(table.at(from_base_s, 3 * names.index(moon), 3)) - np.hstack(table.at(from_base_s, 0, 3))
            moved = fit.estimate.trajectory.states(moon, times_s, fit.estimate.arc.planet) - old
            drifts.setdefault(moon, {})[fit.label] = Drift(
                tdb_s=fit.span_tdb_s[0] + times_s,
                difference=RtnSeries.of(
                    np.einsum("tij,tj->ti", rtn_axes(old), moved[:, :3]),
                    rtn_sigmas_km(fit.estimate, moon, fit.estimate.arc.planet, times_s),
                ),
            )
    return drifts


def _moons_propagated_on(estimate: Estimate, end_s: float) -> Piecewise:
    dynamics, values = estimate.dynamics, estimate.values
    states = dynamics.initial.barycentric(values)[:-1]
    step_s = step_length_s(dynamics.system, values, states, estimate.arc.integrator.tolerance)
    knots_s = np.linspace(0.0, end_s, int(end_s / step_s) + 2)
    planets = dynamics.system.planet_table(0.0, end_s)
    return MoonPropagation(dynamics.system, planets, values, states, knots_s).table

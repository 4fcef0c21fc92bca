"""`odp.combine`: the last arc, fitted again with all that the others know as its a priori."""

import copy
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.special import chdtri

from odp.combination.checks import check_alike, model_warnings
from odp.combination.global_fit import GlobalFit, fit_globally, has_settled
from odp.combination.information import ArcInformation, is_common
from odp.core.arrays import Floats
from odp.core.epochs import format_time
from odp.core.errors import InputError
from odp.core.parameters import component_names
from odp.dynamics.initial_state import state_path
from odp.estimation.apriori_summary import AprioriSummary, Lineage
from odp.estimation.estimate import Estimate, root_mean_square
from odp.estimation.iteration import one_thread
from odp.estimation.verdict import NOT_CONVERGED, Doubt
from odp.fitting.apriori.external import AprioriValue, ExternalApriori
from odp.fitting.apriori.snapshot import data_spans
from odp.fitting.assembly import assemble_problem
from odp.fitting.chain import truth_prior_of
from odp.results.combination import Combination, CommonParameter, DataSet
from odp.solutions.derived import SolutionSource, as_solution
from odp.solutions.solution import Solution, estimate_of, fit, solve

_FALSE_ALARM = 1e-3
_POOR_FIT = 1.5
_SAME_PLACE_KM = 1.0
_FLOORS = {"position": 1e-6, "velocity": 1e-12}
"""Independent errors of 1 mm and 1 nm/s. A state that follows wholly from other parameters would be singular."""


def combine(
    solutions: Iterable[SolutionSource],
    *,
    astrometry: Iterable[str | Path] = (),
    sigma_scales: Mapping[str, float] | None = None,
) -> Solution:
    """Pool many solutions, and files of Earth-based astrometry, into one that can be the next arc's prior.

    It is the latest solution's arc, fitted again with what all the rest say of the moons and of gravity.
    `sigma_scales` multiplies the sigmas of a data set, by its arc's name or its file's name without the ending.
    `result.combination` says how well the data sets agree.
    """
    opened = [as_solution(each) for each in solutions]
    files, scales = [Path(each).expanduser().resolve() for each in astrometry], dict(sigma_scales or {})
    if len(opened) + bool(files) < 2:
        raise InputError("there is nothing to combine. Name two solutions, or a solution and astrometry.")
    opened.sort(key=lambda each: each.arc.epoch)
    names = _distinct([*(each.arc.title for each in opened), *(path.stem for path in files)])
    check_alike(dict(zip(names, opened, strict=False)), names, scales)
    arcs = [
        ArcInformation(name, _with_information(each), scales.get(name, 1.0))
        for name, each in zip(names, opened, strict=False)
    ]
    tables = {name: (path, scales.get(name, 1.0)) for name, path in zip(names[len(arcs) :], files, strict=True)}
    with one_thread():
        fitted, steps = fit_globally(arcs, tables)
        solution = _refit_last(fitted, opened)
    sets = [*_solution_sets(fitted), *_astrometry_sets(fitted, tables)]
    found = Combination(
        data_sets=sets, parameters=list(_common(estimate_of(solution), arcs[-1].estimate)), steps_sigmas=steps
    )
    doubts = [*_doubts(found, fitted), *_apriori_doubts(fitted), *_doubts_passed_on(names, opened[:-1])]
    notes = [f"Astrometry left out: {count} {reason}." for reason, count in fitted.problem.edit_log.skipped.items()]
    result = replace(solution.result, combination=found).with_remarks(
        warnings=[*fitted.problem.edit_log.warnings, *model_warnings(arcs), *_fixed_moon_warnings(fitted)], notes=notes
    )
    return solution.with_result(result.with_findings(doubts, []))


def _distinct(names: Sequence[str]) -> list[str]:
    return [f"{name} ({names[: i + 1].count(name)})" if names.count(name) > 1 else name for i, name in enumerate(names)]


def _with_information(solution: Solution) -> Estimate:
    """A solution of the first release does not hold its data's information, and is fitted again."""
    estimate = estimate_of(solution)
    return estimate if estimate.information is not None else estimate_of(fit(estimate.arc))


def _refit_last(fitted: GlobalFit, solutions: Sequence[Solution]) -> Solution:
    last = fitted.arcs[-1]
    names, means, sqrt_covariance = _last_apriori(fitted)
    floors = np.array([_FLOORS.get(name.partition("[")[0].rpartition(".")[2], 0.0) * is_common(name) for name in names])
    free = np.flatnonzero(np.linalg.norm(sqrt_covariance, axis=1) > floors)
    covariance = sqrt_covariance[free] @ sqrt_covariance[free].T + np.diag(floors[free] ** 2)
    sigmas = np.zeros(len(names))
    sigmas[free] = np.sqrt(np.diag(covariance))
    considered = {
        name: owner.consider
        for parameters in (fitted.problem.parameters, last.estimate.parameters)
        for name, owner in zip(parameters.names, parameters.owners, strict=True)
    }
    earlier = [each.estimate for each in fitted.arcs[:-1]]
    before = (fitted.arcs[0].estimate.origin or AprioriSummary()).lineage or Lineage()
    lineage = Lineage(
        chain=[*before.chain, *(each.name for each in fitted.arcs[:-1])],
        simulated=any(each.result.simulated for each in solutions[:-1]) or before.simulated,
        data=[*before.data, *(span for each in earlier for span in data_spans(each))],
    )
    prior = ExternalApriori(
        {each.path: each for each in (*fitted.problem.parameters, *last.estimate.parameters)},
        [([names[i] for i in free], covariance / np.outer(sigmas[free], sigmas[free]))],
        apriori_values={
            name: AprioriValue(float(mean), float(sigma), True, considered.get(name))
            for name, mean, sigma in zip(names, means, sigmas, strict=True)
        },
        origin=AprioriSummary(lineage=lineage),
        truth=truth_prior_of(last.estimate.arc),
    )
    problem = assemble_problem(last.estimate.arc.override({"prior": {"replace": True}}, "the global solution"), prior)
    data = [copy.copy(each) for each in problem.data]
    for each in data:
        each.sigmas = each.sigmas * last.sigma_scale
        each.weight_factor = each.weight_factor and each.weight_factor * last.sigma_scale
    return solve(replace(problem, data=data))


def _last_apriori(fitted: GlobalFit) -> tuple[list[str], Floats, Floats]:
    """Names, means and a square-root covariance. The last arc's own parameters keep their ties to the common ones."""
    last = fitted.arcs[-1]
    others, mapped, prior = fitted.solve(fitted.arcs[:-1])[0], fitted.mapped(last), last.estimate.prior
    common = mapped._replace(
        values=mapped.values + mapped.partials @ others.step, partials=mapped.partials @ others.sqrt_covariance
    )
    shared, (gain, own_sqrt_covariance) = common.only(last.common_names), last.local_apriori
    means = prior.means[last.local] + gain @ (shared.values - prior.means[last.common])
    sqrt_covariance = np.block(
        [[common.partials, np.zeros((len(common.names), len(means)))], [gain @ shared.partials, own_sqrt_covariance]]
    )
    return (
        [*common.names, *(last.estimate.parameters.names[i] for i in last.local)],
        np.append(common.values, means),
        sqrt_covariance,
    )


def _solution_sets(fitted: GlobalFit) -> Iterator[DataSet]:
    for arc in fitted.arcs:
        yield DataSet(
            name=arc.name,
            start=format_time(arc.estimate.arc.epoch, decimals=0),
            points=sum(each.count(each.used) for each in arc.estimate.residuals),
            sigma_scale=arc.sigma_scale,
            chi2_increase=float(np.sum(fitted.rows(arc)[:, -1] ** 2) - np.sum(arc.rows[:, -1] ** 2)),
            chi2_limit=float(chdtri(max(len(arc.common), 1), _FALSE_ALARM)),
        )


def _astrometry_sets(fitted: GlobalFit, tables: Mapping[str, tuple[Path, float]]) -> Iterator[DataSet]:
    for data in fitted.problem.data:
        for place, name in enumerate(data.source_names):
            own = data.sources == place
            used = own & fitted.used
            yield DataSet(
                name=name,
                start=format_time(fitted.problem.arc.epoch + data.times_s[own].min(), decimals=0),
                points=int(used.sum()) // 2,
                sigma_scale=tables[name][1],
                rms_arcsec=root_mean_square(fitted.linear.residuals[used]),
                normalized_rms=root_mean_square((fitted.linear.residuals / data.sigmas)[used]),
                rejected=int((own & ~used).sum()) // 2,
            )


def _common(combined: Estimate, alone: Estimate) -> Iterator[CommonParameter]:
    for each in (each for each in combined.parameters if is_common(each.path)):
        known = each.path in alone.parameters
        for component, column in combined.parameters.free(each.path):
            yield CommonParameter(
                name=combined.parameters.names[column],
                value=float(combined.values[each.path][component]),
                sigma=float(combined.sigmas(each.path)[component]),
                last_arc_value=float(alone.values[each.path][component]) if known else 0.0,
                last_arc_sigma=float(alone.sigmas(each.path)[component]) if known else 0.0,
            )


def _doubts(found: Combination, fitted: GlobalFit) -> Iterator[Doubt]:
    if not has_settled(found.steps_sigmas, fitted.problem.settings.tolerance):
        message = f"The global fit did not converge: its last step was {found.steps_sigmas[-1]:.3g} sigmas."
        yield Doubt(kind=NOT_CONVERGED, message=f"{message} Combine arcs that lie closer in time first.")
    advice = "Mend it, leave it out, or scale its sigmas."
    for each in found.data_sets:
        if each.chi2_increase is not None and each.chi2_limit is not None and each.chi2_increase > each.chi2_limit:
            message = f"its χ² grows by {each.chi2_increase:.0f}, where chance allows {each.chi2_limit:.0f}"
        elif (each.normalized_rms or 0.0) > _POOR_FIT + 3 / np.sqrt(4 * max(each.points, 1)):
            message = f"its residuals are {each.normalized_rms:.3g} times their sigmas"
        else:
            continue
        yield Doubt(
            kind="data_sets_disagree", message=f"{each.name} disagrees with the other data: {message}. {advice}"
        )


def _apriori_doubts(fitted: GlobalFit) -> Iterator[Doubt]:
    """A later arc's own a priori is set aside, but the global solution should not contradict it.

    One that comes from a chain is made of the earlier data, which are judged as data sets.
    """
    root = fitted.solve(fitted.arcs)[0].sqrt_covariance
    for arc in fitted.arcs[1:]:
        prior, origin = arc.estimate.prior, arc.estimate.origin
        if not len(arc.common) or (origin and origin.lineage):
            continue
        mapped, sigmas = fitted.mapped(arc).only(arc.common_names), prior.sigmas[arc.common]
        misses, errors = (mapped.values - prior.means[arc.common]) / sigmas, mapped.partials @ root / sigmas[:, None]
        covariance = prior.correlation[np.ix_(arc.common, arc.common)] + errors @ errors.T
        chi2, limit = misses @ np.linalg.solve(covariance, misses), chdtri(len(misses), _FALSE_ALARM)
        if chi2 > limit:
            worst = arc.common_names[np.argmax(misses**2 / np.diag(covariance))]
            yield Doubt(
                kind="data_sets_disagree",
                message=f"The global solution contradicts the a priori that {arc.name} was given, most in {worst}: "
                f"χ² is {chi2:.0f}, where chance allows {limit:.0f}. Either that a priori is too tight, or "
                f"{fitted.arcs[0].name} holds fixed what is not known well enough to reach so far. Widen one of them.",
            )


def _fixed_moon_warnings(fitted: GlobalFit) -> Iterator[str]:
    """The first arc's fixed moons are propagated to the later arcs, whose data were fitted with their own."""
    for arc in fitted.arcs[1:]:
        mapped, parameters, apart_km = fitted.mapped(arc), arc.estimate.parameters, {}
        for moon in arc.estimate.trajectory.system.names[1:]:
            own = parameters[f"{state_path(moon)}.position"]
            if not own.sigma.any():
                apart_km[moon] = float(np.linalg.norm(mapped.only(component_names(own)).values - own.value))
        if apart_km and apart_km[moon := max(apart_km, key=apart_km.__getitem__)] > _SAME_PLACE_KM:
            yield (
                f"{arc.name} holds {moon.capitalize()} fixed {apart_km[moon]:.3g} km from where the global solution "
                "has it. Give the moons' states their sigmas in every arc, or the global sigmas may be too small."
            )


def _doubts_passed_on(names: Sequence[str], solutions: Sequence[Solution]) -> Iterator[Doubt]:
    for name, solution in zip(names, solutions, strict=False):
        for doubt in solution.result.doubts:
            yield Doubt(kind=doubt.kind, message=f"In {name}: {doubt.message}")

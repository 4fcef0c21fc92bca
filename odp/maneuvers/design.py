"""A burn designed from the data up to its cut-off, and the choice between executing and cancelling it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from odp.arc.schema import Arc, require_arc
from odp.core.arrays import Floats
from odp.core.constants import BARYCENTER, EARTH, MM_PER_KM
from odp.core.epochs import format_time
from odp.core.errors import InputError, NoDataError
from odp.core.interop.display import Displayed
from odp.core.maths.frames import ra_dec_rad, rtn_axes, unit_vectors
from odp.core.records import RecordDict
from odp.dynamics.environment.attitude import to_j2000
from odp.dynamics.forces.maneuvers import on_axes
from odp.estimation.estimate import Iteration
from odp.estimation.fit import fit_problem
from odp.estimation.iteration import FitResult, one_thread
from odp.fitting.building import build_problem
from odp.geometry.bplane import Ellipse
from odp.maneuvers.aims import AtFlyby, arrive
from odp.maneuvers.decision import TrialPrediction, advise, downstream_costs, predict
from odp.maneuvers.dispersion import SAMPLES, DvStatistics, draw, execution_sigmas, execution_sqrt_covariance_km_s
from odp.maneuvers.plan import DesignBurn, Plan, aimable, cut_arc, design_cutoff, find_burn, plan_design, plan_next
from odp.maneuvers.remarks import remarks
from odp.maneuvers.results import (
    DesignedBurn,
    DesignStatistics,
    DownstreamCost,
    FlybyDelivery,
    ManeuverDesign,
    Option,
    Options,
)
from odp.maneuvers.targeting import TargetingIterate, correct, shoot
from odp.maneuvers.trial import DeltaVs, FittedTrialPropagator, TrialPropagation, TrialPropagator
from odp.results.flyby_geometry import without_truths
from odp.simulation.truth import Truth
from odp.solutions.solution import Solution, solution_carried


@dataclass(frozen=True, repr=False)
class Maneuver(Displayed):
    """The result of `odp.design_maneuver`."""

    summary: RecordDict[ManeuverDesign]
    """What maneuver.json holds: `result` as plain data."""
    solution: Solution
    """The fit at the cut-off, propagated through the designed burn. Its errors are the orbit's alone."""

    @property
    def result(self) -> ManeuverDesign:
        """The design, as typed values."""
        return self.summary.result if isinstance(self.summary, RecordDict) else ManeuverDesign.from_json(self.summary)

    def __repr__(self) -> str:
        design = self.result
        return (
            f"<Maneuver {design.first.burn!r} of {design.arc!r}: {design.first.magnitude_mm_s:.1f} mm/s "
            f"for {design.target!r}, advice {design.decision.advice.value!r}>"
        )


def design_maneuver(arc: Arc, burn: str, progress: Callable[[Iteration], None] | None = None) -> Maneuver:
    """Fit the data up to a burn's cut-off, find the least Δv that meets its aim, and weigh it against cancelling."""
    require_arc(arc, "design_maneuver")
    with one_thread():
        plan = plan_design(arc, find_burn(arc, burn))
        return design_from(arc, plan, fit_for_design(arc, plan, progress))


def fit_for_design(arc: Arc, plan: Plan, progress: Callable[[Iteration], None] | None = None) -> FitResult:
    if aimable(arc)[plan.target].aim is None:
        raise arc.error(f"{plan.target}.aim", f"{plan.burns[0].name} is to reach this, and it has no aim. Give one.")
    plan_next(arc, plan)  # so that a slip there is told before the fit
    cutoff_tdb_s = design_cutoff(arc, plan.burns[0])
    try:
        problem = build_problem(cut_arc(arc, cutoff_tdb_s, plan.target, plan.burns))
    except NoDataError:
        if cutoff_tdb_s == arc.cutoff:
            raise
        problem = build_problem(cut_arc(arc, arc.epoch, plan.target, plan.burns))
    return fit_problem(problem, progress, stop_at_impact=True)


def design_from(arc: Arc, plan: Plan, fit: FitResult) -> Maneuver:
    problem, first = fit.linearization.problem, plan.burns[0]
    propagator, aim = FittedTrialPropagator(problem, fit), aimable(arc)[plan.target].aim
    solved = correct(propagator, plan, first_iterate(propagator, plan, aim))
    if isinstance(solved.arrival, AtFlyby) and solved.arrival.falls:
        raise arc.error(
            f"{plan.target}.aim",
            f"the aim point is inside {solved.arrival.flyby.body}'s air, which brings the spacecraft down. Aim higher.",
        )
    dvs_km_s = solved.propagation.dvs_km_s
    executed = predict(propagator, plan, solved.propagation)
    cancelled = predict(propagator, plan, propagator.propagate({**dvs_km_s, first: np.zeros(3)}))
    solution = solution_carried(fit, executed.fit)
    following, executed_cost, cancelled_cost = downstream_costs(arc, plan, fit, dvs_km_s)
    options = Options(
        burn=_option(plan, aim, executed, executed_cost, problem.truth),
        cancel=_option(plan, aim, cancelled, cancelled_cost, problem.truth),
    )
    assert options.burn.delivery is not None
    passed = {plan.target_name: options.burn.delivery, **options.burn.on_the_way}
    flybys = {name: each for name, each in passed.items() if isinstance(each, FlybyDelivery)}
    if problem.truth is not None:
        solution = _with_truths_of(solution, flybys)
    burns = [_designed_burn(solved.propagation, burn) for burn in plan.burns]
    dispersion, summary = executed.dispersions[plan.target], solution.result
    warnings, notes = remarks(arc, plan, executed)
    design = ManeuverDesign(
        arc=summary.arc,
        case=summary.case,
        simulated=summary.simulated,
        converged=summary.converged,
        trusted=summary.trusted,
        doubts=summary.doubts,
        cutoff=summary.cutoff,
        residuals=summary.residuals,
        first=burns[0],
        together_with=burns[1] if len(burns) > 1 else None,
        total_mm_s=sum(each.magnitude_mm_s for each in burns),
        target=plan.target_name,
        aim=solved.arrival.aim_result(aim),
        miss_km=solved.arrival.miss_km(aim),
        od=solved.arrival.delivery(dispersion.od),
        execution=Ellipse.of(dispersion.execution),
        delivery=options.burn.delivery,
        targets=flybys,
        dv_statistics_mm_s=_statistics(arc, solved, dispersion.od),
        next=following,
        options=options,
        decision=advise(options, first.design, following, summary),
        arc_lines="\n".join(_arc_lines(burn, dvs_km_s[burn]) for burn in plan.burns),
        scan=summary.scan,
        warnings=[*summary.warnings, *warnings],
        notes=[*summary.notes, *notes],
    )
    return Maneuver(RecordDict(design), solution)


def first_iterate(
    propagator: TrialPropagator, plan: Plan, aim: Any, earlier: DeltaVs | None = None
) -> TargetingIterate:
    """With the Δv of `earlier` designs or of the arc, or else with none."""
    given = {**{burn: burn.written_km_s for burn in plan.burns}, **(earlier or {})}
    try:
        start = shoot(propagator, plan, aim, given)
    except InputError as error:
        try:
            start = shoot(propagator, plan, aim, given | {burn: np.zeros(3) for burn in plan.burns})
        except InputError:
            raise error from None
    start.arrival.check(propagator.arc, aim)
    return start


def _option(plan: Plan, aim: Any, prediction: TrialPrediction, cost: DownstreamCost, truth: Truth | None) -> Option:
    deliveries = {key: each.arrival.delivery(each.total) for key, each in prediction.dispersions.items()}
    impact = prediction.propagation.trajectory.impact
    hits_another = impact is not None and all(each.body != impact.body for each in deliveries.values())
    risk = 1.0 if hits_another else max((each.risk for each in deliveries.values()), default=0.0)
    final, miss_km, rms_miss_km = deliveries.pop(plan.target, None), None, None
    if final is not None:
        dispersion = prediction.dispersions[plan.target]
        miss_km = dispersion.arrival.miss_km(aim)
        rms_miss_km = float(np.hypot(miss_km, dispersion.arrival.spread_km(aim, dispersion.total)))
        if truth is not None and (truths := _true_arrival(truth, plan, prediction.propagation.dvs_km_s)):
            final = final.with_truths(truths)
    return Option(
        miss_km=miss_km,
        rms_miss_km=rms_miss_km,
        delivery=final,
        on_the_way={key.partition(".")[2]: each for key, each in deliveries.items()},
        lost=prediction.lost,
        risk=risk,
        cost=cost,
    )


def _true_arrival(truth: Truth, plan: Plan, dvs_km_s: DeltaVs) -> list[float | None]:
    """Where these burns would take the true orbit, were they executed without error. Empty if it has no such target."""
    table, own = aimable(truth.arc).get(plan.target), truth.arc.source.document
    if table is None or any(burn.name not in own.get(burn.group, {}) for burn in plan.burns):
        return []
    propagator = TrialPropagator(truth.dynamics, truth.values, end_s=table.near + table.window - truth.arc.epoch)
    try:
        return list(arrive(propagator.propagate(dvs_km_s), plan.target).values.tolist())
    except InputError:
        return []


def _with_truths_of(solution: Solution, flybys: dict[str, FlybyDelivery]) -> Solution:
    """The simulation's own truth executed another burn, so after the burn the design's truths replace it."""
    targets = dict(solution.result.targets)
    for name in targets.keys() & flybys.keys():
        truths = flybys[name].truths
        target = targets[name].with_truths(None if None in truths else truths)
        targets[name] = replace(target, geometry=target.geometry and without_truths(target.geometry))
    return solution.with_result(replace(solution.result, targets=targets))


def j2000_from_burn_axes(propagation: TrialPropagation, burn: DesignBurn) -> Floats:
    """The rotation from the frame of a burn's table, at its start."""
    axes = on_axes(burn.table, propagation.dynamics.system, burn.path, [], lambda _: np.eye(3))
    nodes = propagation.trajectory.nodes(burn.tdb_s - propagation.trajectory.epoch_tdb_s)
    return to_j2000(axes.frame, axes.center, *nodes)[0] @ axes.of(propagation.values).T


def _designed_burn(propagation: TrialPropagation, burn: DesignBurn) -> DesignedBurn:
    arc, trajectory, dv_km_s = propagation.dynamics.arc, propagation.trajectory, propagation.dvs_km_s[burn]
    time_s, planets = burn.tdb_s - arc.epoch, trajectory.environment.planets
    j2000_km_s = j2000_from_burn_axes(propagation, burn) @ dv_km_s
    state = trajectory.states("spacecraft", time_s, trajectory.system.names[0])[0]
    earth = unit_vectors(planets.at(time_s, EARTH, 3)[0][0] - planets.at(time_s, BARYCENTER, 3)[0][0] - state[:3])
    ra_deg, dec_deg = np.degrees(ra_dec_rad(j2000_km_s)).tolist()
    sigmas = execution_sigmas(burn.gates(arc, dv_km_s), dv_km_s)
    lengths_s = [float(each.edges_s[-1]) for each in propagation.dynamics.thrusting.segments if each.path == burn.path]
    return DesignedBurn(
        burn=burn.name,
        time=format_time(burn.tdb_s, "UTC"),
        duration_s=sum(lengths_s, 0.0),
        engine=burn.engine(dv_km_s),
        frame=burn.table.frame,
        dv_mm_s=(dv_km_s * MM_PER_KM).tolist(),
        magnitude_mm_s=float(np.linalg.norm(dv_km_s)) * MM_PER_KM,
        ra_deg=ra_deg,
        dec_deg=dec_deg,
        dv_rtn_mm_s=(rtn_axes(state) @ j2000_km_s * MM_PER_KM).tolist(),
        toward_earth_mm_s=float(earth @ j2000_km_s) * MM_PER_KM,
        sigma_along_mm_s=sigmas.magnitude_km_s * MM_PER_KM,
        sigma_across_mm_s=sigmas.pointing_km_s * MM_PER_KM,
    )


def _statistics(arc: Arc, solved: TargetingIterate, od_covariance: Floats) -> DesignStatistics:
    random, sizes_km_s = np.random.default_rng(0), np.zeros(SAMPLES)
    for burn, dv_km_s in solved.propagation.dvs_km_s.items():
        sqrt_covariance = execution_sqrt_covariance_km_s(burn.gates(arc, dv_km_s), dv_km_s)
        sizes_km_s += np.linalg.norm(dv_km_s + draw(sqrt_covariance @ sqrt_covariance.T, random, SAMPLES), axis=1)
    needed_km_s = solved.sampled_totals_km_s(draw(od_covariance, random, SAMPLES))
    return DesignStatistics(flown=DvStatistics.of(sizes_km_s), needed=DvStatistics.of(needed_km_s))


def _arc_lines(burn: DesignBurn, dv_km_s: Floats) -> str:
    components = ", ".join(f"{value:.12g}" for value in dv_km_s * MM_PER_KM)
    return f'# In [{burn.path}], in place of its dv, or of its magnitude and direction:\ndv = "[{components}] mm/s"\n'

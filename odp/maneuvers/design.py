"""A burn designed from the data up to its cut-off, and the choice between flying and cancelling it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from odp.arc.schema import Arc
from odp.core.arrays import Floats
from odp.core.constants import BARYCENTER, EARTH, MM_PER_KM
from odp.core.epochs import format_time
from odp.core.errors import InputError, NoDataError
from odp.core.maths.frames import ra_dec_rad, rtn_axes, unit_vectors
from odp.dynamics.environment.attitude import to_j2000
from odp.dynamics.forces.maneuvers import on_axes
from odp.estimation.estimate import Iteration
from odp.estimation.iteration import FitResult, iterate, one_thread
from odp.fitting.building import build_problem
from odp.geometry.bplane import QUANTITIES, Ellipse
from odp.maneuvers.aims import AtFlyby, arrive
from odp.maneuvers.decision import Delivery, advise, deliver, engine_of, next_costs
from odp.maneuvers.dispersion import SAMPLES, draw, dv_statistics, gates_root_km_s, gates_sigmas_km_s
from odp.maneuvers.plan import DesignBurn, Plan, aimable, cut_arc, design_cutoff, find_slot, plan_design, plan_next
from odp.maneuvers.remarks import remarks
from odp.maneuvers.targeting import TargetingIterate, shoot, solve
from odp.maneuvers.trial import FittedTrialPropagator, TrialPropagation, TrialPropagator
from odp.results.event_scan import add_scan
from odp.results.summary import SUMMARY_FORMAT, Summary
from odp.simulation.truth import Truth
from odp.solutions.solution import Solution, solution_of


@dataclass(frozen=True, repr=False)
class Maneuver:
    """The result of `odp.design_maneuver`."""

    summary: dict[str, Any]
    """What maneuver.json holds."""
    solution: Solution
    """The fit at the cut-off, flown through the designed burn. Its errors are the orbit's alone."""

    def __repr__(self) -> str:
        summary = self.summary
        return (
            f"<Maneuver {summary['burn']!r} of {summary['arc']!r}: {summary['magnitude_mm_s']:.1f} mm/s "
            f"for {summary['target']!r}, advice {summary['decision']['advice']!r}>"
        )


def design_maneuver(arc: Arc, burn: str, progress: Callable[[Iteration], None] | None = None) -> Maneuver:
    """Fit the data up to a burn's cut-off, find the least Δv that meets its aim, and weigh it against cancelling."""
    if not isinstance(arc, Arc):
        raise InputError(f"odp.design_maneuver takes an Arc, not {type(arc).__name__}. Read one with odp.load_arc.")
    with one_thread():
        plan = plan_design(arc, find_slot(arc, burn))
        return design_from(arc, plan, fit_for_design(arc, plan, progress))


def fit_for_design(arc: Arc, plan: Plan, progress: Callable[[Iteration], None] | None = None) -> FitResult:
    if aimable(arc)[plan.target].aim is None:
        raise arc.error(f"{plan.target}.aim", f"{plan.slots[0].name} is to reach this, and it has no aim. Give one.")
    plan_next(arc, plan)  # so that a slip there is told before the fit
    cutoff_tdb_s = design_cutoff(arc, plan.slots[0])
    try:
        problem = build_problem(cut_arc(arc, cutoff_tdb_s, plan.target, plan.slots))
    except NoDataError:
        if cutoff_tdb_s == arc.cutoff:
            raise
        problem = build_problem(cut_arc(arc, arc.epoch, plan.target, plan.slots))
    return iterate(problem, progress, stop_at_impact=True)


def design_from(arc: Arc, plan: Plan, fit: FitResult) -> Maneuver:
    problem, first = fit.linearization.problem, plan.slots[0]
    course, aim = FittedTrialPropagator(problem, fit), aimable(arc)[plan.target].aim
    shot = solve(course, plan, _first_shot(course, plan, aim))
    if isinstance(shot.arrival, AtFlyby) and shot.arrival.falls:
        raise arc.error(
            f"{plan.target}.aim",
            f"the aim point is inside {shot.arrival.flyby.body}'s air, which brings the spacecraft down. Aim higher.",
        )
    burn = deliver(course, plan, shot.flown)
    cancel = deliver(course, plan, course.fly({**shot.flown.burns, first: np.zeros(3)}))
    solution = solution_of(burn.estimate, problem.truth)
    add_scan(solution.summary, fit)
    options = {"burn": _option(plan, aim, burn), "cancel": _option(plan, aim, cancel)}
    following, costs = next_costs(arc, plan, fit, shot.flown.burns)
    for name, cost in costs.items():
        options[name] |= cost
    if problem.truth is not None:
        _add_truths(problem.truth, plan, {"burn": burn, "cancel": cancel}, options)
    burns = [_burn_entry(shot.flown, slot) for slot in plan.slots]
    od, target = burn.covariances[plan.target][0], plan.target.partition(".")[2]
    passed = {target: options["burn"]["delivery"], **options["burn"]["on_the_way"]}
    for name in solution.summary["targets"].keys() & passed.keys() if problem.truth else ():
        for key in QUANTITIES:  # the simulation's own truth flew another burn
            solution.summary["targets"][name][key]["truth"] = passed[name].get(key, {}).get("truth")
    warnings, notes = remarks(arc, plan, burn)
    summary = {
        "format": SUMMARY_FORMAT,
        **{key: solution.summary[key] for key in ("arc", "case", "simulated", "converged", "cutoff", "residuals")},
        **burns[0],
        "together_with": burns[1] if len(burns) > 1 else None,
        "total_mm_s": sum(each["magnitude_mm_s"] for each in burns),
        "target": target,
        "aim": _aim_entry(shot),
        "miss_km": shot.arrival.miss_km(aim),
        "od": shot.arrival.entry(od),
        "execution": Ellipse.of(burn.execution[plan.target])._asdict(),
        "delivery": options["burn"]["delivery"],
        "targets": {name: entry for name, entry in passed.items() if "b_dot_t_km" in entry},
        "dv_statistics_mm_s": _statistics(shot, od),
        "next": following,
        "options": options,
        "decision": advise(options, first.design, following, solution.summary),
        "arc_lines": "\n".join(_arc_lines(shot.flown, slot) for slot in plan.slots),
        "scan": solution.summary.get("scan"),
        "warnings": [*solution.summary["warnings"], *warnings],
        "notes": [*solution.summary["notes"], *notes],
    }
    return Maneuver(summary, solution)


def _first_shot(course: TrialPropagator, plan: Plan, aim: Any) -> TargetingIterate:
    """With the Δv that the arc has, or else with none."""
    try:
        shot = shoot(course, plan, aim, {slot: slot.written_km_s for slot in plan.slots})
    except InputError as error:
        try:
            shot = shoot(course, plan, aim, {slot: np.zeros(3) for slot in plan.slots})
        except InputError:
            raise error from None
    shot.arrival.check(course.arc, aim)
    return shot


def _option(plan: Plan, aim: Any, delivery: Delivery) -> Summary:
    entries = {key: each.entry(delivery.covariances[key][1]) for key, each in delivery.arrivals.items()}
    arrival, final = delivery.arrivals.get(plan.target), entries.pop(plan.target, None)
    option = {
        "miss_km": None,
        "rms_miss_km": None,
        "delivery": final,
        "on_the_way": {key.partition(".")[2]: entry for key, entry in entries.items()},
        "lost": delivery.lost,
        "risk": delivery.risk([*entries.values(), final or {}]),
    }
    if arrival is not None:
        spread_km = arrival.spread_km(aim, delivery.covariances[plan.target][1])
        option |= {"miss_km": arrival.miss_km(aim), "rms_miss_km": float(np.hypot(arrival.miss_km(aim), spread_km))}
    return option


def _add_truths(truth: Truth, plan: Plan, deliveries: dict[str, Delivery], options: Summary) -> None:
    """Where each option would take the true orbit, were it flown without error."""
    table, own = aimable(truth.arc).get(plan.target), truth.arc.source.document
    if table is None or any(slot.name not in own.get(slot.group, {}) for slot in plan.slots):
        return
    course = TrialPropagator(truth.dynamics, truth.values, end_s=table.near + table.window - truth.arc.epoch)
    for name, delivery in deliveries.items():
        try:
            true = arrive(course.fly(delivery.flown.burns), plan.target)
        except InputError:  # a truth that goes elsewhere has no such flyby
            continue
        if (entry := options[name]["delivery"]) is not None:
            for key, value in zip(true.quantities, true.values.tolist(), strict=True):
                entry[key]["truth"] = value


def _burn_entry(flown: TrialPropagation, slot: DesignBurn) -> Summary:
    arc, trajectory, dv_km_s = flown.dynamics.arc, flown.trajectory, flown.burns[slot]
    time_s, planets = slot.tdb_s - arc.epoch, trajectory.environment.planets
    amount = on_axes(slot.table, flown.dynamics.system, slot.path, [], lambda _: dv_km_s)
    j2000_km_s = to_j2000(amount.frame, amount.center, *trajectory.nodes(time_s))[0] @ amount.of(flown.values)
    state = trajectory.states("spacecraft", time_s, "saturn")[0]
    earth = unit_vectors(planets.at(time_s, EARTH, 3)[0][0] - planets.at(time_s, BARYCENTER, 3)[0][0] - state[:3])
    ra_deg, dec_deg = np.degrees(ra_dec_rad(j2000_km_s)).tolist()
    along_km_s, across_km_s = gates_sigmas_km_s(engine_of(arc, slot, dv_km_s), dv_km_s)
    lengths_s = [float(push.edges_s[-1]) for push in flown.dynamics.thrusting.pushes if push.path == slot.path]
    return {
        "burn": slot.name,
        "time": format_time(slot.tdb_s, "UTC"),
        "duration_s": sum(lengths_s, 0.0),
        "engine": slot.engine(dv_km_s),
        "frame": slot.table.frame,
        "dv_mm_s": (dv_km_s * MM_PER_KM).tolist(),
        "magnitude_mm_s": float(np.linalg.norm(dv_km_s)) * MM_PER_KM,
        "ra_deg": ra_deg,
        "dec_deg": dec_deg,
        "dv_rtn_mm_s": (rtn_axes(state) @ j2000_km_s * MM_PER_KM).tolist(),
        "toward_earth_mm_s": float(earth @ j2000_km_s) * MM_PER_KM,
        "sigma_along_mm_s": along_km_s * MM_PER_KM,
        "sigma_across_mm_s": across_km_s * MM_PER_KM,
    }


def _aim_entry(shot: TargetingIterate) -> Summary:
    """What is free is null."""
    aim = shot.aim
    if not isinstance(shot.arrival, AtFlyby):
        return {"limb_distance_km": aim}
    b_km = [None, None] if aim.b_dot_t is None else shot.arrival.aim_km(aim).tolist()
    time = None if aim.time is None else format_time(aim.time)
    return {
        "b_dot_t_km": b_km[0],
        "b_dot_r_km": b_km[1],
        "altitude_km": aim.altitude,
        "tca": time,
        "tca_tdb_s": aim.time,
    }


def _statistics(shot: TargetingIterate, od_covariance: Floats) -> Summary:
    """`flown` is the design with its execution errors; `needed` is what the true orbit would take."""
    random, arc = np.random.default_rng(0), shot.flown.dynamics.arc
    roots = [(dv, gates_root_km_s(engine_of(arc, slot, dv), dv)) for slot, dv in shot.flown.burns.items()]
    flown = np.sum([np.linalg.norm(dv + draw(root @ root.T, random, SAMPLES), axis=1) for dv, root in roots], axis=0)
    needed = shot.sampled_totals_km_s(draw(od_covariance, random, SAMPLES))
    return {"flown": dv_statistics(flown), "needed": dv_statistics(needed)}


def _arc_lines(flown: TrialPropagation, slot: DesignBurn) -> str:
    components = ", ".join(f"{value:.12g}" for value in flown.burns[slot] * MM_PER_KM)
    return f'# In [{slot.path}], in place of its dv, or of its magnitude and direction:\ndv = "[{components}] mm/s"\n'

"""The sections of a run's page on the forces: through the flyby, stochastic, and small."""

from contextlib import suppress

import numpy as np

from odp.core.errors import InputError
from odp.estimation.filter.smoother import batch_sigmas_km_s2
from odp.fitting.chain import truth_prior_of
from odp.report.fit import force_plots
from odp.report.render.page import Item, Plot, Section, Table
from odp.report.render.wording import to_sigma, with_sigma
from odp.results.force_history import ForceHistory
from odp.simulation.truth import truth_of
from odp.solutions.solution import Solution, estimate_of

_FEWEST_PLOTTED = 3


def flyby_force_section(solution: Solution) -> Section | None:
    """For each target with drag; or else for the first."""
    summary, estimate, arc = solution.result, estimate_of(solution), solution.arc
    names = [name for name, target in summary.targets.items() if target.body in arc.drag]
    if not (names := names or list(summary.targets)[:1]):
        return None
    history = ForceHistory(estimate.dynamics, estimate.values, estimate.trajectory)
    true_history, items = None, list[Item]()
    if arc.simulation is not None:
        with suppress(InputError):  # a stored solution's truth may rest on earlier arcs that are gone
            truth = truth_of(estimate.arc, truth_prior_of(estimate.arc))
            true_history = ForceHistory(truth.dynamics, truth.values, truth.trajectory)
    for name in names:
        passage = force_plots.Passage.of(summary, name)
        caption = "The size of each force, as estimated. A third body's is less its pull on the barycentre."
        items.append(Plot(f"accelerations-{name}", force_plots.acceleration_figure(summary, history, passage), caption))
        if figure := force_plots.accumulated_dv_figure(summary, history, true_history, passage):
            caption = "Sizes are summed, whatever their direction. Stochastic accelerations are not counted."
            items.append(Plot(f"dv-{name}", figure, caption))
    return Section("Forces in the flyby", items)


def stochastic_section(solution: Solution) -> Section | None:
    estimate, items, first = estimate_of(solution), list[Item](), 0
    sigmas_km_s2 = batch_sigmas_km_s2(estimate.smoothed, estimate.sqrt_covariance)
    for batches in estimate.dynamics.stochastics:
        values = estimate.values[batches.path]
        sigmas, first = sigmas_km_s2[first : first + values.size].reshape(values.shape), first + values.size
        if seen := int(np.searchsorted(batches.edges_s[:-1], estimate.data_end_s or 0.0)):
            figure = force_plots.stochastic_figure(
                solution.result, batches, values[:seen], sigmas[:seen], solution.arc.epoch
            )
            outside = np.count_nonzero(np.abs(values[:seen]) > batches.sigmas_km_s2)
            caption = (
                f"Smoothed, up to the last data. {outside} of {values[:seen].size} estimates lie outside the prior "
                "sigma. A run of them on one side shows a force that the model lacks."
            )
            items.append(Plot(batches.path.replace(".", "-"), figure, caption))
    return Section("Stochastic accelerations", items) if items else None


def small_force_section(solution: Solution) -> Section | None:
    summary, rows, items = solution.result, [], list[Item]()
    for name, entry in (summary.small_forces or {}).items():
        events, suggested = entry.events, entry.suggested_sigma_mm_s
        advice = (
            f"{suggested.value:.2g} ({suggested.low:.2g} to {suggested.high:.2g})"
            if suggested
            else "too little is determined"
        )
        rows.append([name, len(events), f"{entry.prior_sigma_mm_s:.2g}", f"{entry.rms_change_mm_s:.2g}", advice])
        if len(events) >= _FEWEST_PLOTTED:
            caption = "Each event's Δv along its predicted direction."
            items.append(
                Plot(
                    f"predicted-{name.replace('.', '-')}", force_plots.small_force_figure(summary, name, entry), caption
                )
            )
        listed = [
            [path, to_sigma(each.predicted_mm_s, dv.sigma), with_sigma(dv.value, dv.sigma)]
            for path, each in events.items()
            for dv in [each.dv_mm_s]
        ]
        items.append(Table(f"Events of {name}, mm/s", ["Event", "Predicted", "Estimated"], listed, folded=True))
    note = "The suggested sigma is the prior that makes these changes likeliest, with its one-sigma limits."
    columns = ["Set", "Events", "Prior sigma", "RMS change", "Suggested sigma"]
    return Section("Small forces", [Table("Scatter, mm/s", columns, rows, note), *items]) if rows else None

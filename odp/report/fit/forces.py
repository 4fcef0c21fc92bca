"""The sections of a run's page on the forces: through the flyby, stochastic, and small."""

from contextlib import suppress
from functools import partial

import numpy as np

from odp.core.errors import InputError
from odp.fitting.chain import truth_prior_of
from odp.report.fit import force_plots
from odp.report.render.drag import density_plot
from odp.report.render.page import Item, Plot, ReportTable, Section
from odp.report.render.style import titled
from odp.report.render.wording import to_sigma, with_sigma
from odp.results.flyby_forces import flyby_forces, smoothed_batches
from odp.results.force_history import ForceHistory
from odp.simulation.truth import truth_of
from odp.solutions.solution import Solution, estimate_of

_FEWEST_PLOTTED = 3


def true_history_of(solution: Solution) -> ForceHistory | None:
    arc = estimate_of(solution).arc
    if arc.simulation is not None:
        with suppress(InputError):  # a stored solution's truth may rest on earlier arcs that are gone
            truth = truth_of(arc, truth_prior_of(arc))
            return ForceHistory(truth.dynamics, truth.values, truth.trajectory)
    return None


def flyby_force_section(solution: Solution) -> Section | None:
    """For each target with drag; or else for the first."""
    summary, estimate, arc = solution.result, estimate_of(solution), solution.arc
    names = [name for name, target in summary.targets.items() if target.body in arc.drag]
    if not (names := names or list(summary.targets)[:1]):
        return None
    history = ForceHistory(estimate.dynamics, estimate.values, estimate.trajectory)
    true_history, items = true_history_of(solution), list[Item]()
    for name in names:
        passage = force_plots.Passage.of(summary, name)
        caption = "The size of each force, as estimated. A third body's is relative to the barycentre."
        items.append(
            Plot(f"accelerations-{name}", force_plots.acceleration_drawing(summary, history, passage), caption)
        )
        if drawing := force_plots.accumulated_dv_drawing(summary, history, true_history, passage):
            caption = "Sizes are summed, whatever their direction. Stochastic accelerations are not counted."
            items.append(Plot(f"dv-{name}", drawing, caption))
        if passage.body in estimate.dynamics.drag.airs:
            fits = {"estimate": flyby_forces(estimate, name, true_history)}
            items += filter(None, [density_plot(f"density-{name}", titled(summary, f"density through {name}"), fits)])
    return Section("Forces in the flyby", items)


def stochastic_section(solution: Solution) -> Section | None:
    estimate, items = estimate_of(solution), list[Item]()
    for batches, values, sigmas in smoothed_batches(estimate):
        if seen := int(np.searchsorted(batches.edges_s[:-1], estimate.data_end_s or 0.0)):
            figure = partial(
                force_plots.stochastic_figure,
                titled(solution.result, batches.path),
                batches.labels,
                solution.arc.epoch + batches.edges_s,
                batches.sigmas_km_s2,
                values[:seen],
                sigmas[:seen],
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
            drawing = partial(force_plots.small_force_figure, titled(summary, name), entry)
            items.append(Plot(f"predicted-{name.replace('.', '-')}", drawing, caption))
        listed = [
            [path, to_sigma(each.predicted_mm_s, dv.sigma), with_sigma(dv.value, dv.sigma)]
            for path, each in events.items()
            for dv in [each.dv_mm_s]
        ]
        items.append(ReportTable(f"Events of {name}, mm/s", ["Event", "Predicted", "Estimated"], listed, folded=True))
    note = "The suggested sigma is the prior that makes these changes likeliest, with its one-sigma limits."
    columns = ["Set", "Events", "Prior sigma", "RMS change", "Suggested sigma"]
    return Section("Small forces", [ReportTable("Scatter, mm/s", columns, rows, note), *items]) if rows else None

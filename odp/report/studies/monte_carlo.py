"""Whether a Monte Carlo study found the covariances honest: its tables, plots and CSV."""

from collections.abc import Iterator, Sequence

import numpy as np

from odp.formats.table import table_text
from odp.report.render.page import Item, Notice, Plot, ReportTable, Section
from odp.report.studies.tables import Study
from odp.studies.monte_carlo import CONFIDENCE, expected_interval
from odp.studies.results import ConsistencyTest, MonteCarloResult

_WORST = 5
_ELLIPSE_SIGMAS = 3.0
_EXPECTED = f"Expected ({100 * CONFIDENCE:g} %)"


def monte_carlo_items(trial: MonteCarloResult) -> list[Item]:
    """The tables and verdicts, for the terminal and the page."""
    rows = [
        [name, f"{each.mean_nees:.2f}", _span(each.interval), _verdict(each)]
        for name, each in trial.targets.items()
        if each.interval
    ]
    title = f"Monte Carlo: {trial.runs} simulated runs, of which {trial.failed} failed"
    note = "NEES is the squared Mahalanobis distance of the true B·T, B·R and time from the estimate."
    items: list[Item] = [
        ReportTable(title, ["Target", "Mean NEES", _EXPECTED, "The covariance is"], rows, note) if rows else title
    ]
    if trial.rms_interval:
        errors = trial.rms_error_sigmas
        ranked = sorted(errors.parameters.items(), key=lambda each: -each[1])
        shown = [*((f"drag Δv at {body}", rms) for body, rms in errors.drag.items()), *ranked[:_WORST]]
        rows = [[name, f"{rms:.2f}", _span(trial.rms_interval)] for name, rms in shown]
        note = f"The parameters shown are the worst of {len(ranked)}, and one in a hundred lies outside by chance."
        items.append(ReportTable("Errors, in their own sigmas", ["Quantity", "RMS", _EXPECTED], rows, note))
    items += [Notice(f"Draw {each.draw} failed. {each.error}", warning=True) for each in trial.failures[:_WORST]]
    if trial.failed:
        items.append(Notice("The statistics leave out the failed draws, and so may look too good.", warning=True))
    return items


def _span(interval: list[float]) -> str:
    return f"{interval[0]:.2f} to {interval[1]:.2f}"


def _verdict(target: ConsistencyTest) -> str:
    return "consistent" if target.consistent else "TOO SMALL" if (target.mean_nees or 0) > 3 else "too large"


def draws_text(trial: MonteCarloResult) -> str:
    columns: dict[str, Sequence[float]] = {}
    for name, target in trial.targets.items():
        if draws := target.draws:
            columns |= {
                "simulated draw": draws.draw,
                f"{name} b_dot_t error [km]": draws.b_dot_t_km,
                f"{name} b_dot_r error [km]": draws.b_dot_r_km,
                f"{name} time error [s]": draws.time_s,
                f"{name} nees": draws.nees,
            }
    return table_text(columns)


def monte_carlo_section(study: Study) -> Section | None:
    if (trial := study.results.monte_carlo) is None:
        return None
    plots = [plot for name, each in trial.targets.items() for plot in _plots(study, trial.about, name, each)]
    return Section("Monte Carlo", [*monte_carlo_items(trial), *plots])


def _plots(study: Study, about: str, name: str, target: ConsistencyTest) -> Iterator[Plot]:
    from odp.report.render.bplane import Disc, Point
    from odp.report.render.bplane_view import bplane_plot
    from odp.report.render.style import COLOURS, INK, new_figure

    draws, covariance, arc = target.draws, target.covariance, study.results.arc
    if draws is None or covariance is None:
        return
    errors, nees = np.column_stack([draws.b_dot_t_km, draws.b_dot_r_km, draws.time_s]), np.array(draws.nees)
    if own := study.fitted.get(about):
        entry = own.targets[name]
        centre = [entry.b_dot_t_km.value, entry.b_dot_r_km.value, entry.linearized_tca_tdb_s.value]
        distances = np.sum(errors[:, :2] @ np.linalg.pinv(covariance[:2, :2]) * errors[:, :2], axis=1)
        inside, expected = np.mean(distances <= _ELLIPSE_SIGMAS**2), 1 - np.exp(-(_ELLIPSE_SIGMAS**2) / 2)
        caption = "The errors are drawn about the arc's own estimate."
        caption += f" The {_ELLIPSE_SIGMAS:g}σ ellipse holds {inside:.1%}, and should hold {expected:.1%}."
        yield bplane_plot(
            f"monte-carlo-{name}",
            f"{arc}: {len(nees)} errors in the B-plane of {name} (simulated)",
            Disc.of(entry),
            [Point("mean covariance", centre[0], centre[1], centre[2], covariance)],
            scatter=centre - errors,
            scatter_label="each truth, as seen from its own estimate",
            caption=caption,
            sigmas=_ELLIPSE_SIGMAS,
            time_name="Linearized time",
        )
    figure, (spread, running) = new_figure(f"{arc}: NEES at {name} (simulated)", 1, 2, size=(10.0, 3.8))
    x = np.linspace(0, max(14.0, np.percentile(nees, 99)), 200)
    spread.hist(
        np.minimum(nees, x[-1]), np.linspace(0, x[-1], 21).tolist(), density=True, color=COLOURS[5], label="draws"
    )
    spread.plot(x, np.sqrt(x / (2 * np.pi)) * np.exp(-x / 2), color=INK, label="χ² with 3 degrees of freedom")
    spread.set(xlabel="NEES", ylabel="Density")
    counts = np.arange(1, len(nees) + 1)
    bounds = np.array([expected_interval(int(count), 3) for count in counts]).T
    running.fill_between(counts, *bounds, color=COLOURS[5], alpha=0.25, linewidth=0, label=_EXPECTED.lower())
    running.plot(counts, np.cumsum(nees) / counts, color=COLOURS[0], label="mean so far")
    running.set(xlabel="Draws", ylabel="Mean NEES", ylim=(0, max(7.0, 1.5 * nees.mean())))
    for panel in (spread, running):
        panel.legend(loc="upper right", frameon=False, fontsize=9)
    yield Plot(f"nees-{name}", figure)

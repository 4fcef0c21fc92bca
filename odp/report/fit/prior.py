"""The section of a run's page for its prior: where it came from, and what the data say of its scale."""

from functools import partial
from typing import TYPE_CHECKING

from odp.estimation.apriori_summary import ScaleLikelihood
from odp.fitting.apriori.likelihood import INTERVAL_DROP
from odp.report.render.page import Item, Plot, ReportTable, Section
from odp.report.render.style import ALERT, COLOURS, GREY, INK, new_figure, titled
from odp.results.types import FitSummary
from odp.solutions.solution import Solution

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def prior_section(solution: Solution) -> Section | None:
    summary, items = solution.result, list[Item]()
    if (prior := summary.prior) is None:
        return None
    if (lineage := prior.lineage) and lineage.solution:
        chain = " → ".join([*lineage.chain, summary.arc])
        items.append(f"The prior is the solution of {lineage.solution}, mapped to this epoch. The chain is {chain}.")
    if lineage and lineage.values:
        items.append(f"The prior's values are those of {lineage.values}.")
    if prior.likelihood:
        caption = "How likely the data are under each scale, with every parameter integrated out."
        items += [
            likelihood_table(summary),
            Plot("prior-scale", partial(likelihood_figure, summary, prior.likelihood), caption),
        ]
    return Section("The prior", items) if items else None


def likelihood_table(summary: FitSummary) -> ReportTable:
    rows = [
        [group, f"{e.scale:g}", "" if e.best is None else f"{e.best:.2g}", e.interval_text, _verdict(e)]
        for group, e in (summary.prior.likelihood if summary.prior else {}).items()
    ]
    note = "Data that are weighted above their noise make a prior look looser than it is."
    return ReportTable(
        "The scale of the prior's sigmas", ["Group", "In use", "Most likely", "95 %", "The data"], rows, note
    )


def _verdict(entry: ScaleLikelihood) -> str:
    if entry.contradicted:
        return "CONTRADICT the prior: it is too tight"
    if entry.high is not None and entry.high < entry.scale:
        return "would allow a tighter prior"
    return "say nothing of it" if entry.best is None else "agree with the prior"


def likelihood_figure(summary: FitSummary, groups: dict[str, ScaleLikelihood]) -> "Figure":
    from matplotlib.ticker import FuncFormatter

    columns = min(len(groups), 3)
    rows = -(-len(groups) // columns)
    title = titled(summary, "the likelihood of the prior's scale")
    figure, panels = new_figure(title, rows, columns, size=(9.0, 0.8 + 2.6 * rows), sharey=True)
    for panel, (group, entry) in zip(panels, groups.items(), strict=False):
        assert entry.curve is not None
        scales, colour = entry.curve.scale, ALERT if entry.contradicted else COLOURS[0]
        panel.semilogx(scales, entry.curve.log_likelihood, color=colour)
        panel.axvspan(entry.low or scales[0], entry.high or scales[-1], color=colour, alpha=0.12, label="95 %")
        panel.axhline(-INTERVAL_DROP, color=GREY, linewidth=0.7)
        panel.axvline(entry.scale, color=INK, linestyle="--", linewidth=1, label="in use")
        ends = entry.scale, entry.low or entry.scale / 10, entry.high or entry.scale * 10
        panel.set(xlim=(max(min(ends) / 4, scales[0]), min(max(ends) * 4, scales[-1])), xlabel=f"sigma_scale.{group}")
        panel.set_ylim(-10, 0.5)
        panel.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    for panel in panels[len(groups) :]:
        panel.set_visible(False)
    panels[0].set_ylabel("log likelihood, less its peak")
    panels[0].legend(frameon=False, fontsize=9, loc="lower left")
    return figure

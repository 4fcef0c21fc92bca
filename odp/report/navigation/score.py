"""The folder that `odp score` writes."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from odp.core.folders import staged
from odp.maneuvers.dispersion import percent
from odp.maneuvers.scoring import Score, Scores, probability_within
from odp.report.navigation.files import write_json
from odp.report.render.bplane import Disc, Point
from odp.report.render.bplane_view import bplane_plot
from odp.report.render.page import Item, Plot, ReportTable, Section, write_page
from odp.report.render.style import COLOURS, GREY, INK, new_figure, plain
from odp.report.render.wording import caveats

_MOST_PLANES = 6


def write_scores(result: Scores, folder: Path) -> None:
    """Write score.json, score.html and its plots: all of them, or none."""
    items: list[Item] = [score_table(result)]
    if len(result.scores) > 1:
        caption = "If the deliveries' covariances are right, the steps follow the curve."
        items.append(Plot("scores", score_figure(result), caption))
    planes = [score_plane(each) for each in result.scores if len(result.scores) <= _MOST_PLANES]
    with staged(folder) as scratch:
        write_json(result, scratch / "score.json")
        write_page(
            scratch / "score.html",
            "Deliveries against reconstructions",
            [Section("Scores", items), Section("B-planes", planes) if planes else None],
            flags=caveats(result),
            warnings=result.warnings,
        )


def score_table(result: Scores) -> ReportTable:
    columns = ["Flyby", "Delivery", "ΔB·T (km)", "ΔB·R (km)", "Δt (s)", "Miss (km)", "Sigmas", "Probability"]
    cells = [
        [
            row.target,
            row.delivery,
            *(f"{each:.3f}" for each in (row.b_dot_t_km, row.b_dot_r_km, row.time_of_flight_s, row.miss_km)),
            f"{row.sigmas:.2f}",
            percent(row.probability),
        ]
        for row in result.scores
    ]
    note = "Reconstruction less delivery. The probability is that of a smaller miss, in three dimensions."
    if len(cells) > 1:
        note += (
            f" The mean of the squared sigmas is {result.mean_squared_sigmas:.2f}; independent deliveries "
            f"with right covariances give 3 ± {np.sqrt(6 / len(cells)):.2f}."
        )
    return ReportTable(_title(result, "Misses"), columns, cells, note)


def score_figure(result: Scores) -> Figure:
    rows = result.scores
    figure, (sizes, sigmas, shares) = new_figure(
        _title(result, "Misses"), 1, 3, size=(10.0, max(3.4, 1.3 + 0.22 * len(rows)))
    )
    places, found = np.arange(len(rows)), np.array([row.sigmas for row in rows])
    sizes.barh(places, [row.miss_km for row in rows], 0.6, color=COLOURS[0])
    sizes.set_yticks(places, [plain(f"{row.target} ({row.delivery})"[:40]) for row in rows])
    sizes.set(xlabel="Miss (km)", ylim=(len(rows) - 0.4, -0.6))
    sigmas.barh(places, found, 0.6, color=COLOURS[0])
    sigmas.set(xlabel="Miss (sigmas)", ylim=sizes.get_ylim(), yticks=[])
    for limit, name in ((1.538, "50 %"), (2.795, "95 %")):
        sigmas.axvline(limit, color=GREY, linestyle="--", linewidth=0.9)
        sigmas.text(limit, 1.01, name, transform=sigmas.get_xaxis_transform(), ha="center", fontsize=8.5, color=GREY)
    scale = np.linspace(0.0, max(4.0, 1.05 * found.max()), 400)
    shares.plot(scale, 100 * probability_within(scale), color=INK, linewidth=1.0, label="expected")
    counts = np.append(np.arange(len(rows) + 1), len(rows))
    shares.step([0, *np.sort(found), scale[-1]], 100 * counts / len(rows), where="post", label="found")
    shares.set(xlabel="Miss (sigmas)", ylabel="Deliveries within it (%)")
    shares.legend(loc="lower right", frameon=False, fontsize=9)
    return figure


def score_plane(row: Score) -> Plot:
    points = [Point.of(f"delivery ({row.delivery})", row.delivered), Point.of("reconstruction", row.reconstructed)]
    title = _title(row, f"{row.target}: a miss of {row.miss_km:.3g} km, {row.sigmas:.2f} sigmas")
    return bplane_plot(f"bplane-{row.target}", title, Disc.of(row.delivered), points)


def _title(result: Score | Scores, text: str) -> str:
    flags = caveats(result)
    return text + f" ({', '.join(flags)})" * bool(flags)

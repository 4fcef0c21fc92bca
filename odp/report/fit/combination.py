"""The part of a global solution's report that shows its data sets."""

from collections.abc import Iterator

import numpy as np

from odp.report.render.page import ReportTable, Section
from odp.report.render.wording import with_sigma
from odp.results.combination import Combination, CommonParameter
from odp.solutions.solution import Solution


def combination_section(solution: Solution) -> Section | None:
    found = solution.result.combination
    about = "The rest of this page shows the last arc, fitted with what the other data sets know as its a priori."
    return None if found is None else Section("The global solution", [about, *combination_tables(found)])


def combination_tables(found: Combination) -> list[ReportTable]:
    sets = [
        [
            each.name,
            each.start,
            each.points,
            f"{each.sigma_scale:g}",
            f"χ² up by {each.chi2_increase:z.1f}, of {each.chi2_limit:.0f} allowed"
            if each.rms_arcsec is None
            else f"{each.rms_arcsec:.3g} arcsec RMS, {each.normalized_rms:.2f} sigmas; {each.rejected} rejected",
        ]
        for each in found.data_sets
    ]
    note = "Constants are in km, s and radians. A moon's sigma is the root sum of squares of its position's three."
    return [
        ReportTable("Data sets", ["Name", "From", "Points", "Sigma scale", "Agreement with the rest"], sets),
        ReportTable(
            "What they share", ["Parameter", "Global", "The last arc as fitted"], list(_rows(found.parameters)), note
        ),
    ]


def _rows(parameters: list[CommonParameter]) -> Iterator[list[str]]:
    positions: dict[str, list[CommonParameter]] = {}
    for each in parameters:
        path = each.name.partition("[")[0]
        if path.endswith(".position"):
            positions.setdefault(path, []).append(each)
        elif not path.endswith(".velocity"):
            yield [each.name, with_sigma(each.value, each.sigma), with_sigma(each.last_arc_value, each.last_arc_sigma)]
    for path, axes in positions.items():
        sigma, alone, apart = np.linalg.norm(
            [[a.sigma, a.last_arc_sigma, a.value - a.last_arc_value] for a in axes], axis=0
        )
        yield [path, f"± {sigma:.3g} km", f"± {alone:.3g} km, {apart:.3g} km away"]

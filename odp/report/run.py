"""The folder that `odp run` writes. A new part of the report takes one line in SECTIONS."""

import json
from collections.abc import Callable
from pathlib import Path

from odp.core.folders import staged
from odp.estimation.storage import FILE_NAME
from odp.mapping.solution import Solution
from odp.report.forces import flyby_force_section, small_force_section, stochastic_section
from odp.report.optical import optical_section
from odp.report.page import Section, write_page
from odp.report.positions import position_section, write_states
from odp.report.sections import fit_section, headlines, input_section, parameter_section, target_section
from odp.report.wording import caveats

SECTIONS: list[Callable[[Solution], Section | None]] = [
    target_section,
    position_section,
    optical_section,
    parameter_section,
    flyby_force_section,
    small_force_section,
    stochastic_section,
    fit_section,
    input_section,
]


def write_run(solution: Solution, folder: Path, *, page: bool = True) -> None:
    """Write solution.nc and summary.json, and with `page`, report.html and its plots: all of them, or none."""
    summary = solution.summary
    with staged(folder) as scratch:
        solution.save(scratch / FILE_NAME)
        (scratch / "summary.json").write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8")
        write_states(solution, scratch)
        if page:
            write_page(
                scratch / "report.html",
                summary["arc"] + (f", case {summary['case']}" if summary["case"] else ""),
                [build(solution) for build in SECTIONS],
                subtitle=summary["description"],
                flags=caveats(summary),
                warnings=summary["warnings"],
                notes=summary["notes"],
                headlines=headlines(summary),
            )

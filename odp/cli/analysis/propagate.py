"""The propagate command."""

from pathlib import Path
from typing import TYPE_CHECKING

from odp.cli.options import Case, Out, Products, Set, Strict, exit_code, out_folder, product_names, read_arc_or_solution
from odp.core.errors import InputError

if TYPE_CHECKING:
    from odp.solutions.solution import Solution


def propagate(
    source: Path,
    /,
    *,
    out: Out = None,
    export: Products = None,
    end: str | None = None,
    at: str | None = None,
    body: str = "spacecraft",
    center: str = "barycenter",
    set: Set = None,
    case: Case = None,
    strict: Strict = False,
) -> int:
    """Propagate an arc's a priori state or a solution, and write it as an SPK, an OEM and an OPM.

    Parameters
    ----------
    source
        An arc file, or a solution or its folder.
    end
        Propagate at least this far, as in "2005-09-20 00:00 TDB". A solution that ends sooner is fitted again.
    at
        The time of the OPM; the epoch by default. The OEM gets a covariance then too.
    body
        Whose OEM and OPM to write: spacecraft, saturn or a moon.
    center
        What they are about: barycenter, saturn or a moon.
    """
    formats = product_names(export) or ["spk", "oem", "opm"]
    end_tdb_s, at_tdb_s = _time("--end", end), _time("--at", at)

    from odp.arc.output_folder import results_folder
    from odp.products.export import Export, write_products
    from odp.report.fit.tables import target_table
    from odp.report.render.terminal import say, show_remarks, show_table, working
    from odp.report.render.wording import run_name
    from odp.solutions.solution import estimate_of

    with working("Propagating"):
        solution = _solution(source, set, case, max(filter(None, (end_tdb_s, at_tdb_s)), default=None))
        summary, estimate = solution.result, estimate_of(solution)
        folder = out_folder(out, solution.arc.source.path, summary.case, "products")
        with results_folder(folder, solution.arc, source) as scratch:
            center = center.lower().replace("barycentre", "barycenter")
            names = write_products(Export(estimate, summary, scratch, body.lower(), center, at_tdb_s), formats)
    say(run_name(summary), "bold")
    for name in summary.targets:
        show_table(target_table(summary, name))
    show_remarks(summary.warnings, summary.notes)
    say(f"\nWrote {', '.join(names)} to {folder}")
    return exit_code(summary, strict)


def _time(option: str, text: str | None) -> float | None:
    from odp.core.epochs import parse_time

    try:
        return None if text is None else parse_time(text)
    except InputError as error:
        raise InputError(f"{option}: {error}") from None


def _solution(source: Path, settings: list[str] | None, case: str | None, end_tdb_s: float | None) -> "Solution":
    from odp.solutions.propagation import ending_at, propagate_prior
    from odp.solutions.solution import Solution, estimate_of, fit

    opened = read_arc_or_solution(source, settings, case)
    if not isinstance(opened, Solution):
        return propagate_prior(opened if end_tdb_s is None else ending_at(opened, end_tdb_s))
    solution = opened
    if end_tdb_s is None or end_tdb_s <= solution.arc.epoch + estimate_of(solution).trajectory.end_s:
        return solution
    # The stochastic accelerations of the added days belong in the covariance.
    longer = fit(ending_at(estimate_of(solution).arc, end_tdb_s))
    note = "The solution ended too soon, so its arc was fitted again with the later end."
    return longer.with_result(longer.result.with_remarks(notes=[note]))

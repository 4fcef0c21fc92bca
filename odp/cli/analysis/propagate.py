"""The propagate command."""

from pathlib import Path

from odp.cli.options import Case, Out, Products, Set, Strict, exit_code, out_folder, product_names, read_arc_or_solution
from odp.core.errors import InputError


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
        Whose OEM and OPM to write: spacecraft, the planet or a moon.
    center
        What they are about: barycenter, the planet or a moon.
    """
    formats = product_names(export) or ["spk", "oem", "opm"]
    end_tdb_s, at_tdb_s = _time("--end", end), _time("--at", at)

    from odp.arc.output_folder import results_folder
    from odp.products.export import Export, write_products
    from odp.report.fit.tables import target_table
    from odp.report.render.terminal import say, show_remarks, show_table, working
    from odp.report.render.wording import run_name
    from odp.solutions.propagation import propagate_until
    from odp.solutions.solution import estimate_of

    with working("Propagating"):
        opened = read_arc_or_solution(source, set, case)
        solution = propagate_until(opened, max(filter(None, (end_tdb_s, at_tdb_s)), default=None))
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

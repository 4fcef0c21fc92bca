"""`odp.study`: many runs of one arc, and the folder that compares them."""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from odp.arc.output_folder import results_folder
from odp.arc.schema import Arc
from odp.core.errors import InputError
from odp.core.limits import MAX_STUDY_RUNS
from odp.solutions.solution import Solution
from odp.studies.execution.checkpoints import Journal
from odp.studies.execution.inputs import Packer
from odp.studies.execution.workers import Workers
from odp.studies.plan import Run, folder_names, plan_study
from odp.studies.runner import StudyRunner

STUDY_FORMAT = 1
_VECTOR_FORMATS = ("pdf", "svg")


def study(
    arc: Arc,
    out: str | Path | None = None,
    *,
    cases: Sequence[str] | None = None,
    sweeps: Mapping[str, str | Iterable[Any]] | None = None,
    overrides: Mapping[str, Any] | None = None,
    grid: bool = False,
    iterate: bool = False,
    monte_carlo: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    parameters: Sequence[str] = (),
    pages: bool | None = None,
    plot_format: str = "png",
    progress: Callable[[int, int], None] | None = None,
) -> dict[str, Any]:
    """Run an arc's cases, or sweeps, or a Monte Carlo test, and give what study.json holds.

    The arguments are those of `odp study`; `overrides` is its `--set`. Without `out`, nothing is written.
    A run that fails has an "error" in place of its results. `progress` is told how many runs are done, of how many.
    """
    if not isinstance(arc, Arc):
        raise InputError(f"odp.study takes an Arc, not {type(arc).__name__}. Read one with odp.load_arc.")
    if monte_carlo is not None and not 1 <= monte_carlo <= MAX_STUDY_RUNS:
        raise InputError(f"a Monte Carlo study cannot have {monte_carlo} runs. Give from 1 to {MAX_STUDY_RUNS}.")
    if seed is not None and (seed < 0 or monte_carlo is None):
        raise InputError("a seed is for Monte Carlo draws, and is 0 or more. For the arc's own, set simulation.seed.")
    if plot_format not in ("png", *_VECTOR_FORMATS):
        raise InputError(f"plots cannot be written as {plot_format!r}. Choose png, pdf or svg.")
    runs = plan_study(arc, _listed(cases), sweeps or {}, overrides or {}, grid, bool(monte_carlo))
    folder, folders = None if out is None else Path(out), folder_names(run.name for run in runs)
    page = not sweeps if pages is None else pages
    total, done, packer = len(runs) + (monte_carlo or 0), 0, Packer()

    def advance() -> None:
        nonlocal done
        done += 1
        if progress:
            progress(done, total)

    with Workers(workers, scheduler, packer.contents) as pool:
        writer = None if folder is None else partial(_write_run, page=page)
        conductor = StudyRunner(
            packer, Journal(folder, folders, packer.contents.values()), pool, writer, f"page={page}", advance
        )
        if progress:
            progress(0, total)
        results = _results(arc, runs, folders, conductor.summaries(runs, iterate))
        if monte_carlo:
            results["monte_carlo"] = conductor.monte_carlo(runs[-1], monte_carlo, seed)
    if folder is not None:
        _write_study(results, arc, folder, _listed(parameters), plot_format)
    return results


def _listed(names: Sequence[str] | None) -> list[str]:
    return [names] if isinstance(names, str) else list(dict.fromkeys(names or ()))


def _write_run(solution: Solution, folder: Path, page: bool) -> None:
    from odp.report.fit.run import write_run

    write_run(solution, folder, page=page)


def _results(arc: Arc, runs: Sequence[Run], folders: dict[str, str], summaries: dict[str, Any]) -> dict[str, Any]:
    return {
        "format": STUDY_FORMAT,
        "arc": arc.title,
        "description": arc.description,
        "simulated": any(each.get("simulated") for each in summaries.values()),
        "runs": summaries,
        "plan": {
            run.name: {
                "folder": None if "error" in summaries[run.name] else folders[run.name],
                "case": run.case,
                "settings": run.swept,
            }
            for run in runs
        },
    }


def _write_study(results: dict[str, Any], arc: Arc, folder: Path, parameters: Sequence[str], plot_format: str) -> None:
    from odp.report.render.page import Plot, write_page
    from odp.report.render.style import save_figure
    from odp.report.studies.monte_carlo import draws_text, monte_carlo_section
    from odp.report.studies.sections import sections
    from odp.report.studies.tables import Study

    view = Study(results)
    chosen = view.numbers_named(parameters)
    shown = [section for section in (monte_carlo_section(view), *sections(view, chosen)) if section]
    with results_folder(folder, arc) as scratch:
        with (scratch / "study.json").open("w", encoding="utf-8") as file:
            json.dump(results, file, indent=2, default=str)
        (scratch / "study.csv").write_text(view.csv_text(chosen), encoding="utf-8", errors="replace")
        if "monte_carlo" in results:
            (scratch / "monte-carlo.csv").write_text(draws_text(results["monte_carlo"]), encoding="utf-8")
        pictures = write_page(
            scratch / "study.html",
            f"{results['arc']}: study",
            shown,
            subtitle=results["description"],
            flags=["simulated"] * (results["simulated"] or "monte_carlo" in results),
            warnings=view.warnings(),
            notes=view.notes(),
        )
        if plot_format in _VECTOR_FORMATS:
            plots = [item for section in shown for item in section.items if isinstance(item, Plot)]
            for plot, name in zip(plots, pictures, strict=True):
                save_figure(plot.figure, (scratch / name).with_suffix(f".{plot_format}"))

"""`odp.study`: many runs of one arc, and the folder that compares them."""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path

from odp.arc.output_folder import results_folder
from odp.arc.schema import Arc, require_arc
from odp.core.errors import InputError
from odp.core.limits import MAX_STUDY_RUNS
from odp.core.records import RecordDict, to_json
from odp.results.flyby_forces import FlybyForces, flyby_forces
from odp.solutions.solution import Solution, estimate_of
from odp.studies.execution.checkpoints import Checkpoints
from odp.studies.execution.inputs import Packer
from odp.studies.execution.workers import Workers
from odp.studies.plan import folder_names, plan_study
from odp.studies.results import FailedRun, PlannedRun, StudyResult
from odp.studies.runner import StudyRunner

FORCES_FILE = "flyby-forces.json"
_VECTOR_FORMATS = ("pdf", "svg")


def study(
    arc: Arc,
    out: str | Path | None = None,
    *,
    cases: Sequence[str] | None = None,
    sweeps: Mapping[str, str | Iterable[object]] | None = None,
    overrides: Mapping[str, object] | None = None,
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
) -> RecordDict[StudyResult]:
    """Run an arc's cases, or sweeps, or a Monte Carlo test, and give what study.json holds.

    That dict also has the attributes of its typed `result`.

    The arguments are those of `odp study`; `overrides` is its `--set`. Without `out`, nothing is written.
    A run that fails has an "error" in place of its results. `progress` is told how many runs are done, of how many.
    """
    require_arc(arc, "study")
    if monte_carlo is not None and not 1 <= monte_carlo <= MAX_STUDY_RUNS:
        raise InputError(f"a Monte Carlo study cannot have {monte_carlo} runs. Give from 1 to {MAX_STUDY_RUNS}.")
    if seed is not None and (seed < 0 or monte_carlo is None):
        raise InputError("a seed is for Monte Carlo draws, and is 0 or more. For the arc's own, set simulation.seed.")
    if plot_format not in ("png", *_VECTOR_FORMATS):
        raise InputError(f"plots cannot be written as {plot_format!r}. Choose png, pdf or svg.")
    runs = plan_study(arc, _listed(cases), sweeps or {}, overrides or {}, grid, bool(monte_carlo))
    folder, folders = None if out is None else Path(out), folder_names(run.name for run in runs)
    page = not sweeps if pages is None else pages
    drag_at = [] if sweeps else sorted({body for run in runs if isinstance(run.arc, Arc) for body in run.arc.drag})
    total, done, packer = len(runs) + (monte_carlo or 0), 0, Packer()

    def advance() -> None:
        nonlocal done
        done += 1
        if progress:
            progress(done, total)

    with Workers(workers, scheduler, packer.contents) as pool:
        writer = None if folder is None else partial(_write_run, page=page, drag_at=drag_at)
        runner = StudyRunner(
            packer,
            Checkpoints(folder, folders, packer.contents.values()),
            pool,
            writer,
            f"page={page},drag={drag_at}",
            advance,
        )
        if progress:
            progress(0, total)
        summaries = runner.summaries(runs, iterate)
        draws = runner.monte_carlo(runs[-1], monte_carlo, seed) if monte_carlo else None
    failed = {name for name, each in summaries.items() if isinstance(each, FailedRun)}
    plan = {
        run.name: PlannedRun(
            folder=None if run.name in failed else folders[run.name],
            case=run.case,
            settings=json.loads(json.dumps(run.swept, default=str)),  # TOML has dates, and JSON has not
        )
        for run in runs
    }
    simulated = any(each.simulated for each in summaries.values() if not isinstance(each, FailedRun))
    results = RecordDict(
        StudyResult(
            arc=arc.title,
            description=arc.description,
            simulated=simulated,
            runs=summaries,
            plan=plan,
            monte_carlo=draws,
        )
    )
    if folder is not None:
        _write_study(results, arc, folder, _listed(parameters), plot_format)
    return results


def _listed(names: Sequence[str] | None) -> list[str]:
    return [names] if isinstance(names, str) else list(dict.fromkeys(names or ()))


def _write_run(solution: Solution, folder: Path, page: bool, drag_at: Sequence[str]) -> None:
    """`drag_at` names the bodies whose flybys the study overlays."""
    from odp.report.fit.forces import true_history_of
    from odp.report.fit.run import write_run

    write_run(solution, folder, page=page)
    if names := [name for name, target in solution.result.targets.items() if target.body in drag_at]:
        forces = {name: flyby_forces(estimate_of(solution), name, true_history_of(solution)) for name in names}
        (folder / FORCES_FILE).write_text(json.dumps(to_json(forces)), encoding="utf-8")


def _read_forces(result: StudyResult, folder: Path) -> dict[str, dict[str, FlybyForces]]:
    """By target, and then by run."""
    forces: dict[str, dict[str, FlybyForces]] = {}
    for run, plan in result.plan.items():
        if plan.folder is not None and (path := folder / plan.folder / FORCES_FILE).is_file():
            for target, each in json.loads(path.read_bytes()).items():
                forces.setdefault(target, {})[run] = FlybyForces.from_json(each)
    return forces


def _write_study(
    results: RecordDict[StudyResult], arc: Arc, folder: Path, parameters: Sequence[str], plot_format: str
) -> None:
    from odp.report.render.page import Plot, write_page
    from odp.report.render.style import save_figure
    from odp.report.studies.monte_carlo import draws_text, monte_carlo_section
    from odp.report.studies.sections import sections
    from odp.report.studies.tables import Study

    result = results.result
    view = Study(result)
    chosen = view.numbers_named(parameters)
    shown = [
        section
        for section in (monte_carlo_section(view), *sections(view, chosen, _read_forces(result, folder)))
        if section
    ]
    with results_folder(folder, arc) as scratch:
        with (scratch / "study.json").open("w", encoding="utf-8") as file:
            json.dump(results, file, indent=2)
        (scratch / "study.csv").write_text(view.csv_text(chosen), encoding="utf-8", errors="replace")
        if result.monte_carlo:
            (scratch / "monte-carlo.csv").write_text(draws_text(result.monte_carlo), encoding="utf-8")
        pictures = write_page(
            scratch / "study.html",
            f"{result.arc}: study",
            shown,
            subtitle=result.description,
            flags=["simulated"] * (result.simulated or result.monte_carlo is not None),
            verdict=view.verdict(),
            warnings=view.warnings(),
            notes=view.notes(),
        )
        if plot_format in _VECTOR_FORMATS:
            plots = [item for section in shown for item in section.items if isinstance(item, Plot)]
            for plot, name in zip(plots, pictures, strict=True):
                save_figure(plot.figure, (scratch / name).with_suffix(f".{plot_format}"))

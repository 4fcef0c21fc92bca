"""The study command."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Annotated, Literal

from cyclopts import Parameter

from odp.cli.options import ArcFile, Out, Set, Strict, Texts, exit_code, out_folder, read_arc
from odp.core.errors import InputError

if TYPE_CHECKING:
    from odp.studies.results import StudyResult

_MOST_ROWS = 25
_LOG_EVERY_S = 15.0


def study(
    arc: ArcFile,
    /,
    *,
    out: Out = None,
    set: Set = None,
    case: Texts = None,
    sweep: Texts = None,
    grid: bool = False,
    iterate: bool = False,
    monte_carlo: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    parameter: Texts = None,
    pages: Annotated[bool | None, Parameter(negative="--no-pages")] = None,
    plot_format: Literal["png", "pdf", "svg"] = "png",
    strict: Strict = False,
) -> int:
    """Run an arc's cases, a sweep or a Monte Carlo test, and compare the results.

    Runs that the output folder already holds are kept, unless their arc, its files or odp have changed.

    Parameters
    ----------
    case
        Run only this case, or sweep it. It may be given several times.
    sweep
        Vary a value, as PATH=A,B,C or PATH=lin:FIRST,LAST,COUNT or PATH=log:FIRST,LAST,COUNT. Several run in turn.
    grid
        Run every combination of the sweeps' values.
    iterate
        Fit every run in full. Without this, sweeps of sigmas, scales, weights and the cut-off share one linearization.
    monte_carlo
        Fit so many truths drawn from the prior, to test the covariances.
    seed
        The seed of those draws. By default it is the arc's simulation.seed.
    workers
        How many processes to use. By default, several if that pays.
    scheduler
        The address of a dask scheduler that you trust, whose workers do the runs.
    parameter
        Show and plot this parameter, by its path, in which * stands for anything. It may be given several times.
    pages
        Write report.html for each run that is fitted in full. By default, cases have one and sweeps do not.
    plot_format
        Write the study's plots in this format too.
    """
    from odp.arc.source import parse_setting

    only_case = case[0] if case and len(case) == 1 else None  # a --set may make sense only within it
    loaded, folder, sweeps = read_arc(arc, set, only_case), out_folder(out, arc, "study"), _sweeps(sweep or [])

    from odp.report.studies.study import study as run_study

    with _progress(loaded.title) as progress:
        results = run_study(
            loaded,
            folder,
            cases=None if only_case else case,
            sweeps=sweeps,
            overrides=dict(map(parse_setting, set or [])),
            grid=grid,
            iterate=iterate,
            monte_carlo=monte_carlo,
            seed=seed,
            workers=workers,
            scheduler=scheduler,
            parameters=parameter or (),
            pages=pages,
            plot_format=plot_format,
            progress=progress,
        ).result
    _show(
        results,
        parameter or [],
        f"\nWrote {folder / 'study.html'}, with study.json, study.csv and a folder for each run",
    )
    for name, run in results.failed.items():
        if run.bad_input:
            raise InputError(f"the run {name} failed: {run.error}")
    failed = any(exit_code(run, strict) for run in results.fitted.values())
    return int(failed or bool(results.failed) or bool(results.monte_carlo and results.monte_carlo.failed))


def _sweeps(texts: list[str]) -> dict[str, str]:
    sweeps: dict[str, str] = {}
    for text in texts:
        path, equals, values = text.partition("=")
        if not equals or not path.strip():
            raise InputError(f"--sweep {text!r} is not PATH=A,B,C. Write it like sunlight.scale.sigma=0.1,0.5,1.5")
        if path.strip() in sweeps:
            raise InputError(f"--sweep names {path.strip()} twice. Give all its values in one list.")
        sweeps[path.strip()] = values
    return sweeps


@contextmanager
def _progress(title: str) -> Iterator[Callable[[int, int], None]]:
    """A bar on a terminal, and a line now and then in a log."""
    from odp.core.compiled import on_first_compile
    from odp.report.render.terminal import progress_bar

    bars: list[Callable[[], None]] = []
    logged_s = time.monotonic()

    def progress(done: int, total: int) -> None:
        nonlocal logged_s
        if done == 0:
            bars.append(stack.enter_context(progress_bar(title, total)))
            return
        bars[0]()
        if not sys.stderr.isatty() and time.monotonic() > logged_s + _LOG_EVERY_S:
            logged_s = time.monotonic()
            print(f"{done} of {total} runs are done.", file=sys.stderr)

    with ExitStack() as stack, on_first_compile(lambda: print("Compiling, on this first run only.", file=sys.stderr)):
        yield progress


def _show(results: "StudyResult", parameters: list[str], last_words: str) -> None:
    from odp.report.render.terminal import say, show_items, show_remarks
    from odp.report.studies.monte_carlo import monte_carlo_items
    from odp.report.studies.tables import Study

    view = Study(results)
    say(view.titled(f"{len(view.runs)} run{'s' * (len(view.runs) > 1)}"), "bold")
    show_items(table for table in view.tables(view.numbers_named(parameters), _MOST_ROWS) if table.rows)
    if results.monte_carlo:
        show_items(monte_carlo_items(results.monte_carlo))
    show_remarks(view.warnings(), view.notes())
    say(last_words)

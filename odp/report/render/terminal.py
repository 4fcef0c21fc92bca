"""What commands print. Results go to stdout and progress to stderr; no text is read as markup."""

import itertools
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from odp.report.render.page import Code, Item, Notice, ReportTable
from odp.report.render.wording import printable

_WIDEST = 400


def console(*, stderr: bool = False) -> Console:
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False, soft_wrap=True)


def say(text: str = "", style: str = "") -> None:
    console().print(Text(printable(text), style))


def show_table(table: ReportTable) -> None:
    """No cell is cut short or wrapped, however narrow the terminal."""
    shown = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for name, numeric in zip(table.columns, table.numeric, strict=True):
        shown.add_column(Text(printable(name)), justify="right" if numeric else "left", overflow="fold")
    for row in table.rows:
        shown.add_row(*(Text(printable(str(cell))) for cell in row))
    say()
    if table.title:
        say(table.title, "bold")
    wide = console()
    wide.size = _WIDEST, wide.height
    wide.print(shown, soft_wrap=False)
    if table.note:
        say(table.note, "dim")


def show_remarks(warnings: Iterable[str] = (), notes: Iterable[str] = ()) -> None:
    """Warnings come last, where they are seen."""
    notices = [*map(Notice, notes), *(Notice(text, warning=True) for text in warnings)]
    show_items([""] * bool(notices) + notices)


def show_items(items: Iterable[Item]) -> None:
    """A section's items, without its plots and folded tables."""
    for item in items:
        if isinstance(item, ReportTable) and not item.folded:
            show_table(item)
        elif isinstance(item, Notice):
            say(f"{'Warning' if item.warning else 'Note'}: {item.text}", "bold red" * item.warning)
        elif isinstance(item, Code):
            say(item.text)
        elif isinstance(item, str):
            say(item)


@contextmanager
def working(doing: str) -> Iterator[Callable[[str], None]]:
    """Show what is being done, and say so if it must first compile. Call the result to change the words."""
    from odp.core.compiled import on_first_compile

    errors = console(stderr=True)
    status, words, count = errors.status(Text(printable(doing))), [doing], itertools.count(1)

    def show(text: str) -> None:
        words[0] = text
        status.update(Text(printable(text)))

    def show_kernel(name: str) -> None:
        status.update(Text(printable(f"Compiling kernel {next(count)}: {name}" if name else words[0])))

    def announce() -> None:
        errors.print("Compiling, on this first run only: it takes about 15 s.")

    with on_first_compile(announce, show_kernel), status if sys.stderr.isatty() else nullcontext():
        yield show


@contextmanager
def progress_bar(doing: str, total: int) -> Iterator[Callable[[], None]]:
    """A bar, on a terminal only. Call the result as each of `total` things is done."""
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()
    with Progress(*columns, console=console(stderr=True), transient=True, disable=not sys.stderr.isatty()) as bar:
        task = bar.add_task(printable(doing), total=total)
        yield lambda: bar.advance(task)

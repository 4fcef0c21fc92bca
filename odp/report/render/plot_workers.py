"""Processes that draw a page's plots side by side. They load matplotlib while the fit runs."""

import io
import multiprocessing
import os
import pickle
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor, wait
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from odp.report.render.style import new_figure, save_figure

if TYPE_CHECKING:
    from multiprocessing.synchronize import Semaphore

    from odp.report.render.page import Plot

_pools: list[tuple[ProcessPoolExecutor, "Semaphore"]] = []
"""Each with its count of spare cores."""


@contextmanager
def plot_workers(most: int = 4) -> Iterator[None]:
    """Draw the plots of pages that this block writes in other processes, where that pays and is safe.

    It pays only by forking, which shares the imports so far, and only with a core to spare.
    """
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else 1
    if cores < 2 or threading.active_count() > 1 or "matplotlib" in sys.modules:
        yield
        return
    with suppress(OSError, ImportError, NotImplementedError):  # a system that has no semaphores, or no more processes
        context = multiprocessing.get_context("fork")
        spare_cores = context.Semaphore(cores - 1)
        pool = ProcessPoolExecutor(min(cores, most), context, _prepare, (spare_cores,))
        pool.submit(int)  # which starts them
        _pools.append((pool, spare_cores))
    try:
        yield
    finally:
        while _pools:
            _pools.pop()[0].shutdown(cancel_futures=True)


@contextmanager
def saving_plots() -> Iterator[Callable[["Plot", Path], None]]:
    """Give the result each plot and its path. All are saved when the block ends, and none is still being written.

    Whatever a worker cannot do is done again here, where its error is told.
    """
    started: list[tuple[Plot, Path, Future[None] | None]] = []
    try:
        yield lambda plot, path: started.append((plot, path, _submit(plot, path)))
        for plot, path, future in started:
            if future is None or future.exception() is not None:
                save_figure(plot.figure, path)
    finally:
        wait([future for *_, future in started if future and not future.cancel()])


def _submit(plot: "Plot", path: Path) -> Future[None] | None:
    if _pools and isinstance(plot.drawing, partial):
        with suppress(RuntimeError, pickle.PicklingError, AttributeError, TypeError):
            pool, spare_cores = _pools[-1]
            spare_cores.release()  # the fit is over, so no worker need wait its turn
            return pool.submit(_save, pickle.dumps(plot.drawing), path)
    return None


def _save(drawing: bytes, path: Path) -> None:
    save_figure(pickle.loads(drawing)(), path)


def _prepare(spare_cores: "Semaphore") -> None:
    """The workers take turns on the cores that the fit leaves."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    with spare_cores, suppress(Exception):  # the first figure loads the fonts and the renderer
        new_figure("0", size=(2, 1), by_hand=True)[0].savefig(io.BytesIO(), format="png")


def _end_with_parent() -> None:
    """A command that is killed cannot shut its workers down."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)

"""numba compilation, with a disk cache that cannot go stale.

numba checks only the file that defines a function, and so misses an edit to one that it calls.
Here each module's cache folder is named by a hash of every compiled source that it can reach.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import config, event

from odp.core.fingerprint import kernel_hash
from odp.core.folders import cache_folder

Function = TypeVar("Function", bound=Callable[..., Any])

any_int = cast(Callable[[int], int], np.int64)
"""Wraps a constant argument. numba would otherwise compile the callee anew for each value."""


def compiled(function: Function) -> Function:
    """Compile on first use, and keep the machine code on disk."""
    settings: Any = config
    usual = settings.CACHE_DIR
    settings.CACHE_DIR = str(cache_folder() / "compiled" / kernel_hash(Path(function.__code__.co_filename)))
    try:
        return cast(Function, numba.njit(cache=True, error_model="numpy", nogil=True)(function))
    finally:
        settings.CACHE_DIR = usual


@contextmanager
def on_first_compile(notify: Callable[[], None]) -> Iterator[None]:
    """Call `notify` once, if and when the block has to compile."""

    class Listener(event.Listener):
        told = False

        def on_start(self, _: Any) -> None:
            if not self.told:
                self.told = True
                notify()

        def on_end(self, _: Any) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield

"""numba compilation, with a disk cache that cannot go stale.

numba checks only the file that defines a function, and so misses an edit to one that it calls.
Here each module's cache folder is named by a hash of every compiled source that it can reach.
"""

# mypy: allow-untyped-calls

import logging
import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

from numba.core import caching, config, event
from numba.core.runtime.nrt import rtsys

from odp.core.compiler.ahead import wait_for
from odp.core.compiler.linking import Kernel
from odp.core.fingerprint import kernel_hash
from odp.core.folders import cache_folder

Function = TypeVar("Function", bound=Callable[..., Any])


class _Locator(caching.UserProvidedCacheLocator):
    """The hashed folder, even if it is read-only. numba would fall back on one that no hash keeps fresh."""

    @classmethod
    def from_function(cls, py_func: Any, py_file: str) -> "_Locator":
        return cls(py_func, py_file)


class _Impl(caching.CompileResultCacheImpl):
    _locator_classes = [_Locator]  # noqa: RUF012


class _DiskCache(caching.FunctionCache):
    """A cache that is damaged, full or read-only costs only the time to compile."""

    _impl_class = _Impl

    def is_stored(self) -> bool:
        return Path(self._cache_file._index_path).exists()

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        wait_for(self._py_func, self.is_stored)
        try:
            if not self._py_func.__module__.startswith("odp."):
                return super().load_overload(sig, target_context)
            # numba would first import all that it needs to compile. odp's own kernels need only its runtime.
            rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)
        except Exception:  # unpickling a damaged file can raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except (OSError, EOFError, pickle.UnpicklingError):
            _tell_unsaved(cache_folder())


@cache
def _tell_unsaved(folder: Path) -> None:
    logging.getLogger("odp").warning(
        "Note: compiled code cannot be kept in %s, so the next run will compile it again. "
        "Set ODP_CACHE to a folder that can be written, and has room.",
        folder,
    )


def _disk_cache(function: Callable[..., Any]) -> _DiskCache:
    settings: Any = config
    usual = settings.CACHE_DIR
    settings.CACHE_DIR = str(cache_folder() / "compiled" / kernel_hash(Path(function.__code__.co_filename)))
    try:
        return _DiskCache(function)
    finally:
        settings.CACHE_DIR = usual


def compiled(function: Function) -> Function:
    """Compile on first use, and keep the machine code on disk."""
    return cast(Function, Kernel(function, _disk_cache))


@contextmanager
def on_first_compile(notify: Callable[[], None], progress: Callable[[str], None] = lambda _: None) -> Iterator[None]:
    """Call `notify` once, if and when the block has to compile.

    `progress` gets the name of each kernel's module as it starts, and an empty one as it ends.
    """

    class Listener(event.Listener):
        told, depth = False, 0

        def on_start(self, started: Any) -> None:
            if not self.told:
                self.told = True
                notify()
            self.depth += 1
            if self.depth == 1:
                progress(started.data["dispatcher"].py_func.__module__.rpartition(".")[2].replace("_", " "))

        def on_end(self, _: Any) -> None:
            self.depth -= 1
            if not self.depth:
                progress("")

    with event.install_listener("numba:compile", Listener()):
        yield

"""numba compilation, with a disk cache that cannot go stale.

numba checks only the file that defines a function, and so misses an edit to one that it calls.
Here each module's cache folder is named by a hash of every compiled source that it can reach.
"""

import hashlib
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import config, event

from odp.core.folders import cache_folder

Function = TypeVar("Function", bound=Callable[..., Any])

_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(r"^from (odp[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)

any_int = cast(Callable[[int], int], np.int64)
"""Wraps a constant argument. numba would otherwise compile the callee anew for each value."""


def compiled(function: Function) -> Function:
    """Compile on first use, and keep the machine code on disk."""
    settings: Any = config
    usual = settings.CACHE_DIR
    settings.CACHE_DIR = str(cache_folder() / "compiled" / source_hash(Path(function.__code__.co_filename)))
    try:
        return cast(Function, numba.njit(cache=True, error_model="numpy", nogil=True)(function))
    finally:
        settings.CACHE_DIR = usual


@cache
def source_hash(source: Path, root: Path = _ROOT) -> str:
    """Hash a source file with the compiled modules and constants that it imports, at any depth."""
    text = source.read_text(encoding="utf-8")
    digest = hashlib.sha256(text.encode())
    for package, names in _IMPORT.findall(text):
        stem = root.joinpath(*package.split("."))
        for path in [stem.with_suffix(".py"), *(stem / f"{name}.py" for name in re.findall(r"\w+", names))]:
            if _is_compiled_in(path):
                digest.update(source_hash(path, root).encode())
    return digest.hexdigest()[:16]


@cache
def _is_compiled_in(path: Path) -> bool:
    return path.is_file() and (path.name == "constants.py" or "\n@compiled" in path.read_text(encoding="utf-8"))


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

"""Compiling in a second process, while this one compiles what it needs sooner. They meet in the disk cache."""

import atexit
import os
import pickle
import subprocess
import sys
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from importlib import import_module
from typing import Any

from numba import typeof

from odp.core.folders import cache_folder

_POLL_S = 0.02
_pending: dict[Any, "subprocess.Popen[bytes]"] = {}
"""The process that will store each function's code."""


def compile_ahead(calls: Iterable[tuple[Any, tuple[Any, ...]]]) -> None:
    """Start on these kernels, each for arguments like those beside it. With one core or no cache, do nothing."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    missing = [(kernel, arguments) for kernel, arguments in calls if not kernel.is_known]
    if cores < 2 or not missing or _pending:
        return
    with suppress(OSError):  # then this process compiles them as it needs them
        cache_folder().mkdir(parents=True, exist_ok=True)
        if not os.access(cache_folder(), os.W_OK):
            return
        processes = min(cores - 1, 2, len(missing))
        # The first kernel is the slowest, and is wanted first.
        for share in [missing] if processes == 1 else [missing[:1], missing[1:]]:
            process = _start([(k.py_func.__module__, k.__name__, (typeof(args),)) for k, args in share])
            _pending.update({kernel.py_func: process for kernel, _ in share})


def _start(jobs: list[tuple[str, str, Any]]) -> "subprocess.Popen[bytes]":
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "ODP_CACHE": str(cache_folder())}
    quiet = subprocess.DEVNULL
    process = subprocess.Popen(
        [sys.executable, "-P", "-m", __name__], stdin=subprocess.PIPE, stdout=quiet, stderr=quiet, env=environment
    )
    atexit.register(_stop, process)
    assert process.stdin is not None
    with process.stdin as pipe:
        pipe.write(pickle.dumps(jobs))
    return process


def _stop(process: "subprocess.Popen[bytes]") -> None:
    """numba renames a file into place, so nothing is left half written."""
    process.kill()
    process.wait()


def wait_for(function: Any, is_stored: Callable[[], bool]) -> None:
    """Until a function that another process is to compile is on the disk, or that process has ended."""
    while function in _pending and _pending[function].poll() is None and not is_stored():
        time.sleep(_POLL_S)


if __name__ == "__main__":
    for module, name, signature in pickle.load(sys.stdin.buffer):
        getattr(import_module(module), name).compile(signature)
    os._exit(0)  # freeing the compiler's objects would take a second

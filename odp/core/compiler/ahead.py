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
from typing import Any, NamedTuple

from numba import typeof

from odp.core.folders import cache_folder

_POLL_S = 0.02


class _Job(NamedTuple):
    kernel: Any
    signature: Any
    process: "subprocess.Popen[bytes]"


_pending: dict[Any, _Job] = {}
"""By function, in the order in which they are wanted."""


def compile_ahead(calls: Iterable[tuple[Any, tuple[Any, ...]]]) -> None:
    """Start on these kernels, each for arguments like those beside it. With one core or no cache, do nothing."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    missing = [(kernel, (typeof(arguments),)) for kernel, arguments in calls if not kernel.is_known]
    if cores < 2 or not missing or _pending:
        return
    with suppress(OSError):  # then this process compiles them as it needs them
        cache_folder().mkdir(parents=True, exist_ok=True)
        if not os.access(cache_folder(), os.W_OK):
            return
        processes = min(cores - 1, 2, len(missing))
        # The first kernel is the slowest, and is wanted first.
        for share in [missing] if processes == 1 else [missing[:1], missing[1:]]:
            process = _start([(kernel.py_func.__module__, kernel.__name__, signature) for kernel, signature in share])
            _pending.update({kernel.py_func: _Job(kernel, signature, process) for kernel, signature in share})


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
    """Until a function that another process is to compile is on the disk, or that process has ended.

    Meanwhile this one takes over the other's last jobs, which that then finds on the disk.
    """
    while function in _pending and _pending[function].process.poll() is None and not is_stored():
        if (last := next(reversed(_pending))) is function:
            time.sleep(_POLL_S)
        else:
            kernel, signature, _ = _pending.pop(last)
            kernel.compile(signature)


if __name__ == "__main__":
    for module, name, signature in pickle.load(sys.stdin.buffer):
        getattr(import_module(module), name).compile(signature)
    os._exit(0)  # freeing the compiler's objects would take a second

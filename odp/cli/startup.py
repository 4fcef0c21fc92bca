"""A quicker start for the commands whose imports take as long as their work."""

import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def quick_imports() -> Iterator[None]:
    """What a first import makes is never garbage, so the collector need not search it, now or later."""
    if "numpy" not in sys.modules:  # a fit has no use for BLAS's threads, which spin on the core that the plots need
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if "numba" in sys.modules or not gc.isenabled():
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()

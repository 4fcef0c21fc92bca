"""Compiling ahead, in a second process."""

import os
import subprocess
import sys

from numba import typeof

import odp
from odp.fitting.first_run import late_kernels
from tests.support import SIMULATED, at, flyby_arc


def test_kernels_are_compiled_ahead_for_the_types_that_a_fit_uses():
    odp.fit(
        flyby_arc(
            SIMULATED, {"bodies.titan.position.sigma": "1 km", "impulses.a": {"time": at(9), "dv": "[1, 0, 0] mm/s"}}
        )
    )
    for kernel, arguments in late_kernels(with_moons=True, with_radio=True):
        assert (typeof(arguments),) in kernel.overloads, kernel.__name__


def test_a_kernel_that_another_process_compiles_is_not_compiled_here(tmp_path):
    code = (
        "import os, numpy as np; os.sched_getaffinity = lambda _: {0, 1}\n"
        "from odp.core.compiler.ahead import compile_ahead\n"
        "from odp.core.maths.chebyshev import find_piece\n"
        "compile_ahead([(find_piece, (np.zeros(2), 0.0))])\n"
        "print(find_piece(np.arange(5.0), 2.5), len(find_piece.stats.cache_misses))"
    )
    run = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | {"ODP_CACHE": str(tmp_path)}, capture_output=True, text=True
    )
    assert (run.stdout, run.stderr) == ("2 0\n", "")


def test_a_process_that_waits_for_one_kernel_compiles_a_later_one_meanwhile(tmp_path):
    code = (
        "import os, numpy as np; os.sched_getaffinity = lambda _: {0, 1}\n"
        "from odp.core.compiler import ahead\n"
        "from odp.core.maths.chebyshev import find_piece, locate\n"
        "class Stalled:\n"
        "    poll = lambda _: 0 if locate.overloads else None\n"
        "ahead._start = lambda _: Stalled()\n"
        "ahead.compile_ahead([(find_piece, (np.zeros(2), 0.0)), (locate, (np.zeros(2), 0.0, 0.0))])\n"
        "print(find_piece(np.arange(5.0), 2.5), len(locate.overloads))"
    )
    settings = os.environ | {"ODP_CACHE": str(tmp_path)}
    run = subprocess.run([sys.executable, "-c", code], env=settings, capture_output=True, text=True, timeout=120)
    assert (run.stdout, run.stderr) == ("2 1\n", "")

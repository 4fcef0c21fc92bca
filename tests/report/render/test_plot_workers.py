"""Plots drawn by other processes."""

import os
import subprocess
import sys

import pytest

PROGRAM = """
import os, sys
from functools import partial
from pathlib import Path
from odp.report.render.page import Plot, Section, write_page
from odp.report.render.plot_workers import plot_workers
from odp.report.render.style import new_figure

def draw(title, parent=None):
    if parent not in (None, os.getpid()):
        os._exit(1)
    return new_figure(title, size=(2, 1))[0]

def write(name, *arguments):
    write_page(Path("page.html"), "", [Section("", [Plot(name, partial(draw, "T", *arguments))])])

with plot_workers():
    write("apart")
    assert "matplotlib" not in sys.modules
    write("after_a_death", os.getpid())
write("here")
"""


@pytest.mark.skipif(sys.platform != "linux" or len(os.sched_getaffinity(0)) < 2, reason="needs Linux and two cores")
def test_a_worker_draws_the_same_plot_and_its_death_loses_none(tmp_path):
    subprocess.run([sys.executable, "-c", PROGRAM], cwd=tmp_path, check=True, timeout=120)
    pictures = [(tmp_path / f"{name}.png").read_bytes() for name in ("apart", "after_a_death", "here")]
    assert pictures[0] == pictures[1] == pictures[2]

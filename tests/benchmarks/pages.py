"""The size of a run's page, and how soon it can be worked in Chromium. Run it as `python -m tests.benchmarks.pages`.

The tracking is simulated. One in a thousand of the million points is made an outlier.
"""

import shutil
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from playwright.sync_api import sync_playwright

import odp
from odp.core.folders import shipped
from odp.formats.ccsds.tdm_writer import tdm_text
from odp.simulation.from_arc import simulate_tracking
from odp.simulation.truth import truth_of
from tests.benchmarks.scale import MILLION, USUAL, cruise

_REJECTED = """odp.shown.find((view) => view.panels).panels.reduce(([held, drawn], {data, drawn: source}) => [
    held + data.used.filter((used) => !used).length,
    drawn + source.data.row.filter((row) => !data.used[row]).length,
], [0, 0])"""


def million_points(folder: Path) -> odp.Solution:
    arc = cruise(**USUAL | MILLION)
    tracking = simulate_tracking(truth_of(arc))
    values = tracking.points["value"]
    values[np.random.default_rng(1).choice(len(values), len(values) // 1000, replace=False)] += 1.0
    (folder / "tracking.tdm").write_text(tdm_text(tracking))
    return odp.fit(arc.override({"simulation.enabled": False, "tracking.files": [folder / "tracking.tdm"]}))


def opened(page: Path) -> str:
    """The least of three times, each in a new tab."""
    with sync_playwright() as driver:
        browser, seconds = driver.chromium.launch(executable_path=shutil.which("chromium")), []
        for _ in range(3):
            tab, start_s = browser.new_page(), time.perf_counter()
            tab.goto(page.as_uri())
            tab.wait_for_selector("body[data-ready]")
            seconds.append(time.perf_counter() - start_s)
            held, drawn = tab.evaluate(_REJECTED)
            tab.close()
    return f"{page.stat().st_size / 1e6:.1f} MB, ready in {min(seconds):.1f} s, {drawn} of {held} rejected points drawn"


def measure(keep: Path | None = None) -> list[tuple[str, str]]:
    """(what, measured) for each benchmark."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = keep or Path(scratch)
        t5 = odp.write_report(odp.fit(odp.load_arc(shipped("arcs") / "t5.toml")), folder / "t5")
        million = odp.write_report(million_points(Path(scratch)), folder / "million")
        return [("T5's page", opened(t5)), ("A million points", opened(million))]


if __name__ == "__main__":
    for what, measured in measure(*(Path(each).resolve() for each in sys.argv[1:])):
        print(f"{what}: {measured}")

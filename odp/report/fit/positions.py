"""The section of a run's page for a fit to an SPK."""

from pathlib import Path

import numpy as np

from odp.catalog.system import body_title
from odp.core.constants import DAY_S, MM_PER_KM
from odp.core.maths.frames import rtn_axes
from odp.dynamics.initial_state import SPACECRAFT
from odp.estimation.estimate import Residuals
from odp.measurements.positions import KIND_PREFIX
from odp.report.render.page import Code, Item, Plot, Section
from odp.report.render.style import COLOURS, GREY, INK, new_figure, titled
from odp.results.spk_fit import Accelerations, against_flow, state_lines
from odp.solutions.solution import Solution, estimate_of

STATES_FILE = "states.toml"
_FLYBY_REACH_S, _FLYBY_STEP_S = 45 * 60.0, 5.0
_MOST_TIMES = 1500
_CAPTION = "The change in the SPK's velocity, less this arc's gravity. Impulses fall between the points."
_LEAST_SCALE_MM_S2 = 0.01
"""A metre's misfit of the moon looks like 0.0002 mm/s², and must not fill a plot of forces."""


def write_states(solution: Solution, scratch: Path, folder: Path) -> None:
    """Write the fitted states as an arc file that is to stand in `folder`, if the arc fitted positions."""
    if any(kind.startswith(KIND_PREFIX) for kind in solution.result.residuals):
        (scratch / STATES_FILE).write_text(state_lines(estimate_of(solution), folder), encoding="utf-8")


def position_section(solution: Solution) -> Section | None:
    estimate = estimate_of(solution)
    fitted = [each for each in estimate.residuals if each.kind.startswith(KIND_PREFIX)]
    if not fitted:
        return None
    items: list[Item | None] = []
    for craft in (each for each in fitted if each.source_names[0] == SPACECRAFT):
        items += [*(_flyby_plot(solution, name) for name in solution.arc.targets), _arc_plot(solution, craft)]
    items += [
        _misfit_plot(solution, fitted),
        f"The fitted states, as lines for an arc file. They are in {STATES_FILE} too, which an arc can extend.",
        Code(state_lines(estimate)),
    ]
    return Section("The fit to the SPK", [item for item in items if item is not None])


def _days(solution: Solution) -> str:
    return f"days from {solution.result.epoch[:16]} TDB"


def _misfit_plot(solution: Solution, fitted: list[Residuals]) -> Plot:
    trajectory, columns = estimate_of(solution).trajectory, min(len(fitted), 2)
    planet, rows = solution.arc.planet, -(-len(fitted) // columns)
    title = titled(solution.result, "the SPK less the fit")
    figure, panels = new_figure(title, rows, columns, size=(9.0, 1.4 + 1.5 * rows), sharex=True)
    for panel, data in zip(panels, fitted, strict=False):
        body, times_s = data.source_names[0], data.times_s[::3]
        axes = rtn_axes(trajectory.states(body, times_s, "barycenter" if body == planet else planet))
        misfits_m = np.einsum("tij,tj->it", axes, data.postfit.reshape(-1, 3))
        for misfit_m, colour, label in zip(misfits_m, COLOURS, ("radial", "transverse", "normal"), strict=False):
            panel.plot(times_s / DAY_S, misfit_m, color=colour, linewidth=0.8, label=label)
        panel.set_title(f"{body.capitalize()}: {data.rms:.3g} m RMS", loc="left", fontsize=10)
        panel.set_ylabel("m")
    for panel in panels[len(fitted) :]:
        panel.set_visible(False)
    figure.supxlabel(_days(solution), fontsize=9.5)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper right", ncols=3, frameon=False)
    return Plot("positions", figure, f"Each body's residuals, on the axes of its own orbit about {body_title(planet)}.")


def _arc_plot(solution: Solution, craft: Residuals) -> Plot | None:
    # Midway between the points, since a round time is where an impulse or a batch's edge would lie.
    times_s = craft.times_s[:-3:3] + np.diff(craft.times_s[::3]) / 2
    found = Accelerations.of(estimate_of(solution), times_s[:: len(times_s) // _MOST_TIMES + 1])
    sizes = [np.linalg.norm(each, axis=1) * MM_PER_KM for each in (found.kernel_km_s2, found.fit_km_s2)]
    if not sizes[0].any():
        return None
    figure, (panel,) = new_figure(titled(solution.result, "the spacecraft's acceleration, less gravity"))
    panel.semilogy(found.times_s / DAY_S, sizes[0], ".", color=COLOURS[0], markersize=3, label="in the SPK")
    if sizes[1].any():
        panel.semilogy(found.times_s / DAY_S, sizes[1], color=INK, linewidth=0.8, label="fitted")
    panel.set(xlabel=_days(solution), ylabel="mm/s²")
    panel.legend(frameon=False)
    return Plot("spk-acceleration", figure, _CAPTION + " Near a body, a metre's misfit shows as a swell of its own.")


def _flyby_plot(solution: Solution, name: str) -> Plot | None:
    estimate, target = estimate_of(solution), solution.result.targets[name]
    body, closest_s = target.body, target.tca_tdb_s.value - solution.arc.epoch
    found = Accelerations.of(estimate, closest_s + np.arange(-_FLYBY_REACH_S, _FLYBY_REACH_S, _FLYBY_STEP_S))
    if not len(found.times_s):
        return None
    kernel, fit, drag = (
        against_flow(estimate, body, found.times_s, each * MM_PER_KM)
        for each in (found.kernel_km_s2, found.fit_km_s2, found.drag_km_s2)
    )
    minutes = (found.times_s - closest_s) / 60
    figure, panels = new_figure(titled(solution.result, f"drag and thrusting in the SPK at {name}"), 2, sharex=True)
    headings = f"Against the velocity about {body.capitalize()}: drag, and thrust", "Across it: thrust"
    for part, (panel, heading) in enumerate(zip(panels, headings, strict=True)):
        panel.plot(minutes, kernel[part], color=COLOURS[0], label="in the SPK")
        panel.plot(minutes, fit[part], color=GREY, linewidth=0.7, label="fitted")
        panel.set_title(heading, loc="left", fontsize=10)
        panel.set_ylabel("mm/s²")
        panel.set_ylim(top=max(panel.get_ylim()[1], _LEAST_SCALE_MM_S2))
    if drag[0].any():
        total = solution.result.drag.get(body)
        label = f"fitted drag, {total.dv_mm_s.value if total else 0:.1f} mm/s"
        panels[0].fill_between(minutes, drag[0], color=COLOURS[1], alpha=0.45, linewidth=0, label=label)
    panels[0].legend(frameon=False)
    panels[1].set_xlabel("minutes from closest approach")
    return Plot(f"spk-flyby-{name}", figure, _CAPTION)

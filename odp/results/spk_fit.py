"""What a fit to an SPK gives: states for an arc file, and the forces other than gravity in the SPK's trajectory."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from odp.core.arrays import Floats
from odp.core.epochs import format_time
from odp.core.folders import find_file, name_from
from odp.core.maths.frames import unit_vectors
from odp.core.text import toml_value
from odp.dynamics.forces.total import MainGravity
from odp.dynamics.gravity.harmonics import Harmonics
from odp.dynamics.initial_state import SPACECRAFT, state_path
from odp.dynamics.scene import sample
from odp.dynamics.trajectory import oriented
from odp.ephemeris.spk import spk_states
from odp.estimation.estimate import Estimate
from odp.measurements.base import EditLog
from odp.measurements.from_arc import PositionSource

_STEP_S = 0.5
_STENCIL = {-2: 1 / 12, -1: -8 / 12, 1: 8 / 12, 2: -1 / 12}
"""A first derivative to fourth order, since gravity is a million times what is sought."""
_UNITS = {"gm": " km3/s2", "pole_ra": " rad", "pole_dec": " rad"}
_KEPT_AS_WRITTEN = ("radius", "gravity_radius", "ellipsoid")


def state_lines(estimate: Estimate, folder: Path | None = None) -> str:
    """An arc file with the fitted states at the epoch, and the constants that they were fitted with.

    For a file in `folder`, a kernel that would not be found by its name is given by its path.
    """
    arc, system = estimate.arc, estimate.dynamics.system

    def named(name: str) -> str:
        is_found = folder is not None and find_file(name, folder) == arc.find(name)
        return name if folder is None or is_found else name_from(folder, arc.find(name))

    files = {key: [named(name) for name in getattr(arc, key)] for key in ("catalogs", "kernels")}
    fitted = {each.kind: each.rms for each in estimate.residuals}
    lines = [f"# Fitted states: J2000, about {arc.catalog.title('barycenter')}. They hold only with these constants."]
    lines += ["# THE FIT DID NOT CONVERGE. Do not use them."] * (not estimate.converged)
    lines += ["format = 1", f'system = "{arc.planet}"', f'epoch = "{format_time(arc.epoch, decimals=6)}"']
    lines += [f"{key} = {toml_value(names)}" for key, names in files.items() if names]
    if changed := [f"{key} = {toml_value(value)}" for key, value in arc.forces if value not in (True, None)]:
        lines += ["", "[forces]", *changed]
    craft = [f"name = {toml_value(arc.craft.name)}", *[f"id = {arc.craft.dsn_number}"] * bool(arc.craft.dsn_number)]
    for body in [SPACECRAFT, *system.names]:
        keys = (
            [*craft, f'mass = "{arc.spacecraft.mass:g} kg"']
            if body == SPACECRAFT
            else _constants(estimate, body, named)
        )
        if body != arc.planet:
            state, rms = estimate.trajectory.states(body, 0.0)[0], fitted.get(f"position_{body}")
            keys = [
                "# Not fitted to positions." if rms is None else f"# {rms:.3g} m RMS",
                f'position = "[{", ".join(f"{x:.7f}" for x in state[:3])}] km"',
                f'velocity = "[{", ".join(f"{x:.12f}" for x in state[3:])}] km/s"',
                *keys,
            ]
        lines += ["", f"[{state_path(body)}]", *keys] * bool(keys)
    return "\n".join(lines) + "\n"


def _constants(estimate: Estimate, body: str, named: Callable[[str], str]) -> list[str]:
    """Those that the kernels do not give: the arc's own, and the estimated."""
    if (table := estimate.arc.bodies.get(body)) is None:
        return []
    keys = [key for key in _UNITS if key in table.model_fields_set]
    harmonics, field = estimate.dynamics.system.harmonics[body], table.gravity
    keys += harmonics if table.uniform or field.estimate else table.harmonics
    keys += ["k2"] * (table.k2 is not None)
    lines = [f'{key} = "{float(estimate.values[f"bodies.{body}.{key}"][0])!r}{_UNITS.get(key, "")}"' for key in keys]
    lines += [f"gravity.file = {toml_value(named(field.file))}"] if field.file else []
    lines += [f"gravity.degree = {field.degree}"] * (field.degree is not None)
    sizes_km = {key: getattr(table, key) for key in _KEPT_AS_WRITTEN}
    return lines + [f'{key} = "{np.array(size).tolist()} km"' for key, size in sizes_km.items() if size]


@dataclass(frozen=True)
class Accelerations:
    """The spacecraft's acceleration less all gravity: (times, 3), J2000, in km/s²."""

    times_s: Floats
    kernel_km_s2: Floats
    """The SPK's, from differences of its velocity. The fit's own forces play no part in it."""
    fit_km_s2: Floats
    drag_km_s2: Floats
    """The part of the fit's that is drag."""

    @classmethod
    def of(cls, estimate: Estimate, times_s: Floats) -> "Accelerations":
        """At those of the times that lie within a `[positions]` table of the spacecraft."""
        arc, states = estimate.arc, np.full((len(times_s), 9), np.nan)
        for name, own_s in PositionSource(arc, EditLog()).times_s.items():
            if SPACECRAFT in arc.positions[name].bodies and len(own_s):
                inside = (times_s > own_s[0] + 2 * _STEP_S) & (times_s < own_s[-1] - 2 * _STEP_S)
                path, tdb_s = arc.find(arc.positions[name].spk), arc.epoch + times_s[inside]
                near = {
                    k: spk_states(path, SPACECRAFT, "barycenter", tdb_s + k * _STEP_S, arc.catalog)
                    for k in (0, *_STENCIL)
                }
                states[inside] = np.hstack([near[0], sum(w * near[k][:, 3:] for k, w in _STENCIL.items()) / _STEP_S])
        covered = np.isfinite(states[:, 0])
        times_s, states, dynamics = times_s[covered], states[covered], estimate.dynamics
        nodes = oriented(dynamics.attitude, sample(estimate.trajectory.environment, 0.0, times_s), states[:, :6].copy())
        each = {force: force.accelerations(force.model(estimate.values), nodes) for force in dynamics.forces}
        gravity = [force for force in each if isinstance(force, MainGravity | Harmonics)]
        others = np.sum([each[force] for force in each if force not in gravity], axis=0)
        return cls(times_s, states[:, 6:] - sum(each[force] for force in gravity), others, each[dynamics.drag])


def against_flow(estimate: Estimate, body: str, times_s: Floats, vectors: Floats) -> tuple[Floats, Floats]:
    """Vectors' components against the spacecraft's velocity about a moon, and their sizes across it."""
    forward = unit_vectors(estimate.trajectory.states(SPACECRAFT, times_s, body)[:, 3:])
    return -np.sum(vectors * forward, axis=1), np.linalg.norm(np.cross(vectors, forward), axis=1)

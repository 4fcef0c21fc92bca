"""A trajectory given from outside an arc, by a solution, an SPK or an OEM, put in the place of the arc's own."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np
from numpy.polynomial import chebyshev

from odp.catalog.system import Catalog
from odp.core.arrays import Floats, Mask
from odp.core.errors import InputError
from odp.core.maths.chebyshev import Piecewise, tabulate
from odp.core.maths.frames import J2000_FROM_ECLIPTIC
from odp.core.parameters import Values
from odp.core.text import read_bytes
from odp.dynamics.initial_state import SPACECRAFT
from odp.dynamics.propagation.collocation import TERMS
from odp.dynamics.trajectory import Trajectory
from odp.ephemeris.kernels import Kernels
from odp.ephemeris.pool import loaded_files, only_loaded
from odp.ephemeris.spk import Spans, absent_spacecraft_error, coverage, spk_states
from odp.formats.ccsds.orbit_messages import read_orbit
from odp.formats.read import recognise
from odp.solutions.propagation import is_solution, propagated_to
from odp.solutions.solution import estimate_of, open_solution

_FOR_DOPPLER, _FOR_MOONS = (2e-8, 1e-3), (2e-5, 5.0)
"""The error allowed in km, and the shortest piece in s."""
_LONGEST_PIECE_S = 4 * 3600.0
_MOST_PIECES = 200_000
_PROBES = np.array([0.003, 0.31, 0.5, 0.997])


@dataclass(frozen=True)
class BodyEphemeris:
    """One body's way about the barycentre. Times are seconds from the epoch of the arc that takes it."""

    positions_km: Callable[[Floats], Floats]
    spans_s: Floats
    """(spans, 2): when it is known."""
    knots_s: Floats = field(default_factory=lambda: np.empty(0))
    """Where it is known to change its polynomial."""

    def holds(self, times_s: Floats) -> Mask:
        inside = (times_s[..., None] >= self.spans_s[:, 0]) & (times_s[..., None] <= self.spans_s[:, 1])
        return np.asarray(inside.any(axis=-1))

    def nearest_km(self, times_s: Floats) -> Floats:
        """At the nearest time that is known."""
        inside_s = np.clip(times_s[:, None], *self.spans_s.T)
        return self.positions_km(inside_s[np.arange(len(times_s)), np.abs(inside_s - times_s[:, None]).argmin(axis=1)])


@dataclass(frozen=True)
class ExternalTrajectory:
    bodies: Mapping[str, BodyEphemeris]
    values: Values = field(default_factory=dict)
    """What a solution found for the biases and all else."""
    notes: tuple[str, ...] = ()
    simulated: bool = False
    converged: bool = True
    warnings: Sequence[str] = ()

    def in_place_of(self, own: Trajectory, moons: bool) -> Trajectory:
        """The arc's trajectory, with the given spacecraft and, if the data need `moons`, such as are given."""
        replaced = replace(own, spacecraft=_tabulated(self.bodies[SPACECRAFT], own.end_s, *_FOR_DOPPLER))
        names, table = own.system.names, own.environment.bodies
        given = {
            name: _tabulated(self.bodies[name], own.end_s, *_FOR_MOONS)
            for name in names
            if moons and name in self.bodies
        }
        if not given:
            return replaced

        def positions_km(times_s: Floats) -> Floats:
            return np.hstack(
                [(given[n].at(times_s) if n in given else table.at(times_s, 3 * i, 3))[0] for i, n in enumerate(names)]
            )

        knots_s = np.unique(np.concatenate([each.knots_s for each in (table, *given.values())]))
        return replace(replaced, environment=own.environment._replace(bodies=tabulate(positions_km, knots_s, TERMS)))


def _tabulated(track: BodyEphemeris, end_s: float, error_km: float, shortest_s: float) -> Piecewise:
    """Halve the pieces until they follow the track, so that its burns and joins fall between them."""
    evenly_s = np.linspace(0.0, end_s, 2 + int(end_s / _LONGEST_PIECE_S))
    knots_s = np.unique(np.clip(np.concatenate([evenly_s, track.knots_s, track.spans_s.ravel()]), 0.0, end_s))
    waiting = np.column_stack([knots_s[:-1], knots_s[1:]])
    # Sampled just inside each piece, so that none takes its neighbour's side of a jump.
    nodes = np.cos(np.pi * (np.arange(TERMS)[::-1] + 0.5) / TERMS)
    fit = np.linalg.inv(chebyshev.chebvander(nodes, TERMS - 1))
    fractions, probing = np.append((nodes + 1) / 2, _PROBES), chebyshev.chebvander(2 * _PROBES - 1, TERMS - 1)
    done = []
    while len(waiting):
        lengths_s = np.diff(waiting)
        samples = track.nearest_km((waiting[:, :1] + lengths_s * fractions).ravel()).reshape(len(waiting), -1, 3)
        origins = samples[:, 0]
        series = fit @ (samples[:, :TERMS] - origins[:, None])
        errors_km = np.abs(probing @ series + origins[:, None] - samples[:, TERMS:]).max(axis=(1, 2))
        good = errors_km < error_km + 1e-14 * np.abs(origins).max(axis=1)
        good |= (lengths_s[:, 0] < shortest_s) | (len(waiting) > _MOST_PIECES)
        done.append((waiting[good, 0], origins[good], series[good]))
        starts_s, ends_s = waiting[~good].T
        waiting = np.column_stack([starts_s, *[(starts_s + ends_s) / 2] * 2, ends_s]).reshape(-1, 2)
    starts_s, origins, series = map(np.concatenate, zip(*done, strict=True))
    order = np.argsort(starts_s)
    return Piecewise(np.append(starts_s[order], end_s), origins[order], series[order])


def read_given(path: Path, own: Trajectory, kernels: Kernels) -> ExternalTrajectory:
    """A solution or its folder, an SPK or an OEM, known by its content. `own` is the arc's prior trajectory."""
    if is_solution(path):
        return _from_solution(path, own)
    kind = recognise(read_bytes(path), path)
    if kind not in ("SPICE kernel", "OEM"):
        raise InputError(f"{path}: is no trajectory (its content: {kind}). Give a solution, an SPK or an OEM.")
    return _from_oem(path, own, kernels.catalog) if kind == "OEM" else _from_spk(path, own, kernels)


def _from_solution(path: Path, own: Trajectory) -> ExternalTrajectory:
    solution = open_solution(path)
    trajectory = propagated_to(estimate_of(solution), own.epoch_tdb_s + own.end_s)
    if (planet := trajectory.system.names[0]) != own.system.names[0]:
        raise InputError(f'{solution.arc.title} has system = "{planet}". Give a trajectory in the arc\'s own system.')
    later_s = trajectory.epoch_tdb_s - own.epoch_tdb_s

    def positions_km(body: str, times_s: Floats) -> Floats:
        return trajectory.states(body, times_s - later_s)[:, :3]

    span_s, knots_s = later_s + np.array([[0.0, trajectory.end_s]]), later_s + trajectory.spacecraft.knots_s
    bodies = {
        name: BodyEphemeris(partial(positions_km, name), span_s, knots_s)
        for name in (SPACECRAFT, *trajectory.system.names)
    }
    values = dict(estimate_of(solution).values)
    offset = f"bodies.{own.system.names[0]}.offset"
    if {offset, f"{offset}_rate"} <= set(values):
        values[offset] = values[offset] - later_s * values[f"{offset}_rate"]
    note = "Biases and other corrections are the solution's where it has them, and otherwise the arc's priors."
    doubts = [f"The trajectory is of a fit that is not trusted. {each.message}" for each in solution.result.doubts]
    return ExternalTrajectory(bodies, values, (note,), solution.result.simulated, solution.converged, doubts)


def _from_spk(path: Path, own: Trajectory, kernels: Kernels) -> ExternalTrajectory:
    with only_loaded([path]):
        names = (SPACECRAFT, *own.system.names, "barycenter")
        spans = {name: coverage(kernels.ids[name], loaded_files("SPK")) for name in names}
        if not spans[SPACECRAFT]:
            raise absent_spacecraft_error(str(path), kernels.catalog)
    notes = (
        f"{path.name} has planets of its own, but the arc's are used. To use its planets, list it in `kernels`.",
    ) * bool(spans.pop("barycenter") and path.resolve() not in kernels.paths)
    states = {name: partial(spk_states, path, name, "barycenter", catalog=kernels.catalog) for name in spans}
    return ExternalTrajectory(
        {name: _track(states[name], each, own) for name, each in spans.items() if each}, notes=notes
    )


def _from_oem(path: Path, own: Trajectory, catalog: Catalog) -> ExternalTrajectory:
    message = read_orbit(path)
    center, turn = message.center_body(catalog), J2000_FROM_ECLIPTIC if message.frame == "ecliptic" else np.eye(3)
    if center not in ("barycenter", *own.system.names):
        raise InputError(
            f"{path}: is about {message.center}. Give one about the barycentre, or a body that has a state."
        )
    if message.object_name.lower() in catalog.bodies:
        raise InputError(f"{path}: is an ephemeris of {message.object_name}. Give the spacecraft's.")
    spans = [(each.start_tdb_s, each.stop_tdb_s) for each in message.segments]
    track = _track(lambda tdb_s: message.states_at(tdb_s) @ np.kron(np.eye(2), turn).T, spans, own)
    knots_s = np.concatenate([each.tdb_s for each in message.segments]) - own.epoch_tdb_s
    warnings = message.warnings_as(SPACECRAFT, catalog)
    if center == "barycenter":
        return ExternalTrajectory({SPACECRAFT: replace(track, knots_s=knots_s)}, warnings=warnings)

    def positions_km(times_s: Floats) -> Floats:
        return track.positions_km(times_s) + own.states(center, np.clip(times_s, 0.0, own.end_s))[:, :3]

    note = f"{path.name} is about {center.capitalize()}, whose own motion is the a priori one."
    bodies = {SPACECRAFT: BodyEphemeris(positions_km, track.spans_s, knots_s)}
    return ExternalTrajectory(bodies, notes=(note,), warnings=warnings)


def _track(states_at: Callable[[Floats], Floats], spans: Spans, own: Trajectory) -> BodyEphemeris:
    def positions_km(times_s: Floats) -> Floats:
        # A time from J2000 is rounded by up to 60 ns, which would be noise in Doppler.
        tdb_s = own.epoch_tdb_s + times_s
        states = states_at(tdb_s)
        return states[:, :3] + (times_s - (tdb_s - own.epoch_tdb_s))[:, None] * states[:, 3:]

    return BodyEphemeris(positions_km, np.array(spans) - own.epoch_tdb_s)

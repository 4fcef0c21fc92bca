"""Which of an earlier solution's numbers an arc takes over, and how they read in its own frames and units."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from odp.arc.schema import Arc
from odp.core.arrays import Floats
from odp.core.epochs import format_time
from odp.core.maths.harmonics import Coefficient
from odp.core.parameters import Parameter, ParameterKind, component_names
from odp.dynamics.environment.from_arc import build_system
from odp.dynamics.environment.system import System
from odp.dynamics.from_arc import from_j2000, state_table
from odp.dynamics.initial_state import SPACECRAFT, state_path
from odp.fitting.apriori.external import AprioriValue, groups_of
from odp.fitting.apriori.snapshot import Snapshot, generator_factor

_EVENTS = ("impulses", "burns", "thrust", "profiles", "small_forces", "drag")
"""Arcs reuse these tables' names for other events, so the tables themselves must match."""
_HARMONICS = (
    ParameterKind.PLANET_HARMONIC,
    ParameterKind.PLANET_TESSERAL,
    ParameterKind.MOON_HARMONIC,
    ParameterKind.LOVE_NUMBER,
)
_FLOOR = np.repeat([1e-6, 1e-12], 3)
"""Independent errors of 1 mm and 1 nm/s. A state that follows wholly from other parameters would be singular."""


class Inheritance(NamedTuple):
    states: dict[str, Floats]
    """As the arc's tables write them."""
    apriori_values: dict[str, AprioriValue]
    correlation: tuple[list[str], Floats]
    harmonics: dict[str, Parameter]
    """Those that were estimated. This arc's bodies get them, if they lack them."""
    notes: list[str]
    warnings: list[str]


def written_state(arc: Arc, body: str, snapshot: Snapshot, key: str, name: str) -> tuple[Floats, Floats]:
    """A body's state and square-root covariance, about its table's centre and axes. `name` is the solution's file."""
    table = state_table(arc, body)
    _check_system(arc, snapshot, key, name)
    if body == SPACECRAFT and (earlier := snapshot.arc.craft.name) != arc.craft.name:
        raise arc.error(
            key,
            f"{name} is of {earlier}, and this arc of {arc.craft.name}. Give them one spacecraft.name, or give "
            'this spacecraft a state of its own, with prior.restart = ["spacecraft"].',
        )
    for needed in (body, table.center):
        if needed not in snapshot.states:
            raise arc.error(
                key,
                f"{name} has no state for {needed}. Add {needed} to that arc, or give it a state of its own here, in "
                f"[bodies.{needed}]" + ("." if needed == body else f", and write {body} about another centre."),
            )
    state, sqrt_covariance = (
        each[body] - each[table.center] for each in (snapshot.states, snapshot.state_sqrt_covariances)
    )
    return from_j2000(table) @ state, from_j2000(table) @ sqrt_covariance


def _check_system(arc: Arc, snapshot: Snapshot, key: str, name: str) -> None:
    if snapshot.arc.planet != arc.planet:
        systems = f'{name} has system = "{snapshot.arc.planet}", and this arc "{arc.planet}"'
        raise arc.error(key, f"{systems}. A prior passes only within one system.")


def inherit(arc: Arc, covariance: Snapshot | None, values: Snapshot) -> Inheritance:
    """Values from one snapshot, and sigmas and correlations from the same or another, or else the arc's own."""
    assert arc.prior is not None
    lead = covariance or values
    sources = [(values, "prior.values", arc.prior.values)] if arc.prior.values else []
    sources += [(lead, "prior.solution", arc.prior.solution)] if arc.prior.solution else []
    for snapshot, key, file in sources:
        _check_system(arc, snapshot, key, file)
    states, notes = {}, []
    apriori_values: dict[str, AprioriValue] = {}
    rows: dict[str, tuple[Floats, float]] = {}
    _check_restart(arc, lead)
    _check_impulses(arc, lead)
    for body in (SPACECRAFT, *arc.catalog.moons):
        table, paths = state_table(arc, body), [f"{state_path(body)}.{key}" for key in ("position", "velocity")]
        restarted = _restarts(arc, paths[0])
        if table.is_given and (restarted or body not in lead.states):
            notes += [] if restarted else [f"The earlier solution lacks {body}, which has this arc's own prior."]
        elif not _is_dropped(arc, body) and (body in lead.states or body in _named_moons(arc)):
            found = [written_state(arc, body, snapshot, key, str(name)) for snapshot, key, name in sources]
            states[body], sqrt_covariance = found[0][0], found[-1][1]
            has_sigma = table.position.sigma is not None or table.velocity.sigma is not None
            was_free = body in lead.states and any(lead.parameters.free(path) for path in paths)
            is_uncertain = (np.linalg.norm(sqrt_covariance, axis=1) > _FLOOR).any()
            if covariance and not restarted and (was_free or (is_uncertain and not has_sigma)):
                names = [f"{path}[{axis}]" for path in paths for axis in range(3)]
                rows |= dict(zip(names, zip(sqrt_covariance, _FLOOR, strict=True), strict=True))
                considered = all(lead.parameters[path].consider for path in paths)
                apriori_values |= dict.fromkeys(names, AprioriValue(None, None, True, considered))
    moons = [moon for moon in arc.catalog.moons if moon in states or state_table(arc, moon).is_given]
    system = build_system(arc, moons)
    for name, sqrt_covariance, apriori in _constants(arc, covariance, system) if covariance else ():
        apriori_values[name], rows[name] = apriori, (sqrt_covariance, 0.0)
    for name, _, apriori in _constants(arc, values, system):
        apriori_values[name] = apriori_values.get(name, apriori)._replace(value=apriori.value)
    sigmas, correlation = _sigmas_and_correlation(list(rows.values()))
    apriori_values |= {
        name: apriori_values[name]._replace(sigma=float(sigma)) for name, sigma in zip(rows, sigmas, strict=True)
    }
    earlier = [*lead.parameters, *values.parameters]
    harmonics = {each.path: each for each in earlier if each.kind in _HARMONICS and each.path in apriori_values}
    warnings = list(_changes_of_model(arc, values, system, apriori_values))
    return Inheritance(states, apriori_values, (list(rows), correlation), harmonics, notes, warnings)


def _sigmas_and_correlation(rows: list[tuple[Floats, float]]) -> tuple[Floats, Floats]:
    """From each number's row of the square-root covariance, and its floor."""
    if not rows:
        return np.empty(0), np.empty((0, 0))
    sqrt_covariances, floors = (np.array(each) for each in zip(*rows, strict=True))
    matrix = sqrt_covariances @ sqrt_covariances.T + np.diag(floors**2)
    sigmas = np.sqrt(np.diag(matrix))
    return sigmas, matrix / np.outer(sigmas, sigmas)


def _changes_of_model(
    arc: Arc, snapshot: Snapshot, system: System, apriori_values: dict[str, AprioriValue]
) -> Iterator[str]:
    """The states hold only with the constants that they were fitted with. What this arc writes is taken as meant."""
    harmonics = [term for terms in system.harmonics.values() for term in terms.values()]
    harmonics += [body.k2 for body in system.bodies if body.k2]
    own, changed = {each.path: each.value for each in (*system.parameters, *harmonics)}, []
    earlier = [each.path for each in snapshot.parameters if each.kind in _HARMONICS or each.path in own]
    for path in dict.fromkeys([*earlier, *own]):
        body = path.split(".")[1]
        if (
            body in system.names
            and body in snapshot.states
            and path not in apriori_values
            and _written(arc, path) is None
        ):
            before = _converted(arc, snapshot, system, path)[0] if path in earlier else 0.0
            if not _restarts(arc, path) and not np.allclose(own.get(path, 0.0), before, rtol=1e-13, atol=0):
                changed.append(path)
    if changed:
        yield (
            f"The earlier solution was fitted with other values of {', '.join(changed)}, which it held fixed and does "
            "not pass on. Its states may not hold here. Give both arcs the same kernels and constants."
        )
    for path in (f"bodies.{arc.planet}.offset", f"bodies.{arc.planet}.offset_rate"):
        if any(name.startswith(f"{path}[") for name in apriori_values) and _written(arc, path) is None:
            yield f"The earlier solution estimated {path}, and this arc takes it as zero. Give it a sigma here too."


def _constants(arc: Arc, snapshot: Snapshot, system: System) -> Iterator[tuple[str, Floats, AprioriValue]]:
    """Each number that was estimated or considered, and means the same in this arc: its name, errors and value."""
    for parameter in snapshot.parameters:
        path, table = parameter.path, parameter.path.partition(".")[0]
        is_state = bool(groups_of(path)) and path.endswith((".position", ".velocity"))
        if is_state or not parameter.sigma.any() or _restarts(arc, path) or not _is_same(arc, snapshot.arc, path):
            continue
        value, sqrt_covariance = _converted(arc, snapshot, system, path)
        always = table == "bodies" and _written(arc, path) is None
        for component in np.flatnonzero(parameter.sigma):
            apriori = AprioriValue(float(value[component]), None, always, parameter.consider)
            yield component_names(parameter)[component], sqrt_covariance[component], apriori


def _converted(arc: Arc, snapshot: Snapshot, system: System, path: str) -> tuple[Floats, Floats]:
    """A parameter's value and square-root covariance, as this arc defines it."""
    if path == system.bodies[0].gm.path:
        return _with_left_out(snapshot, system)
    factor, (table, name, *keys) = 1.0, path.split(".")
    if table == "generator":
        factor = generator_factor(snapshot.arc, arc)
    elif snapshot.parameters[path].kind in _HARMONICS and name in system.names:
        degree = 5 if snapshot.parameters[path].kind is ParameterKind.LOVE_NUMBER else Coefficient.named(keys[0]).degree
        factor = (snapshot.gravity_radii_km[name] / system.gravity_radii_km[name]) ** degree
    return factor * snapshot.values[path], factor * snapshot.sqrt_covariances[path]


def _with_left_out(snapshot: Snapshot, system: System) -> tuple[Floats, Floats]:
    """The planet's GM, which holds the mass of the moons that an arc leaves out."""
    path = system.bodies[0].gm.path
    value, sqrt_covariance = snapshot.values[path], snapshot.sqrt_covariances[path]
    for moon in system.kernels.catalog.moons:
        if moon in snapshot.states and moon in system.left_out:
            value, sqrt_covariance = (
                value + snapshot.values[f"bodies.{moon}.gm"],
                sqrt_covariance + snapshot.sqrt_covariances[f"bodies.{moon}.gm"],
            )
        elif moon in system.names and moon not in snapshot.states:
            value = value - system.parameters[system.names.index(moon)].value
    return value, sqrt_covariance


def _is_same(arc: Arc, earlier: Arc, path: str) -> bool:
    table, name, *_ = path.split(".")
    if table != "bodies" and arc.craft.name != earlier.craft.name:
        return table == "stations"
    if table in _EVENTS:
        return bool(getattr(arc, table).get(name) == getattr(earlier, table).get(name))
    if table == "generator":
        return (
            arc.generator is not None
            and earlier.generator is not None
            and (arc.generator.frame == earlier.generator.frame)
        )
    if table == "sunlight":
        return arc.sunlight is not None and earlier.sunlight is not None and arc.sunlight.area == earlier.sunlight.area
    return "pointing" not in path


def _named_moons(arc: Arc) -> set[str]:
    assert arc.prior is not None
    bodies = [each.body for each in arc.targets.values()] + [each.body for each in arc.occultations.values()]
    return {*arc.bodies, *arc.drag, *arc.prior.sigma_scale, *bodies}


def _written(arc: Arc, path: str) -> object:
    found: object = arc.source.document
    for key in path.split("."):
        found = {k.lower(): v for k, v in found.items()}.get(key) if isinstance(found, dict) else None
    return found


def _is_dropped(arc: Arc, body: str) -> bool:
    return _written(arc, f"bodies.{body}.enabled") is False


def _matches(entry: str, path: str) -> bool:
    return entry.lower() in groups_of(path) or f"{path}.".startswith(f"{entry}.")


def _restarts(arc: Arc, path: str) -> bool:
    return arc.prior is not None and any(_matches(entry, path) for entry in arc.prior.restart)


def _check_restart(arc: Arc, snapshot: Snapshot) -> None:
    for entry in arc.prior.restart if arc.prior else ():
        paths = [each.path for each in snapshot.parameters if _matches(entry, each.path)]
        if not paths or (groups_of(entry) and entry.endswith((".position", ".velocity"))):
            raise arc.error(
                "prior.restart",
                f"{entry!r} is no whole state or parameter of the earlier solution. "
                f'Write "spacecraft", "moons", a moon, or a path like "bodies.{arc.planet}.gm".',
            )


def _check_impulses(arc: Arc, snapshot: Snapshot) -> None:
    """The state at an impulse is the one after it."""
    now, before = ([n for n, i in a.impulses.items() if i.time.value == (arc.epoch,)] for a in (arc, snapshot.arc))
    if now and before and not _restarts(arc, SPACECRAFT):
        raise arc.error(
            f"impulses.{now[0]}",
            f"the earlier solution's state at {format_time(arc.epoch)} already holds its impulse {before[0]} of that "
            "time. Drop this one, or move the epoch.",
        )

"""The forces that odp knows of and an arc lacks, each as the table that would estimate it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from odp.arc.fields import In, Keys
from odp.arc.schema import Arc
from odp.arc.source import in_force
from odp.core.arrays import Floats, Ints
from odp.core.constants import NOMINAL_CD
from odp.core.parameters import ParameterSet
from odp.core.text import toml_value
from odp.dynamics.force import Nodes
from odp.dynamics.forces.from_arc import build_forces
from odp.estimation.estimate import Estimate

_DRAG_M2_PER_KG, _SUNLIGHT_M2_PER_KG = 0.007, 0.01
"""Plausible areas for a spacecraft of which only the mass is known."""
_ATMOSPHERE_REACH_KM = 5000.0
"""Above this altitude, and above one radius, no known atmosphere or plume is felt."""


@dataclass(frozen=True)
class DataEffect:
    """Each row of data changes by `sizes` for one sigma of its own trial parameter, whose number is in `trials`."""

    sizes: Floats
    trials: Ints

    @cached_property
    def count(self) -> int:
        return int(self.trials.max()) + 1

    def columns(self, rows: Ints) -> Floats:
        return self.sizes[rows, None] * (self.trials[rows, None] == np.arange(self.count))


@dataclass(frozen=True)
class Omitted:
    key: str
    """The table's place in an arc."""
    what: str
    advice: Keys
    """The keys that a user should add."""
    effect: Floats | DataEffect
    """Of a force: (nodes, 3, trials), the acceleration for one sigma of each trial parameter."""
    dropped: bool = False
    guessed: bool = False
    """Whether its size is only that of a rule of thumb, so that just the data can raise a doubt."""

    def arc_lines(self, arc: Arc) -> str:
        if self.dropped:
            return f"# Remove enabled = false from [{self.key}], or from the case or --set that adds it.\n"
        head = f"[{self.key}]" if written_table(arc, self.key) is None else f"# In [{self.key}]:"
        return "\n".join([head, *(f"{key} = {toml_value(value)}" for key, value in self.advice.items()), ""])


def written_table(arc: Arc, key: str) -> Keys | None:
    """A table as the arc writes it, whether or not it is dropped."""
    table: object = arc.source.document
    for part in key.split("."):
        table = table.get(part) if isinstance(table, dict) else None
    return in_force({**table, "enabled": True}, f"{key}.") if isinstance(table, dict) else None


def _accelerations(estimate: Estimate, nodes: Nodes, key: str, table: Keys, parameter: str) -> Floats:
    """(nodes, 3, components): for one sigma of a parameter of this table, were it in the arc."""
    in_force_again = {key.partition(".")[0] + ".enabled": True} if "." in key else {}
    arc = estimate.arc.override({key: {**table, "replace": True}, **in_force_again}, "audit")
    forces, path = build_forces(arc, estimate.dynamics.system, []), f"{key}.{parameter}"
    force, trial = next((force, each) for force in forces for each in force.parameters if each.path == path)
    values = {each.path: each.value for each in force.parameters} | dict(estimate.values)
    parameters = ParameterSet([trial])
    accelerations_km_s2 = np.zeros((len(nodes.states), 3, parameters.width))
    for each in force.forcing(values, parameters, nodes):
        accelerations_km_s2[each.rows, :, each.column] += each.partial
    return accelerations_km_s2 * parameters.sigmas


def omitted_drag(estimate: Estimate, nodes: Nodes, body: str, least_distance_km: float) -> Iterator[Omitted]:
    """Its area is constant, so that it needs no attitude."""
    arc, key, radius_km = estimate.arc, f"drag.{body}", estimate.trajectory.system.radii_km[body]
    dropped = written_table(arc, key) or {}
    atmosphere = dropped.get("atmosphere") or arc.catalog.bodies[body].atmosphere
    if body in arc.drag or not isinstance(atmosphere, Mapping):
        return
    if least_distance_km < radius_km + max(radius_km, _ATMOSPHERE_REACH_KM):
        is_plume = atmosphere.get("model") in ("cones", "jets")
        model = {"area": f"{_DRAG_M2_PER_KG * arc.spacecraft.mass:.3g} m2", "atmosphere": dict(atmosphere)}
        yield Omitted(
            key,
            f"drag in {arc.catalog.title(body)}'s {'plume' if is_plume else 'atmosphere'}",
            {"cd": {"value": NOMINAL_CD, "sigma": NOMINAL_CD}, **model},
            _accelerations(estimate, nodes, key, {"cd": {"value": 0.0, "sigma": NOMINAL_CD}, **model}, "cd"),
            bool(dropped),
        )


def omitted_sunlight(estimate: Estimate, nodes: Nodes) -> Iterator[Omitted]:
    if (arc := estimate.arc).sunlight is None:
        dropped = written_table(arc, "sunlight") or {}
        area = {**arc.craft.sunlight, **dropped}.get("area", f"{_SUNLIGHT_M2_PER_KG * arc.spacecraft.mass:.3g} m2")
        yield Omitted(
            "sunlight",
            "solar radiation pressure",
            {"area": area, "scale": {"value": 1.0, "sigma": 0.5}},
            _accelerations(estimate, nodes, "sunlight", {"area": area, "scale": {"value": 0.0, "sigma": 1.0}}, "scale"),
            bool(dropped),
        )


def omitted_generator(estimate: Estimate, nodes: Nodes) -> Iterator[Omitted]:
    """Where the attitude is not known, it may act in any one direction."""
    arc = estimate.arc
    dropped = written_table(arc, "generator") or {}
    known = {**arc.craft.generator, **dropped}.get("acceleration")
    written = known.get("value", known.get("sigma")) if isinstance(known, Mapping) else known
    if arc.generator is not None or written is None:
        return
    sizes_km_s2 = np.abs(In("km/s2", 3, one_for_all=True).read(written))
    if np.isfinite(nodes.attitudes).all():
        value, sigmas_km_s2, frame = written, np.maximum(sizes_km_s2, sizes_km_s2.max() / 10), "spacecraft"
    else:
        value, sigmas_km_s2, frame = "[0, 0, 0] km/s2", np.full(3, sizes_km_s2.max()), "J2000"
    sigma = f"[{', '.join(f'{each:.2g}' for each in sigmas_km_s2)}] km/s2"
    trial: Keys = {"frame": frame, "acceleration": {"value": "[0, 0, 0] km/s2", "sigma": sigma}}
    yield Omitted(
        "generator",
        "the generators' thermal radiation",
        {"frame": frame, "acceleration": {"value": value, "sigma": sigma}},
        _accelerations(estimate, nodes, "generator", trial, "acceleration"),
        bool(dropped),
    )

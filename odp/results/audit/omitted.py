"""The forces that odp knows of and an arc lacks, each as the table that would estimate it."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from odp.arc.fields import In, Keys
from odp.arc.schema import Arc
from odp.arc.source import in_force
from odp.core.constants import NOMINAL_CD
from odp.dynamics.force import Nodes

_DRAG_M2_PER_KG, _SUNLIGHT_M2_PER_KG = 0.007, 0.01
"""Plausible areas for a spacecraft of which only the mass is known."""
_ATMOSPHERE_REACH_KM = 5000.0
"""Above this altitude, and above one radius, no known atmosphere or plume is felt."""


@dataclass(frozen=True)
class Omitted:
    key: str
    """The table's place in an arc."""
    what: str
    trial: Keys
    """The keys that estimate it about zero."""
    advice: Keys
    """The keys that a user should add."""
    paths: tuple[str, ...] = ()
    """The trial's parameters."""
    dropped: bool = False
    guessed: bool = False
    """Whether its size is only that of a rule of thumb, so that just the data can raise a doubt."""

    def arc_lines(self, arc: Arc) -> str:
        if self.dropped:
            return f"# Remove enabled = false from [{self.key}], or from the case or --set that adds it.\n"
        head = f"[{self.key}]" if written_table(arc, self.key) is None else f"# In [{self.key}]:"
        return "\n".join([head, *(f"{key} = {_toml(value)}" for key, value in self.advice.items()), ""])


def _toml(value: object) -> str:
    if isinstance(value, Mapping):
        return f"{{ {', '.join(f'{key} = {_toml(each)}' for key, each in value.items())} }}"
    return json.dumps(value)


def written_table(arc: Arc, key: str) -> Keys | None:
    """A table as the arc writes it, whether or not it is dropped."""
    table: object = arc.source.document
    for part in key.split("."):
        table = table.get(part) if isinstance(table, dict) else None
    return in_force({**table, "enabled": True}, f"{key}.") if isinstance(table, dict) else None


def omitted_drag(arc: Arc, body: str, radius_km: float, least_distance_km: float) -> Iterator[Omitted]:
    """Its area is constant, so that it needs no attitude."""
    key = f"drag.{body}"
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
            {"replace": True, "cd": {"value": 0.0, "sigma": NOMINAL_CD}, **model},
            {"cd": {"value": NOMINAL_CD, "sigma": NOMINAL_CD}, **model},
            (f"{key}.cd",),
            bool(dropped),
        )


def omitted_sunlight(arc: Arc) -> Iterator[Omitted]:
    if arc.sunlight is None:
        dropped = written_table(arc, "sunlight") or {}
        area = {**arc.craft.sunlight, **dropped}.get("area", f"{_SUNLIGHT_M2_PER_KG * arc.spacecraft.mass:.3g} m2")
        yield Omitted(
            "sunlight",
            "solar radiation pressure",
            {"replace": True, "area": area, "scale": {"value": 0.0, "sigma": 1.0}},
            {"area": area, "scale": {"value": 1.0, "sigma": 0.5}},
            ("sunlight.scale",),
            bool(dropped),
        )


def omitted_generator(arc: Arc, nodes: Nodes) -> Iterator[Omitted]:
    """Where the attitude is not known, it may act in any one direction."""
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
    yield Omitted(
        "generator",
        "the generators' thermal radiation",
        {"replace": True, "frame": frame, "acceleration": {"value": "[0, 0, 0] km/s2", "sigma": sigma}},
        {"frame": frame, "acceleration": {"value": value, "sigma": sigma}},
        ("generator.acceleration",),
        bool(dropped),
    )

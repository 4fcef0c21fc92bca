"""The catalog as one arc sees it: its system, the other bodies, and its spacecraft."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from odp.catalog.body import BodyEntry
from odp.catalog.spacecraft import ArcTable, SpacecraftEntry

ALWAYS_TABULATED = ("sun", "earth", "moon")
"""Sunlight, stations and tides need these, whether or not they attract the spacecraft."""


@dataclass(frozen=True)
class Catalog:
    planet: str
    """The centre of the arc's system, which in cruise is the Sun."""
    spacecraft: SpacecraftEntry
    entries: tuple[BodyEntry, ...] = field(repr=False)
    """The bodies of every system."""
    cameras: Mapping[str, ArcTable] = field(default_factory=dict, hash=False, repr=False)

    @cached_property
    def bodies(self) -> dict[str, BodyEntry]:
        return {entry.name: entry for entry in self.entries}

    @property
    def center(self) -> BodyEntry:
        return self.bodies[self.planet]

    @cached_property
    def moons(self) -> tuple[str, ...]:
        return tuple(entry.name for entry in self.entries if entry.planet == self.planet)

    @property
    def names(self) -> tuple[str, ...]:
        """The system's bodies."""
        return self.planet, *self.moons

    @cached_property
    def third_bodies(self) -> tuple[str, ...]:
        """All that can be one: every other system, and the Earth's Moon."""
        others = [entry.name for entry in self.entries if not entry.planet]
        return tuple(name for name in dict.fromkeys([*ALWAYS_TABULATED, *others]) if name not in self.names)

    @property
    def visitable(self) -> tuple[str, ...]:
        """In cruise, the bodies that an arc may pass. They follow the planetary ephemeris."""
        return self.third_bodies if self.planet == "sun" else ()

    @property
    def default_third_bodies(self) -> tuple[str, ...]:
        return tuple(name for name in self.third_bodies if self.bodies[self.bodies[name].system].third_body)

    @property
    def default_shadows(self) -> tuple[str, ...]:
        return self.center.shadows or tuple(name for name in (*self.names, *self.visitable) if name != "sun")

    @cached_property
    def naif_ids(self) -> dict[str, int]:
        """By name, with "barycenter" and "spacecraft". Another planet stands for its whole system."""
        ids = {name: self.bodies[name].system_id for name in self.third_bodies}
        ids |= {name: self.bodies[name].naif_id for name in (*ALWAYS_TABULATED, *self.names)}
        return ids | {"barycenter": self.center.system_id, "spacecraft": self.spacecraft.naif_id}

    def title(self, name: str) -> str:
        """A body, "barycenter" or "spacecraft", as a sentence names it."""
        if name == "barycenter":
            return f"the {self.planet.capitalize()} system's barycentre" if self.moons else self.title(self.planet)
        return self.spacecraft.name if name == "spacecraft" else body_title(name)


def body_title(name: str) -> str:
    return f"the {name.capitalize()}" if name in ALWAYS_TABULATED else name.capitalize()

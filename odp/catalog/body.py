"""What the catalog knows of the Sun, a planet or a moon."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class BodyEntry:
    """Its constants are in a text kernel, so that an arc's kernels can override them."""

    name: str
    naif_id: int
    planet: str = ""
    """The body that it orbits; none for the centre of a system."""
    constants: tuple[tuple[str, tuple[float, ...]], ...] = ()
    """Those that a user's file gives, by the item's name in a kernel: GM, RADII."""
    state_from_ephemeris: bool = False
    """Whether the planetary ephemeris gives its state where the arc does not."""
    synchronous: bool = True
    """Whether a moon keeps one face to its planet, so that its rotation model gives its mean orbit."""
    table_error_km: float = 0.0
    """How far off its state from the table in kernels/moons may be."""
    atmosphere: Mapping[str, object] | None = field(default=None, hash=False)
    """As an arc would write `drag.NAME.atmosphere`."""

    barycenter_id: int | None = None
    """This and the rest are for the centre of a system."""
    kernel: str = ""
    """The system's text kernel, in kernels/systems."""
    third_body: bool = False
    """Whether its system attracts the others by default."""
    shadows: tuple[str, ...] | None = None
    """The bodies that cast shadows by default, if not all."""
    flow_body: str = ""
    """Whose atmosphere an attitude faces by default, if not its own."""
    magnetic_field_t: float | None = None
    """On the equator, at the reference radius of its gravity field."""
    rings_km: tuple[float, ...] = ()
    """The inner and outer radii of its main rings."""

    @property
    def system(self) -> str:
        return self.planet or self.name

    @property
    def system_id(self) -> int:
        """The NAIF code of the barycentre of the system whose centre it is."""
        return self.naif_id if self.barycenter_id is None else self.barycenter_id

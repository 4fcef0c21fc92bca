"""What the catalog knows of a spacecraft."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

UNASSIGNED_NAIF_ID = -999
"""Stands in products for a spacecraft that has been given no id."""

ArcTable = Mapping[str, object]
"""A table as an arc would write it."""


def plain_name(name: str) -> str:
    """Without case, blanks or punctuation, in which files and people differ."""
    return re.sub(r"[\W_]+", "", name.casefold())


def is_no_name(name: str) -> bool:
    """Whether it is what a file has in place of a name."""
    return plain_name(name) in ("", "unknown", "spacecraft", "sc", "na", "none", "tbd")


@dataclass(frozen=True)
class SpacecraftEntry:
    """One that is not in the catalog has only its name and its id."""

    name: str
    dsn_number: int = 0
    """0 if it has none."""
    aliases: tuple[str, ...] = ()
    cospar_id: str = ""
    frame_id: int | None = None
    """Of its body in C-kernels, if that is not 1000 times its NAIF code."""
    turnaround: Mapping[str, tuple[int, int]] = field(default_factory=dict, hash=False)
    """The ratios that are not the standard's, by "uplink/downlink" band."""
    camera: str = ""
    """The name of its navigation camera."""
    area: ArcTable = field(default_factory=dict, hash=False)
    sunlight: ArcTable = field(default_factory=dict, hash=False)
    generator: ArcTable = field(default_factory=dict, hash=False)
    engines: Mapping[str, ArcTable] = field(default_factory=dict, hash=False)
    telemetry: ArcTable = field(default_factory=dict, hash=False)
    instruments: Mapping[str, ArcTable] = field(default_factory=dict, hash=False)

    @property
    def naif_id(self) -> int:
        return -self.dsn_number or UNASSIGNED_NAIF_ID

    @property
    def ck_frame_id(self) -> int:
        return self.frame_id or 1000 * self.naif_id

    def may_be_called(self, name: str) -> bool:
        """By a looser name too, as files have: `CASSINI ORBITER`, `SC-82`, `-82`."""
        words = re.findall(r"[^\W_]+", name[:200])
        runs = (" ".join(words[first : first + count]) for first in range(len(words)) for count in range(1, 5))
        number = re.fullmatch(r"(?:dsn|naif)?(?:sc|scid|spacecraft)?0*(\d{1,10})", plain_name(name))
        return (
            any(map(self.is_called, runs)) or self.is_called(name) or bool(number and int(number[1]) == self.dsn_number)
        )

    def is_called(self, name: str) -> bool:
        return plain_name(name) in {plain_name(each) for each in (self.name, self.cospar_id, *self.aliases) if each}

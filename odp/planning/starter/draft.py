"""An arc file in the making, with its comments."""

import textwrap
import tomllib
from dataclasses import dataclass, field
from pathlib import Path

from odp.arc.schema import Arc, build_arc
from odp.arc.source import source_of
from odp.core.arrays import Floats
from odp.core.epochs import format_time
from odp.core.folders import name_from
from odp.core.text import toml_value

_WIDTH = 110


@dataclass
class Draft:
    path: Path
    """Where it is to be written. The files that it names are relative to that."""
    remarks: list[str] = field(default_factory=list)
    """What its user should know. They head the file."""
    _tables: dict[str, list[str]] = field(default_factory=dict)

    def add(self, table: str, comment: str, /, **keys: object) -> None:
        """Add keys to a table, or with no name to the top level. A key whose value is None is left out."""
        rows = [f"{key} = {toml_value(value)}" for key, value in keys.items() if value is not None]
        heading = [f"[{table}]"] if table and table not in self._tables else []
        self._tables.setdefault(table, []).extend([*_commented(comment), *heading, *rows])

    def name_of(self, file: Path) -> str:
        """A relative path, unless the two share no folder but the root."""
        name, full = name_from(self.path.parent, file), file.resolve()
        return name if full.parts[1:2] == self.path.resolve().parts[1:2] else full.as_posix()

    @property
    def text(self) -> str:
        heading = [line for remark in ["Written by odp init.", *self.remarks] for line in _commented(remark)]
        return "\n\n".join(map("\n".join, [heading, *self._tables.values()])) + "\n"

    def arc(self) -> Arc:
        return build_arc(source_of(tomllib.loads(self.text), self.path))


def time_text(tdb_s: float) -> str:
    """With no more digits than it needs."""
    text = format_time(tdb_s, decimals=7).removesuffix(" TDB").rstrip("0").rstrip(".")
    return f"{text.replace('T', ' ')} TDB"


def vector_text(vector: Floats, unit: str, decimals: int) -> str:
    return f"[{', '.join(f'{number:.{decimals}f}' for number in vector)}] {unit}"


def _commented(text: str) -> list[str]:
    printable = "".join(character if character.isprintable() else " " for character in text)
    return [f"# {line}" for line in textwrap.wrap(printable, _WIDTH, break_on_hyphens=False)]

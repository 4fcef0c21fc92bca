"""Ground stations: how their names are spelled, and the built-in sites in kernels/stations."""

import math
import re
import tomllib
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

from odp.core.constants import M_PER_KM, YEAR_S
from odp.core.epochs import parse_time
from odp.core.errors import InputError
from odp.core.folders import shipped
from odp.core.text import excerpt

_NUMBERED = re.compile(r"(?:ds[sn]_?)?0*([1-9][0-9]{0,2})")
_SURVEY_EPOCH = "2003-01-01 00:00 TDB"


@dataclass(frozen=True)
class Complex:
    """A group of the DSN's antennas that share their weather."""

    number: int
    """As calibration files name it: 10 for C10."""
    dry_m: Sequence[float]
    wet_m: Sequence[float]
    """Zenith delays: a mean, and then cosine and sine terms of the Julian year from 1972."""


@dataclass(frozen=True)
class Site:
    """A place on the crust, in ITRF93, and the air above it."""

    position_km: Sequence[float]
    velocity_km_s: Sequence[float] = (0.0, 0.0, 0.0)
    epoch_tdb_s: float = 0.0
    since_tdb_s: float = -math.inf
    """When the station began to stand here."""
    accuracy_m: float = 0.0
    complex: Complex | None = None
    dry_offset_m: float = 0.0
    """What the site's height adds to its complex's dry zenith delay."""
    zenith_m: Sequence[float] | None = None
    """Its whole dry and wet zenith delay, in place of its complex's."""


@dataclass(frozen=True)
class StationCatalog:
    sites: Mapping[str, Sequence[Site]]
    """Each station's, in order of time."""
    aliases: Mapping[str, str]

    def identity(self, name: str) -> str:
        """The one name that all of a station's names share."""
        return self.aliases.get(name) or self.aliases.get(name.replace("_", ""), name)


def station_name(written: str | int) -> str:
    """`dss14` for `DSS-14`, `DSS 14` or 14. Any other name in lower case, with `_` between its words."""
    text = str(written).strip().strip("\"'").strip()
    plain = "".join(each for each in unicodedata.normalize("NFKD", text) if not unicodedata.combining(each))
    name = "_".join(re.findall(r"[^\W_]+", plain.casefold()))
    if (numbered := _NUMBERED.fullmatch(name)) and text[0] not in "-−.[":
        return f"dss{numbered[1]}"
    if not re.search(r"[^\W\d_]", name) or re.fullmatch(r"ds[sn][\d_]*", name):
        raise InputError(f"{excerpt(text)} is not a station. Write a DSN number like DSS-14, or a name like Malargue.")
    return name


def dsn_number(name: str) -> int | None:
    numbered = _NUMBERED.fullmatch(name)
    return int(numbered[1]) if numbered else None


def station_label(station: str | int) -> str:
    """As reports show it."""
    name = station_name(station)
    return f"DSS-{number}" if (number := dsn_number(name)) else name


@cache
def station_catalog() -> StationCatalog:
    files = [
        tomllib.loads(path.read_text("utf-8")) for path in sorted((shipped("kernels") / "stations").glob("*.toml"))
    ]
    complexes = {name: Complex(**table) for file in files for name, table in file.get("complexes", {}).items()}
    return StationCatalog(
        {name: [_site(row, complexes) for row in rows] for file in files for name, rows in file["stations"].items()},
        {alias: name for file in files for alias, name in file["aliases"].items()},
    )


def _site(row: Mapping[str, Any], complexes: Mapping[str, Complex]) -> Site:
    return Site(
        [each / M_PER_KM for each in row["position_m"]],
        [each / M_PER_KM / YEAR_S for each in row.get("velocity_m_yr", (0, 0, 0))],
        parse_time(row.get("epoch", _SURVEY_EPOCH)),
        parse_time(row["since"]) if "since" in row else -math.inf,
        row.get("accuracy_m", 0.0),
        complexes.get(row.get("complex", "")),
        row.get("dry_offset_m", 0.0),
        row.get("zenith_m"),
    )

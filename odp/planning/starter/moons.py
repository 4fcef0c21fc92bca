"""Where a first arc's moons come from: a kernel that holds them, or odp's own states."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from odp.catalog.system import Catalog
from odp.core.arrays import Floats
from odp.core.errors import InputError
from odp.dynamics.from_arc import built_in_states
from odp.ephemeris.spk import spk_states
from odp.planning.starter.draft import Draft, vector_text

_ALONG_THE_ORBIT = np.array([0.05, 1, 1])
"""A moon's radial error is far the least, since it would change the period."""


@dataclass(frozen=True)
class MoonSources:
    catalog: Catalog
    tdb_s: float
    kernel: Path | None = None
    centers: dict[str, str] = field(default_factory=dict)
    """The moons that the kernel holds, and what it can give each about."""

    @classmethod
    def of(cls, kernel: Path | None, catalog: Catalog, tdb_s: float) -> "MoonSources":
        centers: dict[str, str] = {}
        for moon in catalog.moons if kernel else ():
            for center in (catalog.planet, "barycenter"):
                with suppress(InputError):
                    spk_states(kernel or Path(), moon, center, tdb_s, catalog)
                    centers[moon] = center
        return cls(catalog, tdb_s, kernel, centers)

    def state(self, moon: str, tdb_s: float) -> Floats:
        assert self.kernel is not None
        return spk_states(self.kernel, moon, self.centers[moon], tdb_s, self.catalog)[0]

    def built_in_state(self, moon: str, tdb_s: float) -> Floats:
        return built_in_states(self.catalog, tdb_s)[moon]

    def add_tables(self, draft: Draft, built_in: Sequence[str], target: str, sigma_km: float | None) -> None:
        """Moons that the kernel lacks are taken from `built_in`. With a sigma, the target's state is estimated."""
        file = self.kernel and draft.name_of(self.kernel)
        sources: dict[str, dict[str, object]] = {moon: {"built_in": True} for moon in built_in}
        for moon, center in self.centers.items():
            sources[moon] = {"spk": file, "center": None if center == "barycenter" else center}
        shared = next(iter(sources.values()), {})
        is_shared = all(each == shared for each in sources.values()) and len(sources) > 1
        if is_shared and (not self.centers or len(sources) == len(self.catalog.moons)):
            draft.add("moons", "The moons are integrated too, from these states at the epoch.", **shared)
            sources = {}
        sigmas = self._sigmas(target, sigma_km) if sigma_km and target in self.catalog.moons else {}
        for moon in (moon for moon in self.catalog.moons if moon in sources or (moon == target and sigmas)):
            own = sigmas if moon == target else {}
            comment = "The target's orbit is uncertain too: radially, along its track, and across it." * bool(own)
            draft.add(f"bodies.{moon}", comment, **sources.get(moon, {}), **own)

    def _sigmas(self, moon: str, sigma_km: float) -> dict[str, object]:
        state = self.state(moon, self.tdb_s) if moon in self.centers else self.built_in_state(moon, self.tdb_s)
        rate_rad_s = np.linalg.norm(state[3:]) / np.linalg.norm(state[:3])
        return {
            "sigma_frame": "RTN",
            "position": {"sigma": vector_text(1e3 * sigma_km * _ALONG_THE_ORBIT, "m", 0)},
            "velocity": {"sigma": vector_text(1e6 * sigma_km * rate_rad_s * _ALONG_THE_ORBIT[[1, 0, 2]], "mm/s", 3)},
        }

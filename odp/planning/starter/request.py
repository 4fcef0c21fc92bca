"""What a user says of a flyby, checked; and the tables that every first arc has."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from odp.arc.schema import Arc
from odp.catalog.system import Catalog
from odp.core.epochs import format_time
from odp.core.errors import InputError
from odp.core.spelling.names import nearest, same_name
from odp.ephemeris.kernels import Kernels
from odp.planning.starter.draft import Draft, time_text

_SOME_MASS, _SOME_AREA = "2000 kg", "10 m2"
_HARMONICS_RADII = 20.0
_TOP_KM = 1000.0
"""Drag is modelled below this altitude, or below one radius if that is more."""


@dataclass(frozen=True)
class Request:
    target: str
    near_tdb_s: float
    out: Path
    spacecraft: str | None = None
    """Its name or its number."""
    mass: str | None = None
    catalogs: Sequence[Path] = ()
    kernel_paths: Sequence[Path] = ()

    def kernels(self, catalog: Catalog, *others: Path) -> Kernels:
        return Kernels.of(*self.kernel_paths, *others, catalog=catalog)

    @property
    def body(self) -> str:
        """The target, as the catalog spells it."""
        names = [name for name in self._bare_arc().catalog.bodies if name != "sun"]
        if (body := same_name(self.target, names)) is None:
            raise InputError(
                f"the target {self.target!r} is no planet or moon of the catalog. {nearest(self.target, names)}"
            )
        return body

    def catalog(self, name: str | None = None, number: int | None = None) -> Catalog:
        """For the target's system. The spacecraft is the one asked for, or else that of this name or number."""
        if self.spacecraft is not None:
            is_number = self.spacecraft.lstrip("-").isdecimal()
            name, number = (None, int(self.spacecraft)) if is_number else (self.spacecraft, None)
        keys = {"name": name or ("" if number else "Spacecraft"), "id": number}
        system = self._bare_arc().catalog.bodies[self.body].system
        return self._bare_arc({key: value for key, value in keys.items() if value}, system=system).catalog

    def _bare_arc(self, spacecraft: dict[str, object] | None = None, **keys: object) -> Arc:
        tables = {"epoch": format_time(self.near_tdb_s), "spacecraft": {"mass": _SOME_MASS, **(spacecraft or {})}}
        return Arc.from_dict({**tables, "catalogs": list(self.catalogs), **keys})

    def begin(self, catalog: Catalog, epoch_tdb_s: float, comment: str, **times: float | None) -> Draft:
        """A draft with its top-level keys."""
        draft = Draft(self.out)
        draft.add(
            "",
            f"Quantities carry units, and times carry scales. The states hold at the epoch. {comment}",
            format=1,
            name=f"{catalog.spacecraft.name} at {catalog.title(self.body)}",
            system=catalog.planet,
            catalogs=[*map(draft.name_of, self.catalogs)] or None,
            kernels=[*map(draft.name_of, self.kernel_paths)] or None,
            epoch=time_text(epoch_tdb_s),
            **{key: None if tdb_s is None else time_text(tdb_s) for key, tdb_s in times.items()},
        )
        return draft

    def add_spacecraft(self, draft: Draft, catalog: Catalog, comment: str, mass: str | None, **state: object) -> None:
        craft, mass = catalog.spacecraft, self.mass or mass
        if mass is None:
            draft.remarks.append("The mass is a placeholder. It scales only solar pressure and drag.")
        draft.add("spacecraft", comment, name=craft.name, id=craft.dsn_number or None, mass=mass or _SOME_MASS, **state)

    def add_forces(self, draft: Draft, catalog: Catalog, altitude_km: float) -> None:
        """Each is uncertain by its whole size, since the spacecraft's shape is not known."""
        kernels = self.kernels(catalog)
        radius_km = kernels.constant(self.body, "ALTITUDE_RADIUS")
        if self.body != catalog.planet and altitude_km < _HARMONICS_RADII * radius_km:
            self._add_harmonics(draft, kernels, radius_km)
        area, atmosphere = catalog.spacecraft.sunlight.get("area", _SOME_AREA), catalog.bodies[self.body].atmosphere
        draft.add(
            "sunlight",
            "Solar pressure, on a rough area. A plain value is fixed, and one with a sigma is estimated.",
            area=area,
            scale={"value": 1.0, "sigma": 1.0},
        )
        if atmosphere and altitude_km < max(radius_km, _TOP_KM):
            draft.add(
                f"drag.{self.body}",
                "Drag, on the same rough area, in the catalog's atmosphere.",
                area=area,
                cd={"value": 2.1, "sigma": 2.1},
                atmosphere=atmosphere,
            )
        comment = "Room for the small accelerations that nothing here models."
        draft.add("stochastics.unmodelled", comment, batch="8 h", sigma="5e-12 km/s2")

    def _add_harmonics(self, draft: Draft, kernels: Kernels, radius_km: float) -> None:
        """Where they are not known, each is as uncertain as it would be large in a fluid moon."""
        known, spin_rad_s = kernels.harmonics(self.body), kernels.rotation(self.body).spin_rad_s
        fluid_j2 = min(1.25 * spin_rad_s**2 * radius_km**3 / kernels.constant(self.body, "GM"), 0.1) or 0.1
        sigmas = {
            key: 0.05 * abs(known.get(key, 0.0)) or size for key, size in (("j2", fluid_j2), ("c22", 0.3 * fluid_j2))
        }
        keys = {key: {"sigma": float(f"{sigma:.1e}")} for key, sigma in sigmas.items()}
        draft.add(f"bodies.{self.body}", "The target's unnormalized harmonics.", **keys)

    def add_target(self, draft: Draft, near_tdb_s: float, window_s: float) -> None:
        draft.add(
            "targets.flyby",
            "The flyby whose B-plane is reported. The closest approach must lie within the window.",
            body=self.body,
            near=time_text(near_tdb_s),
            window=f"{window_s // 3600:.0f} h" if window_s >= 7200 else f"{max(window_s // 60, 2):.0f} min",
        )

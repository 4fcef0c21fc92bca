"""The Arc: everything that an arc file says, checked and in internal units."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field, PrivateAttr, ValidationError

from odp.arc.catalog_file import resolve
from odp.arc.checks import check_consistency
from odp.arc.fields import BadKey, BodyName, File, FileName, In, Keys, Positive, Table, Time, default, explain
from odp.arc.plausibility import check_plausible
from odp.arc.sizes import check_sizes
from odp.arc.source import FORMAT, Document, Source, in_force, plain_document, read_source, source_of
from odp.arc.tables.astrometry import Astrometry
from odp.arc.tables.bodies import Body, Forces, Integrator, Spacecraft, State
from odp.arc.tables.drag import DragTable
from odp.arc.tables.maneuver import Engines
from odp.arc.tables.occultation import Occultation
from odp.arc.tables.optical import Opnav, Positions
from odp.arc.tables.plugins import UserData, UserModelTable, plugins_used
from odp.arc.tables.prior import PriorTable
from odp.arc.tables.targets import TargetTable
from odp.arc.tables.telemetry import Telemetry
from odp.arc.tables.thrust import (
    Attitude,
    Burn,
    Generator,
    Impulse,
    ProfileTable,
    SmallForces,
    Stochastics,
    Sunlight,
    ThrustTable,
)
from odp.arc.tables.tracking import Simulation, Stations, TrackingTable
from odp.catalog.files import DEFAULT_SYSTEM
from odp.catalog.scope import reading_with
from odp.catalog.spacecraft import SpacecraftEntry
from odp.catalog.system import Catalog
from odp.core.errors import InputError
from odp.core.folders import stand_in_warning
from odp.core.spelling.names import nearest

_NOT_BUILT = "an Arc is not made by calling its class. Use Arc.from_dict, or odp.load_arc."


class Filter(Table):
    """How the fit iterates."""

    max_iterations: Annotated[int, Field(ge=1, le=1000)] = 30
    """The most iterations."""
    tolerance: Positive = 0.01
    """Converged when the next step would be shorter than this many sigmas."""
    edit_outliers: bool = True
    """Whether to reject outliers."""
    outlier_sigmas: Positive = 5.0
    """Reject a point this many sigmas out: its own, or its pass's scatter if that is larger."""
    audit: bool = True
    """Whether to find what the forces and corrections that the arc leaves out would do to its targets."""
    scan: bool = True
    """Whether to search the residuals for an unmodelled impulse or thrust, and for faults in the data."""
    repair: bool = True
    """Whether to allow for a fault that is found in the data. If not, it is a doubt."""
    scan_false_alarm: Annotated[float, In("", positive=True), Field(le=0.5)] = default("1 %")
    """The scan names an event if noise alone would give one as good no more often than this."""


class Arc(Table):
    """One encounter. Times are TDB seconds from J2000, and quantities are in km, s, kg and radians."""

    format: Literal[1]
    """The version of the file format."""
    name: str = ""
    """The arc's name in reports; the file's by default."""
    description: str = ""
    """A line for the report."""
    system: str = DEFAULT_SYSTEM
    """The planet, or `"sun"` for cruise; or a catalog file that holds one system."""
    catalogs: list[File] = default([])
    """Files that add bodies, spacecraft or cameras to the built-in catalog."""
    epoch: Time
    """When the states hold, and the trajectory begins."""
    cutoff: Time | None = None
    """Use no data received after this. It does not limit the trajectory."""
    end: Time | None = None
    """Propagate at least this far."""
    kernels: list[File] = default([])
    """SPICE kernels or meta-kernels. They override the built-in constants, planets and stations."""
    spacecraft: Spacecraft
    """The spacecraft, and its state."""
    moons: State | None = None
    """Defaults for all the system's moons: one `spk` for their states, say, or one sigma."""
    bodies: dict[BodyName, Body] = default({})
    """The planet and its moons."""
    prior: PriorTable | None = None
    """A priori values and covariance from an earlier solution or a file, and their scale."""
    forces: Forces = default({})
    """Third bodies and relativity."""
    attitude: Attitude = default({})
    """The spacecraft's attitude."""
    drag: dict[BodyName, DragTable] = default({})
    """Drag, by body."""
    impulses: dict[str, Impulse] = default({})
    """Impulsive manoeuvres."""
    burns: dict[str, Burn] = default({})
    """Finite burns."""
    thrust: dict[str, ThrustTable] = default({})
    """Constant thrust over a span."""
    profiles: dict[str, ProfileTable] = default({})
    """Thrusting from telemetry."""
    small_forces: dict[str, SmallForces] = default({})
    """Small-forces files."""
    generator: Generator | None = None
    """Thermal radiation from the radioisotope generators (RTGs)."""
    sunlight: Sunlight | None = None
    """Solar radiation pressure."""
    stochastics: dict[str, Stochastics] = default({})
    """Stochastic accelerations."""
    user_forces: dict[str, UserModelTable] = default({})
    """Forces of your own."""
    stations: Stations = default({})
    """Ground stations."""
    tracking: TrackingTable = default({})
    """Radio data."""
    opnav: Opnav | None = None
    """Images of the moons."""
    astrometry: dict[str, Astrometry] = default({})
    """Places of the moons as seen from the Earth."""
    positions: dict[str, Positions] = default({})
    """Positions from SPKs, used as data."""
    user_data: dict[str, UserData] = default({})
    """Data of your own kinds."""
    targets: dict[str, TargetTable] = default({})
    """Flybys to map to."""
    occultations: dict[str, Occultation] = default({})
    """Stellar occultations, for `odp occult`."""
    engines: Engines = default({})
    """Execution errors, for `odp maneuver`."""
    filter: Filter = default({})
    """Iteration and editing."""
    integrator: Integrator = default({})
    """Step control."""
    simulation: Simulation | None = None
    """Simulated data."""
    telemetry: Telemetry | None = None
    """Attitude-control telemetry, for `odp telemetry`."""
    cases: dict[str, Keys] = default({})
    """Named sets of overrides, by dotted path, for `odp study` and `--case`."""

    _source: Source = PrivateAttr()
    _catalog: Catalog = PrivateAttr()

    @property
    def catalog(self) -> Catalog:
        """What odp knows of the arc's system and spacecraft."""
        try:
            return self._catalog
        except AttributeError:
            raise InputError(_NOT_BUILT) from None

    @property
    def planet(self) -> str:
        return self.system

    @property
    def craft(self) -> SpacecraftEntry:
        return self.catalog.spacecraft

    @property
    def source(self) -> Source:
        try:
            return self._source
        except AttributeError:
            raise InputError(_NOT_BUILT) from None

    @classmethod
    def from_dict(cls, tables: Mapping[str, Any], folder: str | Path = ".") -> "Arc":
        """An arc from what its file would hold. Files, and any arc that it `extends`, are looked for in `folder`.

        A quantity may be an astropy Quantity, and a time an astropy Time.
        """
        if not isinstance(tables, Mapping):
            raise InputError(f"Arc.from_dict takes a dict, not {type(tables).__name__}. Read a file with odp.load_arc.")
        return build_arc(source_of({"format": FORMAT, **plain_document(tables)}, Path(folder, "(dict)")))

    def to_dict(self) -> Document:
        """What one file would hold to be this arc, with its case and overrides. Changing it leaves the arc alone."""
        return self.source.with_full_paths(self.source.document)

    @property
    def has_data(self) -> bool:
        """Whether it has anything to fit, real or simulated."""
        tables = (self.simulation, self.tracking.files, self.opnav, self.astrometry, self.positions, self.user_data)
        return any(tables) or any(each.ingress or each.egress for each in self.occultations.values())

    @property
    def title(self) -> str:
        return self.name or self.source.path.stem

    def override(self, overrides: Mapping[str, Any], origin: str = "override") -> "Arc":
        """A copy with values changed by dotted path."""
        return build_arc(self.source.overridden(overrides, origin), like=self)

    def case(self, name: str) -> "Arc":
        """The arc as one of its cases changes it."""
        if name not in self.cases:
            raise self.error("cases", f"there is no case {name!r}. {nearest(name, self.cases)}")
        return build_arc(replace(self.source.overridden(self.cases[name], f"case {name}"), case=name), like=self)

    def truth(self) -> "Arc":
        """The arc that a simulation propagates: the files as written, changed only by `[simulation]`."""
        if self.simulation is None:
            raise self.error("simulation", "the arc is not simulated. Add a [simulation] table.")
        document = {**self.source.written, "simulation": self.source.document["simulation"]}
        source = replace(self.source, document=document).overridden(self.simulation.truth, "simulation.truth")
        return build_arc(source, like=self)

    def find(self, name: str) -> Path:
        """The path of a file that the arc names."""
        try:
            return self.source.find(name, "files")
        except InputError:  # only a fault is worth the search for its key
            return self.source.find(name, next((key for key, named in self.file_names() if named == name), "files"))

    def file_warnings(self) -> list[str]:
        """Of named files for which another may be read."""
        warnings = []
        for key, name in (pair for pair in self.file_names() if pair[1] not in self.source.copies):
            folder = self.source.folder_of(name)
            if doubt := stand_in_warning(name, folder):
                warnings.append(f"{key}: {doubt}")
            elif name not in self.source.folders and os.path.isfile(name) and not self.find(name).samefile(name):  # noqa: PTH113
                warnings.append(f"{key}: {self.find(name)} is read, and not the {name} in the working folder.")
        return warnings

    def file_names(self) -> list[tuple[str, str]]:
        """(key, name) for each file that the arc names."""
        return list(_file_names(self, ""))

    def error(self, key: str, message: str) -> InputError:
        """An error that names the key, and the file that it came from."""
        return self.source.provenance.error(key, message)


def load_arc(path: str | Path, overrides: Mapping[str, Any] | None = None, *, case: str | None = None) -> Arc:
    """Read and check an arc file. `overrides` changes values by dotted path, after the case's changes."""
    source = read_source(Path(path))
    overridden = source.overridden(overrides or {}, "override")
    if case is None:
        return build_arc(overridden)
    # An override may make sense only within the case, or may be what makes the case or the arc whole.
    cases = in_force(overridden.document).get("cases")
    if not isinstance(cases, dict) or not isinstance(cases.get(case), dict):
        return build_arc(overridden).case(case)
    cased = replace(source.overridden(cases[case], f"case {case}"), case=case)
    return build_arc(cased.overridden(overrides or {}, "override"))


def require_arc(given: object, function: str) -> None:
    """For the public functions, which are easily given a path instead."""
    if not isinstance(given, Arc):
        raise InputError(f"odp.{function} takes an Arc, not {type(given).__name__}. Read one with odp.load_arc.")


def build_arc(source: Source, like: Arc | None = None, *, stored: bool = False) -> Arc:
    """The tables that the source shares with the arc `like` are not read again.

    An arc that is `stored` in a solution has been fitted, so its values and its size are not questioned.
    """
    catalog, catalog_files, changes = resolve(source)
    same = like if like and like.catalog == catalog else None
    kept = {
        key: getattr(same, key)
        for key, table in source.document.items()
        if same and isinstance(table, dict) and table is same.source.document.get(key) and key in same.model_fields_set
    }
    document = in_force({key: value for key, value in (source.document | changes).items() if key not in kept})
    simulation = source.document.get("simulation")
    if isinstance(simulation, dict) and in_force({"own": simulation}).get("own", {}).get("images"):
        document |= {} if "opnav" in source.document else {"opnav": {}}  # images are simulated to be fitted
    try:
        with reading_with(catalog):
            arc = Arc.model_validate(document | kept)
    except ValidationError as error:
        raise source.provenance.error(*explain(error)) from None
    plugins = plugins_used([*arc.user_forces.items(), *arc.user_data.items()], source.plugins)
    arc._source, arc._catalog = replace(source, catalog_files=catalog_files, plugins=plugins), catalog
    try:
        check_consistency(arc)
    except BadKey as fault:
        raise arc.error(fault.key, str(fault)) from None
    if not stored:
        check_plausible(arc)
        check_sizes(arc)
    return arc


def _file_names(value: Any, path: str) -> Iterator[tuple[str, str]]:
    if isinstance(value, FileName):
        yield path, str(value)
    elif isinstance(value, list):
        for item in value:
            yield from _file_names(item, path)
    elif isinstance(value, BaseModel | dict):
        for key, item in value.items() if isinstance(value, dict) else value:
            if isinstance(item, FileName | list | BaseModel | dict):
                yield from _file_names(item, f"{path}.{key}" if path else key)

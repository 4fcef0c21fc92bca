"""Tables for drag: the atmosphere, and the area that meets it."""

import re
from collections.abc import Sequence
from typing import Annotated, Any, Self

from pydantic import model_validator

from odp.arc.fields import (
    Angle,
    Axis,
    BadKey,
    Estimable,
    File,
    In,
    Keys,
    Length,
    OneOf,
    Positive,
    Table,
    Time,
    Triple,
    Uncertain,
    default,
)
from odp.catalog.scope import current_catalog

Density = Annotated[float, In("kg/m3", positive=True)]
Number = Annotated[float, In("")]
Size = Annotated[float, In("m", positive=True)]
Surface = Annotated[float, In("m2", positive=True)]
Point = Annotated[Triple, In("m", 3)]

# The sources of Enceladus's plume (Spitale and Porco 2007): latitude and west longitude, in degrees.
PLUME_SOURCES = {
    "I": (-81.5, 32.8),
    "II": (-79.4, 315.5),
    "III": (-81.3, 292.8),
    "IV": (-72.9, 148.7),
    "V": (-78.6, 72.3),
    "VI": (-87.1, 231.4),
    "VII": (-74.6, 29.8),
    "VIII": (-82.1, 115.5),
}
# The jets that the Cassini attitude-control team fitted at E3, in kg/m³.
JET_DENSITIES = {"IV": 0.55e-12, "VIII": 10.3e-12, "II": 8.5e-12}

_MODEL_KEYS = {
    "exponential": ("density", "altitude", "scale_height"),
    "layers": ("file", "altitudes", "densities", "scale_heights"),
    "three-species": ("n", "temperature", "temperature_step", "species_densities", "species_temperatures",
                      "species_altitudes"),
    "cones": ("coefficient", "epsilon", "far_coefficient", "far_epsilon", "far_distance", "half_angle",
              "overlap_discount", "jet_radius", "sources"),
    "jets": ("sources",),
}  # fmt: skip

_SHAPE_KEYS = {"dish": ("radius", "depth"), "cylinder": ("radius", "length"), "plate": ("area",), "sphere": ("radius",)}


def layer_fault(altitudes: Sequence[float], densities: Sequence[float], closed: bool) -> tuple[int, str] | None:
    """The first row that spoils a table of layers, and why. `closed` says that scale heights are given."""
    rising = altitudes[-1] >= altitudes[0]
    for row, density in enumerate(densities):
        if density <= 0:
            return row, "the density must be above zero. Remove the row"
        if row and (altitudes[row] - altitudes[row - 1]) * (1 if rising else -1) <= 0:
            return row, (
                f"the density table is out of order: {altitudes[row]:g} km follows {altitudes[row - 1]:g} km. "
                "Sort it by altitude, and give each altitude once"
            )
    if closed:
        return None
    if len(altitudes) < 2:
        return 0, "one row needs its scale height. Give that, or a second row"
    top, below = (len(altitudes) - 1, -2) if rising else (0, 1)
    if densities[top] >= densities[below]:
        return top, "the density must fall toward the highest row, since that slope goes on above it. Correct the row"
    return None


class PlumeSource(Table):
    """Where a cone or a jet leaves the surface. The names I to VIII have the published values as defaults."""

    latitude: Angle
    """Its planetocentric latitude."""
    west_longitude: Angle
    """Its west longitude."""
    density: Annotated[float, In("kg/m3", non_negative=True)] | None = None
    """For a jet: K, the density on its axis 252.3 km from the source."""
    width: Annotated[float, In("rad", positive=True)] = default("0.36 rad")
    """For a jet: K_θ, the angle over which the density falls by e."""


class Atmosphere(Table):
    """The density about a body."""

    model: Annotated[str, OneOf(*_MODEL_KEYS)]
    """The law. It may be left out where the other keys show it."""
    scale: Annotated[float, In("", non_negative=True)] = 1.0
    """A factor on the density."""
    north_pole: Positive = 1.0
    """The density over the north pole, as a share of the equator's. Its logarithm is quadratic in sin(latitude)."""
    south_pole: Positive = 1.0
    """The same, over the south pole."""
    top: Length | None = None
    """The altitude above which the density is zero: 8000 km for a plume, and otherwise where it is negligible."""

    density: Annotated[Estimable, Uncertain("kg/m3")] | None = None
    """Exponential: the density at `altitude`."""
    altitude: Annotated[float, In("km")] | None = None
    """Exponential: the reference altitude."""
    scale_height: Annotated[Estimable, Uncertain("km")] | None = None
    """Exponential: the scale height."""

    file: File | None = None
    """Layers: a CSV of `altitude` and `density`, and perhaps `scale_height`."""
    altitudes: Annotated[tuple[float, ...], In("km", 0)] | None = None
    """Layers: their altitudes, in order."""
    densities: Annotated[tuple[float, ...], In("kg/m3", 0)] | None = None
    """Layers: the density at each. It is exponential between them, and beyond the ends."""
    scale_heights: Annotated[tuple[float, ...], In("km", 0, positive=True)] | None = None
    """Layers: the scale height above each altitude. By default, those that join the densities."""

    n: Number = 0.0
    """Three-species: the temperature is `temperature` + n × `temperature_step`."""
    temperature: Annotated[float, In("K", positive=True)] = default("175 K")
    """Three-species: the nominal temperature. The defaults are BODY606_ATMOSPHERE of JPL's `cpck` kernels."""
    temperature_step: Annotated[float, In("K", positive=True)] = default("10 K")
    """Three-species: the rise in temperature for each unit of n."""
    species_densities: Annotated[Triple, In("kg/m3", 3, non_negative=True)] = default(
        "[6.35e-6, 5.13e-7, 7.35e-5] g/cm3"
    )
    """Three-species: each A in A exp(-B (z - C) / (T (z + R))), for nitrogen, methane and argon."""
    species_temperatures: Annotated[Triple, In("K", 3, positive=True)] = default("[11400, 8030, 15000] K")
    """Three-species: each B."""
    species_altitudes: Annotated[Triple, In("km", 3)] = default("[76, -429, 44] km")
    """Three-species: each C."""

    coefficient: Density = default("3.911e-8 kg/m3")
    """Cones: C in C (z + 20)^(ε - 2), with z the altitude in km."""
    epsilon: Number = 0.0
    """Cones: ε."""
    far_coefficient: Density | None = None
    """Cones: C when the moon is beyond `far_distance`; the same by default."""
    far_epsilon: Number | None = None
    """Cones: ε when the moon is beyond `far_distance`; the same by default."""
    far_distance: Length = default("238036 km")
    """Cones: the distance from the planet at which the second set takes over."""
    half_angle: Annotated[float, In("rad", positive=True)] = default("45 deg")
    """Cones: their half-angle."""
    overlap_discount: Annotated[float, In("", non_negative=True)] = 0.0
    """Cones: each cone after the first that holds a point adds this share less."""
    jet_radius: Annotated[float, In("km", non_negative=True)] = default("0 km")
    """Cones: the radius of a cylinder along each axis that counts as inside."""
    sources: dict[str, PlumeSource] = default({})
    """Cones and jets: the sources. By default the eight cones, or the jets IV, VIII and II."""

    @classmethod
    def gather(cls, data: Keys) -> Keys:
        shown = next((model for model, keys in _MODEL_KEYS.items() if set(keys) & set(data) - {"sources"}), None)
        data = {"model": shown, **data} if shown else dict(data)
        published = {"cones": [*PLUME_SOURCES], "jets": [*JET_DENSITIES]}.get(str(data.get("model")).lower())
        if published and isinstance(sources := data.get("sources") or {name: {} for name in published}, dict):
            data["sources"] = {name: _with_published(name, source) for name, source in sources.items()}
        return data

    @model_validator(mode="after")
    def _whole(self) -> Self:
        own = _MODEL_KEYS[self.model]
        for model, keys in _MODEL_KEYS.items():
            for key in (key for key in keys if key in self.model_fields_set and key not in own):
                raise BadKey(
                    key,
                    f"belongs to the {model} model, and this is the {self.model} one. "
                    "Remove it, or put replace = true in the table that changes the model",
                )
        for key in own if self.model == "exponential" else ():
            if getattr(self, key) is None:
                raise BadKey(key, "this key is required. Add it")
        for key, number in (("density", self.density), ("scale_height", self.scale_height)):
            if number is not None and not (number.value and number.value[0] > 0):
                raise BadKey(key, "needs a value above zero")
        if self.model == "layers":
            self._check_layers()
        for name, source in self.sources.items():
            if self.model == "jets" and source.density is None:
                raise BadKey(f"sources.{name}.density", "this jet has no published density. Give one")
        if self.temperature + self.n * self.temperature_step <= 0:
            raise BadKey("n", "makes the temperature zero or less. Raise it")
        if self.overlap_discount > 1:
            raise BadKey("overlap_discount", "must be between 0 and 1")
        return self

    def exponential(self) -> tuple[float, float, float]:
        """That law's altitude, density and scale height, as they are written."""
        assert self.density and self.density.value and self.scale_height and self.scale_height.value
        return self.altitude or 0.0, self.density.value[0], self.scale_height.value[0]

    def _check_layers(self) -> None:
        self.exactly_one("file", "altitudes")
        count = len(self.altitudes or ())
        if len(self.densities or ()) != count or len(self.scale_heights or ()) not in (0, count):
            raise ValueError("give one of densities, and of any scale_heights, for each of altitudes; or a file alone")
        if count and (fault := layer_fault(self.altitudes or (), self.densities or (), bool(self.scale_heights))):
            raise BadKey("altitudes", f"row {fault[0] + 1}: {fault[1]}")


def _with_published(name: str, source: Any) -> Any:
    if name not in PLUME_SOURCES or not isinstance(source, dict):
        return source
    latitude, longitude = PLUME_SOURCES[name]
    density = {"density": f"{JET_DENSITIES[name]} kg/m3"} if name in JET_DENSITIES else {}
    return {"latitude": f"{latitude} deg", "west_longitude": f"{longitude} deg", **density, **source}


class Component(Table):
    """One part of the spacecraft. Parts do not shade each other, and cylinders have no end caps."""

    shape: Annotated[str, OneOf(*_SHAPE_KEYS)]
    """Its shape. A dish is a paraboloid."""
    radius: Size | None = None
    """The radius of a dish, a cylinder or a sphere."""
    length: Size | None = None
    """The length of a cylinder."""
    depth: Size | None = None
    """The depth of a dish."""
    area: Surface | None = None
    """The area of a plate."""
    axis: Axis = default("+Z")
    """Its axis, or a plate's normal, in the spacecraft frame."""
    center: Point = default("[0, 0, 0] m")
    """Where its drag acts. Only torque depends on it."""

    @model_validator(mode="after")
    def _sized(self) -> Self:
        for key in ("radius", "length", "depth", "area"):
            if (getattr(self, key) is not None) != (key in _SHAPE_KEYS[self.shape]):
                raise BadKey(key, f"a {self.shape} is sized by {' and '.join(_SHAPE_KEYS[self.shape])}, and no more")
        return self


class Area(Table):
    """The area that meets the flow. For short, write `"18 m2"`, `"components"` (the catalog's) or a CSV file's name."""

    constant: Surface | None = None
    """One area for every direction."""
    center: Point = default("[0, 0, 0] m")
    """The centre of pressure, for a constant or for a table that gives none. Only torque depends on it."""
    components: dict[str, Component] | None = None
    """The spacecraft's parts."""
    file: File | None = None
    """A CSV grid of `azimuth`, `elevation` and `area`, and perhaps the centre of pressure `cp_x`, `cp_y`, `cp_z`."""

    has_short_form = True

    @model_validator(mode="before")
    @classmethod
    def _short_forms(cls, data: Any) -> Any:
        return cls.as_table(data)

    @staticmethod
    def as_table(data: Any) -> Any:
        if isinstance(data, Area) or (isinstance(data, dict) and "value" not in data):
            return data
        if str(data).strip().lower() == "components":
            craft = current_catalog().spacecraft
            if not craft.area:
                raise ValueError(
                    f'the catalog has no shape for {craft.name}. Write an area like "18 m2", or list its components'
                )
            return dict(craft.area)
        if isinstance(data, str) and re.search(r"\.[a-z]\w+$", data, re.IGNORECASE):
            return {"file": data}
        if isinstance(data, str) and not re.search(r"\d", data):
            raise ValueError(f'{data!r} is not known here. Write an area like "18 m2", "components" or "areas.csv"')
        In("m2", positive=True).read(data)  # so that a fault is laid to the key as it was written
        return {"constant": data}

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        self.exactly_one("constant", "components", "file")
        if self.components == {}:
            raise BadKey("components", 'is empty. Add a part, or write area = "components" for the catalog\'s')
        return self


class DragImpulse(Table):
    """Drag as one impulse against the velocity."""

    dv: Annotated[Estimable, Uncertain("km/s")]
    """Its size."""
    time: Time
    """When it acts: the closest approach."""


class DragTable(Table):
    """Drag in a body's atmosphere, which rotates with the body."""

    cd: Annotated[Estimable, Uncertain("")] = default(2.1)
    """The drag coefficient. Reports give it as a scale factor too, C_D / 2.1."""
    area: Area | None = None
    """The area that meets the flow."""
    atmosphere: Atmosphere | None = None
    """The density."""
    impulse: DragImpulse | None = None
    """Model the drag as one impulse. The other keys are then not used."""

    @model_validator(mode="after")
    def _has_model(self) -> Self:
        for key in ("area", "atmosphere"):
            if self.impulse is None and getattr(self, key) is None:
                raise BadKey(key, "this key is required, unless the drag is an impulse. Add it")
        return self

"""The kinds of value that an arc file holds. Units and time scales are checked here, once."""

import math
import re
from dataclasses import dataclass
from datetime import datetime
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import BaseModel, ConfigDict, GetCoreSchemaHandler, ValidationError, model_validator
from pydantic_core import core_schema

from odp.catalog.scope import current_catalog
from odp.catalog.stations import dsn_number, station_name
from odp.catalog.system import body_title
from odp.core.arrays import Floats
from odp.core.epochs import parse_time
from odp.core.errors import InputError
from odp.core.parameters import Parameter, ParameterKind
from odp.core.spelling.names import fold, nearest
from odp.core.spelling.units import example_unit, unit_size

_QUANTITY = re.compile(r"\s*(\[[^\]]*\]|[-+]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?)\s*(.*?)\s*", re.DOTALL)

Keys = dict[str, object]
"""A table as it was written, whose values are still to be checked."""


class BadKey(ValueError):
    """A fault in one key of a table."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


class Table(BaseModel):
    """A table of the arc file. Each field's docstring is its entry in the manual."""

    model_config = ConfigDict(frozen=True, validate_default=True, strict=True, defer_build=True)

    has_short_form: ClassVar[bool] = False
    """Whether a text may stand for the whole table."""

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if isinstance(data, dict):
            data = cls.gather(data)
            for key in data:
                if key not in cls.model_fields:
                    raise BadKey(key, f"unknown key. {nearest(key, cls.model_fields)}")
        return data

    @classmethod
    def gather(cls, data: Keys) -> Keys:
        """Rearrange the keys as written into the table's fields."""
        return data

    def exactly_one(self, *keys: str) -> None:
        if sum(getattr(self, key) is not None for key in keys) != 1:
            raise ValueError(f"give exactly one of {', '.join(keys)}")


class Span(Table):
    """A table that may hold only between two times."""

    start: "Time | None" = None
    """When it begins; the epoch by default."""
    end: "Time | None" = None
    """When it ends; the end of the arc by default."""

    @model_validator(mode="after")
    def _in_order(self) -> Any:
        if self.start is not None and self.end is not None and self.end <= self.start:
            raise BadKey("end", "must come after start")
        return self

    def limits_s(self, epoch_tdb_s: float = 0.0) -> tuple[float, float]:
        """Start and end in seconds from an epoch; infinite where they are left out."""
        start = -math.inf if self.start is None else self.start - epoch_tdb_s
        return start, math.inf if self.end is None else self.end - epoch_tdb_s


class Reader:
    """An annotation that reads one kind of value, and can say in the manual what it takes."""

    json_types: ClassVar[tuple[str, ...]] = ("string",)

    def read(self, written: Any) -> Any:
        return written

    def describe(self) -> str:
        return "text"

    def __get_pydantic_core_schema__(self, _: Any, __: GetCoreSchemaHandler) -> core_schema.CoreSchema:
        return core_schema.no_info_plain_validator_function(self.read)


def _split(written: Any, internal: str) -> tuple[list[float], str]:
    """The numbers of a quantity as written, and its unit."""
    unit = ""
    items = written if isinstance(written, list | tuple) else [written]
    if isinstance(written, list | tuple) and written and all(isinstance(item, str) for item in written):
        parts = [_split(item, internal) for item in written]
        unit = parts[0][1]
        return [n * unit_size(own, internal) / unit_size(unit, internal) for some, own in parts for n in some], unit
    if isinstance(written, str):
        match = _QUANTITY.fullmatch(written.replace("−", "-").replace("\xa0", " "))
        if match is None:
            raise ValueError(f'{written!r} is not a quantity. Write one like "1.5 {internal}"')
        body, unit = match.groups()
        if unit.startswith(",") or ("," in body and re.search(r";|\d\s+[-+.\d]", body)):
            raise ValueError(f"{written!r} has a comma in a number. Use a decimal point, and no thousands separator")
        items = re.split(r"\s*[,;]\s*|\s+", body.lower().replace("d", "e").strip("[], \t\n"))
    try:
        numbers = [float(item) for item in items if not isinstance(item, bool)]
    except (TypeError, ValueError, OverflowError):
        numbers = []
    if len(numbers) != len(items) or not numbers or not all(map(math.isfinite, numbers)):
        raise ValueError(
            f'{written!r} is not made of finite numbers. Write it like "1.5 {internal}" or "[1, 2, 3] {internal}"'
        )
    if internal and not unit:
        raise ValueError(f'the unit is missing. Write it in quotes, like "{written} {example_unit(internal)}"')
    return numbers, unit


@dataclass(frozen=True)
class In(Reader):
    """A fixed quantity, converted to `unit`: a float, or a tuple of `size` of them (any number for size 0)."""

    unit: str
    size: int = 1
    positive: bool = False
    non_negative: bool = False
    one_for_all: bool = False
    """Whether one number may stand for every axis."""

    def read(self, written: Any) -> Any:
        if isinstance(written, dict):
            if set(written) != {"value"}:
                raise ValueError("this is always fixed, so it takes no sigma. Write a plain value")
            written = written["value"]
        numbers, unit = _split(written, self.unit)
        if self.one_for_all and len(numbers) == 1:
            numbers *= self.size
        if self.size and len(numbers) != self.size:
            raise ValueError(f"needs {self.size} number{'s' * (self.size > 1)}, and {written!r} has {len(numbers)}")
        if (self.positive and min(numbers) <= 0) or (self.non_negative and min(numbers) < 0):
            raise ValueError(f"must be {'above zero' if self.positive else 'zero or more'}, and is {written!r}")
        converted = tuple(number * unit_size(unit, self.unit) for number in numbers)
        return converted[0] if self.size == 1 else converted

    def describe(self) -> str:
        count = {0: "numbers", 1: "number"}.get(self.size, f"{'1 or ' * self.one_for_all}{self.size} numbers")
        return f"{count} ({example_unit(self.unit)})" if self.unit else count


@dataclass(frozen=True)
class Estimable:
    """A value that is fixed, estimated or considered, in internal units."""

    value: tuple[float, ...] | None = None
    sigma: tuple[float, ...] | None = None
    consider: bool = False
    unit: str = ""
    unit_size: float = 1.0
    relative: bool = False
    """Whether the sigma is a fraction of the value's size."""

    def parameter(
        self,
        path: str,
        group: ParameterKind | str,
        default: Floats | float | None = None,
        *,
        body: str = "",
        step: float = 0.0,
    ) -> Parameter:
        """`group` is its kind, or the caption of a kind that odp does not know."""
        given = default if self.value is None else self.value
        if given is None:
            raise InputError(f"{path}: there is no default. Give a value.")
        value = np.array(given, dtype=float, ndmin=1)
        sigma = np.zeros_like(value) + (self.sigma or 0.0)
        if self.relative:
            sigma *= np.linalg.norm(value)
        kind, caption = (ParameterKind.OTHER, group) if isinstance(group, str) else (group, "")
        return Parameter(path, value, sigma, self.consider, self.unit, self.unit_size, kind, body, step, caption)


@dataclass(frozen=True)
class Uncertain(Reader):
    """An Estimable of `size` numbers in `unit`. With the unit "time", a time whose sigma is a duration."""

    unit: str
    size: int = 1

    def read(self, written: Any) -> Estimable:
        table = written if isinstance(written, dict) else {"value": written}
        for key in table:
            if key not in ("value", "sigma", "consider"):
                raise BadKey(key, f"unknown key. {nearest(key, ('value', 'sigma', 'consider'))}")
        consider = table.get("consider", False)
        if not isinstance(consider, bool) or (consider and "sigma" not in table):
            raise BadKey("consider", "must be true or false, and true needs a sigma beside it")
        internal = "s" if self.unit == "time" else self.unit
        value, sigma, unit, relative = None, None, internal, False
        if "sigma" in table:
            relative = str(table["sigma"]).rstrip().endswith("%")
            reader = In("" if relative else internal, self.size, non_negative=True, one_for_all=True)
            try:
                sigma = tuple(np.atleast_1d(reader.read(table["sigma"])).tolist())
            except ValueError as error:
                raise BadKey("sigma", str(error)) from error
            unit = internal if relative else _split(table["sigma"], internal)[1]
        if self.unit == "time":
            value, unit = (_TimeReader().read(table.get("value")),), "s"
        elif "value" in table:
            value = tuple(np.atleast_1d(In(internal, self.size).read(table["value"])).tolist())
            unit = _split(table["value"], internal)[1]
        return Estimable(value, sigma, consider, unit, unit_size(unit, internal), relative)

    def describe(self) -> str:
        return f"estimable {'time' if self.unit == 'time' else In(self.unit, self.size).describe()}"


class _TimeReader(Reader):
    def read(self, written: Any) -> float:
        if isinstance(written, datetime) and written.tzinfo is not None:
            written = written.isoformat()
        if not isinstance(written, str):
            raise ValueError('a time is text with its scale. Write it in quotes, like "2005-09-07 08:13 UTC"')
        return parse_time(written)

    def describe(self) -> str:
        return "time"


class OneOf(Reader):
    """One of a few words, in any letter case."""

    def __init__(self, *words: str, **other_names: str) -> None:
        self.words = words
        self.spellings = {fold(name): word for name, word in [*zip(words, words, strict=True), *other_names.items()]}

    def read(self, written: Any) -> str:
        word = self.spellings.get(fold(str(written)))
        if word is None:
            raise ValueError(f"{written!r} is not known here. {nearest(str(written), self.words)}")
        return word

    def describe(self) -> str:
        return ", ".join(f"`{word}`" for word in self.words)


class BodyOf(Reader):
    """A body of the arc's system, or one of some other words. `planet` stands for the system's centre."""

    def __init__(self, *words: str, planet: bool = True, **other_names: str) -> None:
        self.words, self._planet, self._other_names = words, planet, other_names

    def read(self, written: Any) -> str:
        catalog, word = current_catalog(), str(written).strip().lower()
        bodies = (*catalog.names, *catalog.visitable) if self._planet else catalog.moons
        choices = list(dict.fromkeys([*self.words, *bodies]))
        word = {"planet": catalog.planet, **self._other_names}.get(word, word)
        if word in choices:
            return word
        if "spacecraft" in choices and catalog.spacecraft.is_called(word):
            return "spacecraft"
        if word == catalog.planet:
            raise ValueError(f"{word} is no moon. {nearest('', choices)}")
        if word in catalog.bodies:
            home = catalog.bodies[word].system
            what = f"a moon of {body_title(home)}" if home != word else "the centre of another system"
            raise ValueError(
                f'{word} is {what}, and the arc has system = "{catalog.planet}". Write system = "{home}" at the top '
                f"of the file. Or else: {nearest('', choices).lower()}"
            )
        remedy = "To add a body, describe it in a file listed in `catalogs`."
        raise ValueError(f"{written!r} is not known here. {nearest(word, choices)} {remedy}")

    def describe(self) -> str:
        return ", ".join([*(f"`{word}`" for word in self.words), "a body" if self._planet else "a moon"])


class _StationReader(Reader):
    json_types = ("string", "integer")

    def read(self, written: Any) -> int | str:
        if not isinstance(written, int | str) or isinstance(written, bool):
            raise ValueError(f'{written!r} is not a station. Write a DSN number like 14, or a name like "Malargue"')
        return dsn_number(name := station_name(written)) or name

    def describe(self) -> str:
        return "station"


class _AxisReader(Reader):
    json_types = ("string", "array")

    def read(self, written: Any) -> tuple[float, ...]:
        if named := re.fullmatch(r"([-+]?)([xyz])", str(written).strip().lower()):
            return tuple(float(f"{named[1]}1") if axis == named[2] else 0.0 for axis in "xyz")
        numbers = In("", 3).read(written)
        if not any(numbers):
            raise ValueError('a direction cannot be zero. Write one like "-Z" or [0, 0, -1]')
        return tuple(number / math.hypot(*numbers) for number in numbers)

    def describe(self) -> str:
        return 'direction (`"-Z"` or 3 numbers)'


class FileName(str):
    """A file as the arc names it. `Arc.find` gives its path."""


class _FileReader(Reader):
    def read(self, written: Any) -> FileName:
        if not isinstance(written, str) or not written.strip() or "\0" in written:
            raise ValueError(f"{written!r} is not a file name. Write one in quotes")
        return FileName(written)

    def describe(self) -> str:
        return "file"


Triple = tuple[float, float, float]
Time = Annotated[float, _TimeReader()]
"""TDB seconds from J2000."""
Duration = Annotated[float, In("s", positive=True)]
Length = Annotated[float, In("km", positive=True)]
Angle = Annotated[float, In("rad")]
Positive = Annotated[float, In("", positive=True)]
Axis = Annotated[Triple, _AxisReader()]
File = Annotated[FileName, _FileReader()]
Station = Annotated[int | str, _StationReader()]
"""A DSN number, or else a name."""
Moon = Annotated[str, BodyOf(planet=False)]
BodyName = Annotated[str, BodyOf()]


def default(written: Any) -> Any:
    """A field's default, as a user would write it: it is read like any other value."""
    return written


_PLAINER = {
    "missing": "this key is required. Add it",
    "model_type": "must be a table",
    "dict_type": "must be a table",
    "list_type": "must be a list. Write it in square brackets",
    "bool_type": "must be true or false, without quotes",
}


def explain(error: ValidationError) -> tuple[str, str]:
    """The dotted path of the first fault, and what is wrong there."""
    first = error.errors()[0]
    keys = [str(key) for key in first["loc"] if key not in ("harmonics", "[key]") and not isinstance(key, int)]
    cause = first.get("ctx", {}).get("error")
    if isinstance(cause, BadKey):
        keys.append(cause.key)
    message = str(cause) if cause else _PLAINER.get(first["type"], first["msg"])
    return ".".join(keys), message if message[-1] in ".?" else f"{message}."

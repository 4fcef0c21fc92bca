"""The values of a sweep: read from a list or a range, and placed along an axis."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from odp.arc.source import parse_value
from odp.core.epochs import format_time, parse_time
from odp.core.errors import InputError
from odp.core.interop.values import plain_value
from odp.core.limits import MAX_STUDY_RUNS

TIME = "time"
"""The unit of an axis of TDB seconds."""

_PIECE = re.compile(r"""\"(?:[^"\\]|\\.)*"|'[^']*'|.""", re.DOTALL)
_RANGE = re.compile(r"\s*(lin|log):(.*)", re.DOTALL | re.IGNORECASE)
_SCALAR = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([^\d\s:,.+-].*?)?\s*")


class Setting(NamedTuple):
    path: str
    value: Any
    typed: str = ""
    """The value as it was typed, so that a run is found under the name that was asked for: 1e-3, not 0.001."""

    @property
    def name(self) -> str:
        return f"{self.path}={self.typed if self.typed and not isinstance(self.value, str) else _written(self.value)}"


class Axis(NamedTuple):
    """Where a sweep's values lie."""

    numbers: list[float]
    unit: str


def read_sweep(path: str, values: str | Iterable[Any]) -> list[Setting]:
    """From a list of values, or from text: `A,B,C`, `lin:FIRST,LAST,COUNT` or `log:FIRST,LAST,COUNT`."""
    try:
        if isinstance(values, str) and (spaced := _RANGE.fullmatch(values)):
            ends = [parse_value(item) for item in _split(spaced[2])]
            listed = [Setting(path, each) for each in _spaced(ends, spaced[1].lower() == "log")]
        elif isinstance(values, str):
            listed = [Setting(path, parse_value(item), item) for item in _split(values)]
        elif isinstance(values, Iterable):
            listed = [Setting(path, plain_value(each)) for each in values]
        else:
            raise InputError("its values must be a list. Put them in square brackets.")
        if not listed:
            raise InputError("there are no values. Write it like PATH=1,2,3")
    except InputError as error:
        raise InputError(f"sweep of {path}: {error}") from None
    return list({each.name: each for each in listed}.values())


def axis_of(values: Sequence[Any]) -> Axis | None:
    """Numbers, quantities in the first one's unit, or times. None for any other kind of value."""
    with suppress(InputError):
        if all(isinstance(value, str) for value in values):
            return Axis([parse_time(value) for value in values], TIME)
    matches = [_SCALAR.fullmatch(str(value)) for value in values]
    scalars = [(float(match[1]), match[2] or "") for match in matches if match]
    if len(scalars) < len(values) or not all(np.isfinite(number) for number, _ in scalars):
        return None
    from odp.core.spelling.units import unit_size

    try:
        return Axis([number * unit_size(unit, scalars[0][1]) for number, unit in scalars], scalars[0][1])
    except ValueError:
        return None


def _split(text: str) -> list[str]:
    """At the commas that are outside brackets, braces and quotes."""
    items, depth = [""], 0
    for piece in _PIECE.findall(text):
        depth += (piece in "[{") - (piece in "]}")
        if depth < 0:
            break
        if piece == "," and not depth:
            items.append("")
        else:
            items[-1] += piece
    if depth:
        raise InputError("its brackets do not match. Write vectors like [1, 2, 3] km,[4, 5, 6] km")
    if not all(item.strip() for item in items):
        raise InputError("a value is empty. Write it like PATH=1,2,3")
    return [item.strip() for item in items]


def _spaced(items: list[Any], logarithmic: bool) -> list[Any]:
    ends = axis_of(items[:2]) if len(items) == 3 else None
    if ends is None or type(items[2]) is not int or not 2 <= items[2] <= MAX_STUDY_RUNS:
        raise InputError(
            f"a range is two numbers, quantities or times with their scale, and a count from 2 to {MAX_STUDY_RUNS}. "
            "Write it like log:0.5,10,50"
        )
    if logarithmic and (ends.unit == TIME or min(ends.numbers) <= 0):
        raise InputError("a log: range needs two numbers above zero. Use lin: instead.")
    numbers = (np.geomspace if logarithmic else np.linspace)(ends.numbers[0], ends.numbers[1], items[2])
    if ends.unit == TIME:
        scale = "UTC" if items[0].upper().endswith(("UTC", "Z")) else "TDB"
        return [format_time(each, scale, decimals=0) for each in numbers]
    # As few figures as keep the steps, so that the runs' names are short.
    slack = 1e-2 * np.abs(np.gradient(numbers))
    rounded = [
        next(short for digits in range(1, 18) if abs((short := float(f"{number:.{digits}g}")) - number) <= room)
        for number, room in zip(numbers, slack, strict=True)
    ]
    whole = [int(each) if each.is_integer() and abs(each) < 1e15 else each for each in rounded]
    return [f"{each} {ends.unit}" if ends.unit else each for each in whole]


def _written(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, list):
        return f"[{', '.join(map(_written, value))}]"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_written(item)}" for key, item in value.items()) + "}"
    return str(value)

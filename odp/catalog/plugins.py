"""Users' own forces and measurements, which are Python functions that an arc names.

An arc file never runs code. A function is known once its module has been imported, or if ODP_PLUGINS lists its file.
"""

import hashlib
import inspect
import os
import runpy
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from odp.core.arrays import Floats
from odp.core.errors import InputError

Function = TypeVar("Function", bound=Callable[..., ArrayLike])
Unit = str | tuple[str, int]
"""Of a parameter, as the function takes it: "km/s2" for a number, ("km", 3) for a vector and "" for no unit."""

_RESERVED = ("model", "file", "sigma", "start", "end", "enabled", "replace")


@dataclass(frozen=True, eq=False)
class Plugin:
    name: str
    function: Callable[..., ArrayLike]
    parameters: Mapping[str, tuple[str, int]]
    """Each one's unit and size."""
    unit: str | None
    """Of a measurement. A force has none."""

    @cached_property
    def fingerprint(self) -> str:
        """It changes with the function's file, and with the globals that it uses if it has none, as in a notebook."""
        import cloudpickle

        file = Path(inspect.getsourcefile(self.function) or "") if inspect.isfunction(self.function) else Path()
        text = file.read_bytes() if file.is_file() else b""
        described = repr((self.parameters, self.unit)).encode()
        return hashlib.sha256(text + described + cloudpickle.dumps(self.function)).hexdigest()

    def __call__(self, surroundings: object, numbers: Floats, shape: tuple[int, ...]) -> Floats:
        """`numbers` are all the parameters', in a row."""
        sizes = [size for _, size in self.parameters.values()]
        split = np.split(numbers.copy(), np.cumsum(sizes, dtype=int))
        given = {key: own if len(own) > 1 else float(own[0]) for key, own in zip(self.parameters, split, strict=False)}
        try:
            result = np.asarray(self.function(surroundings, **given), dtype=float)
        except InputError:
            raise
        except Exception as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            where = f"{place.filename}, line {place.lineno}"
            raise InputError(f"the plug-in {self.name} failed: {where}: {type(error).__name__}: {error}") from error
        if result.shape not in (shape, shape[1:]):
            raise InputError(f"the plug-in {self.name} must return the shape {shape}, and returned {result.shape}.")
        return np.broadcast_to(result, shape)


_REGISTERED: dict[str, Plugin] = {}


def user_force(**units: Unit) -> Callable[[Function], Function]:
    """Let an arc use a function as a force, with the table `[user_forces.FUNCTION]`.

    The function takes a `Surroundings` and then the parameters that are named here, in these units. It returns
    (times, 3) accelerations in km/s², on J2000 axes. It should be smooth: give the table a `start` and an `end` to
    switch it on and off.
    """
    return _registrar(None, units)


def user_measurement(unit: str, /, **units: Unit) -> Callable[[Function], Function]:
    """Let an arc fit data with a function, with the table `[user_data.FUNCTION]`.

    The function takes a `Surroundings` at the data's times, and then the parameters that are named here, in these
    units. It returns a value in `unit` for each time. It may depend on the spacecraft and on one body.
    """
    return _registrar(unit, units)


def _registrar(unit: str | None, units: Mapping[str, Unit]) -> Callable[[Function], Function]:
    if taken := [key for key in units if key in _RESERVED]:
        raise InputError(
            f"a plug-in's parameter cannot be called {taken[0]!r}, which is a key of its table. Rename it."
        )

    def register(function: Function) -> Function:
        parameters = {key: (each, 1) if isinstance(each, str) else each for key, each in units.items()}
        _REGISTERED[function.__name__] = Plugin(function.__name__, function, parameters, unit)
        return function

    return register


def registered() -> Mapping[str, Plugin]:
    for file in filter(None, os.environ.get("ODP_PLUGINS", "").split(os.pathsep)):
        _run(Path(file).resolve())
    return _REGISTERED


@cache
def _run(path: Path) -> None:
    if not path.is_file():
        raise InputError(f"ODP_PLUGINS: {path} is no file. List Python files there.")
    try:
        runpy.run_path(str(path))
    except Exception as error:
        raise InputError(f"ODP_PLUGINS: {path} cannot be run: {type(error).__name__}: {error}") from error

"""Tables for users' own forces and measurements."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from odp.arc.fields import BadKey, Estimable, File, In, Keys, Span, Time, Uncertain, default
from odp.arc.source import Source
from odp.catalog.plugins import Plugin, registered
from odp.core.errors import Provenance
from odp.core.parameters import Parameter
from odp.core.spelling.names import nearest


class UserModelTable(Span):
    """A force of your own: a Python function that `odp.user_force` has registered."""

    model: str = ""
    """The function's name; the table's by default."""
    start: Time | None = None
    """When it begins to hold; the epoch by default."""
    end: Time | None = None
    """When it ceases to; the end of the arc by default."""
    parameters: Keys = default({})
    """Written as keys of their own: each of the function's parameters, which is estimable."""

    @classmethod
    def gather(cls, data: Keys) -> Keys:
        own = {key: value for key, value in data.items() if key in cls.model_fields and key != "parameters"}
        return own | {"parameters": {key: value for key, value in data.items() if key not in own}}

    def declared(self, path: str, plugin: Plugin, provenance: Provenance) -> list[Parameter]:
        """Their units are the function's, so they cannot be read with the rest of the arc."""
        for key in self.parameters.keys() - plugin.parameters.keys():
            raise provenance.error(f"{path}.{key}", f"unknown key. {nearest(key, plugin.parameters)}")
        parameters = []
        for key, (unit, size) in plugin.parameters.items():
            try:
                estimable = Uncertain(unit, size).read(self.parameters.get(key, {}))
            except ValueError as error:
                inner = f".{error.key}" if isinstance(error, BadKey) else ""
                raise provenance.error(f"{path}.{key}{inner}", f"{str(error).rstrip('.')}.") from None
            if estimable.value is None:
                raise provenance.error(f"{path}.{key}", f"{plugin.name} needs a value for this. Add it.")
            parameters.append(_with_short_step(estimable, f"{path}.{key}", path.partition(".")[2]))
        return parameters


def _with_short_step(estimable: Estimable, path: str, caption: str) -> Parameter:
    """A user's function need not be linear in it."""
    parameter = estimable.parameter(path, caption)
    size, sigma = float(np.abs(parameter.value).max()), float(parameter.sigma.max())
    return replace(parameter, step=max(1e-2 * min(size or sigma, sigma), 1e-7 * size))


class UserData(UserModelTable):
    """Data of your own, with a Python function that `odp.user_measurement` has registered."""

    file: File
    """A CSV of `time` and `value`, and perhaps `sigma`."""
    sigma: str | float | None = None
    """The sigma of a row that has none of its own, in a unit of the function's kind."""

    def sigma_in(self, unit: str) -> float:
        return np.nan if self.sigma is None else float(In(unit, positive=True).read(self.sigma))


def plugins_used(tables: Iterable[tuple[str, UserModelTable]], earlier: Mapping[str, Plugin]) -> dict[str, Plugin]:
    """Those that are at hand. A stored solution opens without the rest, and they are missed only when needed."""
    names = [table.model or name for name, table in tables]
    known = {**earlier, **registered()} if names else {}
    return {name: known[name] for name in names if name in known}


def plugin_named(path: str, table: UserModelTable, source: Source) -> Plugin:
    plugins, provenance = {**registered(), **source.plugins}, source.provenance
    name, is_data = table.model or path.partition(".")[2], isinstance(table, UserData)
    fitting = [key for key, each in plugins.items() if (each.unit is not None) == is_data]
    if name not in fitting:
        decorator = "odp.user_measurement" if is_data else "odp.user_force"
        raise provenance.error(
            path,
            f"no function {name!r} has been registered with {decorator}. Import its module first, or list its file "
            f"in the environment variable ODP_PLUGINS.{f' {nearest(name, fitting)}' if fitting else ''}",
        )
    return plugins[name]

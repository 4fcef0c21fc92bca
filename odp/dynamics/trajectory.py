"""A propagated trajectory: the states of the spacecraft and of every body, at any time in its span."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, get_type_hints

import numpy as np

from odp.core.arrays import Floats
from odp.core.epochs import format_time
from odp.core.errors import InputError, Provenance
from odp.core.maths.chebyshev import Piecewise
from odp.core.maths.frames import rotating_axes
from odp.dynamics.environment.attitude import AttitudeModel, orient
from odp.dynamics.environment.system import System
from odp.dynamics.force import Nodes
from odp.dynamics.initial_state import SPACECRAFT
from odp.dynamics.scene import Environment, Scene, sample

_SLACK_S = 1e-6


class Impact(NamedTuple):
    body: str
    time_s: float


@dataclass(frozen=True)
class SystemBodies:
    """What a trajectory knows of its bodies, besides their motion."""

    names: list[str]
    """The planet, and then the moons."""
    radii_km: dict[str, float]
    """The spheres from which altitude is measured."""
    ellipsoids_km: dict[str, Floats]
    left_out: list[str]
    """The moons that are not integrated."""
    provenance: Provenance

    @classmethod
    def of(cls, system: System) -> "SystemBodies":
        return cls(list(system.names), system.radii_km, system.ellipsoids_km, list(system.left_out), system.provenance)

    def index(self, name: str, key: str) -> int:
        """A body's place. `key` is the arc key that asks for it."""
        if name not in self.names:
            raise self.provenance.error(key, f"the arc has no state for {name}. Give one in [bodies.{name}].")
        return self.names.index(name)


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Names and tables alone, so that it can be stored.

    Times are TDB seconds from the epoch. States are J2000, in km and km/s.
    """

    epoch_tdb_s: float
    system: SystemBodies
    environment: Environment
    spacecraft: Piecewise
    """About the barycentre."""
    attitude_model: AttitudeModel
    impact: Impact | None = None
    """Set if the trajectory ends early, on a body."""

    @property
    def end_s(self) -> float:
        return float(self.spacecraft.knots_s[-1])

    def states(self, body: str, times_s: Floats | float, center: str = "barycenter") -> Floats:
        """(times, 6) for "spacecraft", the planet or a moon. At an impulse, the state after it."""
        times_s = self._inside(times_s)
        if center != "barycenter":
            return self.states(body, times_s) - self.states(center, times_s)
        if body == SPACECRAFT:
            return np.hstack(self.spacecraft.at(times_s))
        return np.hstack(self.environment.bodies.at(times_s, 3 * self.system.index(body, "bodies"), 3))

    def attitude(self, times_s: Floats | float) -> Floats:
        """(times, 3, 3), whose rows are the spacecraft's axes; NaN where the arc gives no attitude."""
        return self.nodes(times_s).attitudes.reshape(-1, 3, 3)

    def body_axes(self, body: str, times_s: Floats | float) -> Floats:
        """(times, 3, 3), whose rows are a body's rotating IAU axes."""
        return rotating_axes(*self.environment.rotations.at(times_s, 3 * self.system.index(body, "bodies"), 3)[0].T)

    def nodes(self, times_s: Floats | float) -> Nodes:
        """All that the forces need, at these times."""
        times_s = self._inside(times_s)
        return oriented(self.attitude_model, sample(self.environment, 0.0, times_s), self.states(SPACECRAFT, times_s))

    def to_arrays(self) -> dict[str, np.ndarray]:
        """All of it, as arrays of floats, integers or text under dotted names. Some have no axes, or an empty one."""
        system = self.system
        return {
            "epoch_tdb_s": np.array(self.epoch_tdb_s),
            "names": np.array(system.names, dtype=str),
            "radii_km": np.array([system.radii_km[name] for name in system.names]),
            "ellipsoids_km": np.array([system.ellipsoids_km[name] for name in system.names]),
            "left_out": np.array(system.left_out, dtype=str),
            "impact_body": np.array(self.impact.body if self.impact else ""),
            **dict(_leaves("environment", self.environment)),
            **dict(_leaves("spacecraft", self.spacecraft)),
            **dict(_leaves("attitude", self.attitude_model)),
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray], provenance: Provenance | None = None) -> "Trajectory":
        """The inverse of `to_arrays`. Errors name the file of `provenance`."""
        names, hit = [str(name) for name in arrays["names"]], str(arrays["impact_body"])
        system = SystemBodies(
            names,
            dict(zip(names, arrays["radii_km"].tolist(), strict=True)),
            dict(zip(names, arrays["ellipsoids_km"], strict=True)),
            [str(name) for name in arrays["left_out"]],
            provenance or Provenance(),
        )
        spacecraft = _from_leaves("spacecraft", Piecewise, arrays)
        return cls(
            float(arrays["epoch_tdb_s"]),
            system,
            _from_leaves("environment", Environment, arrays),
            spacecraft,
            _from_leaves("attitude", AttitudeModel, arrays),
            Impact(hit, float(spacecraft.knots_s[-1])) if hit else None,
        )

    def _inside(self, times_s: Floats | float) -> Floats:
        times_s = np.array(times_s, dtype=float, ndmin=1)
        outside = times_s[~((times_s >= self.spacecraft.knots_s[0] - _SLACK_S) & (times_s <= self.end_s + _SLACK_S))]
        if outside.size:
            wanted, start, end = (
                format_time(self.epoch_tdb_s + t) for t in (outside[0], self.spacecraft.knots_s[0], self.end_s)
            )
            raise InputError(
                f"{self.system.provenance.file}: the trajectory runs from {start} to {end}, and does not reach "
                f"{wanted}. Change the arc's `epoch` or `end`."
            )
        return times_s


def oriented(model: AttitudeModel, scene: Scene, states: Floats) -> Nodes:
    attitudes = np.empty((len(states), 9))
    orient(model, scene, states, attitudes)
    return Nodes(scene, states, attitudes)


def _leaves(name: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
    """The arrays and numbers of nested named tuples."""
    if hasattr(value, "_fields"):
        for field, part in zip(value._fields, value, strict=True):
            yield from _leaves(f"{name}.{field}", part)
    else:
        yield name, np.asarray(value)


def _from_leaves(name: str, kind: Any, arrays: Mapping[str, np.ndarray]) -> Any:
    if hasattr(kind, "_fields"):
        return kind(*(_from_leaves(f"{name}.{field}", hint, arrays) for field, hint in get_type_hints(kind).items()))
    # A copy is contiguous and writable, which is the type that the kernels are compiled for.
    return kind(arrays[name]) if kind in (int, float, bool) else np.array(arrays[name], order="C")

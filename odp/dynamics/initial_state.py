"""The states at the epoch: from any centre and axes to the system's barycentre, with partials."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from odp.core.arrays import Floats
from odp.core.maths.frames import ECLIPTIC_POLE, direction
from odp.core.parameters import Parameter, ParameterSet, Values, component_names
from odp.dynamics.environment.system import System

SPACECRAFT = "spacecraft"


@dataclass(frozen=True)
class Prior:
    """A priori values from outside the arc file, such as an earlier solution. They take the place of the arc's own."""

    parameters: Mapping[str, Parameter] = field(default_factory=dict)
    correlations: list[tuple[list[str], Floats]] = field(default_factory=list)
    """Column names, with the matrix of their correlations."""
    states: Mapping[str, Floats] = field(default_factory=dict)
    """By body, as its table writes a state."""

    def has_state(self, body: str) -> bool:
        return body in self.states or f"{state_path(body)}.position" in self.parameters

    def applied(self, parameter: Parameter) -> Parameter:
        """What takes the place of a parameter as the arc declares it."""
        other = self.parameters.get(parameter.path)
        return replace(other, kind=parameter.kind, body=parameter.body, step=parameter.step) if other else parameter


def state_path(body: str) -> str:
    return body if body == SPACECRAFT else f"bodies.{body}"


@dataclass(frozen=True, eq=False)
class EpochState:
    """One body's state at the epoch, in km and km/s."""

    position: Parameter
    velocity: Parameter
    center: str = "barycenter"
    from_j2000: Floats = field(default_factory=lambda: np.eye(6))
    """The 6×6 rotation to its axes."""
    correlation: tuple[list[str], Floats] | None = None
    """The names of the components that have a sigma, and their correlations."""

    def with_covariance(self, covariance: Floats) -> "EpochState":
        sigmas = np.sqrt(np.diag(covariance))
        free, names = np.flatnonzero(sigmas), component_names(self.position) + component_names(self.velocity)
        correlation = covariance[np.ix_(free, free)] / np.outer(sigmas[free], sigmas[free])
        return replace(
            self,
            position=replace(self.position, sigma=sigmas[:3]),
            velocity=replace(self.velocity, sigma=sigmas[3:]),
            correlation=([names[i] for i in free], correlation),
        )

    def j2000(self, values: Values) -> Floats:
        return self.from_j2000.T @ np.concatenate([values[self.position.path], values[self.velocity.path]])


@dataclass(frozen=True, eq=False)
class InitialStates:
    """The barycentric states x solve a linear system, in which the planet has no state of its own:

    Σ μᵢ xᵢ = 0        xₖ - x_center(k) = the state given for body k
    """

    system: System
    states: Mapping[str, EpochState]
    """The spacecraft's, and each moon's."""

    @property
    def parameters(self) -> dict[str, Parameter]:
        return {each.path: each for state in self.states.values() for each in (state.position, state.velocity)}

    @property
    def correlations(self) -> list[tuple[list[str], Floats]]:
        return [state.correlation for state in self.states.values() if state.correlation is not None]

    def with_state(self, body: str, state: EpochState) -> "InitialStates":
        return replace(self, states={**self.states, body: state})

    def barycentric(self, values: Values) -> Floats:
        """(bodies + 1, 6) J2000 states: the planet, the moons, and last the spacecraft."""
        given = [np.zeros(6), *(self.states[body].j2000(values) for body in self._rows)]
        try:
            return np.linalg.solve(self._links(values), np.array(given)).astype(float)
        except np.linalg.LinAlgError:
            planet = self.system.planet.capitalize()
            message = f"the moons' centres go in a circle. Give one about {planet}."
            raise self.system.provenance.error("bodies", message) from None

    def partials(self, values: Values, parameters: ParameterSet) -> Floats:
        """(bodies + 1, 6, columns)"""
        states, gms = self.barycentric(values), self.system.gms_km3_s2(values)
        given = np.zeros((len(states), 6, parameters.width))
        for row, body in enumerate(self.system.bodies):
            for _, column in () if self.system.heliocentric else parameters.free(body.gm.path):
                given[0, :, column] = -states[row] / gms[0]
        for row, state in enumerate((self.states[name] for name in self._rows), start=1):
            for half, parameter in enumerate((state.position, state.velocity)):
                for axis, column in parameters.free(parameter.path):
                    given[row, :, column] = state.from_j2000[3 * half + axis]
        return np.tensordot(np.linalg.inv(self._links(values)), given, axes=1)

    def writing(self, body: str) -> tuple[str, Floats]:
        """A body's centre, and the 6×6 rotation from J2000 to the axes on which its state is given."""
        return self.states[body].center, self.states[body].from_j2000

    @property
    def _rows(self) -> list[str]:
        """Whose state each row after the first gives."""
        return [*self.system.names[1:], SPACECRAFT]

    def _links(self, values: Values) -> Floats:
        """The matrix from barycentric states to given ones. Row 0 is the barycentre condition."""
        gms = self.system.gms_km3_s2(values)
        links = np.eye(len(gms) + 1)
        if not self.system.heliocentric:
            links[0, :-1] = gms / gms[0]
        for row, body in enumerate(self._rows, start=1):
            if (center := self.states[body].center) != "barycenter":
                links[row, self.system.index(center, f"{state_path(body)}.center")] = -1.0
        return links


def b_plane_pole(pole: str, system: System, body: str, tdb_s: float) -> Floats:
    if pole == "ecliptic":
        return ECLIPTIC_POLE
    return direction(*system.kernels.rotation_rad(body, np.array([tdb_s]))[0, :2])

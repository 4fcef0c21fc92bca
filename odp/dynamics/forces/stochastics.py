"""Sets of stochastic accelerations: their batches, axes and priors."""

from dataclasses import dataclass

import numpy as np

from odp.arc.schema import Arc
from odp.core.arrays import Floats
from odp.core.limits import MAX_BATCHES
from odp.dynamics.environment.system import System
from odp.dynamics.forces.maneuvers import FramedVector, ThrustSegment, fixed_time, on_axes


@dataclass(frozen=True)
class StochasticSet:
    path: str
    """Its value there is (batches, axes), in km/s²."""
    edges_s: Floats
    sigmas_km_s2: Floats
    """One for each axis."""
    labels: list[str]
    axes: FramedVector
    """The (axes, 3) unit vectors."""
    correlation: float
    """Between one batch and the next."""
    push: ThrustSegment

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.edges_s) - 1, len(self.sigmas_km_s2)

    def draw(self, random: np.random.Generator) -> Floats:
        """A sample of the process. A longer arc draws the same batches, and then more."""
        batches = random.standard_normal(self.shape)
        for batch in range(1, len(batches) if self.correlation else 0):
            batches[batch] = self.correlation * batches[batch - 1] + np.sqrt(1 - self.correlation**2) * batches[batch]
        return batches * self.sigmas_km_s2


def build_stochastics(arc: Arc, system: System, end_s: float) -> list[StochasticSet]:
    """The sets that have a batch inside the arc."""
    sets = (_build_set(arc, system, name, end_s) for name in arc.stochastics)
    return [each for each in sets if each is not None]


def _build_set(arc: Arc, system: System, name: str, end_s: float) -> StochasticSet | None:
    table, path = arc.stochastics[name], f"stochastics.{name}"
    start_s, stop_s = table.limits_s(arc.epoch)
    start_s, stop_s = 0.0 if table.start is None else start_s, min(stop_s, end_s)
    if stop_s <= max(start_s, 0.0):
        return None
    first, last = max(0.0, -start_s // table.batch), np.ceil((stop_s - start_s) / table.batch - 1e-6)
    if last - first > MAX_BATCHES:
        raise arc.error(f"{path}.batch", f"makes more than {MAX_BATCHES} batches, the limit. Lengthen it.")
    edges_s = np.clip(start_s + table.batch * np.arange(first, max(last, first + 1) + 1), 0.0, stop_s)
    edges_s[-1] = stop_s
    used = np.array(table.sigma) > 0 if table.direction is None else np.array([True, False, False])
    vectors = np.eye(3)[used] if table.direction is None else np.array([table.direction])
    labels = np.array(list("RTN" if table.frame == "RTN" else "XYZ"))[used].tolist()
    accelerations = on_axes(table, system, path, [], lambda values: values[path] @ vectors)
    return StochasticSet(
        path,
        edges_s,
        np.array(table.sigma)[used],
        labels if table.direction is None else ["axis"],
        on_axes(table, system, path, [], lambda _: vectors),
        float(np.exp(-table.batch / table.correlation_time)) if table.correlation_time else 0.0,
        ThrustSegment(path, fixed_time(f"{path}.start", arc.epoch), edges_s, accelerations),
    )

"""A delivered trajectory with all its errors: a solution's, and those of executing a designed burn."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from odp.core.arrays import Floats
from odp.core.errors import InputError
from odp.core.parameters import ParameterSet
from odp.dynamics.partials.gradient import Gradient
from odp.maneuvers.design import Maneuver
from odp.maneuvers.dispersion import execution_sqrt_covariance_km_s
from odp.maneuvers.flybys import read_summary
from odp.maneuvers.plan import find_burn
from odp.maneuvers.results import ManeuverDesign
from odp.maneuvers.trial import TrialPropagation
from odp.solutions.derived import SolutionSource, as_solution
from odp.solutions.solution import Solution, estimate_of, open_solution


@dataclass(frozen=True)
class Delivered:
    solution: Solution
    design: ManeuverDesign | None = None
    """If the solution is that of `odp maneuver`, whose covariance leaves out the designed burns' errors."""

    @property
    def burns(self) -> Sequence[str]:
        return [each.burn for each in (self.design.first, self.design.together_with) if each] if self.design else []

    @property
    def notes(self) -> list[str]:
        added = [f"The errors include those of executing {' and '.join(self.burns)}."] * bool(self.burns)
        return [*self.solution.result.notes, *added]

    def execution_errors(self, gradient: Callable[[ParameterSet], Gradient]) -> Floats:
        """(rows, 3 burns): a square root of the covariance that the designed burns give some quantities."""
        estimate = estimate_of(self.solution)
        if not self.burns:
            return np.empty((len(gradient(estimate.parameters)), 0))
        burns = [find_burn(estimate.arc, name) for name in self.burns]
        dvs_km_s = {burn: burn.written_km_s for burn in burns}
        partials = TrialPropagation(dvs_km_s, estimate.dynamics, estimate.values, estimate.trajectory).by_burns(
            gradient
        )
        return np.hstack(
            [partials[b] @ execution_sqrt_covariance_km_s(b.gates(estimate.arc, dv), dv) for b, dv in dvs_km_s.items()]
        )


def read_delivery(source: SolutionSource | Maneuver | Delivered) -> Delivered:
    """A path may also be the folder that `odp maneuver` wrote, or its design.nc or maneuver.json."""
    if isinstance(source, Delivered):
        return source
    if isinstance(source, Maneuver):
        return Delivered(source.solution, source.result)
    if isinstance(source, str | Path) and (folder := design_folder(Path(source))):
        try:
            design = ManeuverDesign.from_json(read_summary(folder / "maneuver.json"))
        except (TypeError, ValueError, AttributeError):
            raise InputError(f"{folder / 'maneuver.json'}: is not whole. Make it again with `odp maneuver`.") from None
        return Delivered(open_solution(folder / "design.nc"), design)
    return Delivered(as_solution(source))


def design_folder(path: Path) -> Path | None:
    """The folder of a design, if the path is that or one of its files."""
    if path.name in ("design.nc", "maneuver.json"):
        return path.parent
    return path if (path / "maneuver.json").is_file() else None

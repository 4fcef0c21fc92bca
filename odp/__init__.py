"""Orbit determination and flyby navigation for Cassini at Saturn.

The public API is what `__all__` names, here and in `odp.telemetry`. Every other module is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from odp.arc.schema import Arc, load_arc
    from odp.core.errors import InputError
    from odp.mapping.image_plan import predict_images
    from odp.mapping.maneuver import Maneuver, design_maneuver
    from odp.mapping.occultation import occult
    from odp.mapping.scoring import score
    from odp.mapping.solution import Solution, fit, open_solution
    from odp.report.comparison import compare
    from odp.report.overlay import plot_bplane
    from odp.report.run import write_report
    from odp.report.study import study
    from odp.studies.covariance import Covariance, covariance

__all__ = [
    "Arc",
    "Covariance",
    "InputError",
    "Maneuver",
    "Solution",
    "compare",
    "covariance",
    "design_maneuver",
    "fit",
    "load_arc",
    "occult",
    "open_solution",
    "plot_bplane",
    "predict_images",
    "score",
    "study",
    "write_report",
]

# Imported on first use, so that the command line starts quickly.
_HOMES = {
    "Arc": "odp.arc.schema",
    "Covariance": "odp.studies.covariance",
    "InputError": "odp.core.errors",
    "Maneuver": "odp.mapping.maneuver",
    "Solution": "odp.mapping.solution",
    "compare": "odp.report.comparison",
    "covariance": "odp.studies.covariance",
    "design_maneuver": "odp.mapping.maneuver",
    "fit": "odp.mapping.solution",
    "load_arc": "odp.arc.schema",
    "occult": "odp.mapping.occultation",
    "open_solution": "odp.mapping.solution",
    "plot_bplane": "odp.report.overlay",
    "write_report": "odp.report.run",
    "predict_images": "odp.mapping.image_plan",
    "score": "odp.mapping.scoring",
    "study": "odp.report.study",
}


def __getattr__(name: str) -> Any:
    if name == "telemetry":
        return import_module("odp.telemetry")
    if name not in _HOMES:
        raise AttributeError(f"module 'odp' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__

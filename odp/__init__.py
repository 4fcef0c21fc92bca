"""Orbit determination and flyby navigation at any planet.

The public API is what `__all__` names, here and in `odp.telemetry`. Every other module is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from odp.arc.json_schema import arc_schema
    from odp.arc.schema import Arc, load_arc
    from odp.catalog.plugins import user_force, user_measurement
    from odp.combination.solution import combine
    from odp.core.errors import InputError
    from odp.dynamics.surroundings import Surroundings
    from odp.fitting.checking import check
    from odp.maneuvers.design import Maneuver, design_maneuver
    from odp.maneuvers.scoring import score
    from odp.planning.arc_geometry import arc_geometry
    from odp.planning.images import predict_images
    from odp.planning.occultation import occult
    from odp.planning.pointing import pointing_errors
    from odp.planning.starter.start import init
    from odp.products.data_files import convert, inspect
    from odp.products.downloads import copy_examples, fetch
    from odp.products.simulated import simulate
    from odp.report.fit.run import run, write_report
    from odp.report.navigation.overlay import plot_bplane
    from odp.report.studies.comparison import compare
    from odp.report.studies.study import study
    from odp.solutions.pass_through import pass_through
    from odp.solutions.propagation import propagate
    from odp.solutions.solution import Solution, fit, open_solution
    from odp.studies.covariance import Covariance, covariance
    from odp.tour.delta_v import statistical_dv
    from odp.tour.summary import summarize_tour

__all__ = [
    "Arc",
    "Covariance",
    "InputError",
    "Maneuver",
    "Solution",
    "Surroundings",
    "arc_geometry",
    "arc_schema",
    "check",
    "combine",
    "compare",
    "convert",
    "copy_examples",
    "covariance",
    "design_maneuver",
    "fetch",
    "fit",
    "init",
    "inspect",
    "load_arc",
    "occult",
    "open_solution",
    "pass_through",
    "plot_bplane",
    "pointing_errors",
    "predict_images",
    "propagate",
    "run",
    "score",
    "simulate",
    "statistical_dv",
    "study",
    "summarize_tour",
    "user_force",
    "user_measurement",
    "write_report",
]

# Imported on first use, so that the command line starts quickly.
_HOMES = {
    "Arc": "odp.arc.schema",
    "Covariance": "odp.studies.covariance",
    "InputError": "odp.core.errors",
    "Maneuver": "odp.maneuvers.design",
    "Solution": "odp.solutions.solution",
    "Surroundings": "odp.dynamics.surroundings",
    "arc_geometry": "odp.planning.arc_geometry",
    "arc_schema": "odp.arc.json_schema",
    "check": "odp.fitting.checking",
    "combine": "odp.combination.solution",
    "compare": "odp.report.studies.comparison",
    "convert": "odp.products.data_files",
    "copy_examples": "odp.products.downloads",
    "covariance": "odp.studies.covariance",
    "design_maneuver": "odp.maneuvers.design",
    "fetch": "odp.products.downloads",
    "fit": "odp.solutions.solution",
    "init": "odp.planning.starter.start",
    "inspect": "odp.products.data_files",
    "load_arc": "odp.arc.schema",
    "occult": "odp.planning.occultation",
    "open_solution": "odp.solutions.solution",
    "pass_through": "odp.solutions.pass_through",
    "plot_bplane": "odp.report.navigation.overlay",
    "pointing_errors": "odp.planning.pointing",
    "predict_images": "odp.planning.images",
    "propagate": "odp.solutions.propagation",
    "run": "odp.report.fit.run",
    "score": "odp.maneuvers.scoring",
    "simulate": "odp.products.simulated",
    "statistical_dv": "odp.tour.delta_v",
    "study": "odp.report.studies.study",
    "summarize_tour": "odp.tour.summary",
    "user_force": "odp.catalog.plugins",
    "user_measurement": "odp.catalog.plugins",
    "write_report": "odp.report.fit.run",
}


def __getattr__(name: str) -> Any:
    if name == "telemetry":
        return import_module("odp.telemetry")
    if name not in _HOMES:
        raise AttributeError(f"module 'odp' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__

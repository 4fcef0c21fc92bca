"""A small simulated flyby that tests can change, and ways to check partials."""

from pathlib import Path

import numpy as np

from odp.arc.schema import build_arc
from odp.arc.source import Source
from odp.core.epochs import format_time, parse_time
from odp.dynamics.partials.sensitivity import Sensitivity
from odp.formats.ccsds.tdm_writer import tdm_text
from odp.simulation.from_arc import simulate_tracking
from odp.simulation.truth import truth_of

EPOCH = "2005-09-06 00:00 TDB"
FLYBY_S = 115982.0

# Titan and Rhea are JPL's of 2005-09-02, propagated to the epoch; the flyby is like T7.
FLYBY = {
    "format": 1,
    "epoch": EPOCH,
    "cutoff": "2005-09-09 00:00 TDB",
    "spacecraft": {
        "mass": "2770 kg",
        "position": {"sigma": "0.2 km"},
        "velocity": {"sigma": "2 mm/s"},
        "encounter": {
            "body": "titan",
            "time": "2005-09-07 08:13:02 TDB",
            "v_inf": "5.645 km/s",
            "ra": "172.32 deg",
            "dec": "-3.19 deg",
            "b_dot_t": "-327 km",
            "b_dot_r": "3908 km",
        },
    },
    "bodies": {
        "titan": {
            "position": "[-1241993.086, 152811.834, 99207.270] km",
            "velocity": "[-0.58389368, -5.37212467, 0.41336801] km/s",
        },
        "rhea": {
            "position": "[-92507.311, -516889.314, 44986.855] km",
            "velocity": "[8.31811280, -1.53987626, -0.65213961] km/s",
        },
    },
    "targets": {"flyby": {"body": "titan", "near": "2005-09-07 08:13 TDB"}},
}
SIMULATED = {
    "simulation": {"seed": 4, "stations": [14, 63, 43], "pass_length": "5 h"},
    "tracking": {"doppler": {"sigma": "0.02 mm/s"}, "range": {"sigma": "1 m", "pass_bias": {"sigma": "3 m"}}},
}
DRAG = {
    "drag.titan": {
        "cd": {"value": 2.1, "sigma": 0.5},
        "area": "18 m2",
        "atmosphere": {"density": "20.528e-10 kg/m3", "altitude": "950 km", "scale_height": "63.11 km"},
    }
}


def at(seconds):
    """A time in the flyby's arc, as an arc file writes it."""
    return format_time(parse_time(EPOCH) + seconds, decimals=6)


def flyby_arc(*changes, base=FLYBY, folder=Path()):
    """The flyby with these overrides, as if a file had them: so a simulation's truth has them too."""
    source = Source(folder / "flyby.toml", base, base)
    for change in changes:
        source = source.overridden(change, "test")
    return build_arc(Source(source.path, source.document, source.document))


def assert_partials(function, partials, parameters, values, tolerance=1e-5, sigmas=1.0):
    """Compare (rows, columns) partials with central differences, each row in the scale of its column's effects."""
    assert parameters.width
    for column, name in enumerate(parameters.names):
        step = np.eye(parameters.width)[column] * parameters.sigmas * sigmas
        change = (function(parameters.moved(values, step)) - function(parameters.moved(values, -step))) / 2
        assert np.abs(change).max() > 0, f"{name} has no effect"
        error = np.abs(partials[:, column] * step[column] - change).max() / np.abs(change).max()
        assert error < tolerance, f"{name} is off by {error:.1e}"


def dense_design(dynamics, values, parameters, trajectory, gradient):
    """Partials for the parameters, and for every stochastic number as a column of its own."""
    sensitivity = Sensitivity(dynamics, values, parameters, trajectory)
    batches = np.arange(len(sensitivity.batches.starts_s))
    constant, varying = sensitivity.design(
        gradient, sensitivity.window(0.0, np.inf, batches, np.zeros((6, 6 + len(batches))))
    )
    return constant, varying[:, 6:]


def simulated_tracking(*changes):
    """The flyby's simulated points and ramps. Its truth is the prior, so residuals there are the noise alone."""
    return simulate_tracking(truth_of(flyby_arc(SIMULATED, {"simulation.draw": False}, *changes)))


def arc_with_file(tracking, folder, *changes):
    """The flyby, reading this tracking from a TDM."""
    path = folder / f"{len(list(folder.iterdir()))}.tdm"
    path.write_text(tdm_text(tracking))
    return flyby_arc({"tracking": SIMULATED["tracking"]}, {"tracking.files": [path.name]}, *changes, folder=folder)

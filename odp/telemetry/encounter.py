"""An arc made ready for its telemetry: the flyby as the analyst knows it, and as it is in truth."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from odp.arc.schema import Arc
from odp.arc.tables.drag import Atmosphere
from odp.arc.tables.telemetry import Telemetry
from odp.core.arrays import Floats
from odp.core.epochs import format_time
from odp.core.maths.frames import unit_vectors
from odp.dynamics.model import Dynamics
from odp.dynamics.partials.gradient import CRAFT, Gradient
from odp.estimation.fit import fit_problem
from odp.fitting.building import build_problem
from odp.fitting.chain import prior_of, truth_prior_of
from odp.simulation.truth import truth_of
from odp.telemetry.figures import Figure
from odp.telemetry.models.control import is_stable
from odp.telemetry.models.geometry import FlybySamples, sample_flyby, settings_of
from odp.telemetry.models.torques import TorqueSource, modelled_torques
from odp.telemetry.safety import flow_limits, hazards, model_sigma, predictions
from odp.telemetry.signals.channels import Channels, read_channels
from odp.telemetry.signals.simulator import AttitudeSimulation, sample_telemetry, simulate_attitude

_SOUGHT = {"density": TorqueSource.FLOW, "encounter": None}
_WINDOW_SHARES = {TorqueSource.FLOW: 0.03, TorqueSource.MOON_GRAVITY: 0.002}
"""The default window is where the torque is above this share of its peak, and a third more on each side."""


@dataclass(frozen=True)
class Outlook:
    """What the simulator says of a flyby."""

    figures: dict[str, Figure]
    warnings: list[str]


class Encounter:
    """`flyby` is what the analyst knows. `actual` is the truth's with simulated telemetry, and otherwise the same."""

    def __init__(self, arc: Arc) -> None:
        self.arc, self.settings = arc, _checked(arc)
        self.simulated = self.settings.file is None
        self.sought = _SOUGHT.get(self.settings.find, TorqueSource.MOON_GRAVITY)
        self.truth = _truth(arc) if self.simulated else arc
        # Real data do not fit a changed truth. So that keeps its prior path, and the analyst must take the same.
        real_data = self.truth is arc and (arc.tracking.files or arc.positions or (arc.opnav and arc.opnav.files))
        self.path_fitted = self.settings.fit_path and bool(arc.simulation or real_data)
        self.dynamics, self.flyby = (_fitted if self.path_fitted else _prior)(_reaching(arc))
        self.actual = self.flyby
        if self.truth is not arc:
            self.actual = self._propagate_truth()
        if self.settings.window is None and self.settings.find != "nothing":
            self.settings = self.settings.model_copy(update={"window": self._expected_window_s()})
        if self.settings.body == self.flyby.planet and self.settings.find not in ("encounter", "nothing"):
            raise arc.error("telemetry.body", 'is the planet, which suits only find = "encounter". Name a moon.')
        self._check_jumps()

    @property
    def atmosphere(self) -> Atmosphere | None:
        return _atmosphere(self.arc)

    @property
    def true_atmosphere(self) -> Atmosphere | None:
        return _atmosphere(self.truth) if self.simulated else None

    @property
    def true_flyby(self) -> FlybySamples | None:
        """With its times counted from the analyst's closest approach, as those of the results are."""
        clock = self.flyby
        return (
            replace(self.actual, closest_tdb_s=clock.closest_tdb_s, times_s=clock.times_s) if self.simulated else None
        )

    @cached_property
    def torques_n_m(self) -> dict[TorqueSource, Floats]:
        """Those of the actual flyby."""
        return modelled_torques(self.actual, settings_of(self.truth))

    @cached_property
    def simulation(self) -> AttitudeSimulation:
        return self._simulate(np.zeros(3))

    @cached_property
    def outlook(self) -> Outlook:
        settings = settings_of(self.truth)
        gravity_sigma = np.hypot(settings.budget.inertia, self.actual.gradient_sigma)
        errors_n_m = [
            model_sigma(settings) * self.torques_n_m[TorqueSource.FLOW]
            + gravity_sigma * self.torques_n_m[TorqueSource.MOON_GRAVITY],
            *settings.budget.steady_torque * np.eye(3),
        ]
        figures = predictions(self.simulation, list(map(self._simulate, errors_n_m))) | flow_limits(
            self.actual, settings
        )
        warnings = hazards(self.simulation)
        if "authority_used" in figures and (used := figures["authority_used"].value) > 1 - settings.margin:
            lowest_km = figures["lowest_safe_altitude_km"].value
            warnings.append(
                f"The flow takes {used:.0%} of the controller's authority, which leaves less than the margin of "
                f"{settings.margin:.0%}. The lowest safe altitude is {lowest_km:.0f} km."
            )
        if len(self.actual.jumps_s):
            warnings.append("Where the commanded attitude jumps, the turn is not simulated.")
        return Outlook(figures, warnings)

    def channels(self, seed: int | None = None) -> Channels:
        """The telemetry, as it was read or simulated."""
        if self.settings.file is not None:
            return read_channels(self.arc.find(self.settings.file))
        sampling = self.settings.simulation
        return sample_telemetry(
            self.simulation, self.actual.closest_tdb_s, sampling, sampling.seed if seed is None else seed
        )

    def _propagate_truth(self) -> FlybySamples:
        if self.arc.simulation is None:
            return _prior(_reaching(self.truth))[1]
        tracked = truth_of(_reaching(self.arc), truth_prior_of(self.arc))
        return sample_flyby(tracked.dynamics, tracked.values, settings_of(self.truth))

    def _expected_window_s(self) -> tuple[float, float]:
        if self.sought is None:
            return float(self.flyby.times_s[0]), float(self.flyby.times_s[-1])
        sizes_n_m = np.linalg.norm(modelled_torques(self.flyby, self.settings)[self.sought], axis=1)
        start_s, end_s = self.flyby.times_s[sizes_n_m >= _WINDOW_SHARES[self.sought] * sizes_n_m.max()][[0, -1]]
        more_s = (end_s - start_s) / 3
        return float(np.floor(start_s - more_s)), float(np.ceil(end_s + more_s))

    def _simulate(self, more_n_m: Floats) -> AttitudeSimulation:
        total_n_m = np.sum(list(self.torques_n_m.values()), axis=0) + more_n_m
        return simulate_attitude(
            self.actual, settings_of(self.truth), total_n_m, self.settings.simulation.faults.values()
        )

    def _check_jumps(self) -> None:
        """Wheels would carry their momentum through a turn. On thrusters, only a turn in the window matters."""
        start_s, end_s = (self.settings.mode == "thrusters" and self.settings.window) or (-np.inf, np.inf)
        for time_s in self.actual.jumps_s[(self.actual.jumps_s >= start_s) & (self.actual.jumps_s <= end_s)]:
            raise self.arc.error(
                "attitude",
                f"jumps at {format_time(self.actual.closest_tdb_s + time_s, decimals=0)}, faster than the spacecraft "
                "can turn. Give a CK of the turn or `telemetry.slew_rate`, or keep the telemetry within one rule.",
            )


def _checked(arc: Arc) -> Telemetry:
    settings = settings_of(arc)
    if settings.start < arc.epoch:
        raise arc.error("telemetry.start", f"is before the epoch, {format_time(arc.epoch)}. Move one of them.")
    if settings.mode == "wheels" and not is_stable(settings.wheels):
        raise arc.error(
            "telemetry.wheels", "the controller is unstable. Lower `bandwidth`, or raise `filter_frequency`."
        )
    if _atmosphere(arc) is None and settings.find == "density":
        raise arc.error(
            f"drag.{settings.body}",
            "density needs the drag's `cd`, `area` and `atmosphere`, and no `impulse`. Give them.",
        )
    if _atmosphere(arc) is not None and settings.center_of_mass is None:
        raise arc.error("telemetry.center_of_mass", 'the flow\'s torque needs it. Add it, like "[0, 0, 1.4] m".')
    return settings


def _atmosphere(arc: Arc) -> Atmosphere | None:
    drag = arc.drag.get(settings_of(arc).body)
    return None if drag is None or drag.impulse is not None else drag.atmosphere


def _truth(arc: Arc) -> Arc:
    key = "telemetry.simulation.truth"
    changes = {path: value for path, value in settings_of(arc).simulation.truth.items() if path != "replace"}
    truth = arc if arc.simulation is None else arc.truth().override({"telemetry": arc.source.document["telemetry"]})
    if arc.simulation is not None and any(path.split(".")[0] != "telemetry" for path in changes):
        raise arc.error(key, "the tracking and the telemetry share one trajectory. Change it in [simulation.truth].")
    truth = truth.override(changes, key) if changes else truth
    if _atmosphere(truth) is not None:
        _checked(truth)
    return truth


def _reaching(arc: Arc) -> Arc:
    """The arc, carried at least to the end of its telemetry."""
    end = settings_of(arc).end + 1.0
    return arc if (arc.end or arc.epoch) >= end else arc.override({"end": format_time(end)})


def _prior(arc: Arc) -> tuple[Dynamics, FlybySamples]:
    dynamics = Dynamics(arc, None, prior_of(arc))
    return dynamics, sample_flyby(dynamics, dynamics.prior_values(), settings_of(arc))


def _fitted(arc: Arc) -> tuple[Dynamics, FlybySamples]:
    """A kilometre of altitude can be over 1 % of the density, and a prior path can be out by many."""
    problem, body = build_problem(arc), settings_of(arc).body
    estimate = fit_problem(problem).estimate
    if not estimate.converged:
        raise arc.error(
            "telemetry.fit_path",
            "the arc's fit does not converge. See why with `odp run`, or set this to false for the prior path.",
        )
    flyby = sample_flyby(problem.dynamics, estimate.values, settings_of(arc))
    upward = np.append(unit_vectors(flyby.positions_km)[np.abs(flyby.times_s).argmin()], np.zeros(3))[None]
    moon, closest_s = problem.dynamics.system.index(body, "telemetry.body"), flyby.closest_tdb_s - arc.epoch
    altitude = estimate.map(Gradient.relative(CRAFT, moon, closest_s, upward, estimate.parameters.width))
    # The fitted C_D has taken up the error of the arc's density, which is what the telemetry is to find.
    air = flyby.air and flyby.air._replace(cd=float(problem.prior_values()[f"drag.{body}.cd"][0]))
    # A fit to an SPK knows nothing of that SPK's own error.
    sigma_km = np.hypot(altitude.sigmas(estimate.sqrt_covariance)[0], flyby.altitude_sigma_km * bool(arc.positions))
    return problem.dynamics, replace(flyby, air=air, altitude_sigma_km=float(sigma_km))

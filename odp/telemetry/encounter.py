"""An arc made ready for its telemetry: the flyby as the analyst knows it, and as it is flown."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from odp.arc.flow import Atmosphere
from odp.arc.schema import Arc
from odp.arc.telemetry import Telemetry
from odp.core.arrays import Floats
from odp.core.epochs import format_time
from odp.telemetry.channels import Channels, read_channels
from odp.telemetry.control import is_stable
from odp.telemetry.figures import Figure
from odp.telemetry.geometry import sample_flyby, settings_of, through_telemetry
from odp.telemetry.safety import flow_limits, hazards, model_sigma, predictions
from odp.telemetry.simulator import Flight, sample_telemetry, simulate_flight
from odp.telemetry.torques import modelled_torques


@dataclass(frozen=True)
class Prediction:
    """What the simulator says of a flyby."""

    flight: Flight
    figures: dict[str, Figure]
    warnings: list[str]


class Encounter:
    """With real telemetry, `flown` is the arc's own flyby. With simulated telemetry it is the truth's."""

    def __init__(self, arc: Arc) -> None:
        self.arc, self.settings = arc, _checked(arc)
        self.simulated = self.settings.file is None
        self.truth = _truth(arc) if self.simulated else arc
        dynamics = through_telemetry(self.truth)
        self.flown = self.flyby = sample_flyby(dynamics)
        if self.truth is not arc:
            # The path is taken as known, since tracking gives it far better than these methods need.
            known = through_telemetry(arc)
            body, values = self.settings.body, known.prior_values()
            air = known.drag.airs.get(body)
            air = air and air._replace(cd=float(values[f"drag.{body}.cd"][0]))
            self.flyby = replace(self.flown, air=air, gm_km3_s2=float(values[f"bodies.{body}.gm"][0]))
        self._check_jumps()

    @property
    def atmosphere(self) -> Atmosphere | None:
        return _atmosphere(self.arc)

    @property
    def true_atmosphere(self) -> Atmosphere | None:
        return _atmosphere(self.truth) if self.simulated else None

    @cached_property
    def torques_n_m(self) -> dict[str, Floats]:
        """Those that are flown."""
        return modelled_torques(self.flown, settings_of(self.truth))

    @cached_property
    def flight(self) -> Flight:
        return self._fly({})

    @cached_property
    def prediction(self) -> Prediction:
        settings = settings_of(self.truth)
        stronger = self._fly({"flow": model_sigma(settings), "moon's gravity": settings.budget.inertia})
        figures = predictions(self.flight, stronger) | flow_limits(self.flown, settings)
        warnings = hazards(self.flight)
        if "authority_used" in figures and (used := figures["authority_used"].value) > 1 - settings.margin:
            lowest_km = figures["lowest_safe_altitude_km"].value
            warnings.append(
                f"The flow takes {used:.0%} of the controller's authority, which leaves less than the margin of "
                f"{settings.margin:.0%}. The lowest safe altitude is {lowest_km:.0f} km."
            )
        if len(self.flown.jumps_s):
            warnings.append("Where the commanded attitude jumps, the turn is not simulated.")
        return Prediction(self.flight, figures, warnings)

    def channels(self, seed: int | None = None) -> Channels:
        """The telemetry, as it was read or simulated."""
        if self.settings.file is not None:
            return read_channels(self.arc.find(self.settings.file))
        sampling = self.settings.simulation
        return sample_telemetry(
            self.flight, self.flown.closest_tdb_s, sampling, sampling.seed if seed is None else seed
        )

    def _fly(self, shares_more: dict[str, float]) -> Flight:
        total_n_m = np.sum([each * (1 + shares_more.get(name, 0.0)) for name, each in self.torques_n_m.items()], axis=0)
        return simulate_flight(self.flown, settings_of(self.truth), total_n_m)

    def _check_jumps(self) -> None:
        """Wheels would carry their momentum through a turn. On thrusters, only a turn in the window matters."""
        start_s, end_s = (self.settings.mode == "thrusters" and self.settings.window) or (-np.inf, np.inf)
        for time_s in self.flown.jumps_s[(self.flown.jumps_s >= start_s) & (self.flown.jumps_s <= end_s)]:
            raise self.arc.error(
                "attitude",
                f"jumps at {format_time(self.flown.closest_tdb_s + time_s, decimals=0)}, faster than the spacecraft "
                "can turn. Give a CK of the turn, or keep telemetry's `start` and `end` within one rule.",
            )


def _checked(arc: Arc) -> Telemetry:
    settings = settings_of(arc)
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
    changes = settings_of(arc).simulation.truth
    truth = arc if arc.simulation is None else arc.truth().override({"telemetry": arc.source.document["telemetry"]})
    truth = truth.override(changes, "telemetry.simulation.truth") if changes else truth
    if _atmosphere(truth) is not None:
        _checked(truth)
    return truth

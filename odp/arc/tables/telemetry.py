"""Tables for attitude-control telemetry: the spacecraft as a rigid body, its controllers, and what to find."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from odp.arc.fields import (
    Axis,
    BadKey,
    BodyName,
    Duration,
    File,
    In,
    Keys,
    OneOf,
    Positive,
    Table,
    Time,
    Triple,
    default,
)
from odp.arc.source import merge
from odp.catalog.files import built_in
from odp.catalog.scope import current_catalog

MAX_SPAN_S = 86400.0
FASTEST_TURN_RAD_S = 0.03
"""An attitude that moves faster has jumped from one rule to another. It is twice what thrusters commonly reach."""
METHODS = {"wheels": ("control-error", "hankel", "momentum", "matching"), "thrusters": ("thrusters", "leak-detector")}
"""The methods that each control mode allows."""
THRUSTER_NAMES = ("z1", "z2", "z3", "z4", "y1", "y2", "y3", "y4")

Share = Annotated[float, In("", non_negative=True)]
Rate = Annotated[float, In("rad/s", positive=True)]
Arm = Annotated[float, In("m", positive=True)]
Tilt = Annotated[float, In("rad", positive=True)]
Torque = Annotated[float, In("N m", non_negative=True)]
Lag = Annotated[float, In("s", non_negative=True)]
_HARDWARE = {
    "wheels": ("inertias", "axes", "max_speed", "max_torque", "bandwidth", "damping"),
    "thrusters": ("thrust", "arm_x", "arm_y"),
}
"""By mode, the keys whose defaults hold for the default spacecraft alone."""


class Wheels(Table):
    """Three reaction wheels, and the proportional-derivative controller that drives them."""

    inertias: Annotated[Triple, In("kg m2", 3, positive=True, one_for_all=True)] = default(
        "[0.16138, 0.15947, 0.16138] kg m2"
    )
    """Each wheel's inertia about its axis."""
    axes: list[Axis] = default([[0, 2**0.5, 1], [-(1.5**0.5), -(0.5**0.5), 1], [1.5**0.5, -(0.5**0.5), 1]])
    """Their axes: by default at right angles, and equally inclined to Z."""
    speeds: Annotated[Triple, In("rad/s", 3, one_for_all=True)] = default("900 rpm")
    """Their speeds at the start of a simulation."""
    max_speed: Rate = default("2000 rpm")
    """The speed that a wheel cannot pass."""
    low_speed: Rate = default("300 rpm")
    """Below this speed a wheel's bearings are poorly oiled."""
    low_speed_time: Duration = default("20 min")
    """Warn if a wheel spends longer than this below `low_speed`."""
    max_torque: Annotated[float, In("N m", positive=True)] = default("0.16 N m")
    """The most torque from one wheel."""
    bandwidth: Annotated[float, In("Hz", positive=True)] = default("0.0299 Hz")
    """The controller's natural frequency."""
    damping: Positive = 0.4138
    """Its damping ratio."""
    filter_frequency: Rate = default("2.34048 rad/s")
    """The natural frequency of each of the low-pass filter's two sections."""
    filter_damping: Positive = 0.4
    """Their damping ratio."""
    friction: Torque = default("0 N m")
    """The part of each wheel's constant friction that its drive does not make up for."""
    viscous_friction: Annotated[float, In("N m s/rad", non_negative=True)] = default("0 N m s/rad")
    """The same for the friction that grows with speed."""

    @model_validator(mode="after")
    def _can_control(self) -> Self:
        if len(self.axes) != 3 or abs(np.linalg.det(self.axes)) < 0.01:
            raise BadKey("axes", "must be three directions that do not lie in one plane")
        if self.filter_frequency > 8 or self.filter_damping > 1:
            raise BadKey("filter_frequency", "the 8 Hz loop allows at most 8 rad/s, with a damping of at most 1")
        return self


class Thrusters(Table):
    """Four thrusters that thrust along -Z from (±arm_x, ±arm_y), and two couples that turn about Z."""

    thrust: Annotated[float, In("N", positive=True)] = default("0.75 N")
    """The thrust of each."""
    arm_x: Arm = default("1.26 m")
    """Their distance along X from the centre of mass: the arm about Y and Z."""
    arm_y: Arm = default("1.58 m")
    """Their distance along Y: the arm about X."""
    deadband: Annotated[Triple, In("rad", 3, positive=True, one_for_all=True)] = default("2 mrad")
    """The error on each axis at which they start to fire."""
    rate_gain: Duration = default("4 s")
    """The time by which the error's rate is multiplied, and added to the error."""
    min_pulse: Duration = default("15 ms")
    """The shortest firing."""
    rise_time: Lag = default("0 ms")
    """The time constant with which thrust builds up, in the simulator."""
    fall_time: Lag = default("0 ms")
    """That with which it dies away."""
    leak_detector_lag: Lag = default("2 s")
    """The time constant with which the `leak_torque` channels follow the outside torque."""


class BudgetTable(Table):
    """Errors that the telemetry cannot show, each one sigma."""

    torque: Share = default("5 %")
    """The scale of the measured torque of a flow."""
    cd: Share = default("4.8 %")
    """The drag coefficient."""
    area: Share = default("1 %")
    """The area."""
    arm: Share = default("3.3 %")
    """The distance from the centre of mass to the line of the drag."""
    speed: Share = default("0 %")
    """The speed relative to the atmosphere."""
    inertia: Share = default("1 %")
    """The scale of the inertia against the wheels', for GM and distance."""
    thrust: Share = default("5 %")
    """The scale of the thrusting profile."""
    altitude: Annotated[float, In("km", non_negative=True)] = default("0.2 km")
    """The trajectory's altitude. One that is fitted to tracking has the fit's sigma instead."""
    steady_torque: Annotated[float, In("N m", non_negative=True)] = default("2 uN m")
    """The steady torque about each axis. A fit of GM or position finds its own."""


class FaultTable(Table):
    """A fault of one wheel, thruster or gyro, in simulated telemetry. Give one of its five kinds."""

    unit: Annotated[str, OneOf("1", "2", "3", *THRUSTER_NAMES, "x", "y", "z")]
    """The wheel, the thruster, or the gyro's axis."""
    start: Annotated[float, In("s")]
    """When it begins, from closest approach."""
    duration: Duration | None = None
    """How long it lasts. By default it never ends."""
    drag: Torque | None = None
    """A spike in a wheel's friction."""
    tachometer_error: Annotated[float, In("")] | None = None
    """The share by which a wheel's speed is reported too high."""
    thrust_loss: Share | None = None
    """The share of its thrust that a thruster loses."""
    leak: Share | None = None
    """The share of its thrust that a thruster gives while it is shut."""
    gyro_bias: Annotated[float, In("rad/s")] | None = None
    """A rate that is reported too high. The controller does not see it."""

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        units = {
            "drag": "123",
            "tachometer_error": "123",
            "thrust_loss": THRUSTER_NAMES,
            "leak": THRUSTER_NAMES,
            "gyro_bias": "xyz",
        }
        kinds = [kind for kind in units if getattr(self, kind) is not None]
        if len(kinds) != 1:
            raise BadKey("unit", f"needs just one of {', '.join(units)}")
        if self.unit not in units[kinds[0]]:
            raise BadKey("unit", f"must be one of {', '.join(units[kinds[0]])} for {kinds[0]}")
        if max(self.thrust_loss or 0, self.leak or 0) > 1:
            raise BadKey(kinds[0], "must be at most 100 %")
        return self


class TelemetrySimulation(Table):
    """How simulated telemetry is made. Each channel gets white noise, and is then rounded."""

    seed: Annotated[int, Field(ge=0)] = 1
    """The seed of the noise and of the sampling."""
    truth: Keys = default({})
    """How the truth differs from the arc: overrides, written like a case. Simulated tracking brings its own truth."""
    interval: Duration = default("4 s")
    """The mean time between samples."""
    jitter: Share = default("25 %")
    """How far a sample may come early or late, as a share of the interval."""
    attitude_noise: Annotated[float, In("rad", non_negative=True)] = default("3 urad")
    """The noise on attitude errors."""
    attitude_step: Tilt = default("1 urad")
    """Their rounding."""
    rate_noise: Annotated[float, In("rad/s", non_negative=True)] = default("0.3 urad/s")
    """The noise on rates."""
    rate_step: Rate = default("0.1 urad/s")
    """Their rounding."""
    wheel_noise: Annotated[float, In("rad/s", non_negative=True)] = default("0.1 rpm")
    """The noise on wheel speeds."""
    wheel_step: Rate = default("0.05 rpm")
    """Their rounding."""
    on_time_step: Duration = default("1 ms")
    """The rounding of thruster on-times."""
    leak_detector_noise: Annotated[float, In("N m", positive=True)] | None = None
    """The noise on the leak detector's torque. Without it, that channel is not simulated."""
    faults: dict[str, FaultTable] = default({})
    """Faults of the truth, which the analysis is not told of."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.jitter > 0.45:
            raise BadKey("jitter", "must be at most 45 %, so that the samples stay in order")
        if self.interval < 0.125:
            raise BadKey("interval", "must be at least 0.125 s, the controller's own step")
        return self


class Telemetry(Table):
    """Attitude-control telemetry through one flyby. Only `odp telemetry` reads this table."""

    body: BodyName
    """The moon that is passed. In a search for an encounter it may be the planet, and times then count from `start`."""
    start: Time
    """The start of the telemetry."""
    end: Time
    """Its end."""
    file: File | None = None
    """The telemetry, as CSV. Without it, telemetry is simulated."""
    mode: Annotated[str, OneOf(*METHODS)] = "wheels"
    """What holds the attitude."""
    find: Annotated[str, OneOf("density", "gm", "position", "encounter", "nothing")] = "density"
    """What to find from the torque. GM and position cannot both be had. `encounter` searches for a body that the
    arc lacks. With `nothing`, only predict.
    """
    encounter_speed: Annotated[float, In("km/s", positive=True)] | None = None
    """The speed past an unknown body. With it, the search gives that body's distance and GM."""
    window: Annotated[tuple[float, float], In("s", 2)] | None = None
    """The times to analyse, from closest approach, like `"[-60, 200] s"`. By default, where the torque is expected."""
    fit_path: bool = True
    """If the arc has tracking, images or positions, use the trajectory fitted to them, and not the a priori one."""
    methods: list[Annotated[str, OneOf(*METHODS["wheels"], *METHODS["thrusters"])]] = default([])
    """How to get the torque. By default, every method that the mode and the channels allow."""
    smoothers: list[Annotated[str, OneOf("polynomial", "filter")]] = default(["polynomial", "filter"])
    """How to smooth."""
    order: Annotated[int, Field(ge=2, le=100)] | None = None
    """The polynomial's order. By default it is chosen from the data."""
    cutoff: Annotated[float, In("Hz", positive=True)] | None = None
    """The zero-phase filter's cut-off. By default it is chosen from the data."""
    fits: list[Annotated[str, OneOf("exponential", "three-species", "cones", "jets")]] = default([])
    """The density models to fit."""
    jet_widths: Annotated[str, OneOf("shared", "each")] = "shared"
    """Whether the `jets` fit has one width for all its sources, or one for each."""
    slew_rate: Annotated[float, In("rad/s", positive=True)] | None = None
    """Where the attitude jumps from one rule to the next, turn smoothly instead, at no more than this rate."""
    slew_acceleration: Annotated[float, In("rad/s2", positive=True)] = default("0.01 mrad/s2")
    """The most that such a turn may speed up or slow down."""
    inertia: Annotated[tuple[float, ...], In("kg m2", 9)]
    """The inertia matrix, row by row, with the wheels held still. By default the catalog's."""
    center_of_mass: Annotated[Triple, In("m", 3)] | None = None
    """The centre of mass, from the same origin as the centre of pressure. The flow's torque needs it."""
    magnetic_moment: Annotated[Triple, In("A m2", 3)] = default("[0, 0, 0] A m2")
    """The spacecraft's magnetic moment."""
    magnetic_field: Annotated[float, In("T", non_negative=True)] | None = None
    """The field, which points south. By default the catalog's for the planet, falling with the cube of distance."""
    steady_torque: Annotated[Triple, In("N m", 3)] = default("[0, 0, 0] N m")
    """The torque of solar pressure and of the RTGs' radiation."""
    pointing_limit: Tilt = default("20 mrad")
    """Control counts as lost when the error, beyond any deadband, passes this."""
    margin: Share = default("25 %")
    """The share of the controller's authority to keep in hand at the lowest safe altitude."""
    wheels: Wheels = default({})
    """The wheels."""
    thrusters: Thrusters = default({})
    """The thrusters."""
    budget: BudgetTable = default({})
    """The error budget."""
    simulation: TelemetrySimulation = default({})
    """Simulated telemetry."""

    @classmethod
    def gather(cls, data: Keys) -> Keys:
        return merge(dict(current_catalog().spacecraft.telemetry), data)

    @model_validator(mode="after")
    def _own_hardware(self) -> Self:
        catalog, given = current_catalog(), getattr(self, self.mode).model_fields_set
        name = catalog.spacecraft.name
        if name != built_in().spacecraft.name and (lacking := [k for k in _HARDWARE[self.mode] if k not in given]):
            raise BadKey(self.mode, f"the catalog does not know those of {name}. Give {', '.join(lacking)}")
        if any(self.magnetic_moment) and self.magnetic_field is None and catalog.center.magnetic_field_t is None:
            raise BadKey("magnetic_field", f"the catalog has none for {catalog.title(catalog.planet)}. Give it")
        return self

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        inertia = np.reshape(self.inertia, (3, 3))
        if not np.allclose(inertia, inertia.T) or np.linalg.eigvalsh(inertia).min() <= 0:
            raise BadKey("inertia", "must be symmetric, with principal moments above zero. Check its nine numbers")
        if not 10 <= self.end - self.start <= MAX_SPAN_S:
            raise BadKey("end", "must be between ten seconds and a day after start")
        if self.window and self.window[1] <= self.window[0]:
            raise BadKey("window", "must give the earlier time first")
        for method in (method for method in self.methods if method not in METHODS[self.mode]):
            raise BadKey(
                "methods", f"{method} cannot work on {self.mode}. Change `mode`, or use {METHODS[self.mode][0]}"
            )
        if not self.smoothers:
            raise BadKey("smoothers", "is empty. Name polynomial, filter or both")
        if self.fits and self.find != "density":
            raise BadKey("fits", 'are fits to a density. Remove them, or set find = "density"')
        if self.jet_widths == "each" and "jets" not in self.fits:
            raise BadKey("jet_widths", 'is for the jets\' fit. Add "jets" to `fits`')
        if self.encounter_speed is not None and self.find != "encounter":
            raise BadKey("encounter_speed", 'is for a search. Remove it, or set find = "encounter"')
        if self.find == "encounter" and (self.mode != "wheels" or set(self.methods) - {"momentum"}):
            raise BadKey("find", "an encounter is sought in the wheels' momentum. Remove `mode` and `methods`")
        if self.slew_rate is not None and self.slew_rate > FASTEST_TURN_RAD_S / 2:
            raise BadKey("slew_rate", f"must be at most {1e3 * FASTEST_TURN_RAD_S / 2:g} mrad/s")
        if self.file is not None and self.simulation.faults:
            raise BadKey("file", "holds telemetry, so no faults can be injected. Remove one of them")
        if self.margin >= 1:
            raise BadKey("margin", "must be below 100 %")
        return self

"""The grounds on which a fit is trusted or not: doubts, repairs, and how much rests on each pass."""

from dataclasses import dataclass

from odp.core.records import Record, optional

NOT_CONVERGED = "not_converged"
GROSS_MISFIT = "gross_misfit"
"""The kind of doubt that makes a command fail: residuals far beyond the noise of the data."""


@dataclass(frozen=True, kw_only=True)
class Doubt(Record):
    """A reason not to believe a result."""

    kind: str
    """Such as "not_converged", "gross_misfit", "misfit", "unmodelled_event" or "omitted_force"."""
    message: str
    """What was found, in words."""
    target: str | None = optional()
    """The target that it bears on most."""
    effect_sigmas: float | None = optional()
    """How far that target may be off, in its own sigmas."""
    station: str | None = optional()
    """The station that it concerns."""
    start: str | None = optional()
    """The first time that it concerns."""
    end: str | None = optional()
    """The last time that it concerns."""
    arc_lines: str | None = optional()
    """TOML to add to the arc, which would settle it."""


@dataclass(frozen=True, kw_only=True)
class Repair(Record):
    """A fault in the data that the fit has dealt with. It leaves the result trusted."""

    kind: str
    """Such as "time_tags" or "doppler_bias"."""
    message: str
    """What was found, in words."""
    station: str | None = optional()
    """The station that it concerns."""
    start: str | None = optional()
    """The first time that it concerns."""
    end: str | None = optional()
    """The last time that it concerns."""
    target: str | None = optional()
    """The target that it moved most."""
    effect_sigmas: float | None = optional()
    """How far it moved that target, in its sigmas."""
    effect_km: float | None = optional()
    """The same, in the B-plane."""
    arc_lines: str | None = optional()
    """TOML that would do the same by hand."""


@dataclass(frozen=True, kw_only=True)
class PassInfluence(Record):
    """What leaving out one pass would do to one target."""

    target: str
    """The target's name."""
    station: str
    """The station that it concerns."""
    start: str
    """The first time that it concerns."""
    end: str
    """The last time that it concerns."""
    points: int
    """How many the pass has."""
    b_dot_t_km: float
    """With `b_dot_r_km` and `time_s`, how far the target would move."""
    b_dot_r_km: float
    """The move in B·R."""
    time_s: float
    """The move in time."""
    shift_sigmas: float
    """The length of that move, in the sigmas that the target has with all the data."""
    widening: float
    """The greatest factor by which a sigma of the target would grow."""

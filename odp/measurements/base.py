"""What every kind of data gives the filter."""

import copy
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple, Protocol, Self

import numpy as np

from odp.core.arrays import Floats, Ints
from odp.core.parameters import Parameter, ParameterSet, Values
from odp.dynamics.partials.gradient import Gradient
from odp.dynamics.trajectory import Trajectory


class Evaluation(NamedTuple):
    residuals: Floats
    """Observed less computed, in the data's unit."""
    gradient: Gradient
    """Of the computed values."""


class FaultKind(StrEnum):
    """What can be wrong with data that are flagged as valid."""

    DOPPLER_BIAS = "doppler_bias"
    DOPPLER_DRIFT = "doppler_drift"
    RANGE_BIAS = "range_bias"
    MEDIA = "media"
    TIME_TAGS = "time_tags"
    CLOCK = "clock"
    """The times of the uplink's ramps are as late as the tags."""
    NOISY_PASS = "noisy_pass"
    BAD_PASS = "bad_pass"
    BAD_IMAGE = "bad_image"


class Measurements(ABC):
    """Data of one kind. Each array has a row for each number; the components of one point follow each other."""

    kind: str
    """Its key among a summary's residuals."""
    unit: str
    components: Sequence[str] = ("",)
    times_s: Floats
    """TDB seconds from the epoch."""
    sources: Ints
    """Indices into `source_names`: a station, or a body."""
    source_names: Sequence[str]
    passes: Ints
    """Rows with one number here are weighted and edited together."""
    sigmas: Floats
    weight_factor: float | None = None
    """If set, `sigmas` is only a first guess, and each pass gets this times its own RMS."""
    editable = True
    """Whether outliers may be rejected."""
    vector_rms = False
    """Whether the RMS is of a point's length, rather than of its components."""
    bias_kind: FaultKind | None = None
    """What an offset of one pass is called. Only tracking has one, and all kinds of it number their passes alike."""
    worst_noise: float | None = None
    """The most that a working link scatters from point to point."""
    parameters: Sequence[Parameter] = ()
    observed: Floats

    def __len__(self) -> int:
        return len(self.times_s)

    @abstractmethod
    def evaluate(self, trajectory: Trajectory, values: Values, parameters: ParameterSet) -> Evaluation: ...

    def observed_per_unit(self) -> Floats | float:
        """How much `observed` changes for one unit of residual."""
        return 1.0

    def may_have_wrapped(self, residuals: Floats) -> bool:
        """Whether residuals this large could be wrong by whole turns of a code."""
        return False

    def smooth_series(self) -> Ints:
        """For each row, a number that it shares with the others of one link, along which partials are smooth; or -1."""
        return np.full(len(self), -1)

    def fault_partials(self, trajectory: Trajectory, values: Values, residuals: Floats) -> dict[FaultKind, Floats]:
        """Of the computed values: for each second that the time tags are late, and each metre of zenith delay."""
        return {}

    def retimed(self, tags_s: Floats, ramps_s: Floats) -> Self:
        """A copy for time tags, and times of the uplink's ramps, that are late by so much."""
        return self

    def shifted(self, amounts: Floats) -> Self:
        """A copy whose residuals are larger by these amounts. That is how data are simulated."""
        other = copy.copy(self)
        other.observed = self.observed + amounts * self.observed_per_unit()
        return other

    def with_sigmas(self, sigmas: Floats) -> Self:
        other = copy.copy(self)
        other.sigmas, other.weight_factor = np.asarray(sigmas, dtype=float), None
        return other


class SkipReason(StrEnum):
    """Why a point that was read is not fitted. The value is its key in a summary, with a name in place of {}."""

    OTHER_SPACECRAFT = "of another spacecraft"
    UNUSED_BAND = "in a band that is not used"
    BEFORE_EPOCH = "before the epoch"
    AFTER_CUTOFF = "after the cut-off"
    SWITCHED_OFF = "of a type that is switched off"
    EDITED = "in the edit {}"
    DELETED = "deleted by a media file"
    REPEATED = "repeated in another band or file"
    COMPRESSION_REMAINDER = "left over from compression"
    SENT_BEFORE_EPOCH = "sent before the epoch"
    OUTSIDE_EPHEMERIS = "outside the planets' ephemeris"
    NO_RAMP = "without an uplink ramp"
    OUTSIDE_UPLINKS = "sent outside tracking.uplinks"
    RAMPED_RECEIVER = "Doppler against a ramped receiver"
    LOW_ELEVATION = "below the elevation mask"
    NEAR_SUN = "too near the Sun"
    OUTSIDE_TRAJECTORY = "outside the given trajectory"
    IMAGE_BEFORE_EPOCH = "images before the epoch"
    IMAGE_AFTER_CUTOFF = "images after the cut-off"
    IMAGE_EDITED = "images edited out"
    IMAGE_REPEATED = "image rows given again later"
    IMAGE_OF_ABSENT_MOON = "images of {}, which has no state"


@dataclass
class EditLog:
    """What was left out of the fit, and what the user should know about the rest."""

    skipped: Counter[str] = field(default_factory=Counter)
    """By `SkipReason`, or by the words of the reader that could not use them."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    """Of input that may not have been taken as it was meant."""

    def skip(self, counts: Mapping[str, int]) -> None:
        self.skipped += Counter({str(reason): count for reason, count in counts.items()})

    @property
    def cut_off_any(self) -> bool:
        """Whether any data lie after the cut-off."""
        return any(self.skipped[reason] for reason in (SkipReason.AFTER_CUTOFF, SkipReason.IMAGE_AFTER_CUTOFF))


class MeasurementSource(Protocol):
    """Data that have been read. To choose among them takes a first trajectory, which must reach `end_s`."""

    @property
    def end_s(self) -> float | None: ...

    def measurements(self, trajectory: Trajectory) -> list[Measurements]: ...

"""Doppler and range: residuals and partials, in one-way mm/s and one-way m.

Reference: Moyer (2003), section 13. ρ is the round trip on the stations' clocks, with the delays of the media and
of the stations' electronics.
"""

import copy
from abc import abstractmethod
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from scipy import sparse

from odp.catalog.stations import station_label
from odp.core.arrays import Floats, Ints, Records
from odp.core.constants import LIGHT_KM_S, M_PER_KM, MM_PER_KM
from odp.core.epochs import tdb_minus_tt_s
from odp.core.parameters import Parameter, ParameterSet, Values
from odp.dynamics.partials.gradient import CRAFT, Gradient
from odp.dynamics.trajectory import Trajectory
from odp.measurements.base import EditLog, Evaluation, FaultKind, Measurements
from odp.measurements.radio.corrections import CorrectionTerm, PathParameters, PathTerms, bias_terms, zenith_terms
from odp.measurements.radio.ground import PART_POINTS, Ground, is_ramped
from odp.measurements.radio.light_time import Links, RoundTrips
from odp.measurements.radio.media import leg_delays
from odp.measurements.radio.selection import Passes

_DRIFT_S = 10.0
"""How far a transmission time may move past its ramps' ends as the fit iterates."""
_TAG_STEP_S = 0.05
"""For the partials of time tags. A shorter one would show the rounding of a Doppler count."""
_SAFE_SHARE = 0.1
"""Of the range code's length."""


@dataclass(frozen=True)
class Oscillator:
    """The spacecraft's own frequency standard, and the masses whose potential slows it."""

    bias: Parameter
    """Hz, at the epoch."""
    drift: Parameter
    """Hz/s."""
    system_gms_km3_s2: Floats
    """Of the planet and its moons, in the trajectory's order."""
    third_bodies: Sequence[tuple[int, float]]
    """Where each starts among the components of the planet table, and its GM."""


@dataclass(frozen=True)
class ObservableModel:
    """How one kind of radio data is weighted and corrected."""

    sigma: float | None = None
    """In km or km/s. Without it, each pass's is `weight_factor` times its own RMS."""
    weight_factor: float = 1.0
    pass_bias: Parameter | None = None
    """Each pass gets a copy, with its name added to the path."""
    station_bias: Parameter | None = None
    """Each receiving station gets a copy."""
    path: PathParameters = field(default_factory=PathParameters)
    km_per_one_way: float = 1.0
    """2 if data in km or km/s are of the round trip."""
    oscillator: Oscillator | None = None
    """For one-way Doppler."""


class Radio(Measurements):
    """What Doppler and range share. The path's delays hardly depend on the trajectory, so they are found once."""

    per_km: float
    """The unit, for each km or km/s."""
    plasma_sign: float
    first_guess: float
    leg_count = 2
    _ramp_leads_s: Floats | float = 0.0
    """How far the times of the ramps are ahead of those of the links."""

    def __init__(
        self,
        kind: str,
        model: ObservableModel,
        ground: Ground,
        points: Records,
        passes: Passes,
        trajectory: Trajectory,
        log: EditLog,
    ) -> None:
        self.kind, self._model, self._ground, self.points = kind, model, ground, points
        self._links, self._ramped = ground.links(points), is_ramped(points)
        self.times_s = self._links.times_s + tdb_minus_tt_s(ground.epoch_tdb_s + self._links.times_s)
        self.observed = points["value"].copy()
        self.sources, self.source_names = self._links.receivers, list(map(station_label, ground.network.names))
        self.passes = passes.holding(points)
        self.sigmas = np.full(len(points), model.sigma * self.per_km if model.sigma else self.first_guess)
        self.weight_factor = None if model.sigma else model.weight_factor

        self._is_two_way = (self._links.receivers == self._links.transmitters) & (self.leg_count == 2)
        self._delays_s = np.repeat((points["uplink_delay_s"] + points["downlink_delay_s"])[:, None], 2, axis=1)
        self._usual_hz = np.empty((len(points), 2))
        self.per_zenith_m = np.empty(len(points))
        self.per_corona: Floats | None = None
        """Near the Sun, the change for each electron per cm³ of the corona's r⁻² term, if the model has none."""
        self._terms = self._survey_paths(trajectory, passes, log)
        self._terms += [term._replace(partials=term.partials * self.per_km) for term in self._biases(passes)]
        self.parameters = [
            *{each.parameter.path: each.parameter for each in self._terms}.values(),
            *self._own_parameters(),
        ]

    def _survey_paths(self, trajectory: Trajectory, passes: Passes, log: EditLog) -> list[CorrectionTerm]:
        """Fill in the delays along each path, and give the terms of the parameters that lengthen it."""
        ground, model, terms, uncalibrated = self._ground, self._model.path, list[CorrectionTerm](), Counter[str]()
        if not model.corona and self._part(slice(None, None, len(self) // 500 + 1))._path(trajectory).nears_sun():
            self.per_corona = np.empty(len(self))
        round_trips_s, wet_factors = np.empty(len(self)), np.empty((self.leg_count, len(self), 2))
        for rows, part in self._parts():
            path, places = part._path(trajectory), np.arange(rows.start, rows.start + len(part))
            bands, sines = part.points["downlink_band"], [leg.sines for leg in path.legs]
            media = [leg_delays(ground.media, ground.network, leg, self.kind, bands) for leg in path.legs]
            self._usual_hz[rows] = part._sent_hz(path.trips)[:, :2]
            self._delays_s[rows] += sum(each.troposphere_s + self.plasma_sign * each.ionosphere_s for each in media)
            self._delays_s[rows] += ground.distant_masses.delays_s(trajectory, path.trips.bounces_s, sines)
            for name, down in media[0].uncalibrated.items():
                uncalibrated[name] += int(np.count_nonzero(down | media[-1].uncalibrated[name]))
            round_trips_s[rows], wet_factors[:, rows] = path.trips.round_trips_s, [each.wet_factors for each in media]
            at_receiver = wet_factors[0, rows] + wet_factors[-1, rows] * self._is_two_way[rows, None]
            self.per_zenith_m[rows] = self._from_ends(at_receiver[..., None], places)[:, 0] / LIGHT_KM_S / M_PER_KM
            if self.per_corona is not None:
                delays_s = self.plasma_sign * path.corona_delays_s(2)[..., None]
                self.per_corona[rows] = self._from_ends(delays_s, places)[:, 0]
            for term in (*path.ephemeris(), *path.station_positions(), *path.corona(self.plasma_sign)):
                terms.append(term._replace(rows=places[term.rows]))
        for name, count in (+uncalibrated).items():
            log.notes.append(f"{count} {self.kind} points have a leg with no {name} calibration in the media files.")
        terms += zenith_terms(model.zenith_delay, passes, self.points, round_trips_s, wet_factors)
        return [term._replace(partials=self._from_ends(term.partials, term.rows)) for term in terms]

    def _path(self, trajectory: Trajectory) -> PathTerms:
        ground, trips = self._ground, self._ground.solve_light_time(trajectory, self._links)
        legs = ground.legs(self.points, self._links, trips, self._sent_hz(trips)[:, 0])[: self.leg_count]
        return PathTerms(self._model.path, ground.network, trajectory.environment.planets, trips, legs)

    def _parts(self) -> Iterator[tuple[slice, Self]]:
        """The points, a few thousand at a time, so that what is made on the way stays in the cache."""
        for first in range(0, len(self), PART_POINTS):
            yield (rows := slice(first, first + PART_POINTS)), self._part(rows)

    def _part(self, rows: slice) -> Self:
        """A view with what the light time and the comparison need."""
        part = copy.copy(self)
        part._links = Links._make(np.ascontiguousarray(column[rows]) for column in self._links)
        for name in ("points", "times_s", "observed", "_ramped", "_delays_s"):
            setattr(part, name, getattr(self, name)[rows])
        part._ramp_leads_s = np.broadcast_to(self._ramp_leads_s, len(self))[rows]
        return part

    def smooth_series(self) -> Ints:
        links = self.passes * (len(self.source_names) + 1) + self._links.transmitters + 1
        return np.where(self._links.counts_s > 0, links, -1)

    def fault_partials(self, trajectory: Trajectory, values: Values, residuals: Floats) -> dict[FaultKind, Floats]:
        def by_lateness(ramps_s: float) -> Floats:
            late = self.retimed(np.full(len(self), _TAG_STEP_S), np.full(len(self), ramps_s))
            return (
                np.nan_to_num(residuals - late.evaluate(trajectory, values, ParameterSet(())).residuals) / _TAG_STEP_S
            )

        by_tags = by_lateness(0.0)
        is_swept = self._is_two_way.any() and self._ground.ramps.rates_hz_s.any()
        by_clock = by_lateness(_TAG_STEP_S) if is_swept else by_tags
        return {FaultKind.TIME_TAGS: by_tags, FaultKind.CLOCK: by_clock, FaultKind.MEDIA: self.per_zenith_m}

    def retimed(self, tags_s: Floats, ramps_s: Floats) -> Self:
        """The ramps of three-way data are another station's, and keep their times."""
        other = copy.copy(self)
        other._links = self._links._replace(times_s=self._links.times_s - tags_s)
        other._ramp_leads_s = self._ramp_leads_s + ramps_s * self._is_two_way
        return other

    def _corrected(
        self,
        residuals: Floats,
        terms: Sequence[CorrectionTerm],
        bounces_s: Floats,
        weights: Floats,
        values: Values,
        parameters: ParameterSet,
    ) -> Evaluation:
        """With the linear terms taken from the residuals. `weights` are the partials for the spacecraft's state."""
        rows, columns, entries = [np.empty(0, np.int64)], [np.empty(0, np.int64)], [np.empty(0)]
        for term in terms:
            residuals[term.rows] -= term.partials @ values[term.parameter.path]
            for component, column in parameters.free(term.parameter.path):
                rows.append(term.rows)
                columns.append(np.full(len(term.rows), column))
                entries.append(term.partials[:, component])
        places = np.concatenate(rows), np.concatenate(columns)
        direct = sparse.csr_array((np.concatenate(entries), places), shape=(len(self), parameters.width))
        return Evaluation(residuals, Gradient(np.full((len(self), 2), CRAFT), bounces_s, weights, direct))

    def _sent_hz(self, trips: RoundTrips) -> Floats:
        links = self._links._replace(times_s=self._links.times_s + self._ramp_leads_s)
        sent_hz = self._ground.uplink_hz(self.points, links, *self._with_delays_s(trips), _DRIFT_S)
        return np.where(self._ramped[:, None], sent_hz, 1.0)

    def _with_delays_s(self, trips: RoundTrips) -> tuple[Floats, Floats]:
        return trips.round_trips_s + self._delays_s[:, 0], trips.changes_s + np.diff(self._delays_s)[:, 0]

    def _biases(self, passes: Passes) -> Iterator[CorrectionTerm]:
        yield from bias_terms(self._model.pass_bias, self.passes, passes.name)
        yield from bias_terms(self._model.station_bias, self.sources, self._ground.network.names.__getitem__)

    def _own_parameters(self) -> list[Parameter]:
        return []

    @abstractmethod
    def _from_ends(self, delays_s: Floats, rows: Ints) -> Floats:
        """The change in the computed values that (rows, 2, n) delays at the counts' ends make."""


class Coherent(Radio):
    """Data whose downlink is the uplink, turned around."""

    def evaluate(self, trajectory: Trajectory, values: Values, parameters: ParameterSet) -> Evaluation:
        residuals, bounces_s, weights = np.empty(len(self)), np.empty((len(self), 2)), np.zeros((len(self), 2, 6))
        for rows, part in self._parts():
            trips = self._ground.solve_light_time(trajectory, part._links, with_directions=False)
            residuals[rows], factors = part._compare(trips, part._sent_hz(trips))
            bounces_s[rows], weights[rows, :, :3] = trips.bounces_s, trips.gradients_s_km * factors[:, :, None]
        return self._corrected(residuals, self._terms, bounces_s, weights, values, parameters)

    @abstractmethod
    def _compare(self, trips: RoundTrips, sent_hz: Floats) -> tuple[Floats, Floats]:
        """Residuals, and the (points, 2) partials of the computed values for the round trip at each end."""


class Doppler(Coherent):
    """The received frequency is M f̄ (1 - Δρ / Tc), with f̄ the mean of what was sent for the count."""

    unit, per_km, plasma_sign, first_guess = "mm/s", MM_PER_KM, -1.0, 0.1
    bias_kind, worst_noise = FaultKind.DOPPLER_BIAS, 10.0

    def _compare(self, trips: RoundTrips, sent_hz: Floats) -> tuple[Floats, Floats]:
        returned_hz = np.where(self._ramped, self.points["turnaround"], 1.0) * sent_hz[:, 0]
        shortfall = (returned_hz - self.points["reference_hz"] - self.observed) / returned_hz
        observed_km_s = np.where(self._ramped, shortfall * LIGHT_KM_S / 2, self.observed / self._model.km_per_one_way)
        per_s = LIGHT_KM_S / 2 * MM_PER_KM / self._links.counts_s
        factors = per_s[:, None] * sent_hz[:, 1:] / sent_hz[:, :1] * [-1.0, 1.0]
        return observed_km_s * MM_PER_KM - self._with_delays_s(trips)[1] * per_s, factors

    def _from_ends(self, delays_s: Floats, rows: Ints) -> Floats:
        return (delays_s[:, 1] - delays_s[:, 0]) * LIGHT_KM_S / 2 * MM_PER_KM / self._links.counts_s[rows, None]

    def observed_per_unit(self) -> Floats:
        per_km_s = -2 * self.points["turnaround"] * self._usual_hz[:, 0] / LIGHT_KM_S
        return np.where(self._ramped, per_km_s, self._model.km_per_one_way) / MM_PER_KM


class Range(Coherent):
    """Range units are K f̄ ρ, modulo the code's length, with f̄ the mean of what was sent during ρ."""

    unit, per_km, plasma_sign, first_guess = "m", M_PER_KM, 1.0, 3.0
    bias_kind, worst_noise = FaultKind.RANGE_BIAS, 100.0

    def _units_per_s(self, sent_hz: Floats) -> Floats:
        return np.where(
            self._ramped, self.points["units_per_cycle"] * sent_hz, self._model.km_per_one_way * LIGHT_KM_S / 2
        )

    def _compare(self, trips: RoundTrips, sent_hz: Floats) -> tuple[Floats, Floats]:
        excess = self.observed - self._units_per_s(sent_hz[:, 0]) * self._with_delays_s(trips)[0]
        modulus = self.points["modulus"]
        excess -= modulus * np.rint(np.divide(excess, modulus, out=np.zeros(len(self)), where=modulus > 0))
        per_s = LIGHT_KM_S / 2 * M_PER_KM
        # A longer round trip adds the cycles that were sent first.
        return excess / self._units_per_s(sent_hz[:, 1]) * per_s, np.broadcast_to([per_s, 0.0], (len(self), 2))

    def _from_ends(self, delays_s: Floats, rows: Ints) -> Floats:
        return delays_s[:, 0] * LIGHT_KM_S / 2 * M_PER_KM

    def observed_per_unit(self) -> Floats:
        return self._units_per_s(self._usual_hz[:, 1]) * 2 / LIGHT_KM_S / M_PER_KM

    def may_have_wrapped(self, residuals: Floats) -> bool:
        """A wrapped residual can fall anywhere in the modulus, so most of a pass far from zero is the sign."""
        modulus = self.points["modulus"]
        far = (modulus > 0) & (np.abs(residuals * self.observed_per_unit()) > _SAFE_SHARE * modulus)
        return bool(np.any(np.bincount(self.passes, far) > np.bincount(self.passes) / 2 + 0.5))

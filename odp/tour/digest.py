"""The little that a tour needs of one solution, so that the solutions need not all be in memory at once."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from odp.core.arrays import Floats, Ints
from odp.core.constants import M_PER_KM, MM_PER_KM
from odp.core.epochs import parse_time
from odp.core.maths.frames import unit_vectors
from odp.core.parameters import Parameter, ParameterKind, component_names
from odp.dynamics.forces.maneuvers import FiniteBurn, FramedVector
from odp.dynamics.initial_state import SPACECRAFT
from odp.estimation.estimate import Estimate, Residuals, root_mean_square
from odp.geometry.events import sun_earth_probe_rad
from odp.maneuvers.plan import executed_burns
from odp.measurements.optical.observables import pointing_path
from odp.results.parts.estimated import Estimated
from odp.results.parts.optical import OpticalResult
from odp.results.rtn import is_uncertain, rtn_sigmas_km
from odp.tour.pooling import FitEvidence, NoisePower, gates_shapes, noise_power
from odp.tour.results import BatchStatistics, Dated, PassNoise, ReconstructedBurn, ResidualSample, RtnSigmas

_MOST_RESIDUALS = 3000
_RTN_TIMES = 41
_SMALL_FORCES = (ParameterKind.SMALL_FORCE, ParameterKind.IMPULSE)
_CONSTANTS = (
    *(ParameterKind.GM, ParameterKind.PLANET_HARMONIC, ParameterKind.PLANET_POLE, ParameterKind.MOON_HARMONIC),
    *(ParameterKind.RTG, ParameterKind.SOLAR_PRESSURE, ParameterKind.PHASE_BIAS),
)
_CAMERA_AXES = ("pixel", "line", "boresight")


class Corrections(NamedTuple):
    """A fit's corrections to some events, in a priori sigmas. The evidence of any of the events can be had from it."""

    tdb_s: Floats
    """For each row, its event's time."""
    changes: Floats
    sqrt_covariance: Floats
    shapes: Floats
    """(sigmas, rows, rows): the Mₖ of `pooling`."""

    def evidence(self, before_tdb_s: float) -> FitEvidence:
        rows = np.flatnonzero(self.tdb_s < before_tdb_s)
        return FitEvidence.of(self.changes[rows], self.sqrt_covariance[rows], self.shapes[:, rows][:, :, rows])


class _Thrust(NamedTuple):
    path: str
    tdb_s: float
    dv_km_s: FramedVector


@dataclass(frozen=True, kw_only=True)
class Digest:
    passes: list[tuple[PassNoise, NoisePower | None]]
    residuals: dict[str, ResidualSample]
    range_biases_m: list[Dated]
    image_pointing_urad: list[Dated]
    small_forces_mm_s: list[Dated]
    small_force_corrections: Corrections
    burns: list[ReconstructedBurn]
    burn_corrections: dict[str, Corrections]
    """By engine."""
    rtn_sigmas: dict[str, RtnSigmas]
    constants: list[tuple[Dated, str]]
    """Each under its parameter's name, with its unit."""
    stochastics: dict[str, BatchStatistics]


def digest(estimate: Estimate, optical: dict[str, OpticalResult]) -> Digest:
    """Only what lies before the end of the data counts: after that, a solution is a prediction."""
    end_tdb_s = estimate.arc.epoch + (estimate.data_end_s or 0.0)
    thrusts = [each for each in _thrusts(estimate) if each.tdb_s < end_tdb_s and _columns(estimate, each).size]
    designs = {burn.path: burn for burn in executed_burns(estimate.arc)}
    small = [each for each in thrusts if each.path not in designs and each.dv_km_s.parameters[0].kind in _SMALL_FORCES]
    apriori = estimate.parameters.prior_values()
    commands = {each.path: each.dv_km_s.of(apriori).ravel() for each in thrusts}
    burns = [each for each in thrusts if each.path in designs and commands[each.path].any()]
    engines = {each.path: designs[each.path].engine(commands[each.path]) for each in burns}
    return Digest(
        passes=[each for data in estimate.residuals if data.is_radio for each in _passes(estimate, data)],
        residuals={data.kind: _sample(data, estimate.arc.epoch) for data in estimate.residuals if data.used.any()},
        range_biases_m=list(_range_biases(estimate)),
        image_pointing_urad=list(_image_pointing(estimate, optical)),
        small_forces_mm_s=[_small_force(estimate, each) for each in small],
        small_force_corrections=_corrections(estimate, small, gates=False),
        burns=[_burn(estimate, each, engines[each.path]) for each in burns],
        burn_corrections={
            engine: _corrections(estimate, [each for each in burns if engines[each.path] == engine], gates=True)
            for engine in set(engines.values())
        },
        rtn_sigmas=_rtn_sigmas(estimate),
        constants=[
            (each, parameter.unit)
            for parameter in estimate.parameters
            if parameter.kind in _CONSTANTS
            for each in _dated(estimate, parameter, component_names(parameter), end_tdb_s, parameter.unit_size)
        ],
        stochastics=dict(_stochastics(estimate)),
    )


def _passes(estimate: Estimate, data: Residuals) -> Iterator[tuple[PassNoise, NoisePower | None]]:
    trajectory = estimate.trajectory
    passes = [np.flatnonzero(data.used & (data.passes == number)) for number in np.unique(data.passes[data.used])]
    middles_s = np.clip([data.times_s[rows].mean() for rows in passes], 0.0, trajectory.end_s)
    offsets_km = trajectory.states(SPACECRAFT, middles_s)[:, :3]
    angles_deg = np.degrees(sun_earth_probe_rad(trajectory.environment.planets, middles_s, offsets_km))
    for rows, middle_s, angle_deg in zip(passes, middles_s.tolist(), angles_deg.tolist(), strict=True):
        normalized = data.postfit[rows] / data.sigmas[rows]
        noise = PassNoise(
            kind=data.kind,
            unit=data.unit,
            station=data.source_names[data.sources[rows[0]]],
            tdb_s=trajectory.epoch_tdb_s + middle_s,
            sun_angle_deg=angle_deg,
            points=len(rows),
            rms=root_mean_square(data.postfit[rows]),
            normalized_rms=root_mean_square(normalized),
        )
        yield noise, noise_power(data.times_s[rows], normalized)


def _sample(data: Residuals, epoch_tdb_s: float) -> ResidualSample:
    rows = np.flatnonzero(data.used)
    rows = rows[np.linspace(0, len(rows) - 1, min(len(rows), _MOST_RESIDUALS)).astype(int)]
    residuals = data.postfit[rows]
    return ResidualSample(
        unit=data.unit,
        tdb_s=epoch_tdb_s + data.times_s[rows],
        residuals=residuals,
        normalized=residuals / data.sigmas[rows],
    )


def _dated(
    estimate: Estimate, parameter: Parameter, names: Sequence[str], tdb_s: float, unit: float
) -> Iterator[Dated]:
    """One for each component that is estimated."""
    values, sigmas = estimate.values[parameter.path] / unit, estimate.sigmas(parameter.path) / unit
    for i, _ in estimate.parameters.free(parameter.path) if not parameter.consider else ():
        found, apriori = Estimated(float(values[i]), float(sigmas[i])), float(parameter.value[i]) / unit
        yield Dated(
            name=names[i], tdb_s=tdb_s, estimate=found, apriori=apriori, apriori_sigma=parameter.sigma[i] / unit
        )


def _range_biases(estimate: Estimate) -> Iterator[Dated]:
    """A pass's bias is named for its station and its first minute."""
    prefix, epoch_tdb_s = "tracking.range.pass_bias.", estimate.arc.epoch
    for data in (each for each in estimate.residuals if each.kind == "range"):
        firsts = np.unique(data.passes, return_index=True)[1]
        for parameter in (each for each in estimate.parameters if each.path.startswith(prefix)):
            minute = parameter.path.rpartition("_")[2]
            tdb_s = parse_time(f"{minute[:4]}-{minute[4:6]}-{minute[6:8]} {minute[9:11]}:{minute[11:13]} UTC")
            row = firsts[np.argmin(np.abs(epoch_tdb_s + data.times_s[firsts] - tdb_s))]
            yield from _dated(estimate, parameter, [data.source_names[data.sources[row]]], tdb_s, 1 / M_PER_KM)


def _image_pointing(estimate: Estimate, optical: dict[str, OpticalResult]) -> Iterator[Dated]:
    images = {
        name: t for each in optical.values() for name, t in zip(each.sightings.image, each.sightings.tdb_s, strict=True)
    }
    for image, tdb_s in images.items():
        if (path := pointing_path(image)) in estimate.parameters:
            yield from _dated(estimate, estimate.parameters[path], _CAMERA_AXES, tdb_s, 1e-6)


def _thrusts(estimate: Estimate) -> Iterator[_Thrust]:
    """Each impulse and each segment of one piece, with its whole Δv as a function of the parameters."""
    thrusting = estimate.dynamics.thrusting
    for impulse in thrusting.impulses:
        yield _Thrust(impulse.path, float(impulse.time.value[0]), impulse.dv_km_s)
    for segment in (each for each in thrusting.segments if len(each.edges_s) == 2):
        vector, length_s, growth = segment.accelerations_km_s2, float(np.ptp(segment.edges_s)), segment.growth_per_s
        steady_s = -np.log1p(-growth * length_s) / growth if growth else length_s
        dv_km_s = vector.dv_km_s if isinstance(vector, FiniteBurn) else vector.times(steady_s)
        yield _Thrust(segment.path, float(segment.start.value[0]), dv_km_s)


def _partials(estimate: Estimate, thrust: _Thrust) -> dict[int, Floats]:
    """Of the Δv, by estimated column."""
    partials = thrust.dv_km_s.partials(estimate.parameters.prior_values(), estimate.parameters)
    return {column: each.ravel() for column, each in partials if not estimate.parameters.considered[column]}


def _columns(estimate: Estimate, thrust: _Thrust) -> Ints:
    return np.array(list(_partials(estimate, thrust)), dtype=np.int64)


def _error_km_s(estimate: Estimate, thrust: _Thrust) -> tuple[Floats, Floats, Floats]:
    """The a priori Δv, the estimate less that, and a square root of the estimate's covariance."""
    commanded = thrust.dv_km_s.of(estimate.parameters.prior_values()).ravel()
    partials = _partials(estimate, thrust)
    sqrt_covariance = np.column_stack(list(partials.values())) @ estimate.sqrt_covariance[list(partials)]
    return commanded, thrust.dv_km_s.of(estimate.values).ravel() - commanded, sqrt_covariance


def _corrections(estimate: Estimate, thrusts: list[_Thrust], *, gates: bool) -> Corrections:
    """A small force's error has one sigma on each axis that is estimated. A burn's has the four of `gates`."""
    parameters, blocks, times = estimate.parameters, [], []
    columns: list[int] = []
    for thrust in thrusts:
        partials = _partials(estimate, thrust)
        to_sigmas = np.linalg.pinv(np.column_stack(list(partials.values())) * parameters.sigmas[list(partials)])
        shapes = gates_shapes(_error_km_s(estimate, thrust)[0]) if gates else np.eye(3)[None]
        blocks.append(to_sigmas @ shapes @ to_sigmas.T)
        columns += partials
        times += [thrust.tdb_s] * len(partials)
    changes = (parameters.vector(estimate.values) - parameters.vector(parameters.prior_values())) / parameters.sigmas
    shapes = np.array([block_diag(*each) for each in zip(*blocks, strict=True)]) if blocks else np.empty((1, 0, 0))
    sqrt_covariance = estimate.sqrt_covariance[columns] / parameters.sigmas[columns][:, None]
    return Corrections(np.array(times), changes[columns], np.linalg.qr(sqrt_covariance.T).R.T, shapes)


def _small_force(estimate: Estimate, thrust: _Thrust) -> Dated:
    """Along the predicted direction."""
    predicted, error, sqrt_covariance = _error_km_s(estimate, thrust)
    along = unit_vectors(next(each for each in (predicted, error, np.ones(3)) if each.any())) * MM_PER_KM
    apriori = [
        along @ each * estimate.parameters.sigmas[column] for column, each in _partials(estimate, thrust).items()
    ]
    return Dated(
        name=thrust.path,
        tdb_s=thrust.tdb_s,
        estimate=Estimated(float(along @ (predicted + error)), float(np.linalg.norm(along @ sqrt_covariance))),
        apriori=float(along @ predicted),
        apriori_sigma=float(np.linalg.norm(apriori)),
    )


def _burn(estimate: Estimate, thrust: _Thrust, engine: str) -> ReconstructedBurn:
    commanded, error, sqrt_covariance = (each * MM_PER_KM for each in _error_km_s(estimate, thrust))
    along, _, across, _ = gates_shapes(commanded)
    size = float(np.linalg.norm(commanded))
    return ReconstructedBurn(
        name=thrust.path.partition(".")[2],
        arc=estimate.arc.title,
        tdb_s=thrust.tdb_s,
        engine=engine,
        commanded_mm_s=size,
        magnitude_error_mm_s=Estimated(
            float(np.linalg.norm(commanded + error)) - size, float(np.linalg.norm(along @ sqrt_covariance))
        ),
        pointing_error_mm_s=Estimated(
            float(np.linalg.norm(across @ error)), float(np.linalg.norm(across @ sqrt_covariance))
        ),
    )


def _rtn_sigmas(estimate: Estimate) -> dict[str, RtnSigmas]:
    planet, *moons = estimate.trajectory.system.names
    times_s = np.linspace(0.0, min(estimate.data_end_s or 0.0, estimate.trajectory.end_s), _RTN_TIMES)
    return {
        body: RtnSigmas(tdb_s=estimate.arc.epoch + times_s, sigmas_km=rtn_sigmas_km(estimate, body, planet, times_s))
        for body in (SPACECRAFT, *(moon for moon in moons if is_uncertain(estimate, moon)))
    }


def _stochastics(estimate: Estimate) -> Iterator[tuple[str, BatchStatistics]]:
    for each in estimate.dynamics.stochastics:
        middles_s = (each.edges_s[1:] + each.edges_s[:-1]) / 2
        rows = middles_s < (estimate.data_end_s or 0.0)
        for label, values, sigma in zip(each.labels, estimate.values[each.path].T, each.sigmas_km_s2, strict=True):
            tdb_s, sigmas = estimate.arc.epoch + middles_s[rows], np.full(rows.sum(), sigma)
            name = f"{each.path.partition('.')[2]}, {label}"
            yield name, BatchStatistics(tdb_s=tdb_s, values_km_s2=values[rows], apriori_sigmas_km_s2=sigmas)

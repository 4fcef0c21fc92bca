"""Instrument pointing with a delivered trajectory: its predicted and its actual error, and the update that it needs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from odp.arc.fields import In
from odp.arc.schema import Arc
from odp.arc.tables.optical import CameraTable
from odp.catalog.scope import reading_with
from odp.core.arrays import Floats, Mask
from odp.core.epochs import format_time, parse_time
from odp.core.errors import InputError
from odp.core.interop.values import QuantityLike, TimeLike, plain_value
from odp.core.parameters import ParameterSet
from odp.core.spelling.names import nearest
from odp.dynamics.initial_state import SPACECRAFT
from odp.dynamics.partials.gradient import CRAFT, Gradient
from odp.dynamics.trajectory import Trajectory
from odp.estimation.estimate import Estimate
from odp.estimation.iteration import one_thread
from odp.geometry.elements import flyby_times_s
from odp.geometry.events import TimeSpan, apsides, search_times_s
from odp.geometry.pointing import Sightline, angles_rad, error_radii_rad, principal_sigmas_rad, probability_beyond
from odp.maneuvers.delivery import Delivered, read_delivery
from odp.maneuvers.design import Maneuver
from odp.planning.pointing_results import Observation, PointingCurve, PointingErrors, Update
from odp.results.rtn import is_uncertain
from odp.solutions.derived import Origin, SolutionSource, as_solution
from odp.solutions.external import BodyEphemeris, ExternalTrajectory, read_given
from odp.solutions.propagation import is_solution
from odp.solutions.solution import estimate_of

_MRAD = 1e3
_HALF_SPAN_S = 2 * 3600.0
_TIMES = 241
_FAR_OFF = 0.5
"""A reconstruction that differs by this part of the range is of some other trajectory."""


class _Window(NamedTuple):
    body: str
    span: TimeSpan


@dataclass(frozen=True)
class _Limit:
    angle_rad: float
    source: str


def pointing_errors(
    delivery: SolutionSource | Maneuver | Delivered,
    reconstruction: SolutionSource | None = None,
    *,
    target: str | None = None,
    body: str | None = None,
    place: Sequence[float | str] | None = None,
    start: "TimeLike | None" = None,
    end: "TimeLike | None" = None,
    requirement: "QuantityLike | None" = None,
    field_of_view: "QuantityLike | None" = None,
    instrument: str | None = None,
    confidence: float = 0.99,
) -> PointingErrors:
    """The error of pointing with a delivery: predicted from its covariance, and actual against a reconstruction.

    It looks at each target's body for two hours either side of the flyby, unless `target`, `body`, `start` or `end`
    say otherwise. `place` is a latitude and an east longitude on the body, in degrees. The limit is a `requirement`,
    half a `field_of_view`, or half that of an `instrument` in the catalog: by default, the spacecraft's camera.
    A reconstruction may also be an SPK or an OEM.
    """
    if not 0.5 <= confidence < 1:
        raise InputError(f"confidence: must be from 0.5 to under 1, like 0.99, and is {confidence}.")
    place_deg, delivered = _place_deg(place), read_delivery(delivery)
    estimate, summary = estimate_of(delivered.solution), delivered.solution.result
    limit = _limit(estimate.arc, requirement, field_of_view, instrument)
    windows = _windows(delivered, target, body, start, end)
    with one_thread():
        label, true = (None, None) if reconstruction is None else _reconstruction(reconstruction, estimate)
        observations = {}
        for name, window in windows.items():
            place_rad = place_deg and (math.radians(place_deg[0]), math.radians(place_deg[1]))
            line = Sightline(estimate.trajectory, window.body, place_rad)
            observations[name] = replace(
                _observe(delivered, true, line, window.span, limit, confidence), place_deg=place_deg
            )
    warnings, notes = _remarks(estimate, true, observations)
    updates = [(each.actual or each.predicted).update for each in observations.values()]
    return PointingErrors(
        **vars(replace(Origin.of(summary), simulated=summary.simulated or bool(true and true.simulated))),
        reconstruction=label,
        limit_mrad=limit.angle_rad * _MRAD if limit else None,
        limit_source=limit.source if limit else None,
        confidence=confidence,
        update_needed=any(each is not Update.NONE for each in updates) if limit else None,
        observations=observations,
        warnings=summary.warnings + warnings,
        notes=[*delivered.notes, *notes, *["Give a requirement or a field of view, for a verdict."] * (not limit)],
    )


def _place_deg(place: Sequence[float | str] | None) -> tuple[float, float] | None:
    if place is None:
        return None
    try:
        latitude, longitude = map(float, place)
    except (TypeError, ValueError):
        latitude = longitude = math.nan
    if not (abs(latitude) <= 90 and abs(longitude) <= 360):
        raise InputError(
            f"place: {place!r} is no latitude and east longitude. Give two numbers in degrees, like -82, 30."
        )
    return latitude, longitude % 360


def _limit(
    arc: Arc, requirement: "QuantityLike | None", field_of_view: "QuantityLike | None", instrument: str | None
) -> _Limit | None:
    if sum(each is not None for each in (requirement, field_of_view, instrument)) > 1:
        raise InputError("a requirement, a field of view and an instrument each set the limit. Give only one.")
    if requirement is not None:
        return _Limit(_angle_rad("requirement", requirement), "the requirement")
    if field_of_view is not None:
        return _Limit(_angle_rad("field of view", field_of_view) / 2, "half the field of view")
    if instrument is None and arc.opnav is not None:
        return _Limit(_half_field_rad(arc.opnav.camera), "half the field of view of the arc's camera")
    if not (name := (instrument or arc.craft.camera).strip().lower()):
        return None
    fields, cameras = arc.craft.instruments, arc.catalog.cameras
    if name in fields:
        half_rad = _angle_rad(name, str(fields[name].get("field_of_view"))) / 2
    elif name in cameras:
        with reading_with(arc.catalog):
            half_rad = _half_field_rad(CameraTable.model_validate(dict(cameras[name])))
    else:
        raise InputError(f"instrument: the catalog has no {name!r}. {nearest(name, [*fields, *cameras])}")
    return _Limit(half_rad, f"half the field of view of {name}")


def _half_field_rad(camera: CameraTable) -> float:
    return math.atan(float(np.min(np.divide(camera.size, camera.scale))) / 2 / camera.focal_length)


def _angle_rad(what: str, given: QuantityLike) -> float:
    try:
        return float(In("rad", positive=True).read(plain_value(given)))
    except ValueError as error:
        raise InputError(f"{what}: {error}.") from None


def _windows(
    delivered: Delivered, target: str | None, body: str | None, start: "TimeLike | None", end: "TimeLike | None"
) -> dict[str, _Window]:
    trajectory, targets = estimate_of(delivered.solution).trajectory, delivered.solution.result.targets
    where, epoch_tdb_s = delivered.solution.arc.source.path, trajectory.epoch_tdb_s
    body = body and body.strip().lower()
    if target is not None and target not in targets:
        raise InputError(f"{where}: there is no target {target!r}. {nearest(target, targets)}")
    if body is not None and body not in trajectory.system.names:
        raise InputError(f"{where}: the arc has no body {body!r}. {nearest(body, trajectory.system.names)}")
    chosen = [target] if target else [name for name, each in targets.items() if body in (None, each.body)]
    if not chosen and body is None:
        raise InputError(f"{where}: has no target, and so nothing to point at by default. Name a body.")
    windows = {}
    for name in chosen:
        tca_s = targets[name].tca_tdb_s.value - epoch_tdb_s
        span = TimeSpan(max(tca_s - _HALF_SPAN_S, 0.0), min(tca_s + _HALF_SPAN_S, trajectory.end_s))
        windows[name] = _Window(body or targets[name].body, span)
    windows = windows or {str(body): _Window(str(body), TimeSpan(0.0, trajectory.end_s))}
    if start is None and end is None:
        return windows
    if len({each.body for each in windows.values()}) > 1:
        raise InputError(f"{where}: has targets at several bodies. With a start or an end, name a target or a body.")
    first, last = min(windows.values(), key=lambda each: each.span), max(windows.values(), key=lambda each: each.span)
    start_s = first.span.start_s if start is None else parse_time(start) - epoch_tdb_s
    span = TimeSpan(start_s, last.span.end_s if end is None else parse_time(end) - epoch_tdb_s)
    if span.end_s <= span.start_s:
        ends = (format_time(epoch_tdb_s + each, decimals=0) for each in span)
        raise InputError("the span runs from {} back to {}. Give a start before the end.".format(*ends))
    trajectory.states(SPACECRAFT, np.array(span))  # refuses a span outside the arc
    return {next(iter(windows)) if len(windows) == 1 else first.body: _Window(first.body, span)}


def _reconstruction(source: SolutionSource, delivered: Estimate) -> tuple[str, ExternalTrajectory]:
    if isinstance(source, str | Path) and Path(source).suffix.lower() != ".toml" and not is_solution(Path(source)):
        return str(source), read_given(Path(source), delivered.trajectory, delivered.dynamics.kernels)
    solution = as_solution(source)
    if solution.arc.planet != delivered.arc.planet:
        raise InputError(
            f"the delivery is at {delivered.arc.planet.capitalize()}, and the reconstruction at "
            f"{solution.arc.planet.capitalize()}. Give two solutions of the same encounter."
        )
    trajectory = estimate_of(solution).trajectory
    later_s = trajectory.epoch_tdb_s - delivered.arc.epoch

    def ephemeris(body: str) -> BodyEphemeris:
        spans_s = later_s + np.array([[0.0, trajectory.end_s]])
        return BodyEphemeris(lambda times_s: trajectory.states(body, times_s - later_s)[:, :3], spans_s)

    bodies = {body: ephemeris(body) for body in (SPACECRAFT, *trajectory.system.names)}
    return solution.arc.title, ExternalTrajectory(
        bodies, simulated=solution.result.simulated, converged=solution.trusted
    )


def _observe(
    delivered: Delivered,
    true: ExternalTrajectory | None,
    line: Sightline,
    span: TimeSpan,
    limit: _Limit | None,
    confidence: float,
) -> Observation:
    trajectory = line.trajectory
    closest_s = _closest_s(trajectory, line.body, span)
    times_s = flyby_times_s(trajectory, line.body, closest_s, span, _TIMES)
    vectors_km, in_view = line.vectors_km(times_s), line.in_view(times_s)
    if not in_view.any():
        raise InputError(f"place: it is below {line.body}'s horizon throughout. Choose another place, or another span.")

    def curve(errors_rad: Floats, shifted_rad: Floats) -> PointingCurve:
        return _curve(trajectory.epoch_tdb_s + times_s, in_view, errors_rad, shifted_rad, limit)

    errors_km, shifts_s = _sqrt_covariances(delivered, line.body, times_s, closest_s)
    sigmas_rad = principal_sigmas_rad(vectors_km, errors_km)
    shifted_rad = principal_sigmas_rad(vectors_km, errors_km + line.rates_km_s(times_s)[:, :, None] * shifts_s[:, None])
    actual = late_s = None
    if true is not None:
        true_km, late_s = _true_vectors_km(true, line, times_s, closest_s)
        moved_km = line.vectors_km(np.clip(times_s - late_s, 0.0, trajectory.end_s))
        beyond_s = times_s - late_s - np.clip(times_s - late_s, 0.0, trajectory.end_s)
        moved_km += beyond_s[:, None] * line.rates_km_s(times_s)
        actual = curve(angles_rad(vectors_km, true_km), angles_rad(moved_km, true_km))
    return Observation(
        body=line.body,
        place_deg=None,
        closest_tdb_s=trajectory.epoch_tdb_s + closest_s,
        tdb_s=trajectory.epoch_tdb_s + times_s,
        range_km=np.linalg.norm(vectors_km, axis=1),
        in_view=in_view,
        sigma_mrad=np.linalg.norm(sigmas_rad, axis=1) * _MRAD,
        time_shift_sigma_s=float(np.linalg.norm(shifts_s[np.argmin(np.abs(times_s - closest_s))])),
        chance_beyond_limit=float(probability_beyond(sigmas_rad[in_view], limit.angle_rad).max()) if limit else None,
        predicted=curve(error_radii_rad(sigmas_rad, confidence), error_radii_rad(shifted_rad, confidence)),
        actual=actual,
        time_shift_s=late_s,
    )


def _closest_s(trajectory: Trajectory, body: str, span: TimeSpan) -> float:
    times_s = np.unique(np.clip(search_times_s(trajectory), *span))
    choices_s = np.array([*span, *(time_s for time_s, _ in apsides(trajectory, body, times_s))])
    return float(choices_s[np.argmin(np.linalg.norm(trajectory.states(SPACECRAFT, choices_s, body)[:, :3], axis=1))])


def _sqrt_covariances(delivered: Delivered, body: str, times_s: Floats, closest_s: float) -> tuple[Floats, Floats]:
    """Of the position about the body, (times, 3, n); and of how early the spacecraft is at `closest_s`, (times, n)."""
    estimate, count = estimate_of(delivered.solution), len(times_s)
    index = estimate.trajectory.system.names.index(body)

    def gradient(parameters: ParameterSet) -> Gradient:
        return Gradient.relative(CRAFT, index, np.repeat(times_s, 6), np.tile(np.eye(6), (count, 1)), parameters.width)

    mapped = estimate.map(gradient(estimate.parameters))
    constant = np.hstack([mapped.partials @ estimate.sqrt_covariance, delivered.execution_errors(gradient)])
    constant, noise = constant.reshape(count, 6, -1), mapped.noise.reshape(count, 6, -1)
    velocity = estimate.trajectory.states(SPACECRAFT, closest_s, body)[0, 3:]
    per_km = velocity / (velocity @ velocity)
    early_s = np.tile(per_km @ constant[np.argmin(np.abs(times_s - closest_s)), :3], (count, 1))
    # The smoother keeps no covariance of the stochastic errors between times, so that part is carried on a line.
    carried_km = noise[:, :3] + (closest_s - times_s)[:, None, None] * noise[:, 3:]
    return np.concatenate([constant, noise], axis=2)[:, :3], np.hstack([early_s, per_km @ carried_km])


def _true_vectors_km(
    true: ExternalTrajectory, line: Sightline, times_s: Floats, closest_s: float
) -> tuple[Floats, float]:
    """The reconstruction's lines of sight, and how much later it passes the delivery's closest point."""
    own = line.trajectory

    def positions_km(name: str, at_s: Floats) -> Floats:
        if name not in true.bodies:
            return own.states(name, at_s)[:, :3]
        if not (held := true.bodies[name].holds(at_s)).all():
            when = format_time(own.epoch_tdb_s + at_s[~held][0], decimals=0)
            raise InputError(
                f"the reconstruction has no {name} at {when}. Give one that covers the span, or shorten it."
            )
        return true.bodies[name].positions_km(at_s)

    def relative_km(at_s: Floats) -> Floats:
        return positions_km(SPACECRAFT, at_s) - positions_km(line.body, at_s)

    true_km = line.place_km(times_s) - relative_km(times_s)
    position, velocity = np.split(own.states(SPACECRAFT, closest_s, line.body)[0], 2)
    error_km = relative_km(np.array([closest_s]))[0] - position
    if np.linalg.norm(error_km) > _FAR_OFF * np.linalg.norm(position):
        raise InputError(
            f"the reconstruction lies {np.linalg.norm(error_km):,.0f} km from the delivery at {line.body}, so it is of "
            "another trajectory. Give a delivery, and then a reconstruction of the same encounter."
        )
    return true_km, float(-error_km @ velocity / (velocity @ velocity))


def _curve(
    tdb_s: Floats, in_view: Mask, errors_rad: Floats, shifted_rad: Floats, limit: _Limit | None
) -> PointingCurve:
    worst, shifted, update = int(np.argmax(errors_rad * in_view)), float(shifted_rad[in_view].max()), None
    if limit is not None:
        needed = Update.TIME_SHIFT if shifted <= limit.angle_rad else Update.TRAJECTORY
        update = Update.NONE if errors_rad[worst] <= limit.angle_rad else needed
    return PointingCurve(
        error_mrad=errors_rad * _MRAD,
        shifted_mrad=shifted_rad * _MRAD,
        worst_mrad=float(errors_rad[worst]) * _MRAD,
        worst_tdb_s=float(tdb_s[worst]),
        worst_shifted_mrad=shifted * _MRAD,
        update=update,
    )


def _remarks(
    estimate: Estimate, true: ExternalTrajectory | None, observations: dict[str, Observation]
) -> tuple[list[str], list[str]]:
    """Warnings, and notes."""
    warnings, notes = ["The reconstruction is not trusted."] * bool(true and not true.converged), []
    for body in dict.fromkeys(each.body for each in observations.values()):
        if body != estimate.arc.planet and not is_uncertain(estimate, body):
            warnings.append(f"The state of {body} has no sigmas, so the predicted errors leave out its ephemeris's.")
        if true is not None and body not in true.bodies:
            notes.append(f"The reconstruction does not hold {body}, so the delivery's own {body} is used.")
    for name, each in observations.items():
        if not each.sigma_mrad.any():
            warnings.append(f"{name}: the delivery has no errors at all. Give the arc's states their sigmas.")
        if true is not None and estimate.arc.epoch + (estimate.data_end_s or 0.0) > each.closest_tdb_s:
            notes.append(f"{name}: the delivery has data from after the flyby. Check that it is given first.")
    return warnings, notes

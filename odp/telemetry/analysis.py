"""From an arc's telemetry to density, GM or position, by every method and smoother."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from odp.arc.schema import Arc
from odp.arc.tables.telemetry import METHODS as ALLOWED
from odp.arc.tables.telemetry import Telemetry
from odp.core.errors import InputError
from odp.dynamics.environment.atmosphere import AtmosphereModel
from odp.telemetry.encounter import Encounter
from odp.telemetry.feedback import Feedback, make_feedback
from odp.telemetry.figures import CannotShowError, Figure
from odp.telemetry.inversion.assumptions import friction_warnings, stray_torque_warnings, turn_warnings
from odp.telemetry.inversion.density import Density
from odp.telemetry.inversion.gravity import fit_gm, fit_position
from odp.telemetry.inversion.laws import PLUMES, LawFit, fit_law
from odp.telemetry.inversion.methods import METHODS, Method, Torque
from odp.telemetry.inversion.unexpected import NoEncounterError, find_encounter
from odp.telemetry.models.geometry import settings_of
from odp.telemetry.models.torques import modelled_torques
from odp.telemetry.safety import out_of_control
from odp.telemetry.signals.channels import GROUPS, LEAST_SAMPLES, Channels, column_names, is_gap, mend
from odp.telemetry.signals.consistency import channel_warnings, disagreement, without_plain_rate_errors
from odp.telemetry.signals.smoothing import Polynomial, Smoother, ZeroPhase, choose_smoother, sample_rate_hz
from odp.telemetry.summary import MethodDetails, TelemetrySummary

MOST_SAMPLES = 10_000
"""In the window. Each costs about 100 kB for each method."""
_POOR_FIT = 2.0
_SATURATED = 0.999
_BIG_SMOOTHING_SHARE = 0.05
_FAR_SIGMAS = 5.0
_WIDEST_ANGLE_DEG = 10.0


@dataclass(frozen=True)
class MethodResult:
    """What one method and smoother found."""

    torque: Torque
    figures: dict[str, Figure]
    details: MethodDetails
    warnings: list[str]
    density: Density | None = None
    fitted: dict[str, AtmosphereModel] = field(default_factory=dict)

    @property
    def main(self) -> Figure:
        return next(iter(self.figures.values()))


@dataclass(frozen=True)
class TelemetryFindings:
    """All that a flyby's telemetry shows."""

    encounter: Encounter
    raw: Channels
    channels: Channels
    """The samples that were used."""
    results: dict[str, MethodResult]
    notes: list[str]
    """What was mended in the telemetry."""
    warnings: list[str]

    @property
    def methods(self) -> dict[str, dict[str, Figure]]:
        """The figures of each `METHOD/SMOOTHER`, by name."""
        return {name: result.figures for name, result in self.results.items()}

    @property
    def best(self) -> str:
        """Of the methods with the fewest warnings, that with the least noise. Empty if nothing was sought."""
        faults = {name: (len(result.warnings), result.main.noise_sigma) for name, result in self.results.items()}
        return min(faults, key=faults.__getitem__, default="")

    @cached_property
    def feedback(self) -> Feedback | None:
        """From the best method, if it found a density."""
        density = self.results[self.best].density if self.results else None
        try:
            return make_feedback(self.encounter, self.channels, density) if density else None
        except CannotShowError as reason:
            self.warnings.append(f"Nothing is fed back to the arc: {reason}.")
            return None

    @cached_property
    def summary(self) -> TelemetrySummary:
        encounter, outlook, feedback = self.encounter, self.encounter.outlook, self.feedback
        return TelemetrySummary(
            arc=encounter.arc.title,
            simulated=encounter.simulated,
            body=encounter.settings.body,
            passes_body=encounter.settings.body != encounter.flyby.planet,
            closest_tdb_s=encounter.flyby.closest_tdb_s,
            altitude_km=float(encounter.flyby.altitudes_km.min()),
            path_fitted=encounter.path_fitted,
            window_s=encounter.settings.window,
            samples_read=len(self.raw.tdb_s),
            samples_used=len(self.channels.tdb_s),
            methods=self.methods,
            best=self.best,
            details={name: result.details for name, result in self.results.items()},
            prediction=outlook.figures,
            feedback=feedback.figures if feedback else {},
            notes=self.notes,
            warnings=outlook.warnings + self.warnings + (feedback.warnings if feedback else []),
        )


def analyze_channels(encounter: Encounter, raw: Channels) -> TelemetryFindings:
    arc, settings = encounter.arc, encounter.settings
    channels, notes = mend(raw, settings.start - 1e-3, settings.end + 0.5)
    if settings.find == "nothing":
        return TelemetryFindings(encounter, raw, channels, {}, notes, [])
    inside = _in_window(encounter, channels)
    if (lost := out_of_control(inside.values.get("attitude_error", np.zeros((1, 3))), settings)).any():
        lost_s = inside.tdb_s[lost][0] - encounter.flyby.closest_tdb_s
        fault = (
            f"the attitude error passes `pointing_limit` at {lost_s:+.0f} s from closest approach, "
            "and every method assumes the commanded attitude. End `window` before then."
        )
        if not encounter.simulated:
            raise arc.error("telemetry.window", fault)
        return TelemetryFindings(encounter, raw, channels, {}, notes, [f"No result: {fault}"])
    if settings.mode == "wheels" and np.ptp(inside.values.get("on_time", np.zeros((1, 1))), axis=0).any():
        raise arc.error(
            "telemetry.mode", 'is wheels, but thrusters fire in the window. Write "thrusters", or narrow `window`.'
        )
    channels = without_plain_rate_errors(channels, settings, notes)
    try:
        results, failures = _run_methods(encounter, channels, _method_names(settings, channels, notes), inside)
    except NoEncounterError as finding:
        return TelemetryFindings(encounter, raw, channels, {}, [*notes, str(finding)], [])
    if not results:
        sought = settings.find.replace("gm", "GM")
        raise arc.error("telemetry.find", f"this flyby cannot show the {sought}: {next(iter(failures.values()))}.")
    warnings = channel_warnings(inside, encounter.flyby, settings) + _warnings(results, failures)
    findings = TelemetryFindings(encounter, raw, channels, results, notes, warnings)
    warnings += disagreement({name: result.main for name, result in results.items()}, findings.best)
    if (sigmas := results[findings.best].details.sigmas_from_arc or 0.0) > _FAR_SIGMAS:
        warnings.append(
            f"The result lies {sigmas:.0f} sigmas from the arc's own. Before you believe it, check the attitude, "
            "the time scale, `inertia` and [telemetry.wheels]."
        )
    return findings


def _run_methods(
    encounter: Encounter, channels: Channels, names: list[str], inside: Channels
) -> tuple[dict[str, MethodResult], dict[str, str]]:
    """The result of each method and smoother, or why it has none."""
    settings, torques = encounter.settings, modelled_torques(encounter.flyby, encounter.settings)
    known_n_m = np.sum([torque for source, torque in torques.items() if source != encounter.sought], axis=0)
    saturated = np.abs(inside.values.get("wheel", 0.0)).max() >= _SATURATED * settings.wheels.max_speed
    results, failures = {}, {}
    for name in names:
        method = METHODS[name](encounter.flyby, settings, channels, known_n_m)
        # A search fits the samples themselves, and smooths them only to show them.
        for smoother in dict.fromkeys(settings.smoothers if encounter.sought else settings.smoothers[-1:]):
            try:
                if saturated and method.models_controller:
                    raise CannotShowError("a wheel reaches `max_speed`, and then only the momentum method holds")
                torque = method.torque(_smoother(encounter.arc, smoother, method))
                results[f"{name}/{smoother}"] = _interpret(torque, encounter, method)
            except NoEncounterError:
                raise
            except CannotShowError as reason:
                failures[f"{name}/{smoother}"] = str(reason)
    _check_assumptions(results, settings)
    return results, failures


def _check_assumptions(results: dict[str, MethodResult], settings: Telemetry) -> None:
    for name, result in results.items():
        method, smoother = name.split("/")
        momentum = results.get(f"momentum/{smoother}")
        if METHODS[method].models_controller and momentum and len(momentum.warnings) <= len(result.warnings):
            result.warnings.extend(friction_warnings(result.torque, momentum.torque, settings))
    for result in results.values():
        share = settings.budget.torque if settings.find == "encounter" else result.main.sigma / abs(result.main.value)
        result.warnings.extend(turn_warnings(result.torque, settings, share))


def _warnings(results: dict[str, MethodResult], failures: dict[str, str]) -> list[str]:
    """Each warning once, with the methods that it is about."""
    warned: dict[str, list[str]] = {}
    for name, reason in failures.items():
        warned.setdefault(f"No result: {reason}.", []).append(name)
    for name, result in results.items():
        for warning in result.warnings:
            warned.setdefault(warning, []).append(name)
    every = len(results) + len(failures)
    return [text if len(names) == every else f"{', '.join(names)}: {text}" for text, names in warned.items()]


def _in_window(encounter: Encounter, channels: Channels) -> Channels:
    start_s, end_s = encounter.settings.window or (-np.inf, np.inf)
    times_s = channels.tdb_s - encounter.flyby.closest_tdb_s
    inside = channels.rows((times_s >= start_s) & (times_s <= end_s))
    if not LEAST_SAMPLES <= (count := len(inside.tdb_s)) <= MOST_SAMPLES:
        raise encounter.arc.error(
            "telemetry.window",
            f"holds {count} samples, and must hold from {LEAST_SAMPLES} to {MOST_SAMPLES}. Change it: the telemetry "
            f"runs from {times_s[0]:+.0f} s to {times_s[-1]:+.0f} s about closest approach.",
        )
    return inside


def _method_names(settings: Telemetry, channels: Channels, notes: list[str]) -> list[str]:
    """A method that was asked for must have its channels. Of the others, those without them are passed over."""
    names, lacking = [], []
    for name in dict.fromkeys(
        ["momentum"] if settings.find == "encounter" else settings.methods or ALLOWED[settings.mode]
    ):
        missing = [group for group in METHODS[name].needs if group not in channels.values]
        columns = ", ".join(f"{column} [{GROUPS[group].unit}]" for group in missing for column in column_names(group))
        if missing and (settings.methods or METHODS[name].usual):
            lacking.append(f"The {name} method needs the channels {columns}.")
        elif not missing:
            names.append(name)
    if lacking and (settings.methods or not names):
        raise InputError(f"{channels.origin}: {lacking[0]} Add them, or change `mode` or `methods` in [telemetry].")
    notes += [f"{reason} It was not run." for reason in lacking]
    return names


def _smoother(arc: Arc, name: str, method: Method) -> Smoother:
    settings, times_s = method.settings, method.times_s
    if name == "polynomial" and settings.order is not None:
        if 2 * settings.order > len(times_s):
            raise arc.error("telemetry.order", f"must be at most {len(times_s) // 2}, half the samples in the window.")
        return Polynomial(times_s, settings.order)
    if name == "filter" and settings.cutoff is not None:
        lowest_hz, highest_hz = 1 / np.ptp(times_s), 0.45 * sample_rate_hz(times_s)
        if not lowest_hz <= settings.cutoff <= highest_hz:
            raise arc.error(
                "telemetry.cutoff", f"must be from {lowest_hz:.3g} to {highest_hz:.3g} Hz for these samples."
            )
        return ZeroPhase(times_s, settings.cutoff)
    return choose_smoother(name, times_s, method.observed, method.covariance)


def _interpret(torque: Torque, encounter: Encounter, method: Method) -> MethodResult:
    settings, actual, time_s = encounter.settings, encounter.true_flyby, None
    if settings.find == "density":
        return _interpret_density(torque, encounter)
    if settings.find == "encounter":
        hidden = actual if actual and settings_of(encounter.truth).body != settings.body else None
        (figures, misfit), sigmas_from_arc = find_encounter(method, hidden), None
    elif settings.find == "gm":
        gm, misfit = fit_gm(torque, settings, actual)
        figures, sigmas_from_arc = {"gm_km3_s2": gm}, abs(gm.value - torque.flyby.gm_km3_s2) / gm.sigma
    else:
        figures, time_s, sigmas_from_arc, misfit = fit_position(torque, settings, actual)
    details = MethodDetails(torque.smoothing, {}, {settings.find: misfit}, sigmas_from_arc, time_s)
    return MethodResult(torque, figures, details, _misfit_warnings(details.misfits))


def _interpret_density(torque: Torque, encounter: Encounter) -> MethodResult:
    air = encounter.flyby.air
    assert air is not None
    density = _detected(Density(torque, air, encounter.settings, air.atmosphere))
    laws, warnings = _fit_laws(density, encounter)
    if laws:
        density = _detected(replace(density, likeness=min(laws.values(), key=lambda law: law.misfit).atmosphere))
    figures, budget = density.peak(encounter.true_flyby)
    wanted = {model: law for model, law in laws.items() if model in encounter.settings.fits}
    details = MethodDetails(
        torque.smoothing,
        budget,
        {model: law.misfit for model, law in wanted.items()},
        exponential_altitude_km=float(torque.flyby.altitudes_km.min()) if "exponential" in wanted else None,
    )
    return MethodResult(
        torque,
        figures | {name: each for law in wanted.values() for name, each in law.figures.items()},
        details,
        warnings
        + _peak_warnings(density, budget["smoothing"])
        + stray_torque_warnings(density)
        + _misfit_warnings(details.misfits),
        density,
        {model: law.atmosphere for model, law in wanted.items()},
    )


def _detected(density: Density) -> Density:
    if not len(density.detected):
        raise CannotShowError(
            f"no flow stands clear of the noise, which is about {np.median(density.sigmas_kg_m3):.1e} kg/m³. "
            "Check `window`; and that the torque has the right sign, from `center_of_mass` and the channels"
        )
    return density


def _fit_laws(density: Density, encounter: Encounter) -> tuple[dict[str, LawFit], list[str]]:
    """Those that were asked for; and the arc's own plume, whose peak may be far sharper than it was taken to be."""
    own, wanted, laws, warnings = encounter.atmosphere, encounter.settings.fits, {}, []
    assert own is not None
    for model in dict.fromkeys(wanted + [own.model] * (own.model in PLUMES)):
        try:
            laws[model] = fit_law(model, density, own, encounter.true_atmosphere)
        except CannotShowError as reason:
            warnings += [f"The {model} model was not fitted: {reason}."] * (model in wanted)
    return laws, warnings


def _peak_warnings(density: Density, smoothing_share: float) -> list[str]:
    row, times_s, warnings = density.peak_row, density.times_s, []
    if min(row, len(times_s) - 1 - row) < 2 or is_gap(times_s)[max(row - 3, 0) : row + 3].any():
        warnings.append("The peak lies beside a gap or an end of the window, so the true one may be higher.")
    if smoothing_share > _BIG_SMOOTHING_SHARE:
        warnings.append("The smoothing changes the peak by over 5 %. Narrow `window`, or trust the fits.")
    if density.off_lever_deg > _WIDEST_ANGLE_DEG:
        warnings.append(
            f"The torque points over {_WIDEST_ANGLE_DEG:.0f}° from where the drag would put it, so the density is "
            "worse than its sigma. Check `center_of_mass`, the attitude, and the order of the wheels or thrusters."
        )
    return warnings


def _misfit_warnings(misfits: Mapping[str, float]) -> list[str]:
    return [
        f"The {model.replace('gm', 'GM')} fit misses by more than the noise, so its sigmas are widened."
        for model, misfit in misfits.items()
        if misfit > _POOR_FIT
    ]

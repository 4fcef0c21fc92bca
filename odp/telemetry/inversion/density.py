"""Density from the flow's torque, with its error budget."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import CubicSpline

from odp.arc.tables.telemetry import BudgetTable, Telemetry
from odp.core.arrays import Floats, Ints
from odp.dynamics.environment.atmosphere import AtmosphereModel
from odp.dynamics.forces.drag import DragModel
from odp.telemetry.figures import CannotShowError, Figure, figure, spread
from odp.telemetry.inversion.methods import Torque
from odp.telemetry.models.geometry import STEP_S, FlybySamples, interpolate
from odp.telemetry.models.torques import densities_along, levers

DETECTION_SIGMAS = 5.0
_SHORTEST_ARM_M = 0.02
_PEAK_SAMPLES = 4


def budget_shares(budget: BudgetTable) -> dict[str, float]:
    """Each error's share of a density, which is T / (½ C_D V² A arm)."""
    return {"torque": budget.torque, "cd": budget.cd, "area": budget.area, "arm": budget.arm, "speed": 2 * budget.speed}


def scale_sigma(budget: BudgetTable) -> float:
    """The share by which all of a flyby's densities may be off together."""
    return float(np.linalg.norm(list(budget_shares(budget).values())))


@dataclass(frozen=True)
class Density:
    """The torque's part along the lever of the flow, over that lever."""

    torque: Torque
    air: DragModel
    settings: Telemetry
    likeness: AtmosphereModel
    """The atmosphere that is most like the data, on which the smoothing's error is judged."""

    def __post_init__(self) -> None:
        arms_m = np.linalg.norm(self._levers[0], axis=1) / self._levers[1]
        if not arms_m[np.abs(self.torque.flyby.times_s).argmin()] > _SHORTEST_ARM_M:
            raise CannotShowError(
                "at closest approach the drag passes through the centre of mass, and so makes no torque. "
                "Check `center_of_mass`, the centre of pressure in the drag's `area`, and the attitude"
            )

    @property
    def times_s(self) -> Floats:
        return self.torque.times_s

    @property
    def altitudes_km(self) -> Floats:
        return self.torque.altitudes_km

    @cached_property
    def values_kg_m3(self) -> Floats:
        return self._from_torque(self.torque.values_n_m)

    @cached_property
    def errors_kg_m3(self) -> Floats:
        return self._from_torque(self.torque.errors_n_m)

    @property
    def sigmas_kg_m3(self) -> Floats:
        return np.hypot(self._own_sigmas_kg_m3, scale_sigma(self.settings.budget) * self.values_kg_m3)

    @cached_property
    def detected(self) -> Ints:
        """The rows at which the flow stands clear of the noise and the smoother's ripples."""
        return np.flatnonzero(self.values_kg_m3 > DETECTION_SIGMAS * self._own_sigmas_kg_m3)

    @cached_property
    def peak_row(self) -> int:
        """The densest sample that is not owed to noise, which is wild at a polynomial's ends."""
        return int(np.argmax(self.values_kg_m3 - DETECTION_SIGMAS * spread(self.errors_kg_m3)))

    @property
    def off_lever_deg(self) -> float:
        """The angle between the peak's torque and the flow's lever, less what noise could give."""
        row, torque = self.peak_row, self.torque
        along_n_m = self.values_kg_m3[row] * self.levers_n_m[row]
        noise_n_m = np.linalg.norm(spread(torque.errors_n_m[row]))
        across_n_m = max(np.linalg.norm(torque.values_n_m[row] - along_n_m) - 3 * noise_n_m, 0.0)
        return float(np.degrees(np.arctan2(across_n_m, np.linalg.norm(along_n_m))))

    def seen(self, atmosphere: AtmosphereModel) -> Floats:
        """What the method would make of an atmosphere."""
        densities = densities_along(self.torque.flyby, atmosphere)
        return self._from_torque(self.torque.seen(densities[:, None] * self._levers[0]))

    def peak(self, actual: FlybySamples | None) -> tuple[dict[str, Figure], dict[str, float]]:
        """The peak's density, time and altitude; and each error's share of that density."""
        flyby = self.torque.flyby
        found = self._peaks(self.values_kg_m3)
        noise = spread(self._peaks(self.values_kg_m3[:, None] + self.errors_kg_m3) - found[:, None])
        smoothing, modelled = np.zeros(3), self._true_peak(flyby, self.likeness)
        if modelled[0] > 0:
            smoothed = self._peaks(self.seen(self.likeness), int(np.abs(self.times_s - modelled[1]).argmin()))
            smoothing = smoothed - modelled
            smoothing[0] *= found[0] / max(smoothed[0], 0.01 * modelled[0])
        truths = (
            [None] * 3 if actual is None else self._true_peak(actual, actual.air and actual.air.atmosphere).tolist()
        )
        steady = self._steady_sigmas_kg_m3[self.peak_row]
        # The shape between the samples is not known, so a peak may lie anywhere within one interval.
        blur_s = np.median(np.diff(self.times_s)) / 12**0.5
        blur_km = np.ptp(np.interp(found[1] + np.array([-blur_s, blur_s]), flyby.times_s, flyby.altitudes_km)) / 2
        budget = [
            np.hypot(scale_sigma(self.settings.budget) * found[0], steady),
            blur_s,
            np.hypot(flyby.altitude_sigma_km, blur_km),
        ]
        names = ("peak_density_kg_m3", "peak_time_s", "peak_altitude_km")
        figures = {n: figure(found[i], noise[i], smoothing[i], budget[i], truth=truths[i]) for i, n in enumerate(names)}
        own = {"noise": noise[0], "smoothing": smoothing[0], "steady_torque": steady}
        return figures, {name: float(abs(each / found[0])) for name, each in own.items()} | budget_shares(
            self.settings.budget
        )

    @cached_property
    def _own_sigmas_kg_m3(self) -> Floats:
        """The noise, the steady torque, and what smoothing does to the likeness at the same size."""
        flyby, noise, seen = self.torque.flyby, spread(self.errors_kg_m3), self.seen(self.likeness)
        modelled = np.interp(self.times_s, flyby.times_s, densities_along(flyby, self.likeness))
        size = np.sum((self.values_kg_m3 / noise) ** 2) / np.sum((seen / noise) ** 2) if seen.any() else 0.0
        return np.linalg.norm([noise, self._steady_sigmas_kg_m3, size**0.5 * (seen - modelled)], axis=0)

    @cached_property
    def _levers(self) -> tuple[Floats, Floats]:
        return levers(self.torque.flyby, self.air, self.settings)

    @cached_property
    def levers_n_m(self) -> Floats:
        """The torque of a density of 1 kg/m³, at each sample."""
        return interpolate(self.times_s, self.torque.flyby.times_s, self._levers[0])

    @property
    def _steady_sigmas_kg_m3(self) -> Floats:
        """A steady torque that is not known looks like a thin flow."""
        return self.settings.budget.steady_torque / np.linalg.norm(self.levers_n_m, axis=1)

    def _from_torque(self, torques_n_m: Floats) -> Floats:
        lever = self.levers_n_m
        return np.einsum("ni,ni...->n...", lever / np.sum(lever**2, axis=1, keepdims=True), torques_n_m)

    def _peaks(self, curves: Floats, row: int | None = None) -> Floats:
        """The density, time and altitude at the top of each curve, between the samples near a row."""
        row = self.peak_row if row is None else row
        near = slice(max(row - _PEAK_SAMPLES, 0), row + _PEAK_SAMPLES + 1)
        times_s, flyby = np.linspace(self.times_s[near][0], self.times_s[near][-1], 400), self.torque.flyby
        fine = CubicSpline(self.times_s[near], curves[near])(times_s)
        top_s = times_s[fine.argmax(axis=0)]
        return np.array([fine.max(axis=0), top_s, np.interp(top_s, flyby.times_s, flyby.altitudes_km)])

    def _true_peak(self, flyby: FlybySamples, atmosphere: AtmosphereModel | None) -> Floats:
        flyby = flyby.between(*self.times_s[[0, -1]])
        densities = densities_along(flyby, atmosphere) if atmosphere else np.zeros(1)
        row = int(densities.argmax())
        time_s = flyby.times_s[row]
        if 0 < row < len(densities) - 1:  # the top of a parabola through three points
            before, top, after = densities[row - 1 : row + 2]
            time_s += STEP_S / 2 * (after - before) / (2 * top - before - after)
        return np.array([densities[row], time_s, np.interp(time_s, flyby.times_s, flyby.altitudes_km)])

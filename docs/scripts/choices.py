"""How the results of T5 and E3 depend on the inputs that are not published: `python docs/scripts/choices.py t5 e3`.

docs/accuracy.md sums up its tables. Each row changes one choice.
"""

import sys
from typing import Any

import numpy as np

import odp
from odp.core.arrays import Floats
from odp.core.folders import shipped
from odp.estimation.iteration import iterate
from odp.fitting.apriori.external import column_scales, groups_of
from odp.fitting.apriori.likelihood import Evidence
from odp.fitting.apriori.scaling import rescaled
from odp.fitting.building import build_problem
from odp.geometry.bplane import find_flyby
from odp.results.rtn import rtn_gradient

Overrides = dict[str, Any]
PLANE = ("b_dot_t_km", "b_dot_r_km", "linearized_tca_tdb_s")
DRAWS = 300


def with_truth(overrides: Overrides) -> Overrides:
    return overrides | {f"simulation.truth.{path}": value for path, value in overrides.items()}


def looser(moon: str, factor: float) -> Overrides:
    table = odp.load_arc(shipped("arcs") / "t5.toml").bodies[moon]
    return {
        f"bodies.{moon}.position.sigma": f"{np.multiply(table.position.sigma or (), factor).tolist()} km",
        f"bodies.{moon}.velocity.sigma": f"{np.multiply(table.velocity.sigma or (), factor).tolist()} km/s",
    }


def wheels_on_three_axes(sigma: str) -> Overrides:
    return {"small_forces.wheels": {"replace": True, "file": "tables/t5-predicted.dv", "dv": {"sigma": sigma}}}


def t5_choices() -> dict[str, Overrides]:
    radar = {"primary": {"axis": "-Z", "toward": "titan"}, "secondary": {"axis": "-X", "toward": "flow"}}
    gms = {"saturn": 0.5, "mimas": 1e-3, "enceladus": 6e-3, "tethys": 6e-3, "dione": 2e-3, "rhea": 2e-3}
    gms |= {"hyperion": 6e-4, "iapetus": 7e-3, "phoebe": 3e-4}
    saturn = {"j2": 0.27e-6, "j4": 2.77e-6, "pole_ra": "0.00201 deg", "pole_dec": "0.00021 deg"}
    system: Overrides = {f"bodies.{name}.gm.sigma": f"{sigma} km3/s2" for name, sigma in gms.items()}
    system |= {f"bodies.saturn.{key}.sigma": sigma for key, sigma in saturn.items()}
    return {
        "As shipped": {},
        "Thrust axis on Titan": with_truth({"attitude.rules.flyby": radar}),
        "Wheel biases free on three axes, by 2.5 mm/s": wheels_on_three_axes("2.5 mm/s"),
        "The same, by 5 mm/s": wheels_on_three_axes("5 mm/s"),
        "Titan's sigmas times 10": looser("titan", 10),
        "Enceladus's sigmas times 10": looser("enceladus", 10),
        "All GMs, J2, J4 and the pole estimated": system,
        "Cut-off on 04-19": {"cutoff": "2005-04-19 00:00 TDB"},
    }


LOOSE_DIONE = with_truth({"opnav.moons.dione.diameter_factor": 0.025})
E3_CHOICES: dict[str, Overrides] = {
    "As shipped": {},
    "Enceladus's `diameter_factor` 0.05, not 0.025": with_truth({"opnav.diameter_factor": 0.05}),
    "The same, 0.01": with_truth({"opnav.diameter_factor": 0.01}),
    "Dione weighted as Enceladus is, not at 0.003": LOOSE_DIONE,
    "No images of Dione": {"opnav.moons.dione.use": False},
    "Images as noisy as their sigmas": {f"simulation.images.{moon}.noise_scale": 1 for moon in ("enceladus", "dione")},
}


def summaries(name: str, overrides: Overrides, *cases: str) -> list[dict[str, Any]]:
    path = shipped("arcs") / f"{name}.toml"
    return [odp.fit(odp.load_arc(path, overrides | {"filter.scan": False}, case=case)).summary for case in cases]


def error(target: dict[str, Any]) -> Floats:
    return np.array([target[key]["value"] - target[key]["truth"] for key in PLANE])


def sigmas_off(target: dict[str, Any]) -> float:
    return float(np.sqrt(error(target) @ np.linalg.solve(target["covariance"], error(target))))


def row(*cells: str) -> None:
    print("|", " | ".join(cells), "|", flush=True)


def t5_table() -> None:
    for label, overrides in t5_choices().items():
        drag, none = summaries("t5", overrides, "case4", "no-drag")
        dv, cells = drag["drag"]["titan"]["dv_mm_s"], []
        for name, per_km, decimals in (("t5", 1e3, 0), ("e2", 1, 1)):
            shift = per_km * np.linalg.norm((error(none["targets"][name]) - error(drag["targets"][name]))[:2])
            cells += [f"{shift:.{decimals}f}", f"{sigmas_off(none['targets'][name]):.1f}"]
        row(label, f"{dv['value']:.1f} ± {dv['sigma']:.1f}", *cells, f"{drag['targets']['e2']['smaa_km']:.0f}")


def e3_table() -> None:
    for label, overrides in E3_CHOICES.items():
        runs = summaries("e3", overrides, "baseline", "x3")
        found = runs[0]["prior"]["likelihood"]["moons"]
        row(
            label,
            f"{runs[0]['optical']['enceladus']['transverse']['mean_km']:.1f}",
            *(f"{np.linalg.norm(error(each['targets']['e3'])[:2]):.1f}" for each in runs),
            f"{found['best']:.1f} ({found['low'] or 0:.1f} to {found['high']:.1f})",
        )


def e3_draws(overrides: Overrides) -> None:
    """Other truths, in the model linearized at the baseline's estimate. The noise is 0.3 of the sigmas, as shipped."""
    arc = odp.load_arc(shipped("arcs") / "e3.toml", overrides)
    fitted = iterate(problem := build_problem(arc))
    estimate, means = fitted.estimate, problem.prior.means
    assert estimate.information is not None and arc.prior is not None
    wide = rescaled(problem, arc.case("x3")).prior
    flyby = find_flyby(estimate.dynamics, estimate.values, estimate.trajectory, "e3", arc.targets["e3"])
    plane = estimate.map(flyby.gradient(estimate.trajectory, estimate.parameters)).partials[:2]
    along = estimate.map(rtn_gradient(estimate, "enceladus", "saturn", np.array([flyby.time_s]))).partials[1]
    spread = wide.sigmas * (wide.correlation @ (wide.sigmas * along))
    scales = column_scales(arc.prior.sigma_scale, problem.parameters.names)
    moons = np.array(["moons" in groups_of(name) for name in problem.parameters.names])
    information, random = estimate.information.copy(), np.random.default_rng(0)
    for label, prior, ahead_km in (
        ("As the prior says", problem.prior, None),
        ("Three times as far off", wide, None),
        ("The same, with Enceladus 10 km ahead", wide, 10.0),
    ):
        outcomes = []
        for _ in range(DRAWS):
            true = prior.draw(random)
            if ahead_km is not None:
                true += spread * (ahead_km - along @ true) / (along @ spread)
            information[:, -1] = information[:, :-1] @ true + 0.3 * random.standard_normal(len(information))
            found = Evidence.of(information, means, problem.prior, scales, moons).scale()
            baseline_km, x3_km = (
                np.linalg.norm(plane @ (each.update(information, means).step - true)) for each in (problem.prior, wide)
            )
            outcomes.append([x3_km < baseline_km / 2, (found.best or 0) > 1, (found.low or 0) > 1])
        row(label, *(f"{100 * share:.0f} %" for share in np.mean(outcomes, axis=0)))


if __name__ == "__main__":
    if "t5" in sys.argv:
        t5_table()
    if "e3" in sys.argv:
        e3_table()
        for heading, changes in (("As shipped:", {}), ("Dione weighted as Enceladus is:", LOOSE_DIONE)):
            print(heading)
            e3_draws(changes)

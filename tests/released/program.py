"""A user's program, written against commit 98a2adf. It uses every public name of that release, and is never changed.

python tests/released/program.py FOLDER      with a copy of the shipped arcs in FOLDER/arcs
"""

import json
import sys
from pathlib import Path

import numpy as np

import odp
from odp import telemetry

ARC = Path(__file__).parents[1] / "fitting" / "format1" / "arc.toml"
NOON = "2005-09-07 12:00 TDB"


def orbit(folder):
    arc, iterations = odp.load_arc(ARC, {"drag.titan.cd.sigma": 0.6}, case=None), []
    assert isinstance(arc, odp.Arc) and arc.title == "Format 1" and arc.file_names() == []
    assert arc.source.path.name == arc.find("arc.toml").name and arc.truth().spacecraft.mass == 2770
    assert isinstance(arc.error("epoch", "is wrong"), odp.InputError) and list(arc.cases) == ["loose"]

    solution = odp.fit(arc, progress=iterations.append)
    assert isinstance(solution, odp.Solution) and solution.converged and iterations and solution.arc.epoch == arc.epoch
    assert np.linalg.norm(solution.states("saturn", [NOON], center="titan")[0, :3]) > 1e6
    assert solution.states("spacecraft", NOON).shape == (1, 6) and "covariance" in solution.to_dataset()
    solution.save(folder / "solution.nc")
    assert odp.open_solution(folder).summary["targets"] == solution.summary["targets"]
    assert all(path.exists() for path in solution.export(folder / "products", "oem", "csv"))
    assert odp.write_report(solution, folder / "report").exists()

    early = odp.fit(arc.case("loose").override({"cutoff": "2005-09-07 00:00 UTC"}, origin="early"))
    assert odp.plot_bplane([early, solution], "flyby", labels=["early", "late"], title="T7", sigmas=3.0).axes
    mapped = odp.covariance(source=solution)
    assert isinstance(mapped, odp.Covariance) and mapped.arc.title == arc.title
    assert mapped.sigmas("spacecraft", [NOON], center="titan").min() > 0

    burn = {"impulses.trim": {"time": "2005-09-06 20:00 TDB", "dv": "[0, 0, 0] m/s"}}
    aim = {"targets.flyby.aim": {"altitude": "1100 km"}}
    maneuver = odp.design_maneuver(arc.override(burn | aim), burn="trim", progress=None)
    assert isinstance(maneuver, odp.Maneuver) and isinstance(maneuver.solution, odp.Solution)
    return {
        "fit": solution.summary,
        "budget": mapped.budget("flyby", time=None, center="saturn"),
        "covariance": mapped.summarize(bodies=["titan"], center="saturn", time=NOON, parameters=["drag.titan.cd"]),
        "compare": odp.compare([early, solution], None, chain=False, cutoffs=(), parameters=["drag.titan.cd"]),
        "score": odp.score(delivery=early, reconstruction=solution, target="flyby"),
        "maneuver": maneuver.summary,
        "sweep": odp.study(arc, None, sweeps={"drag.titan.cd.sigma": [0.4, 0.5]}, workers=1, grid=False),
        "monte_carlo": odp.study(arc, cases=["loose"], monte_carlo=2, seed=3, workers=1),
    }


def planning(folder):
    return {
        "occult": odp.occult(odp.load_arc(folder / "arcs" / "sigma-sagittarii.toml"), cutoffs=0, progress=None),
        "images": odp.predict_images(arc=odp.load_arc(folder / "arcs" / "e3.toml")),
    }


def attitude_control(folder):
    arc = odp.load_arc(folder / "arcs" / "telemetry" / "t16.toml", {"telemetry.fits": []})
    analysis, prediction = telemetry.analyze(arc), telemetry.predict(arc)
    assert isinstance(analysis, telemetry.Analysis) and isinstance(prediction, telemetry.Prediction)
    peak = analysis.methods[analysis.best]["peak_density_kg_m3"]
    assert peak == telemetry.Figure(peak.value, peak.sigma, noise_sigma=peak.noise_sigma, truth=peak.truth)
    assert "density_kg_m3" in analysis.to_dataset(method=analysis.best)
    assert analysis.write_feedback(folder / "feedback").name == "feedback.toml"
    assert prediction.figures["authority_used"].value > 0 and prediction.warnings == []
    assert prediction.to_dataset().torque_n_m.sel(source="Saturn's gravity").any()

    inertia, moon_km = np.diag([7000.0, 5800.0, 3600.0]), np.array([300.0, 400.0, 500.0])
    torque = telemetry.gravity_torque_n_m(gm_km3_s2=73.1, position_km=moon_km, inertia_kg_m2=inertia)
    found_km = telemetry.position_from_torque(torque_n_m=torque, gm_km3_s2=73.1, inertia_kg_m2=inertia, side=moon_km)
    assert np.allclose(found_km, moon_km)
    x, y, _ = np.eye(3)
    flow = telemetry.flow_torque_n_m(density_kg_m3=1e-9, velocity_km_s=x, cd=2.0, area_m2=10.0, arm_m=y)
    magnetic = telemetry.magnetic_torque_n_m(moment_a_m2=x, south=y, saturn_distance_km=60330.0)
    assert np.allclose([flow[2], magnetic[2]], [0.01, 8.3e-5])
    return {"telemetry": analysis.summary}


def run(folder):
    """Each result, as it would be saved."""
    return json.loads(json.dumps(orbit(folder) | planning(folder) | attitude_control(folder)))


if __name__ == "__main__":
    print(json.dumps(run(Path(sys.argv[1]))))

"""A low orbiter in Mars's field to degree 70: odp beside heyoka, brahe, pyshtools and Orekit.

The field is held still, with its pole along J2000's, so that every program states the same problem with no Earth
orientation data and no call back into Python. Units are km and s, but for heyoka's and Orekit's.
"""

import tempfile
from importlib.util import find_spec
from pathlib import Path

import numpy as np

import odp
from odp.arc.schema import build_arc
from odp.arc.source import Source
from odp.core.folders import find_file
from odp.core.parameters import ParameterSet
from odp.dynamics.gravity.harmonics import Expansion
from odp.dynamics.model import Dynamics
from odp.dynamics.partials.gradient import CRAFT, NOBODY, Gradient
from odp.dynamics.partials.sensitivity import Sensitivity
from odp.estimation.iteration import one_thread
from odp.formats.gravity_field import read_gravity_field
from odp.products.export import write_trajectory
from tests.benchmarks.peers import differenced, heyoka_batch
from tests.benchmarks.propagation import MOST_MISS_M, Run
from tests.benchmarks.timing import best_s

DEGREE, SPAN_S, INTERVAL_S = 70, 86400.0, 300.0
STATE = np.array([3700.0, 0.0, 0.0, 0.0, -0.15, 3.41])
"""About 300 km up, and near polar."""
FIRST_ERROR = np.array([0.3, -0.2, 0.1, 1e-4, 2e-4, -1e-4])
STILL = "\\begindata\nBODY499_POLE_RA = ( -90 0 0 )\nBODY499_POLE_DEC = ( 90 0 0 )\nBODY499_PM = ( 0 0 0 )\n" + "".join(
    f"BODY499_NUT_PREC_{key} = ( 0 )\n" for key in ("RA", "DEC", "PM")
)


def orbiter(folder, field_path, state, **changes):
    (folder / "still.tpc").write_text(STILL)
    document = {
        "format": 1,
        "system": "mars",
        "epoch": "2014-01-01 00:00 TDB",
        "end": "2014-01-02 00:00 TDB",
        "kernels": ["still.tpc"],
        "forces": {"third_bodies": [], "relativity": False},
        "bodies": {"mars": {"gravity": {"file": str(field_path), "degree": DEGREE}}},
        "spacecraft": {
            "name": "orbiter",
            "id": 999,
            "mass": "1000 kg",
            "position": {"value": f"{state[:3].tolist()} km", "sigma": "100 km"},
            "velocity": {"value": f"{state[3:].tolist()} km/s", "sigma": "100 m/s"},
        },
        **changes,
    }
    return build_arc(Source(folder / "orbiter.toml", document, document))


def odp_orbit(arc):
    dynamics = Dynamics(arc)
    values, parameters = dynamics.prior_values(), ParameterSet(dynamics.parameters)
    rows = Gradient.relative(CRAFT, NOBODY, SPAN_S, np.eye(6), 6)

    def propagate():
        trajectory = dynamics.propagate(values)
        partials = Sensitivity(dynamics, values, parameters, trajectory).design(rows)[0]
        return trajectory.states("spacecraft", SPAN_S)[0], partials

    return propagate


def heyoka_orbit(field, tolerance):
    """The state and its partials by central differences: 13 runs, which fit in the lanes of one batch or two."""
    import heyoka as hy

    units = np.repeat([field.radius_km, np.sqrt(field.gm_km3_s2 / field.radius_km)], 3)
    pairs = field.coefficients[np.tril_indices(DEGREE + 1)].tolist()
    pairs[0][0] = 1.0
    state = hy.make_vars("x", "y", "z", "u", "v", "w")
    rates = [*state[3:], *hy.model.sh_gravity_acc(state[:3], pairs, 1.0, 1.0)]
    batch = heyoka_batch(list(zip(state, rates, strict=True)), STATE / units, 0, tolerance)

    def propagate():
        end, partials = differenced(batch, STATE / units, np.full(6, 1e-7), SPAN_S * units[3] / units[0], True)
        return end * units, partials * units[:, None] / units

    return propagate


def timed(what, propagate, reference, repeat=3):
    results = []
    seconds = best_s(lambda: results.append(propagate()), repeat)
    (state, partials), scales = results[-1], np.repeat([1.0, 1e3], 3)[:, None]
    shares = np.linalg.norm(scales * (partials - reference[1]), axis=0) / np.linalg.norm(scales * reference[1], axis=0)
    return Run(what, seconds, 1e3 * np.linalg.norm((state - reference[0])[:3]), shares.max())


def loosest(name, make, tolerances, reference, repeat=3):
    for tolerance in tolerances:
        if (
            run := timed(f"{name}, tolerance {tolerance:.0e}", make(tolerance), reference, repeat)
        ).miss_m < MOST_MISS_M:
            break
    return run


class Orekit:
    def __init__(self, field):
        import orekit_jpype

        orekit_jpype.initVM()
        from jpype import JArray, JDouble, JPackage

        self.org = org = JPackage("org")
        self.frame, self.epoch = org.orekit.frames.FramesFactory.getGCRF(), org.orekit.time.AbsoluteDate.ARBITRARY_EPOCH
        self.gm = 1e9 * field.gm_km3_s2
        c, s = (
            JArray(JDouble, 2)([row[: n + 1].tolist() for n, row in enumerate(each[: DEGREE + 1])])
            for each in np.moveaxis(field.coefficients, 2, 0)
        )
        c[0][0] = 1.0
        potential = org.orekit.forces.gravity.potential
        provider = potential.GravityFieldFactory.getNormalizedProvider(
            1e3 * field.radius_km, self.gm, potential.TideSystem.UNKNOWN, c, s
        )
        self.force = org.orekit.forces.gravity.HolmesFeatherstoneAttractionModel(self.frame, provider)

    def builder(self, state, tolerance_m):
        orekit, vector = self.org.orekit, self.org.hipparchus.geometry.euclidean.threed.Vector3D
        coordinates = orekit.utils.PVCoordinates(*(vector(*(1e3 * half).tolist()) for half in (state[:3], state[3:])))
        orbit = orekit.orbits.CartesianOrbit(coordinates, self.frame, self.epoch, self.gm)
        integrator = orekit.propagation.conversion.DormandPrince853IntegratorBuilder(1e-3, 600.0, tolerance_m)
        builder = orekit.propagation.conversion.NumericalPropagatorBuilder(
            orbit, integrator, orekit.orbits.PositionAngleType.TRUE, 1.0
        )
        builder.addForceModel(self.force)
        return builder

    @staticmethod
    def state_km(found):
        coordinates = found.getPVCoordinates()
        return np.append(coordinates.getPosition().toArray(), coordinates.getVelocity().toArray()) / 1e3

    def orbit(self, tolerance_m):
        def propagate():
            propagator = self.builder(STATE, tolerance_m).buildPropagator()
            harvester = propagator.setupMatricesComputation("stm", None, None)
            end = propagator.propagate(self.epoch.shiftedBy(SPAN_S))
            return self.state_km(end), np.array(harvester.getStateTransitionMatrix(end).getData())

        return propagate

    def fit(self, times_s, positions_km, tolerance_m):
        """Batch least squares, until no parameter moves by 1 cm or its like. Give the state and the iterations."""
        orekit, hipparchus = self.org.orekit, self.org.hipparchus
        optimizer = hipparchus.optim.nonlinear.vector.leastsquares.GaussNewtonOptimizer()
        estimator = orekit.estimation.leastsquares.BatchLSEstimator(
            optimizer, self.builder(STATE + FIRST_ERROR, tolerance_m)
        )
        estimator.setParametersConvergenceThreshold(1e-2)
        estimator.setMaxIterations(20)
        estimator.setMaxEvaluations(20)
        satellite = orekit.estimation.measurements.ObservableSatellite(0)
        for time_s, position_km in zip(times_s.tolist(), positions_km, strict=True):
            place = hipparchus.geometry.euclidean.threed.Vector3D(*(1e3 * position_km).tolist())
            date = self.epoch.shiftedBy(time_s)
            estimator.addMeasurement(orekit.estimation.measurements.Position(date, place, 10.0, 1.0, satellite))
        return self.state_km(estimator.estimate()[0].getInitialState()), estimator.getEvaluationsCount()


def points(field):
    """One acceleration, and its gradient, at 300 km. The peers' times include their call from Python."""
    coefficients = field.coefficients[: DEGREE + 1, : DEGREE + 1]
    ups = np.random.default_rng(1).standard_normal((1200, 3))
    ups /= np.linalg.norm(ups, axis=1, keepdims=True)
    expansion, positions = Expansion(coefficients @ [1, -1j]), ups * 3700.0 / field.radius_km
    alone_us = best_s(lambda: expansion.acceleration.at(positions), 7) / len(ups) * 1e6
    both_us = alone_us + best_s(lambda: expansion.gradients(positions), 7) / len(ups) * 1e6
    rows = [("One point: odp", f"{alone_us:.2f} µs; with its gradient {both_us:.2f} µs")]
    peers = {}
    if find_spec("pyshtools"):
        from pyshtools.gravmag import MakeGravGridPoint

        cilm = np.asfortranarray(np.moveaxis(coefficients, 2, 0))
        peers["pyshtools"] = lambda: [MakeGravGridPoint(cilm, 1.0, 1.0, 1.09, 80 * z, 180 * x) for x, _, z in ups]
    if find_spec("brahe"):
        import brahe

        model, places_m = brahe.GravityModel.from_model_type(brahe.GravityModelType.JGM3), 6.95e6 * ups
        peers["brahe, in the Earth's JGM-3"] = lambda: [
            model.compute_spherical_harmonics(p, DEGREE, DEGREE) for p in places_m
        ]
    for name, evaluate in peers.items():
        theirs_us = best_s(evaluate) / len(ups) * 1e6
        rows.append(
            (f"One point: {name}", f"{theirs_us:.1f} µs, {theirs_us / alone_us:.0f}× odp's; it has no gradient")
        )
    return rows


def whole_fit(folder, path, orekit, tolerance_m):
    """Six numbers from 289 simulated positions, with no noise."""
    truth = orbiter(folder, path, STATE, integrator={"tolerance": "1e-7 mm/s"})
    trajectory, times_s = Dynamics(truth).propagate(), np.arange(0.0, SPAN_S + 1, INTERVAL_S)
    write_trajectory(folder / "truth.bsp", trajectory, [], truth.catalog)
    positions = {"all": {"spk": "truth.bsp", "bodies": ["spacecraft"], "interval": f"{INTERVAL_S} s"}}
    ours, theirs = [], []
    ours_s = best_s(lambda: ours.append(odp.fit(orbiter(folder, path, STATE + FIRST_ERROR, positions=positions))))
    positions_km = trajectory.states("spacecraft", times_s)[:, :3]
    theirs_s = best_s(lambda: theirs.append(orekit.fit(times_s, positions_km, tolerance_m)))
    found = ours[-1].summary["parameters"]["spacecraft.position"]["value"]
    ours_mm, theirs_mm = (1e6 * np.linalg.norm(each - STATE[:3]) for each in (found, theirs[-1][0][:3]))
    return [
        (
            f"A fit of {len(times_s)} simulated positions: odp, with all its checks",
            f"{ours_s:.2f} s; off by {ours_mm:.1g} mm",
        ),
        (
            f"The same by Orekit's batch least squares, in {theirs[-1][1]} propagations",
            f"{theirs_s:.1f} s, {theirs_s / ours_s:.0f}× odp's; off by {theirs_mm:.1g} mm",
        ),
    ]


def measure():
    if (path := find_file("jgmro120d.txt", Path())) is None:
        return [("Mars's field", "needs jgmro120d.txt: run `odp fetch --all`")]
    field, title = read_gravity_field(path), "One day, with partials"
    with tempfile.TemporaryDirectory() as name, one_thread():
        folder = Path(name)
        reference = heyoka_orbit(field, 1e-13)()
        ours = timed("odp, as shipped", odp_orbit(orbiter(folder, path, STATE)), reference, 7)
        what = "heyoka, batch mode, central differences"
        heyoka = loosest(what, lambda each: heyoka_orbit(field, each), (1e-7, 1e-8, 1e-9), reference, 1)
        loose = loosest(
            "odp",
            lambda each: odp_orbit(orbiter(folder, path, STATE, integrator={"tolerance": f"{each} km/s"})),
            (1e-6, 1e-7, 1e-8, 1e-9),
            reference,
        )
        rows = [*points(field), ours.row(title), loose.row(title), heyoka.row(title, ours)]
        if not find_spec("orekit_jpype"):
            return [*rows, ("Orekit", "is not installed")]
        orekit, tolerances_m = Orekit(field), (1e-5, 1e-6, 1e-7)
        run = loosest("Orekit, DOP853", orekit.orbit, tolerances_m, reference)
        return [*rows, run.row(title, ours), *whole_fit(folder, path, orekit, float(run.what.split()[-1]))]

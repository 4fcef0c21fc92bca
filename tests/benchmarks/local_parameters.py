"""How a fit's CPU time grows with its pass biases and its pointed images. The data are simulated.

`python -m tests.benchmarks.local_parameters`
"""

import time
import timeit

import odp
from tests.support import DRAG, SIMULATED, at, flyby_arc

DAY_S = 86400.0
BACKGROUND = {"stochastics.background": {"batch": "8 h", "sigma": "0.5e-12 km/s2"}}


def with_passes(count):
    """Ten days about a flyby. Passes of 15 min are spread over them, each with a range bias and a zenith delay."""
    spans = [(number + 0.5) * 10 * DAY_S / count for number in range(count)]
    passes = {
        f"p{number}_{station}": {"station": station, "start": at(start_s), "end": at(start_s + 900)}
        for number, start_s in enumerate(spans)
        for station in (14, 43, 63)
    }
    simulation = {"stations": [], "passes": passes, "doppler_count": "60 s", "range_interval": "3 min"}
    biases = {
        "tracking.pass_gap": "4 min",
        "stations.zenith_delay.sigma": "1 cm",
        "tracking.doppler.sigma": "0.045 mm/s",
    }
    return flyby_arc(SIMULATED, DRAG, BACKGROUND, biases, {"cutoff": at(10 * DAY_S), "simulation": simulation})


def with_images(count):
    """A week of daily tracking, and images of Rhea, each with stars and three angles of pointing."""
    images = {"moon": "rhea", "interval": f"{7 * DAY_S / count:.0f} s"}
    rhea = {"position": {"sigma": "10 km"}, "velocity": {"sigma": "20 mm/s"}}
    changes = {"cutoff": at(7 * DAY_S), "simulation.images.rhea": images, "bodies.rhea": rhea}
    return flyby_arc(SIMULATED, DRAG, BACKGROUND, changes, {"opnav.diameter_factor": 0.001})


def cpu_s(arc):
    """The least of two whole fits, and how many parameters they have."""
    results = []
    times_s = timeit.repeat(lambda: results.append(odp.fit(arc).summary), timer=time.process_time, number=1, repeat=2)
    assert results[0]["converged"]
    return min(times_s), len(results[0]["parameters"])


def measure() -> list[tuple[str, str]]:
    """(what, measured) for each benchmark."""
    rows = []
    for what, make, usual in (("passes, with two biases each", with_passes, 60), ("images", with_images, 50)):
        (usual_s, few), (more_s, many) = cpu_s(make(usual)), cpu_s(make(10 * usual))
        rows.append(
            (f"Ten times the {what} ({few} and {many} parameters)", f"{more_s / usual_s:.1f}×, from {usual_s:.2f} s")
        )
    return rows


if __name__ == "__main__":
    for what, measured in measure():
        print(f"{what}: {measured}")

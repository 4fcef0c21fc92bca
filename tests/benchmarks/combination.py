"""A global solution from Cassini's real images of 2005, in four spans of its public trajectory.

python -m tests.benchmarks.combination
"""

import tempfile
import time
from pathlib import Path

import numpy as np

import odp
from odp.core.epochs import parse_time
from odp.core.folders import find_file
from odp.ephemeris.spk import spk_states

SPANS = {
    "May": ("050623R_SCPSE_05132_05150.bsp", "2005-133T00:00 TDB", "2005-150T00:00 TDB"),
    "July": ("050825R_SCPSE_05186_05205.bsp", "2005-187T00:00 TDB", "2005-205T00:00 TDB"),
    "August": ("050922R_SCPSE_05225_05245.bsp", "2005-226T00:00 TDB", "2005-242T00:00 TDB"),
    "November": ("051122AP_SCPSE_05326_05333.bsp", "2005-327T00:00 TDB", "2005-333T00:00 TDB"),
}
ARC = """
format = 1
name = "{name}"
epoch = "{start}"
cutoff = "{end}"
kernels = ["cpck15Nov2005.tpc"]
spacecraft = {{ mass = "2800 kg", spk = "{spk}", position = {{ sigma = "1 km" }}, velocity = {{ sigma = "1 m/s" }} }}
moons = {{ spk = "{spk}", position = {{ sigma = "10 km" }}, velocity = {{ sigma = "0.2 m/s" }} }}
# JPL's trajectory places the camera. The loose stochastics take up its burns, and keep it from weighing on the moons.
positions.cassini = {{ spk = "{spk}", bodies = ["spacecraft"], interval = "1 h", sigma = "1 km" }}
stochastics.burns = {{ batch = "3 h", sigma = "2e-7 km/s2" }}

[opnav]
files = ["mimas_enceladus_astrometry.dat", "tethys_dione_rhea_iapetus_phoebe_astrometry.dat"]
sigma_scale = 3
"""

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        solutions = []
        for name, (spk, start, end) in SPANS.items():
            (path := Path(folder, f"{name}.toml")).write_text(ARC.format(name=name, spk=spk, start=start, end=end))
            solutions.append(odp.fit(odp.load_arc(path)))
            print(
                solutions[-1],
                solutions[-1].result.residuals["radec"].used,
                [d.message for d in solutions[-1].result.doubts],
            )
        began = time.process_time()
        pooled = odp.combine(solutions)
        print(
            pooled,
            f"{time.process_time() - began:.1f} s",
            *pooled.result.combination.data_sets,
            *pooled.result.warnings,
            sep="\n",
        )
        print("Moon, and its distance from JPL's and its sigma in km: November alone, then all four")
        for moon in ("mimas", "enceladus", "tethys", "dione", "rhea"):
            jpl_km = spk_states(
                find_file(spk, path), moon, "barycenter", np.array([parse_time(start)]), pooled.arc.catalog
            )[0, :3]
            both = [each.result.parameters[f"bodies.{moon}.position"] for each in (solutions[-1], pooled)]
            print(
                moon,
                *(f"{np.linalg.norm(p.value - jpl_km):.1f} ± {np.linalg.norm(p.sigma):.1f}" for p in both),
                sep="\t",
            )

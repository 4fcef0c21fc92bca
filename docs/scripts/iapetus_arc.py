"""Derives the numbers of arcs/i1.toml, in place: `python docs/scripts/iapetus_arc.py`.

It needs JPL's kernels and the coarse tour trajectory: `odp fetch --all`, or ODP_DATA.
"""

import numpy as np
from titan_arcs import ArcFile, flyby_with, put_executed, put_moons, put_prior, solve, tour_burn_km_s
from tour import tour_states

from odp.core.arrays import Floats
from odp.core.epochs import parse_time
from odp.core.maths.conics import osculating_hyperbola
from odp.core.maths.frames import ECLIPTIC_POLE, rtn_axes
from odp.simulation.truth import Truth

T36_TDB_S, T36_ALTITUDE_KM = parse_time("2007-10-02 04:43:48.06 TDB"), 973.04
IAPETUS_ERROR_RTN_KM = np.array([3.0, 18.5, -3.0])
"""The published 19 km and 2.7 sigmas. How it was shared among the axes is not published."""


def toured_angle_rad(truth: Truth) -> float:
    """The direction of B at T36, from T toward R, in the coarse tour trajectory."""
    times_s, states = tour_states()
    nearest = np.argmin(np.abs(times_s - T36_TDB_S))
    state = states[nearest] - truth.trajectory.states("titan", times_s[nearest] - truth.arc.epoch, "saturn")[0]
    conic = osculating_hyperbola(state, truth.values["bodies.titan.gm"][0], ECLIPTIC_POLE)
    return float(np.arctan2(conic.axes[2] @ conic.b_km, conic.axes[1] @ conic.b_km))


def derive(file: ArcFile) -> None:
    """The truth flies I1 as published, and OTM-128 is whatever takes it on to T36 as published."""
    iapetus = put_moons(file)["iapetus"]
    wrong_km = iapetus[:3] + IAPETUS_ERROR_RTN_KM @ rtn_axes(iapetus)
    file.put_state("bodies.iapetus", np.append(wrong_km, iapetus[3:]))
    put_prior(file, "spacecraft", file.truth().trajectory.states("spacecraft", 0.0)[0])
    dv_km_s, angle_rad = tour_burn_km_s(file.arc().truth(), "otm128"), toured_angle_rad(file.truth())
    # The second round follows the first one's change in the mass.
    for _ in range(2):
        put_executed(file, "otm128", dv_km_s)
        flyby = flyby_with(file.truth(), "otm128", "t36")

        def miss(dv_km_s: Floats, flyby=flyby) -> Floats:
            found = flyby(dv_km_s)
            across_km = found["b_dot_r_km"] * np.cos(angle_rad) - found["b_dot_t_km"] * np.sin(angle_rad)
            return np.array([across_km, found["altitude_km"] - T36_ALTITUDE_KM, found["tca_tdb_s"] - T36_TDB_S])

        dv_km_s = solve(miss, dv_km_s)
    put_executed(file, "otm128", dv_km_s)
    print(f"otm128: {np.linalg.norm(dv_km_s) * 1e3:.3f} m/s. The published size is 13.4 m/s.")


if __name__ == "__main__":
    derive(ArcFile("i1"))

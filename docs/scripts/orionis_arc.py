"""Derives the numbers of arcs/zeta-orionis.toml, in place: `python docs/scripts/orionis_arc.py`.

It needs JPL's kernels and the coarse tour trajectory: `odp fetch --all`, or ODP_DATA. Nothing is tuned to the star.
"""

import numpy as np
from titan_arcs import ArcFile, put_executed, put_moons, put_prior, tour_burn_km_s
from tour import tour_states


def derive(file: ArcFile) -> None:
    """The truth is propagated back from the tour's sample nearest the occultation, through the tour's own OTM-131."""
    put_moons(file)
    put_executed(file, "otm131", tour_burn_km_s(file.arc().truth(), "otm131"))
    truth, (times_s, states) = file.truth(), tour_states()
    nearest = np.argmin(np.abs(times_s - truth.arc.occultations["zeta_ori"].near))
    time_s = times_s[nearest] - truth.arc.epoch
    state = states[nearest] + truth.trajectory.states("saturn", time_s)[0]
    first = truth.dynamics.state_after(truth.values, state, time_s, 0.0)
    file.put_state("simulation.truth.spacecraft", first)
    put_prior(file, "spacecraft", first)


if __name__ == "__main__":
    derive(ArcFile("zeta-orionis"))

"""Forces, the integrator, trajectories and their partials."""

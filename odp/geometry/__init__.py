"""The geometry of a trajectory: B-planes and limbs."""

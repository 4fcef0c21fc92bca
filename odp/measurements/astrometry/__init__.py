"""Places of the moons as seen from the Earth."""

"""A global solution: what many arcs, and astrometry, say of the parameters that they share."""

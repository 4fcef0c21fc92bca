"""A first arc for a flyby, written from a trajectory or from a few numbers."""

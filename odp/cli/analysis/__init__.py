"""The commands that fit, propagate and analyse."""

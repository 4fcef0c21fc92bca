"""The planning of observations."""

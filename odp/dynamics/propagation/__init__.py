"""Numerical integration of the spacecraft and the moons."""

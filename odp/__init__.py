"""Orbit determination and flyby navigation for Cassini at Saturn."""

"""Computed values and partials of every kind of data."""

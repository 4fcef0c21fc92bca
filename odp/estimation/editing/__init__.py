"""Weights and outliers."""

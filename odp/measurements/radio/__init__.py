"""Doppler and range."""

"""Telemetry channels: reading, smoothing, checking and simulating them."""

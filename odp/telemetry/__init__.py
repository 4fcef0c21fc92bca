"""Torque, density and GM from attitude-control telemetry."""

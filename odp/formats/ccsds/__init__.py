"""CCSDS messages: tracking data and orbits."""

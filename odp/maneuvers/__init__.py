"""The design of maneuvers, and the statistics of their delivery."""

"""From an arc file to a checked, immutable Arc."""

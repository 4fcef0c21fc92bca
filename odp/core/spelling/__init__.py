"""The ordinary spellings of names, units and times. Every reader goes through these."""

"""Stated limits, set well above real use. Past one, odp refuses at once rather than run out of memory or time."""

MAX_FILE_BYTES = 1 << 29
"""512 MiB for a tracking file or table, after inflation. A day of 1 s tracking is about 10 MB."""
MAX_ARC_DAYS = 3700
MAX_PARAMETERS = 5000
MAX_GRAVITY_DEGREE = 1200
MAX_BATCHES = 200_000
MAX_STOCHASTIC_NUMBERS, MAX_SCANNED_NUMBERS = 200_000, 120_000
"""Batches times axes, in an arc with data. Each takes about 15 kB in a fit, and 25 kB if that is scanned."""
MAX_STAGE_ENTRIES = 20_000_000
MAX_POSITIONS = 200_000
MAX_SIMULATED_POINTS = 2_000_000
MAX_ATTITUDE_SAMPLES = 5_000_000
MAX_STUDY_RUNS = 100_000
MAX_EXTENDS_DEPTH = 20
MAX_CHAIN_ARCS = 100

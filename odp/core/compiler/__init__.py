"""How numba is driven: one optimization of each kernel, and a second process on the first run."""

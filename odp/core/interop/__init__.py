"""Between odp and the rest of scientific Python: astropy, NumPy times and Jupyter."""

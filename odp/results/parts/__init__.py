"""Types of which the results in `odp.results.types` are made."""

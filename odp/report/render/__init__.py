"""The parts that all pages, plots and printed tables share."""

"""The pages for maneuvers, deliveries and occultations."""

"""Doppler from ESA's stations, and from the radio telescopes of the PRIDE experiment."""

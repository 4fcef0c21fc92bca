"""Epochs, frames, parameters and errors."""

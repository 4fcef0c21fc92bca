"""The tables of an arc file."""

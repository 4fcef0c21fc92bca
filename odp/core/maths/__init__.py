"""Pure mathematics: frames, conics and series."""

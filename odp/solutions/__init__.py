"""The solution that users hold, and trajectories from outside an arc."""

"""The spacecraft as a rigid body, its controller, and the torques on it."""

"""Many encounters together: the Δv that they will take, and what their solutions teach."""

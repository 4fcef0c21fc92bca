"""From torque to density and GM."""

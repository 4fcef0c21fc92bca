"""Files to arrays, and back. No physics."""

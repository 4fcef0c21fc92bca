"""From an arc to an estimate, and its storage."""

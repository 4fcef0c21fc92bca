"""The forces other than gravity, and the sum of them all."""

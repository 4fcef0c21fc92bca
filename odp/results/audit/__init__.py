"""What an arc leaves out, and what that would do to its targets."""

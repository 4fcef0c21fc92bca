"""What an estimate means, as typed results."""

"""JPL's and the Deep Space Network's files."""

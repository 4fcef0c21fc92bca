"""Arguments in, library calls, exit codes."""

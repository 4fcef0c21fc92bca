"""Many runs: cases, sweeps and Monte Carlo."""

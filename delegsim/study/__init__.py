"""Studies: sweeps, statistics, and runs that survive interruption."""

"""MPI: the launcher, collective steps, failures that all ranks share, and ghost values."""

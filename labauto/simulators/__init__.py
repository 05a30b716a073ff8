"""Circuit simulators, run as separate programs."""

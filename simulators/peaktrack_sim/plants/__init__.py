"""Live systems: noisy, always drifting, and paid for at every trial."""

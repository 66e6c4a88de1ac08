"""A simulated plant set up as a machine: running in real time, served, and open to meddling."""

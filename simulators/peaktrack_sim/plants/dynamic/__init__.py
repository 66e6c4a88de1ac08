"""Plants that have a state, and take time to settle."""

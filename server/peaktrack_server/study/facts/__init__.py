"""What a study records of its health, its outages and its comparisons."""

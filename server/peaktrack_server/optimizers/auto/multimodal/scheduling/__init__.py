"""Which work gets the next trial."""

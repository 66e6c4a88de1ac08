"""The published methods for dynamic optimization, one to a file."""

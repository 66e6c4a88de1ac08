"""The best setting for now."""

"""Finds out when the plant has changed, by measuring a setting again."""

"""Gaussian processes on a window of readings: for the value, and for each limited outcome."""

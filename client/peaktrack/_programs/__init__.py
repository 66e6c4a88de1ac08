"""Runs the user's programs, for `peaktrack run` and for the command link."""

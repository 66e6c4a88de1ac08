"""Simulated plants as devices, served over the protocols that `peaktrack drive` speaks."""

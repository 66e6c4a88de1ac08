"""Simulated systems, and the harness that measures optimizers on them."""

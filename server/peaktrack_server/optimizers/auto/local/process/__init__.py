"""Follows an optimum with the Gaussian process."""

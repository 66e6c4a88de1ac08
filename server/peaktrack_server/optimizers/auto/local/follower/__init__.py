"""Follows an optimum with the Kalman filter."""

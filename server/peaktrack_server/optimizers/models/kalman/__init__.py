"""The Kalman filter on a moving quadratic."""

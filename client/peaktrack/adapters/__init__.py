"""peaktrack inside other frameworks: `adapters.gest` and `adapters.optuna`. Each is an extra."""

"""Code generated from proto/peaktrack/v1/peaktrack.proto by `make proto`."""

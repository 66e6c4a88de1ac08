"""The HTTP port: the calls as Connect, the dashboard and /metrics."""

"""Where to start new climbs."""

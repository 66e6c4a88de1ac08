"""Local searches: each climbs one peak, a round of points at a time."""

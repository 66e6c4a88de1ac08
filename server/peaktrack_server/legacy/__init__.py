"""Released states, turned from plain data into today's. Nothing here uses a live class."""

"""What is known of a plant: one log of its readings, and one model of each of its outputs."""

"""The parameters of a study, and the way between their units and the unit cube."""

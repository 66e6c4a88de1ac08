"""Measures by how much the recommendation beats the start."""

"""Linear limits: the region that they leave, and the subspace that equalities leave to search."""

"""The search that the plant's model leads: where the optimum is, and what to try next."""

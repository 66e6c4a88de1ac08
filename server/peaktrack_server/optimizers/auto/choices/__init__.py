"""The best choices, together with the best numbers for them."""

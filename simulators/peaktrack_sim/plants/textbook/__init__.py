"""Test functions and processes from the literature, on which `auto` may be tuned."""

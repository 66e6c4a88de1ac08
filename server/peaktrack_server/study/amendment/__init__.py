"""Changes of the spec and withdrawn results, which forget no more than they must."""

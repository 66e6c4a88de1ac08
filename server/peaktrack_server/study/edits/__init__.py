"""Updates, resets, withdrawn results and upgrades, which forget no more than they must."""

"""What every trial passes on its way to the plant."""

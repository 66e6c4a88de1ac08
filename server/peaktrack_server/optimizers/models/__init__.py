"""What is learned about a plant from its readings."""

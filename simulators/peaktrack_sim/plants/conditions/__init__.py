"""What a plant depends on besides its parameters: a load, a source and the clock."""

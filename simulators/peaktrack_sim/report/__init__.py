"""Tables, rank tests and plots of a folder of results."""

"""One protocol to a file. A link only reads and writes; it decides nothing."""

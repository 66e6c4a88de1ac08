"""The use cases over studies and a store, free of any protocol."""

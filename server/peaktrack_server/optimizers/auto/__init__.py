"""The default optimizer, and the small machines that it is built from."""

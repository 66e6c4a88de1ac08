"""The commands that write a spec, and their flags."""

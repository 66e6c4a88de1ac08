"""`auto` for a system that pays for every trial. See docs/how-to/live-systems.md."""

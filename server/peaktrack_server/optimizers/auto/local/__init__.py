"""`auto` for a system that pays for every trial. See docs/live-systems.md."""

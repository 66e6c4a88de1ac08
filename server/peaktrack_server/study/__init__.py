"""One study, with no I/O: time arrives as an argument, and what happened is returned."""

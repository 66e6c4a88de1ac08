"""`auto` where trials are cheap: it finds all the peaks that it can, and follows them."""

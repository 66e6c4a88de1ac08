"""Plants that only measure. No constant of `auto` is chosen by looking at them."""

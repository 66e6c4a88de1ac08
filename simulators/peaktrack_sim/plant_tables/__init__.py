"""`auto` on the plants, beside its peers, tuned baselines and doing nothing."""

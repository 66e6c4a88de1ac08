"""Small plants whose parameters are not a box of numbers: an angle, a choice and a mixture."""

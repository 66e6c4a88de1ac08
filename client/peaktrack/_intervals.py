"""How the error of a `records.Gain` becomes an interval."""

# This many standard errors to either side make a 95% interval.
NORMAL_95 = 1.96

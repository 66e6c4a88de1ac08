"""The constants of the search among choices."""

# Trials.
# The wait after a rival's first loss. It doubles with each further one, up to the longest, which
# makes a look at a usual rival cost about 1% of its deficit and finds a change within 100 trials on
# average.
FIRST_WAIT, LONGEST_WAIT = 50, 200
# Visits follow each other without a return, which saves a switch each, until the level at home is
# this old.
TOUR = 25
# A test that so many readings leave open is of a difference below the noise.
LONGEST_TEST = 8
# A run of so many failures is no accident.
FAILURES = 3
# A stage of a climb has this many, and as many again for each axis: enough for a slope and a step.
STAGE = 3
# The axes that count for that. The local search takes more in turns.
MOST_AXES = 20

# Factors.
# Trials at home for each trial of a tour, once nothing is untried: a tenth of the trials go away.
REST = 9
# A rival that fails or is far behind waits up to so many times longer. One that has not been seen
# in the present context waits so many times less.
WAIT_RANGE = 6
# A climb goes on while so many stages like the last would make up the deficit.
HOPE = 10
# It stops at once if the deficit is so many times all that the numbers have changed the value.
HOPELESS = 30
# A rival's numbers are climbed at the first two visits, and then at every so many.
CLIMB_EVERY = 4
# A fall at home by this share of a rival's deficit calls for a visit.
TOLERANCE = 0.5

# Standard deviations: enough to end a test.
CLEAR = 3.0
# A switch on the strength of earlier comparisons must promise this share of their uncertainty and
# of the noise. That is the dead band in which a wandering context causes none.
DEAD_BAND = 0.3

# In sides of the cube: when the best numbers at home have moved so far, a rival's may have too.
MOVED = 0.05

# Counts that bound memory and time.
# The combinations that keep a search of their own, those that are remembered at all, and the
# comparisons that are kept.
SEARCHES, RIVALS, COMPARISONS = 8, 2000, 100

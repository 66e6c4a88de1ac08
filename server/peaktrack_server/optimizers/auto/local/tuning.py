"""The constants of the local search. Those of its models are at the top of their own files."""

from peaktrack_server.optimizers.models.change_test import Thresholds

# Lengths, in sides of the cube.
# No probe or move is longer on any axis, and no reading from further off teaches the model.
LONGEST_PROBE = 0.15
# A longer probe must be cheap next to the noise, since the model may be wrong about its cost.
# It is also how far the top is taken to be from a setting that is known to be good.
USUAL_PROBE = 0.03
# Nearer optima are the same one, and a top is taken to be so near even along a flat axis.
PEAK_WIDTH = 0.05
# The trust region, on a typical axis: at first, and at least.
FIRST_RADIUS, LEAST_RADIUS = 0.055, 0.01
# A step on many axes is longer than one on a single axis, by this power of their number.
DIMENSION_POWER = 0.25
# A difference below this is rounding.
NEGLIGIBLE = 1e-7

# Standard deviations.
# Enough to act on where a mistake is cheap, and enough to move the centre elsewhere.
NOTABLE, SIGNIFICANT = 2.0, 3.0
# One innovation above 5.5 is suspect, and it is a jump if the next is above about 3.3.
JUMP_TEST = Thresholds(clip=6.0, slack=3.0, suspicion=2.5, alarm=3.3)
# The longest move, against the error of the top's place: the trust region.
TRUST_RADIUS = 5.0
# A fall of the level that the search may have caused by straying, and one that is a collapse.
LOST, COLLAPSE = 6.0, 20.0
# How hopeful a trial of the process is, and how wary its centre. While the window first fills, the
# hope doubles: ever wider steps are needed to place the top more finely.
OPTIMISM, CAUTION = 1.7, 0.35
# The share of that hope with which it begins again after a pause.
HOPE_AFTER_PAUSE = 0.5
# A trial that loses more than this has gone too far.
DEAR = 4.0

# Trials.
# The fewest that show a spread, or that a failure is no accident.
REPEATS = 3
# A run of so many failures or low levels is no chance.
# A climb of another peak gets as many for each axis.
PATIENCE = 12
# The follower has settled so long after a jump. The detector probes as often.
SETTLING = 25
# With no probe of its own for longer, as in a pause, the model stops guessing where the top goes.
# It is also the turn of a block of axes.
IDLE = 50
# How long a chance failure is remembered.
LONG_RUN = 100

# The latest readings, whose median is the level that the last defence goes by.
RECENT = 7
# The latest readings on which the two models are compared.
SCORED = 30
# While the process leads, other responses of the plant are tried so often. Each try is a few fits.
IDENTIFY_EVERY = 4

# Shares.
# Of the Newton step that each trial goes. Less than all, because the curvature is uncertain.
STRIDE = 0.6
# Regret is least when a probe costs about this share of the expected loss, drawn towards the size
# of the noise by this power.
PROBE_COST, NOISE_POWER = 0.8, 0.35
# The least that is spent on keeping the model honest: of pairs, on reading the centre; of sweeps,
# on a whole step of a coarse grid; and of the noise, on a probe, so that the curvature shows.
CHECK_SHARE = 0.05
# The relative variance that the curvature gains when probes turn out dearer than it said.
CURVATURE_SURPRISE = 0.05
# Of a move of the top or of the level that the context foretells: by how much it may be off.
FEED_FORWARD_ERROR = 0.15
# Of its range: a longer move of a context may change more than is known.
CONTEXT_STEP = 0.1
# The factors on the trust region after a trial that went well, and after one that went too far.
GROWTH, SHRINKAGE = 1.3, 0.7

# Log densities.
# Per reading: by how much the process must predict better than the filter to be worth its time.
PROCESS_COST = 0.35
# The odds against another response, and again against each dead time, lag or backlash that it adds.
RESPONSE_ODDS = 3.0
# The odds against another belief about what a context changes.
CONTEXT_ODDS = 3.0
# Steps towards better hyperparameters at each trial. They start from the last trial's.
NEWTON_STEPS = 2

# In ranges of the other values: a value so far above is measured again before it is believed, and
# one so far below stands for a failure.
LONE, GROSS = 8.0, 100.0
# Values are cut off here, so that no square overflows.
LARGEST_VALUE = 1e150

# In the model's units of value: a jump, and a level, beyond which its scale is of no use.
WILDEST_JUMP, WILDEST_LEVEL = 1e3, 1e9
# More axes are split into blocks of half as many, since a trial's work grows with the fourth power.
MOST_AXES = 20

# Far trials.
# How many optima are kept. The latest half are measured again after a fall.
ARCHIVE_SIZE = 20
# In trials: how long an unspent share is kept.
SAVING = 1000
# The part of the share for single samples, and again for climbs. Revisits get half as much.
FAR_PART = 0.4
# Each look in vain lengthens the wait for the next: a sample by this factor, the others by two.
SAMPLE_BACKOFF, MOST_BACKOFF = 1.05, 6.0
# A revisit that makes up this share of the way back to its old value needs no confirmation.
RECOVERED = 0.75
# A sample is the emptiest of so many random points. More would crowd the corners.
CANDIDATES = 3

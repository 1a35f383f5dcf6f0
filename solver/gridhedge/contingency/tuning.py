"""The tuned constants of the search for the least-penalty state, each with what it trades off."""

import numpy as np

# Precision, by the $/h of penalty that a step of relief must gain to be worth its time.
FINEST_GAIN = 0.5
SECURING_WORTH = 2e4  # what making an outage secure counts as: more keeps the count true for longer
FIRM_FRICTION_GAIN = 100.0  # from here, long shunt moves for small gains are not tried
ROUGH_GAIN = 3e4  # from here, power flows end early: that saves a third, and blurs the count

# When the NLP is used.
LARGE_PENALTY = 2e4  # $/h: above it, a stuck outage gets the NLP. Lower gains a little, slowly
NLP_SHARE = 0.1  # of the time left, for one NLP before the last phase: more holds up the others
QUICK_NLP_BUSES, NLP_SECONDS_A_BUS = 3000, 0.03  # above the first, it needs the second to begin
MUCH_WORK = 60  # Newton iterations that make a state worth storing: fewer makes studies larger
NLP_LOADING = 0.8  # a branch above it is in the NLP: lower is slower, and higher may miss one
NEAR_Q_LIMIT = 0.01  # of a bus's range counts as at its limit in crushing: more fixes it in vain

# Relief.
MAX_STEPS = 14  # more gains little, on the costliest outages alone
OVERSHOOT = 1.1  # of a shunt move that clears all: absorbs the model's error, or causes another
FRICTION = 5e-3  # a shunt move's price, over the first penalty price: more gives shorter steps
MOST_FRICTION = 0.5  # to which that rises, after steps that disappoint
MAX_NEW_LIMITS = 30  # that join a program at once: more takes fewer rounds, each slower
NEW_BALANCES = 100  # the same for buses with imbalance, or as many as it has if that is more
# Limits times buses with imbalance, in a rough program. With all of 70,000, one takes minutes.
ROUGH_ENTRIES = 300_000

# Warm starts. Shunt moves below the first (p.u.), or more than the second, are not worth keeping.
LEAST_MOVE, MAX_MOVES = 1e-5, 200

# Cuts. Each multiple of the weights gives a tangent to the penalty, and a row of the master.
MULTIPLES = np.array([0.02, 0.199, 0.5, 1.0, 2.0, 4.99, 40.0])
UNDELIVERED = 0.05  # of a penalty, that a cut may count on relieving: less is truer, and slower
SAME_DIRECTION = 0.995  # cosine: higher keeps more cuts, for a truer and slower master

# The start state, which moves shunts to widen margins. Margins are in p.u. of voltage.
AMPLE = 0.012  # a wider margin is worth nothing: more spreads the effort over more limits
GIVE = 2e-4  # the margin that a Mvar of a regulator's range counts as: more spares regulators
FLOW_SCALE = 0.5  # the same for a branch's whole rating: more favours voltages over flows
# Below this margin the barrier is a parabola. Each entry is a step: more is slower and closer.
SOFTENING = np.geomspace(4e-3, 3e-7, 18)
REFINING = np.geomspace(3e-4, 3e-7, 6)  # the same, from the common state to an area's own
TIGHTEST = 96  # margins whose curvature is exact: more gives better steps, each slower
LOSS_PRICE = 3.5  # for each MW, in units of the barrier: more saves reserve, and wins less margin
DAMPING = 0.01  # on the square of the first step in Mvar: more is safer, and slower

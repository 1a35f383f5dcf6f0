"""The tuned constants of the master strategies, each with what it trades off."""

TOLERANCE = 2e-6  # of the score: a smaller gain is not worth another master solve
# States kept for each dispatch, and the same counting each bus: memory against a user's wait.
SPARE_STATES, SPARE_BUS_STATES = 100, 1_000_000

# The bundle method.
FIRST_PROXIMAL = 0.01  # of the average cost of output: lower takes longer, riskier steps
GOOD_STEP, POOR_STEP = 0.6, 0.1  # shares of the promised gain that lengthen and shorten the next
PROXIMAL_FACTOR = 2.5  # by which they do so: more adapts sooner, and overshoots
# A security weight above the first is reached in stages, by the second. Taken at once, it makes
# the cuts' small errors outweigh every gain. Smaller stages are surer, and take more rounds.
FIRST_WEIGHT, WEIGHT_FACTOR = 10.0, 10.0
MAX_STALLS = 8  # steps without gain that end the search: more gains little, and takes long
CONVERGED = 50  # tolerances: a search that ends with more than this still promised has stalled
LARGE_PROMISE = 5000  # tolerances: so has one that ends straight after such a promise failed
MAX_DIRECTIONS = 4  # cuts made again for each contingency: more is truer at a kink, and slower
MAX_AGE = 6  # master solves that a cut outlives its point: longer stops zigzags, but misleads
MAX_STATE_STARTS = 32  # whole states kept as warm starts: each travels with every task
MAX_ENTRIES = 150_000  # in the gradients of one master's cuts: its time grows as their square
TYPICAL_EXCESS = 0.02  # p.u.: more keeps cuts that bound before those that are violated
TIGHT_EXCESS = 1e-5  # p.u.: a cut binds if so much more would raise its outage's estimate
BINDING_PRICE = 1e-3  # of a cut's least weighted slope: lower keeps more cuts alive

# Inherited overloads. A branch has a price on its margin once so many outages overload it, and each
# piece of that price stands for this many times the outages of the last. Less is truer, and slower.
LEAST_SHARING, PIECE_GROWTH = 8, 2.5
BRANCHES_AN_OUTAGE = 4  # that are remembered: fewer lets two branches take turns at their limits

# The paper's surrogates.
MAX_ROUNDS = 30  # more gains little: each round has a master solve and an NLP for each surrogate
LEAST_POWER_MVA = 0.5  # unloading an element that carries less cannot help, and divides by it
# The most that a coefficient falls in a round, and the rounds in a row that may fail to lower the
# score by so many tolerances before none falls again. Faster overshoots, and longer gains little.
FALL, IDLE_FALLS, FALL_GAIN = 0.5, 2, 50
LEAST_GROWTH = 1.05  # of a coefficient, to be worth another round: lower is closer, and slower

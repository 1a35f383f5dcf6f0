"""The tuned constants of scheduling, each with what it trades off."""

# The order of work.
PRESCREENED = 16  # evaluated before the first hedge: more hedges better, and later
SAMPLE = 320  # evaluated early to time the rest: more is surer, and delays the hard ones
# The most active contingencies: the first counts each bus of each. More gives better, slower steps.
ACTIVE_BUSES, LEAST_ACTIVE = 1_500_000, 80
# So many masters may precede the ACOPF's verification, given time for so many full evaluations.
EARLY_ROUNDS, AMPLE_EVALUATIONS = 4, 4
MANY_WORKERS = 8  # from here, no master waits long for an outage: fewer wastes rounds
LAST_ROUNDS = 3  # of hedging, for which that verification gives way: a gain against a sure answer
# The share of the score that a round of hedging, or a further full evaluation, must promise for
# each of its seconds, and the most that is asked. More ends a large run sooner, and further from
# its optimum.
GAIN_RATE, AMPLE_GAIN = 1e-6, 5e-5
QUICK_ROUND = 4.0  # seconds that do not count, so that a busy machine gives a small grid's answer

# Strict security. Trials leave time for so many rounds of polishing, up to this share of what is
# left: more lowers the cost, and explains less.
POLISH_ROUNDS, POLISH_SHARE = 30, 0.35
# Trials share their searches where they would otherwise take longer than both these seconds and
# the run so far, or than this share of what is left. Sharing is quicker, and secures a few less.
TRIAL_SECONDS, TRIAL_SHARE = 100.0, 0.6
TRIAL_ROUNDS = 10  # steps that one is expected to take, until one has been timed
EXCHANGES = 3  # trials in a row that give up a secure outage in vain: more secures a few more
CLOSING_ROUNDS = 6  # before the deadline, that ignore the cost: fewer may end outside the limits
# Buses times outages. Above it, a full evaluation models only the worst outages of each limit, and
# no penalised states follow the search. Lower saves seconds, and may secure a few less.
LARGE_STUDY = 2_000_000
MAX_POLISHES = 3  # from a dispatch that turned out better than the end of the last

# Time estimates.
BATCH_SECONDS = 0.25  # longer batches spare the driver, and keep a master waiting
TASK_SECONDS = 0.005  # what one task costs the driver and the scheduler, who serve all workers
CAUTION = 1.3  # on every estimate: more keeps the limit more surely, and leaves time unused
FIRST_GUESS = 1e-5  # seconds of one contingency for each bus, until one is measured
TIMED_OUTAGES = 100  # power flows before their time is trusted: the first are the hardest
TIMED_MASTERS = 3  # whose median a strict search plans with: more is steadier, and lags a trend
STRATA, ENOUGH = 16, 10  # stretches of the order, and times that speak for one: detail or noise
# Where power flows are rough from the start, a hedged dispatch keeps so many p.u. from the
# emergency voltage limits: more is quicker, and dearer.
VOLTAGE_MARGIN = 1e-3
MARGIN_SHARE = 0.5  # an outage's time at a dispatch that keeps margins, over that at the ACOPF's

# Precision. A step of relief, which takes about so many seconds for each bus, must gain this share
# of the score for each of them. More is quicker, and overstates the small penalties.
STEP_SECONDS_A_BUS, RELIEF_RATE = 2e-6, 1e-6
# The first full evaluation gets this share of the time left, or the second where the count of
# insecure outages depends on it: more leaves less for hedging. To fit, the least gain rises by this
# factor, unless relief has under this share of the time by then.
EVALUATION_SHARE, COUNTING_SHARE, COARSENING, LEAST_RELIEF_SHARE = 0.25, 0.5, 3.0, 0.25
COARSEST_SHARE = 3e-6  # of the score: a step that gains this is taken, however short the time

# The last phase, which gives the largest penalties the NLP.
POLISH_BLOCK = 4  # between checks of the gain: more overruns a gain that has dried up
POLISH_TIME = 0.25  # of the time left, for one NLP: more may spend it all on one that never ends
WORTHWHILE = 1e-4  # of the score: a block that gains less is the last
MISLEADING = 5e-4  # of the score: if it gains more, the search goes on with the NLP for those
# So it does for all binding outages, if they have so few buses together. Power flows may have held
# one at a limit that the NLP avoids. More gains on larger grids, at several times the seconds.
FEW_BUSES = 300
FAIR = 0.02  # the same, of the gap to the best score, for a dispatch that has lost

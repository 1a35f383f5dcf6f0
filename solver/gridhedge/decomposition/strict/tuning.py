"""The tuned constants of strict security, each with what it trades off."""

# Prices of an excess, as multiples of the average cost of energy.
LEAST_ENERGY_PRICE = 5.0  # $/MWh, which that average counts as where it is lower or unknown
SECURE_PRICE = 1e3  # for an outage to be secured: higher leaves less to trials, and slows masters
INCUMBENT_FACTOR = 30.0  # on that, for one that is secure already, so that others give way to it
LARGE_EXCESS = 0.02  # p.u., which halve that price at first: less favours many small over one large
HELD_PRICE = 30.0  # for the other limits of an outage that is left
MODERATE_PRICE = 0.01  # for a violation that stays: more reduces it, and moves the dispatch
LEAST_MERIT_PRICE = 1.0  # for judging a step by a limit that did not bind: more shortens steps

# The share of a limit's tolerance that the search may use. The rest is for the small differences
# between power flow programs. Less takes another step or two.
ACCEPTED = 0.5
FILED_TOLERANCE = 1e-4  # p.u. beyond a base limit, at which a file's dispatch still stays as it is
RESERVE_MARGIN = 2e-4  # p.u. that the responding units keep in hand, for the same reason

# Which limits are modelled. More makes fewer, slower steps.
NEAR_LOADING, NEAR_VOLTAGE, NEAR_RESERVE = 0.05, 0.004, 0.3  # distances from the limit
LEAST_EFFECT = 0.2  # of those distances, that the outage must add to an unbroken limit
LIMITS_AN_OUTAGE = 16
OUTAGES_A_LIMIT, POOL_FACTOR = 3, 6  # in the master, and times as many that are remembered
MOST_OUTAGES = 400  # that have a say in which to leave
MOST_CURVED = 60  # flows that are modelled as P and Q, and not by their tangent
MAX_ENTRIES = 200_000  # in the gradients of one master
SPARSITY = 2e-3  # smaller entries, over the largest, are dropped: more is quicker and less true
MAX_AGE = 4  # steps that a binding model outlives its point: longer stops zigzags, but misleads
# While the cost is lowered, a unit that droop holds at a limit counts as following its set-point
# if it is within this share of a step of coming free. More promises relief that does not come.
POLISH_SATURATION = 0.02
STEEPEST = 20.0  # slope of an excess in one control: steeper is true at a point, and jams a master
# An outage with no solution counts as so many p.u. of low voltage for the share that it falls short
# of the second figure. More puts it before overloads, and aims farther past the collapse.
COLLAPSE_VOLTAGE, COLLAPSE_MARGIN = 0.05, 1.1

# The trust region, whose radius is a share of the widest range of each kind of control.
FIRST_RADIUS, RESTART_RADIUS, LEAST_RADIUS = 0.3, 0.05, 1e-6
WIDE_RADIUS = 0.25  # a model that cannot remove an excess in this region counts as stuck
REACH = 10.0  # times the longest step in output: a limit that is farther is left out of the master
CHOOSING_RADIUS = 0.4  # at most, with all outages: a longer step breaks limits that have no model
VOLTAGE_RANGE, SHIFT_RANGE = 0.1, 0.5  # p.u., also of a tap's ratio, and radians
GOOD_STEP, POOR_STEP = 0.6, 0.2  # shares of the promised gain that widen and narrow it
WIDEN, NARROW = 2.0, 0.4
FREE_STEPS, DECAY = 15, 0.7  # after so many steps it must shrink so fast, which ends any cycle
PROXIMAL = 0.002  # of the cost of energy, over the radius: more keeps idle controls still
# Where only the limits matter: that weight, and the one on the cost. A heavier cost takes longer
# steps, whose errors break limits again.
FEASIBILITY_PROXIMAL, FEASIBILITY_COST_WEIGHT = 0.1, 0.002
SHUNT_PROXIMAL = 0.3  # times either weight: with none, free shunts wander, and jam a master
ECONOMIC_STEPS = 3  # at first, in which the cost counts in full: an easy case then ends sooner

# Ending. Smaller gains, as shares of the cost, are not worth another step or a restart.
TOLERANCE, RESTART_GAIN, RESTART_GAIN_A_STEP = 2e-6, 3e-5, 1e-5
LATE_STEPS = 15  # the tolerance grows with the square of the steps over this: fewer ends sooner
RETREATS, RETREAT_RADIUS = 3, 0.002  # to the best dispatch, once secure outages cannot be regained
STATIONARY_RADIUS = 0.002  # a promise within a smaller region is reported as if within this one
UNCOSTED_SCALE = 100.0  # times as much, where the objective only measures moves
MAX_FAILURES = 4  # master solves in a row, each in a smaller region
SLOW_STEPS, SLOW_GAIN = 6, 2e-5  # so many steps that gain less narrow the region, to end sooner

# Other starts, with the units at their reactive limits. They are tried if security costs more than
# this share, and the steps so far times the buses are fewer than the second figure.
START_PREMIUM, START_WORK = 5e-4, 3000
REACTIVE_PRICE, START_PROXIMAL = 0.1, 100.0  # times the cost of energy, for Mvar and for distance
START_MVAR = 1e-3  # p.u. by which such a start must move a unit, to be worth a search

# Leaving an outage. Hastier leaves more to the trials, and slower lets it distort the dispatch.
STUCK_SHARE, STUCK_STEPS = 0.6, 2  # of its excess that the model cannot remove, so many times
WORST_SHARE = 0.25  # of the worst stuck excess: smaller ones wait, since they may be its victims
PATIENCE = 8  # steps without a fall of its excess, whatever the model says
RETURNING = 0.2  # of such a step, where the excess of an outage that was secure did fall a little

# Trials of one outage.
TRIAL_STEPS = 40  # more finds a few more remedies, on the hardest outages
TRIAL_GAIN = 0.02  # of the excess: a smaller promise ends a trial
# So do steps that are stuck, each counting this much of 1, or the second in a narrow region.
STUCK_EVIDENCE, HINDERED_EVIDENCE = 0.34, 0.15
NEAR_MISS = 0.05  # p.u. of excess, below which a failed trial is repeated from the ACOPF dispatch
OPPONENT_SHARE = 0.05  # of the largest multiplier: an outage with less is not named in a conflict
# An outage that failed in a shared search is tried again if others pushed against it with this
# share of its own force, unless it is beyond so many times the relief of a linear estimate.
OPPOSITION, LINEAR_CAUTION = 0.1, 2.0

# Naming the cause of a move of equipment: the limits to look at, and the least relief in p.u.
MOST_RELIEVED, LEAST_RELIEF = 40, 1e-3

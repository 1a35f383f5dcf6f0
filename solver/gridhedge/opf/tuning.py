"""The tuned constants of the NLPs, each with what it trades off."""

# Lazy constraints. A branch above this loading has its limit in the master: a few hundred idle
# limits cost less than one more solve. The second is for an early iterate, whose flows still move.
MONITOR_LOADING, EARLY_LOADING = 0.6, 0.5
FIRST_LOOK = 1e-2  # the barrier at which flows are first checked: earlier raises false alarms
CLEAR_OVERLOAD = 1.02  # restarts the solve: a lower one restarts for overloads that would pass
RUNAWAY_PRICE = 1e3  # in prices of a slack, to give up on hard balances: lower gives up in vain

# In the proximal term, a step in voltage weighs as much as this many times that step in P.
# Stiffer keeps cuts true for longer, and slows voltage remedies.
VOLTAGE_STIFFNESS = 20.0
# In strict security, an excess in voltage counts as this many times that excess in power. More
# puts voltages before flows where not all can be kept.
VOLTAGE_SCALE = 10.0
SOFTENING = 0.1  # of a rating: rounds the kink at zero flow. It moves no limit, and bends an excess
WIDEST_BAND = 0.3  # p.u. beyond its band that a base voltage may go, if the case then balances
LEEWAY = 5e-4  # of a rating, past the least overload that a base case must have: room, or excess
REACTIVE_MARGIN = 10.0  # share of a regulator's range for each p.u. of voltage margin: time or cost

# The contingency NLP.
# Complementarity is relaxed by this: smaller is truer, and slower. The second is for the paper's
# method, which has no power flow to mend what a wrong guess of the regulators' limits leaves.
EPSILON, FINE_EPSILON = 1e-4, 1e-6
REGULARISATION = 10.0  # $/h on squared voltages and angles: more is steadier, and biases the state

# p.u. of Mvar over which a plant's share bends into its limit. Less is truer, and harder to solve.
SHARING_SOFTENING = 1e-3
EMULATION_SOFTENING = 1e-4  # the same for the MW of a DC link that emulates AC

# A control moves over its whole range for this share of the cost or, if that is less, for the cost
# of so many MW. More moves fewer controls, and costs more.
MOVE_SHARE, MOVE_MW = 1e-4, 0.5
LEAST_MOVE = 1e-3  # of its range: a continuous control that would move less stays put
ONWARD = 0.05  # of a step: in the second way of rounding, a longer move takes the whole step

"""The thresholds and tuned constants of the analysis."""

# A limit counts as broken beyond these: a share of a rating, and p.u. of voltage.
OVERLOAD_TOLERANCE, VOLTAGE_TOLERANCE = 1e-3, 1e-4
MVAR_TOLERANCE = 1e-4  # p.u. that the swing unit of an island may lack
BALANCE_TOLERANCE = 1e-5  # p.u. of active power that the responding units may fail to cover
# A limit that the base case breaks is listed again for an outage that adds this much, in the same
# units. Less lists it for nearly every outage.
CLEARLY_MORE_LOADING, CLEARLY_MORE_VOLTAGE, CLEARLY_MORE_MVAR = 0.01, 2e-3, 0.01

LEAST_STEP = 0.02  # of an outage that is stepped in: less finds the collapse more closely
# p.u.: a solution below this may lie past the noses of two PV curves, which the test of stability
# cannot see. So the search for the highest state runs too. Higher is surer, and slower.
SUSPECT_VOLTAGE = 0.7
HARMLESS_MVAR = 1e-7  # p.u. beyond reactive limits that are not worth a switch
MAX_STALLS = 3  # Newton steps that gain nothing: more rescues a few, and slows each collapse
PATIENCE = 10  # switches of one regulator, after which the careful search takes over
# Power flows until a compensator's limits fit its voltage, to these p.u. Each one takes most of the
# gap away, unless the voltage is close to collapse.
COMPENSATOR_ROUNDS, COMPENSATOR_TOLERANCE = 50, 1e-6

# Corrective actions.
CLEARED = 0.5  # of a limit's tolerance, that actions may leave: the rest is for other programs
MOST_ACTIONS = 20  # for one outage: more clears a few more outages, and nobody could take them
CANDIDATES = 80  # units in a linear program: more is slower
ACTION_ROUNDS, ACTION_GAIN = 8, 0.02  # power flows, and the least share of the excess worth another
EQUIPMENT_ROUNDS = 16  # power flows where equipment moves too, whose effect is far less linear
POOR_MOVE, NARROW = 0.2, 0.4  # a move with less than this share of its promise shortens the next
# The cost of one p.u. or radian of each `Kind` of move, and that of one p.u. of excess. Equipment
# is the cheaper. Their ratio is the least effect for which something is moved.
ACTION_COSTS, RELIEF_WORTH = (1.0, 0.2, 1.0, 1.0, 0.5), 1000.0
SMALL_RANGE = 0.05  # p.u.: a unit with no more costs twice as much. More makes shorter lists
VOLTAGE_WEIGHT = 10.0  # p.u. of flow that an excess of one in voltage counts as
WATCHED_LOADING, WATCHED_VOLTAGE, WATCHED_LIMITS = 0.1, 0.005, 30  # more saves a round, at times
ONWARD = 0.02  # of a step, past which the whole step is taken: less moves more in vain

# Following voltage bands. A device may turn back one time fewer than MOST_TURNS.
BAND_ROUNDS, MOST_TURNS, BAND_TOLERANCE = 70, 2, 1e-5

FIRST_STATES = 500_000  # buses in the first states of N-1-1 that a worker keeps: memory, or time

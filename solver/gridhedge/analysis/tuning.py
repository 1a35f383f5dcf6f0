"""The thresholds and tuned constants of the analysis."""

# A limit counts as broken beyond these: a share of a rating, and p.u. of voltage.
OVERLOAD_TOLERANCE, VOLTAGE_TOLERANCE = 1e-3, 1e-4
# A unit with a narrower reactive range holds its Mvar, and not its voltage, as in Open Load Flow.
LEAST_REGULATING_MVAR = 1.0
BALANCE_TOLERANCE = 1e-5  # p.u. of active power that the responding units may fail to cover
# A limit that the base case breaks is listed again for an outage that adds this much, in the same
# units. Less lists it for nearly every outage.
CLEARLY_MORE_LOADING, CLEARLY_MORE_VOLTAGE = 0.01, 2e-3

# Stepping an outage in, as shares of it. A smaller last step finds the collapse more closely.
FIRST_STEP, LEAST_STEP = 0.5, 1 / 100
# p.u.: a direct solution below this may lie past the nose of the PV curve, so the outage is also
# stepped in. Higher is surer, and slower.
SUSPECT_VOLTAGE = 0.7
HARMLESS_MVAR = 1e-7  # p.u. beyond reactive limits that are not worth a switch
MAX_STALLS = 3  # Newton steps that gain nothing: more rescues a few, and slows each collapse
PATIENCE = 10  # switches, after which a regulator stays at its limit: fewer ends a cycle sooner

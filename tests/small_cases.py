"""Two- and three-bus cases whose results can be worked out by hand. Their lines have no losses."""

import pandas as pd

import gridhedge

RATING_MVA, REACTANCE_PU, KV = 100.0, 0.02, 138.0


def build(loads, units, lines, contingencies, name):
    """`loads` has the MW of buses 1, 2 and so on. A contingency is a list of branches."""
    buses = pd.DataFrame({"bus": range(1, len(loads) + 1), "load_mw": loads, "base_kv": KV})
    buses["name"] = ["NORTH", "SOUTH", "SPUR"][: len(loads)]
    generators = pd.DataFrame([{"q_min_mvar": -300, "q_max_mvar": 300} | each for each in units])
    branches = pd.DataFrame(lines, columns=["from_bus", "to_bus", "circuit"])
    listed = {"contingency": list(contingencies), "branches": list(contingencies.values())}
    return gridhedge.Case.from_tables(
        buses,
        generators,
        branches.assign(x_pu=REACTANCE_PU, rating_mva=RATING_MVA),
        contingencies=pd.DataFrame(listed),
        name=name,
    )


def twin_lines(load_mw=170.0, label="ONE", units=None):
    """Two lines carry the load from bus 1 to bus 2, and one of them trips. It has no costs."""
    units = units or [{"bus": 1, "p_max_mw": 400, "p_mw": load_mw, "v_setpoint_pu": 1.0}]
    return build([0, load_mw], units, [(1, 2, "1"), (1, 2, "2")], {label: [(1, 2, "1")]}, "twin")


def two_units(priced=True, label="ONE"):
    """The same, with a dearer unit at the load. Only 100 MW can cross securely."""
    units = [{"bus": 1, "p_max_mw": 400, "p_mw": 170}, {"bus": 2, "p_max_mw": 400, "p_mw": 0}]
    if priced:
        units = [each | {"cost_usd_mwh": x} for each, x in zip(units, (10, 40), strict=True)]
    return twin_lines(label=label, units=units)


def spur():
    """One line feeds 60 of the 90 MW of load."""
    units = [{"bus": 1, "p_max_mw": 200, "p_mw": 90}]
    lines = [(1, 2, "1"), (1, 2, "2"), (2, 3, "1")]
    return build([0, 30, 60], units, lines, {"TWIN": [lines[0]], "SPUR": [lines[2]]}, "spur")


def short_of_capacity():
    """A unit of 30 MW, for 70 MW of load."""
    return twin_lines(70.0, units=[{"bus": 1, "p_max_mw": 30, "p_mw": 30}])

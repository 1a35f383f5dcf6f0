"""Sets gridhedge's analysis against a library's own power flows, outage by outage."""

from typing import NamedTuple

import numpy as np
import pandas as pd

# The analysis calls a state secure up to these margins.
_OVERLOAD_PCT, _BAND_PU = 0.1, 1e-4


class Flow(NamedTuple):
    """A library's power flow. Branches go by gridhedge's circuit ids."""

    v_pu: pd.Series  # by bus number
    from_mva: pd.Series  # complex
    overload_pct: float  # the worst, by the library's own ratings, in percent of the limit
    outside_pu: float  # how far the worst voltage is outside its band


def compare(analysis, flows, v_pu=1e-6, mva=1e-3):
    """`flows` has the library's power flow for "base" and for some of the outages' labels."""
    statuses = analysis.outages.set_index("contingency").status
    for label, theirs in flows.items():
        voltages = analysis.buses(label).v_pu[theirs.v_pu.index]
        np.testing.assert_allclose(voltages, theirs.v_pu, atol=v_pu, rtol=0, err_msg=label)
        branches = analysis.branches(label).droplevel([0, 1]).loc[theirs.from_mva.index]
        ours = branches.from_mw + 1j * branches.from_mvar
        np.testing.assert_allclose(ours, theirs.from_mva, atol=mva, rtol=0, err_msg=label)
        if label != "base":
            violated = theirs.overload_pct > _OVERLOAD_PCT or theirs.outside_pu > _BAND_PU
            assert (statuses[label] == "violated") == violated, (label, theirs[2:])


def ring(random, count):
    """The ends of a ring with two chords, which no single outage splits."""
    chords = [tuple(random.choice(count, 2, replace=False).tolist()) for _ in range(2)]
    return [(k, (k + 1) % count) for k in range(count)] + chords

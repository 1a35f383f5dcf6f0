"""What an outage must do to some limit to be worth a model, in a large full evaluation.

A model takes several times as long as a power flow, and the worst few outages of each limit stand
for all in the master.
"""

from collections import defaultdict
from collections.abc import Container, Mapping
from typing import NamedTuple

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.decomposition.strict.tuning import OUTAGES_A_LIMIT
from gridhedge.grid.case import Case
from gridhedge.grid.limits import KINDS, SHORT_TERM, Limit
from gridhedge.opf.security import excess_scale


class Bars(NamedTuple):
    """In p.u. beyond each limit. A margin is negative."""

    flow: Floats
    low_voltage: Floats
    high_voltage: Floats

    @classmethod
    def of(
        cls, case: Case, excess: Mapping[int, Mapping[int, float]], left: Container[int] = ()
    ) -> "Bars":
        """From the excess of each limit that is modelled at one base point, by outage."""
        rivals = defaultdict[int, list[float]](list)
        for own in (own for k, own in excess.items() if k not in left):
            for limit, value in own.items():
                rivals[limit].append(value)
        sizes = len(case.branches), len(case.buses), len(case.buses)
        flow, low, high = (np.full(size, -np.inf) for size in sizes)
        of_kind: dict[int, Floats] = {Limit.LOW_VOLTAGE: low, Limit.HIGH_VOLTAGE: high}
        of_kind |= {Limit.ORIGIN_FLOW: flow, Limit.DESTINATION_FLOW: flow}
        for limit, values in rivals.items():
            element, kind = divmod(limit, KINDS)
            if limit < SHORT_TERM and kind in of_kind:
                worst = sorted([*values, *[-np.inf] * OUTAGES_A_LIMIT], reverse=True)
                # Of those that keep the limit, only the nearest is of use.
                bar = max(worst[OUTAGES_A_LIMIT - 1], min(worst[0], 0.0)) / abs(excess_scale(limit))
                of_kind[kind][element] = max(of_kind[kind][element], bar)
        return cls(flow, low, high)

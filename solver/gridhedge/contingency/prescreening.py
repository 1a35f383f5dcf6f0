"""Which contingencies to try first, before anything is known about them."""

import numpy as np

from gridhedge.arrays import Ints
from gridhedge.grid.case import Case


def prescreen(case: Case) -> Ints:
    """Every contingency: by turns the largest unit and the highest-rated branch that is left."""
    capacity = case.generators.p_max * case.generators.in_service
    rating = np.where(np.isfinite(case.branches.rating), case.branches.rating, 0.0)
    of_unit = np.array([bool(outage.generators) for outage in case.outages], dtype=bool)
    size = np.array(
        [capacity[list(o.generators)].sum() + rating[list(o.branches)].sum() for o in case.outages]
    )
    rank = np.zeros(len(size), dtype=np.int64)
    for kind in (of_unit, ~of_unit):
        rank[kind] = np.argsort(np.argsort(-size[kind], kind="stable"))
    return np.lexsort((~of_unit, rank))

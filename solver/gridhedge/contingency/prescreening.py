"""Which contingencies to try first, before anything is known about them."""

import numpy as np

from gridhedge.arrays import Ints
from gridhedge.grid.case import Case
from gridhedge.scoring.penalties import Assessment


def prescreen(case: Case, base: Assessment | None = None) -> Ints:
    """Every contingency: by turns the largest unit and the highest-rated branch that is left.

    A branch with no rating may be a plant's main outlet. So if there is any, branches go by their
    flows at the base point, once that is known.
    """
    capacity, rating = case.generators.p_max * case.generators.in_service, case.branches.rating
    unrated = ~np.isfinite(rating)
    if base and (unrated & case.branches.in_service).any():
        rating = np.abs(base.flows).max(axis=0)
    else:
        rating = np.where(unrated, 0.0, rating)
    of_unit = np.array([bool(outage.generators) for outage in case.outages], dtype=bool)
    size = np.array(
        [capacity[list(o.generators)].sum() + rating[list(o.branches)].sum() for o in case.outages]
    )
    rank = np.zeros(len(size), dtype=np.int64)
    for kind in (of_unit, ~of_unit):
        rank[kind] = np.argsort(np.argsort(-size[kind], kind="stable"))
    return np.lexsort((~of_unit, rank))

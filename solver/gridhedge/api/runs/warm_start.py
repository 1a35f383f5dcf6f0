"""A warm start for the master problem: an earlier study's dispatch and its binding cuts."""

from dataclasses import replace

import numpy as np

from gridhedge.case.lookup import Lookup, check_same_grid
from gridhedge.decomposition.bundle import MasterStart
from gridhedge.errors import InputError
from gridhedge.grid.case import Case
from gridhedge.grid.limits import KINDS, Limit
from gridhedge.grid.network import Network
from gridhedge.opf.recourse import Cut
from gridhedge.results.study import Study, check_study


def master_start_from(case: Case, study: Study, method: str) -> MasterStart:
    check_study(study)
    if method != "default":
        raise InputError(f"The {method} method has no warm start. Leave out `start`.")
    check_same_grid(case, study.case)
    secure, cuts = study._record.scacopf, []
    find = Lookup(case)
    for term in secure.terms:
        k = find.listed(study.case.outages[term.contingency])
        if term.cut is not None and k is not None and _applies(case, k, term.cut):
            cuts.append(replace(term.cut, contingency=k))
    return MasterStart(replace(secure.point, equipment=None), cuts)


def _applies(case: Case, contingency: int, cut: Cut) -> bool:
    """Whether every branch that the cut protects is still closed and rated, after any edits."""
    element, kind = np.divmod(cut.direction.limits, KINDS)
    network, branch = (
        Network(case, case.outages[contingency]),
        element[kind <= Limit.DESTINATION_FLOW],
    )
    return bool((network.closed & np.isfinite(network.rating))[branch].all())

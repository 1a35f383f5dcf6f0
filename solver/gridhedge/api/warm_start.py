"""What a new run can take from an earlier study of the same grid."""

from dataclasses import replace

import numpy as np

from gridhedge.case.lookup import check_same_grid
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
    position = {(each.generators, each.branches): k for k, each in enumerate(case.outages)}
    for term in secure.terms:
        outage = study.case.outages[term.contingency]
        k = position.get((outage.generators, outage.branches))
        if term.cut is not None and k is not None and _applies(case, k, term.cut):
            cuts.append(replace(term.cut, contingency=k))
    return MasterStart(secure.point, cuts)


def _applies(case: Case, contingency: int, cut: Cut) -> bool:
    """An edit may have opened a branch that the cut protects, or lifted its limit."""
    element, kind = np.divmod(cut.direction.limits, KINDS)
    network, branch = (
        Network(case, case.outages[contingency]),
        element[kind <= Limit.DESTINATION_FLOW],
    )
    return bool((network.closed & np.isfinite(network.rating))[branch].all())

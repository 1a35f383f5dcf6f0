"""The labels of an analysis's rows, where "base" means the base case."""

import numpy as np

from gridhedge.grid.case import Case


def labels_of(case: Case) -> np.ndarray:
    """By position. The base case is last, so that BASE indexes it."""
    own = [each.label for each in case.outages]
    if "base" in own:
        distinct = "base"
        while distinct in own:
            distinct += " (contingency)"
        own[own.index("base")] = distinct
    return np.array([*own, "base"], dtype=object)


def label_warnings(case: Case) -> list[str]:
    return [
        f'The label "base" means the base case here, so that contingency is shown as "{shown}".'
        for each, shown in zip(case.outages, labels_of(case)[:-1], strict=True)
        if each.label != shown
    ]

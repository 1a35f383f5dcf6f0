"""The set-points that differ between a study's dispatches, whatever kind of study it is."""

from dataclasses import replace

import numpy as np
import pandas as pd

from gridhedge.case.lookup import check_same_grid
from gridhedge.grid.equipment.settings import CONTROLS, adjustables, equipment_at
from gridhedge.grid.limits import unit_name
from gridhedge.results.analysis import strict
from gridhedge.results.analysis.labels import labels_of
from gridhedge.results.study import Study


def setpoint_changes(study: Study, baseline: Study | None = None) -> pd.DataFrame:
    """As `Study.changes`. Given a baseline, they are from its secure dispatch, and have no cause.

    In a penalised study, an output's cause is the term that pushes it hardest the way it moved.
    """
    record = study._record
    if baseline is not None:
        check_same_grid(study.case, baseline.case)
        points = baseline._record.scacopf.point, record.scacopf.point
        every = adjustables(record.case, CONTROLS) if any(x.equipment for x in points) else []
        start, end = (replace(x, equipment=equipment_at(x, every)) for x in points)
        return strict.change_table(record, causes=False, points=(start, end))
    if record.findings:
        return study.changes
    case, table = record.case, strict.change_table(record, causes=False)
    moved = np.sign(record.scacopf.point.p - record.acopf.point.p)
    hardest, cause = np.zeros(len(moved)), np.full(len(moved), -1)
    for k, term in enumerate(record.scacopf.terms):
        push = -term.push * moved[term.units]
        harder = push > hardest[term.units]
        hardest[term.units[harder]], cause[term.units[harder]] = push[harder], k
    labels = labels_of(case)
    pushed = np.flatnonzero(cause >= 0).tolist()
    terms = {unit_name(case, unit): record.scacopf.terms[cause[unit]] for unit in pushed}
    causes = {
        "contingency": {unit: labels[term.contingency] for unit, term in terms.items()},
        "limit": {unit: term.element for unit, term in terms.items()},
    }
    for column, by_unit in causes.items():
        table[column] = [by_unit.get(element, "") for element in table.element]
    return table

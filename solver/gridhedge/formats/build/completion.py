"""The last step of every reader: from a checked draft to a case."""

from dataclasses import replace
from typing import Any

from gridhedge.formats.build.costs import complete_costs, complete_droop
from gridhedge.formats.build.draft import Draft
from gridhedge.formats.text.report import Report
from gridhedge.grid.case import Case


def complete_case(draft: Draft, report: Report, **fields: Any) -> Case:
    """With defaults for the costs and droop that it lacks. `fields` are the rest of `Case`."""
    droop, costs = complete_droop(draft, report), complete_costs(draft, report)
    return Case(
        base_mva=draft.base_mva,
        buses=draft.buses,
        generators=replace(draft.generators, droop=droop),
        branches=draft.branches,
        costs=costs,
        recorded=draft.recorded,
        devices=draft.devices,
        warnings=report.warnings,
        **fields,
    )

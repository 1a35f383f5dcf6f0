"""Questions about a case that need no dispatch: `gridhedge.check` and `gridhedge.bound`."""

from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any, NamedTuple

from gridhedge.arguments import public
from gridhedge.case.case import Case, check_case
from gridhedge.formats.check import summarise
from gridhedge.grid.case import IslandRule
from gridhedge.relaxation.bound import lower_bound
from gridhedge.runtime import watchdog


@public
def check(case: Case) -> dict[str, Any]:
    """The case's size, its warnings, and the power mismatch at the file's own voltages.

    These are the figures that `gridhedge check --json` prints.
    """
    check_case(case)
    return summarise(case)


@public
def bound(case: Case, *, hard_limits: bool = False) -> float:
    """A score in $/h that no dispatch can beat, from a convex relaxation of the base case.

    With `hard_limits`, it bounds the cost of the dispatches that have no imbalance or overload.
    For a case with no costs, it is in the invented ones, and is not money.
    """
    check_case(case)
    return lower_bound(case, hard_limits)


class CaseFacts(NamedTuple):
    contingencies: int
    droop_by_area: bool
    costs_invented: bool


def watched(case: Case) -> AbstractContextManager[None]:
    """For a process of the command line's own: a hang in the block ends it, with its stack."""
    return watchdog.watching(watchdog.patience(len(case.buses)))


def case_facts(case: Case) -> CaseFacts:
    """Unlike `check`, this computes nothing."""
    return CaseFacts(len(case.outages), case.droop_by_area, not case.has_costs)


def amended(
    case: Case,
    *,
    name: str | None = None,
    warnings: tuple[str, ...] | None = None,
    islands: IslandRule | None = None,
    penalised: bool = False,
) -> Case:
    """The same grid under another name, with other warnings, or with another island rule.

    `penalised`, like the rule "penalise", makes the penalised problem the case's default.
    """
    return replace(
        case,
        name=case.name if name is None else name,
        warnings=case.warnings if warnings is None else warnings,
        islands=islands or case.islands,
        penalised=case.penalised or penalised or islands == "penalise",
    )

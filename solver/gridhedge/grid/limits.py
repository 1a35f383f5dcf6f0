"""One numbering for every limit that can bind after an outage: KINDS * element + kind."""

from enum import IntEnum

from gridhedge.grid.case import Case


class Limit(IntEnum):
    ORIGIN_FLOW = 0  # the element is a branch
    DESTINATION_FLOW = 1
    LOW_VOLTAGE = 2  # a bus
    HIGH_VOLTAGE = 3
    SHORTFALL = 4  # the reference bus of an island, whose units can give no more
    SURPLUS = 5  # the same, where they can give no less


KINDS = len(Limit)


def both_ends(limit: int) -> list[int]:
    """It and, if it is a branch's, the limit at the other end."""
    element, kind = divmod(limit, KINDS)
    return [KINDS * element, KINDS * element + 1] if kind <= Limit.DESTINATION_FLOW else [limit]


def describe(case: Case, limit: int) -> str:
    element, kind = divmod(limit, KINDS)
    if kind <= Limit.DESTINATION_FLOW:
        return f"overload of {branch_name(case, element)}"
    cause = {
        Limit.LOW_VOLTAGE: "low voltage at",
        Limit.HIGH_VOLTAGE: "high voltage at",
        Limit.SHORTFALL: "too little generation in the island of",
        Limit.SURPLUS: "too much generation in the island of",
    }[Limit(kind)]
    return f"{cause} bus {case.buses.number[element]}"


def branch_name(case: Case, branch: int) -> str:
    branches, number = case.branches, case.buses.number
    kind = branches.kind(branch)
    # The name has the kind already, so "1 line" becomes "1", and "1 line 2" becomes "1 #2".
    circuit = branches.distinct_circuits[branch].removesuffix(f" {kind}").replace(f" {kind} ", " #")
    ends = f"{number[branches.origin[branch]]}-{number[branches.destination[branch]]}"
    return f"{kind} {ends} ({circuit})"


def unit_name(case: Case, unit: int) -> str:
    return f"unit {case.generators.id[unit]} at bus {case.buses.number[case.generators.bus[unit]]}"

"""One numbering for every limit that can bind after an outage: KINDS * element + kind."""

from enum import IntEnum
from typing import Any

from gridhedge.grid.case import Case


class Limit(IntEnum):
    ORIGIN_FLOW = 0  # the element is a branch
    DESTINATION_FLOW = 1
    LOW_VOLTAGE = 2  # a bus
    HIGH_VOLTAGE = 3
    VOLTAGE_DROP = 4  # from the base case
    VOLTAGE_RISE = 5
    FORWARD_FLOW = 6  # an interface
    REVERSE_FLOW = 7
    MVAR_MAX = 8  # a unit, which holds the voltage of an island that has run out of Mvar
    MVAR_MIN = 9
    SHORTFALL = 10  # the reference bus of an island, whose units can give no more
    SURPLUS = 11  # the same, where they can give no less


KINDS = len(Limit)
# Added to a limit's number, it gives the limit that holds until corrective actions are taken.
SHORT_TERM = KINDS * 2**32


def on_change(limits: Any) -> Any:
    """Whether a limit, or each of an array, is on the change of a voltage."""
    return (limits % KINDS == Limit.VOLTAGE_DROP) | (limits % KINDS == Limit.VOLTAGE_RISE)


def on_interface(limits: Any) -> Any:
    return (limits % KINDS == Limit.FORWARD_FLOW) | (limits % KINDS == Limit.REVERSE_FLOW)


def on_unit(limits: Any) -> Any:
    return (limits % KINDS == Limit.MVAR_MAX) | (limits % KINDS == Limit.MVAR_MIN)


def direction_of(limits: Any) -> Any:
    """-1 for the limits that count the other way, and otherwise 1."""
    kind = limits % KINDS
    return 1 - 2 * (
        (kind == Limit.VOLTAGE_DROP) | (kind == Limit.REVERSE_FLOW) | (kind == Limit.MVAR_MIN)
    )


def both_ends(limit: int) -> list[int]:
    """It and, if it is a branch's, the limit at the other end."""
    element, kind = divmod(limit, KINDS)
    return [KINDS * element, KINDS * element + 1] if kind <= Limit.DESTINATION_FLOW else [limit]


def describe(case: Case, limit: int) -> str:
    if limit >= SHORT_TERM:
        return f"short-term {describe(case, limit - SHORT_TERM)}"
    element, kind = divmod(limit, KINDS)
    if kind <= Limit.DESTINATION_FLOW:
        return f"overload of {branch_name(case, element)}"
    if on_interface(limit):
        return f"overload of interface {case.interfaces[element].name}"
    if on_unit(limit):
        side = "upper" if kind == Limit.MVAR_MAX else "lower"
        return f"{side} Mvar limit of {unit_name(case, element)}"
    cause = {
        Limit.VOLTAGE_DROP: "voltage drop at",
        Limit.VOLTAGE_RISE: "voltage rise at",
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

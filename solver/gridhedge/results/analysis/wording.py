"""Limits and failed power flows, in an engineer's words."""

from typing import Any, NamedTuple

import numpy as np

from gridhedge.analysis.limits import bounds
from gridhedge.analysis.outcomes import Outcome, Status
from gridhedge.arrays import Bools
from gridhedge.grid.case import Case
from gridhedge.grid.limits import (
    KINDS,
    SHORT_TERM,
    Limit,
    branch_name,
    direction_of,
    on_change,
    on_interface,
    on_unit,
    unit_name,
)

_KINDS = (
    *("overload", "overload", "low_voltage", "high_voltage", "voltage_change", "voltage_change"),
    *("interface", "interface", "reactive", "reactive", "shortfall", "surplus"),
)

# The unit of a limit on current: the MVA that this current carries at nominal voltage.
CURRENT = "MVA at 1 p.u."


class LimitWords(NamedTuple):
    kind: str
    element: str
    names: str  # of its buses
    unit: str
    scale: float  # from p.u. to that unit
    amperes: float = np.nan  # for each p.u., where the limit is on current and the kV is known


def words(case: Case, limit: int) -> LimitWords:
    (element, kind), buses = divmod(limit % SHORT_TERM, KINDS), case.buses
    if kind <= Limit.DESTINATION_FLOW:
        ends = [case.branches.origin[element], case.branches.destination[element]]
        names = " to ".join(buses.name[ends].tolist()) if all(buses.name[ends]) else ""
        said = LimitWords(_KINDS[kind], branch_name(case, element), names, "MVA", case.base_mva)
        if not case.branches.limits_current[element]:
            return said
        return said._replace(unit=CURRENT, amperes=float(amperes_per_unit(case, ends[kind])))
    if on_unit(kind):
        name = str(buses.name[case.generators.bus[element]])
        scale = direction_of(kind) * case.base_mva
        return LimitWords(_KINDS[kind], unit_name(case, element), name, "Mvar", scale)
    if on_interface(kind):
        name, way = case.interfaces[element].name, "in reverse" * (kind == Limit.REVERSE_FLOW)
        return LimitWords(_KINDS[kind], name, way, "MW", case.base_mva)
    if kind >= Limit.SHORTFALL:
        return LimitWords(_KINDS[kind], "the responding units", "", "MW", case.base_mva)
    bus = f"bus {buses.number[element]}"
    return LimitWords(_KINDS[kind], bus, str(buses.name[element]), "p.u.", 1.0)


def amperes_per_unit(case: Case, buses: Any) -> Any:
    """At these buses' nominal voltage, and NaN where that is unknown."""
    kv = case.buses.base_kv[buses]
    return 1e3 * case.base_mva / (np.sqrt(3) * np.where(kv > 0, kv, np.nan))


def bus_words(case: Case, bus: int) -> str:
    name = case.buses.name[bus]
    return f"bus {case.buses.number[bus]}" + (f" ({name})" if name else "")


def state_words(case: Case, limit: int, value: float, reached: float, base: bool = False) -> str:
    """How things stand at an outage's worst limit."""
    if limit < 0:
        return ""
    if limit >= SHORT_TERM:
        state = state_words(case.short_term, limit - SHORT_TERM, value, reached)
        return f"{state}, before any action"
    said, (element, kind) = words(case, limit), divmod(limit, KINDS)
    if kind == Limit.SHORTFALL:
        return f"the responding units are {value * said.scale:,.5g} MW short"
    if kind == Limit.SURPLUS:
        return f"the responding units cannot shed the last {value * said.scale:,.5g} MW"
    if reached < 1:
        where = f"{bus_words(case, element)}: {value:.3f} p.u."
        if base:
            return f"the voltage collapses, and the last solution on the way is lowest at {where}"
        return f"the voltage collapses at {reached:.0%} of the outage, and is weakest at {where}"
    bound = bounds(case, np.array([limit]), emergency=not base)[0]
    where = said.element + (f" ({said.names})" if said.names else "")
    if kind <= Limit.DESTINATION_FLOW:
        scale, unit = (said.amperes, "A") if said.amperes > 0 else (said.scale, said.unit)
        return f"{where} carries {value / bound:.1%} of {bound * scale:,.5g} {unit}"
    if on_unit(kind):
        verb = "give" if kind == Limit.MVAR_MAX else "absorb"
        return (
            f"{where} lacks {(value - bound) * case.base_mva:,.4g} Mvar: it would have to {verb} "
            f"{value * case.base_mva:,.5g} Mvar to hold the voltage"
        )
    if on_interface(kind):
        return f"interface {where} carries {value / bound:.1%} of {bound * said.scale:,.5g} MW"
    if on_change(kind):
        moves = "falls" if kind == Limit.VOLTAGE_DROP else "rises"
        return f"the voltage at {where} {moves} by {value:.4f} p.u., against {bound:.4g}"
    return f"{where} is at {value:.4f} p.u., against {bound:.4g}"


def note(case: Case, outcome: Outcome, base: bool = False) -> str:
    """Why a power flow has no solution, or what its island lacks in Mvar."""
    if outcome.status == Status.DIVERGED:
        found = [(outcome.worst_limit, outcome.worst_value)] * (outcome.worst_limit >= 0)
    elif outcome.status == Status.VIOLATED:
        mvar = on_unit(outcome.limits)
        found = list(zip(outcome.limits[mvar].tolist(), outcome.values[mvar].tolist(), strict=True))
    else:
        return ""
    return "; ".join(
        _in_network(case, limit) + state_words(case, limit, value, outcome.reached, base)
        for limit, value in found
    )


def _in_network(case: Case, limit: int) -> str:
    """Nothing, unless the case has separate networks."""
    island, element = case.topology.island, limit % SHORT_TERM // KINDS
    bus = case.generators.bus[element] if on_unit(limit) else element
    several = np.ptp(island[case.buses.in_service])
    return f"in {network_words(case, island == island[bus])}, " if several else ""


def network_words(case: Case, buses: Bools) -> str:
    listed = np.flatnonzero(buses[: case.listed_buses or None])
    first = bus_words(case, listed[case.buses.number[listed].argmin()])
    return f"the {len(listed):,}-bus network of {first}"

"""From settings that were chosen as continuous to whole steps, with few of them moved."""

from collections.abc import Sequence

from gridhedge.grid.case import Case, OperatingPoint
from gridhedge.grid.equipment.adjustable import Adjustable, Kind
from gridhedge.grid.equipment.settings import adjustables, settings_at
from gridhedge.opf.tuning import LEAST_MOVE, MOVE_MW, MOVE_SHARE, ONWARD

Movable = tuple[Adjustable, ...]


def decisions(case: Case, controls: Sequence[str]) -> Movable:
    """Continuous shunts are left out, since every master chooses those anyway."""
    return tuple(x for x in adjustables(case, controls) if x.kind != Kind.SHUNT or len(x.steps))


def move_price(case: Case, cost: float, energy_price: float) -> float:
    """The $/h that a control must gain, for a move over its whole range."""
    most = MOVE_MW / case.base_mva * energy_price
    return min(MOVE_SHARE * abs(cost), most) if case.has_costs else most


def roundings(movable: Movable, point: OperatingPoint) -> list[Movable]:
    """Ways to fix the stepped controls, and those that hardly move. None if the point needs none.

    A price on moves ends each just where it stops gaining, so the next step onward is often better
    than the nearest.
    """
    values, found = settings_at(point, movable).tolist(), dict[tuple[float, ...], Movable]()
    pairs = list(zip(movable, values, strict=True))
    if not any(len(x.steps) or 1e-9 < abs(v - x.filed) < LEAST_MOVE * x.span for x, v in pairs):
        return []
    for onward in (0.5, ONWARD):
        fixed = tuple(_rounded(each, value, onward) for each, value in pairs)
        found[tuple(each.low for each in fixed)] = fixed
    return list(found.values())


def at_the_file(movable: Movable) -> bool:
    return all(each.low == each.high == each.filed for each in movable)


def _rounded(each: Adjustable, value: float, onward: float) -> Adjustable:
    if len(each.steps):
        return each.fixed(each.rounded(value, each.filed, onward))
    return each.fixed(each.filed) if abs(value - each.filed) < LEAST_MOVE * each.span else each

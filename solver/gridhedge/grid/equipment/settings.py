"""A case with its equipment at the settings of a dispatch."""

from collections.abc import Collection, Sequence
from copy import copy
from dataclasses import replace

import numpy as np

from gridhedge.arrays import Floats, Ints
from gridhedge.errors import InputError
from gridhedge.grid.case import Case, Equipment, OperatingPoint
from gridhedge.grid.devices import sum_at
from gridhedge.grid.equipment import links, shunts, transformers
from gridhedge.grid.equipment.adjustable import Adjustable, Kind

# By the name that a user chooses it with.
CONTROLS = {
    "shunts": shunts.shunts,
    "taps": transformers.taps,
    "shifters": transformers.shifters,
    "hvdc": links.links,
}


def adjustables(case: Case, controls: Collection[str]) -> list[Adjustable]:
    return [each for name, find in CONTROLS.items() if name in controls for each in find(case)[0]]


def adjusted(case: Case, equipment: Equipment | None) -> Case:
    """It shares the case's topology, so it is quick to make."""
    if equipment is None:
        return case
    kind, element, value = equipment.kind, equipment.element, equipment.value
    new = copy(case)
    vars(new).pop("short_term", None)
    vars(new)["branches"] = transformers.with_taps(case.branches, kind, element, value)
    if (own := kind == Kind.LINK).any():
        model, terminals = links.link_model(case, element[own]), case.devices.dc_terminals
        more = sum_at(len(terminals), model.terminals.ravel(), model.drawn(value[own]).ravel())
        load = case.buses.load + terminals.total(more, len(case.buses))
        terminals = replace(terminals, power=terminals.power + more)
        vars(new)["buses"] = replace(case.buses, load=load)
        vars(new)["devices"] = replace(case.devices, dc_terminals=terminals)
    return new


def settings_at(point: OperatingPoint, movable: Sequence[Adjustable]) -> Floats:
    """Of each of these. What the point does not set is where the file has it."""
    known = _by_element(point.equipment)
    return np.array(
        [
            point.b[x.element] if x.kind == Kind.SHUNT else known.get((x.kind, x.element), x.filed)
            for x in movable
        ]
    )


def equipment_at(point: OperatingPoint, movable: Sequence[Adjustable]) -> Equipment | None:
    """The same but for the shunts, which a point holds by their buses."""
    if not (own := [each for each in movable if each.kind != Kind.SHUNT]):
        return None
    kind, element = np.array([(each.kind, each.element) for each in own], dtype=np.int64).T
    return Equipment(kind, element, settings_at(point, own))


def as_filed(case: Case, equipment: Equipment) -> Equipment:
    """The same equipment, where the case has it."""
    kind, element, value = equipment.kind, equipment.element, equipment.value.copy()
    for own, column in (
        (kind == Kind.TAP, np.abs(case.branches.tap)),
        (kind == Kind.SHIFTER, np.angle(case.branches.tap)),
        (kind == Kind.LINK, case.devices.dc_terminals.power.real),
    ):
        value[own] = column[element[own]]
    return replace(equipment, value=value)


def moves_equipment(case: Case, point: OperatingPoint) -> bool:
    """Whether the point has a tap, a phase shifter or a DC link elsewhere than the case has."""
    own = point.equipment
    return own is not None and bool((np.abs(own.value - as_filed(case, own).value) > 1e-9).any())


def check_unmoved(case: Case, point: OperatingPoint, what: str, remedy: str) -> None:
    if moves_equipment(case, point):
        raise InputError(
            f"{what} would have the case's own taps, phase shifters and DC links, and this "
            f"dispatch moves some. {remedy}"
        )


def with_settings(
    point: OperatingPoint, kind: Ints, element: Ints, value: Floats
) -> OperatingPoint:
    p, b, others = point.p.copy(), point.b.copy(), kind > Kind.SHUNT
    for own, column in ((kind == Kind.OUTPUT, p), (kind == Kind.SHUNT, b)):
        column[element[own]] = value[own]
    if not others.any():
        return replace(point, p=p, b=b)
    new = Equipment(kind[others], element[others], value[others])
    known = _by_element(point.equipment) | _by_element(new)
    kinds, elements = np.array(list(known), dtype=np.int64).T
    equipment = Equipment(kinds, elements, np.array(list(known.values())))
    return replace(point, p=p, b=b, equipment=equipment)


def _by_element(equipment: Equipment | None) -> dict[tuple[int, int], float]:
    if equipment is None:
        return {}
    keys = zip(equipment.kind.tolist(), equipment.element.tolist(), strict=True)
    return dict(zip(keys, equipment.value.tolist(), strict=True))

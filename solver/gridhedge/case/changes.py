"""A contingency's changes in the user's own ids, as its table holds them."""

from typing import Any, get_args

from gridhedge.arguments import check_choice, finite, positive
from gridhedge.case.lookup import Lookup, UnitId
from gridhedge.errors import InputError
from gridhedge.grid.case import Case, Change, Quantity
from gridhedge.grid.changes import amount_unit

_KEYS = ("what", "bus", "id", "factor", "mw", "mvar", "removes", "to_bus", "dispatch")


def _amount_key(what: str) -> str:
    return amount_unit(what).lower()


def change_record(case: Case, change: Change, units: list[UnitId]) -> dict[str, Any]:
    number = case.buses.number
    record: dict[str, Any] = {"what": change.what, "bus": int(number[change.bus])}
    if change.id:
        record["id"] = change.id
    if change.removes:
        record["removes"] = True
    else:
        record |= {"factor": change.factor, _amount_key(change.what): case.base_mva * change.amount}
    if change.to_bus >= 0:
        record["to_bus"] = int(number[change.to_bus])
    if change.takers:
        record["dispatch"] = {
            units[g]: x for g, x in zip(change.takers, change.shares, strict=True)
        }
    return record


def change_of(case: Case, find: Lookup, record: Any) -> Change:
    """The reverse of `change_record`."""
    shaped = isinstance(record, dict) and {"what", "bus"} <= record.keys() <= set(_KEYS)
    if not shaped or not isinstance(dispatch := record.get("dispatch", {}), dict):
        raise InputError(
            f"{record!r} is no change. Give a dict such as {{'what': 'load', 'bus': 4, 'factor': "
            f"1.2}}, with any of {', '.join(_KEYS[2:])}."
        )
    what, removes = record["what"], bool(record.get("removes"))
    check_choice("quantity", what, get_args(Quantity))
    unit, bus, name = _amount_key(what), find.bus(record["bus"]), str(record.get("id", ""))
    factor = 0.0 if removes else finite("factor", record.get("factor", 1.0))
    devices, moves = case.devices, "to_bus" in record
    table: Any = {
        "shunt": devices.fixed_shunts,
        "active shunt": devices.fixed_shunts,
        "switched shunt": devices.switched_shunts,
        "generation": case.generators,
        "dc link": devices.dc_terminals,
    }.get(what, devices.loads)
    there = table.id[table.bus == bus].tolist()
    for wrong, remedy in (
        (factor < 0, "a factor of zero or more"),
        (record.keys() & {"mw", "mvar"} - {unit}, f"its amount in {unit}"),
        (what in ("switched shunt", "dc link") and not removes, "'removes': True"),
        (moves and (removes or what == "generation"), "no 'to_bus'"),
        (name not in there if name else not (there or record.get(unit)), "an element that exists"),
        (what == "generation" and not there, "a bus that has a unit"),
    ):
        if wrong:
            raise InputError(f"The change {record!r} cannot be made. Give it {remedy}.")
    return Change(
        what,
        bus,
        name,
        factor,
        0.0 if removes else finite(unit, record.get(unit, 0.0)) / case.base_mva,
        removes,
        find.bus(record["to_bus"]) if moves else -1,
        tuple(map(find.unit, dispatch)),
        tuple(positive("share", each) for each in dispatch.values()),
    )

"""Loads, shunts and DC terminals from pandas tables."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.formats.build.draft import serial_ids
from gridhedge.formats.pandas import columns
from gridhedge.formats.text.table import Table
from gridhedge.grid.devices import SHUNT_BLOCKS, Devices, differs

_BLOCKS = [columns.block_names(k) for k in range(SHUNT_BLOCKS)]
# For each table: the columns that it needs, and those that it may have.
COLUMNS = {name: ("bus", f"id {columns.names(own)}") for name, (_, own) in columns.DEVICES.items()}
COLUMNS["dc_terminals"] = "bus link", COLUMNS["dc_terminals"][1]
COLUMNS["switched_shunts"] = "bus", " ".join([COLUMNS["switched_shunts"][1], *sum(_BLOCKS, ())])


def read_devices(tables: Mapping[str, Table], at: dict[int, int], base: float) -> Devices:
    found: dict[str, Any] = {}
    for name, (kind, own) in columns.DEVICES.items():
        if (table := tables.get(name)) is None:
            continue
        bus, fields = table.buses("bus", at), columns.read(table, own, kind, base, at)
        if name == "switched_shunts":
            fields |= _steps(table, base)
        ids = table.identifiers("id") if "id" in table.names else serial_ids(bus.tolist())
        found[name] = kind.of(bus=bus, id=ids, **fields)
    return Devices(**found)


def _steps(table: Table, base: float) -> dict[str, Floats]:
    """The blocks of switched shunts, and their range, which follows from any blocks."""
    steps, size = (
        np.column_stack([table.numbers(name, 0) for name in names])
        for names in zip(*_BLOCKS, strict=True)
    )
    for (name, _), count in zip(_BLOCKS, steps.T, strict=True):
        table.refuse(count < 0, name, "is negative. For a reactor, make the step's size negative.")
    found, blocks = {"steps": steps, "step_size": size / base}, steps * size
    for field, name, mvar in (
        ("b_min", "min_mvar", blocks.clip(None, 0).sum(axis=1)),
        ("b_max", "max_mvar", blocks.clip(0).sum(axis=1)),
    ):
        stated = table.numbers(name, mvar)
        wrong = blocks.any(axis=1) & differs(stated / base, mvar / base)
        table.refuse(wrong, name, "is not the sum of the steps. Correct it, or leave it empty.")
        found[field] = stated / base
    crossed = found["b_min"] > found["b_max"]
    table.refuse(crossed, "min_mvar", "is above the maximum. Swap or correct them.")
    return found


def bus_totals(tables: Mapping[str, Table], devices: Devices, base: float) -> dict[str, Any]:
    """The totals of `Buses`, and under "b" the recorded switched susceptance.

    An empty cell in the buses table is the sum of the devices. A filled one must agree with them.
    """
    bus, switched = tables["buses"], devices.switched_shunts
    sums = devices.totals(len(bus))

    def total(name: str, summed: Floats, parts: str = "") -> Floats:
        stated = bus.numbers(name, base * summed)
        if parts and parts.split()[0] in tables:
            bus.refuse(
                differs(stated / base, summed),
                name,
                f"is not the sum of this bus's {parts}. Give all of those tables and drop this "
                f"column, or keep the column and leave out {parts.split()[0]}.",
            )
        return stated

    def both(prefix: str, parts: str) -> Any:
        mw = total(f"{prefix}_mw", sums[prefix].real, parts)
        return (mw + 1j * total(f"{prefix}_mvar", sums[prefix].imag, parts)) / base

    low, high = (
        total(f"{name}_mvar", sums[name], "switched_shunts")
        for name in ("switched_min", "switched_max")
    )
    bus.refuse(low > high, "switched_min_mvar", "is above the maximum. Swap or correct them.")
    setting = switched.total(switched.setting * ~switched.locked, len(bus)).real
    return {
        "load": both("load", "loads and dc_terminals"),
        "shunt": both("shunt", "fixed_shunts and the shunts in loads and switched_shunts"),
        "switched_min": low / base,
        "switched_max": high / base,
        "b": total("switched_mvar", setting) / base,
    }

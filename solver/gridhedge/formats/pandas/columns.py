"""Table columns that each stand for one field of an element table, in both directions."""

from collections.abc import Iterable
from typing import Any, Literal, NamedTuple

import numpy as np

from gridhedge.arrays import Ints
from gridhedge.formats.build.draft import regulated_buses
from gridhedge.formats.text.table import Table
from gridhedge.grid.devices import DcTerminals, Device, FixedShunts, Loads, SwitchedShunts
from gridhedge.grid.table import ElementTable

# "power" is in MW, Mvar or MVA, and so are "real" and "imaginary", the parts of a complex field.
# "bus" is a bus number, empty for a position of -1. A "limit" is positive, and may be infinite.
Kind = Literal[
    "number", "limit", "integer", "flag", "text", "power", "real", "imaginary", "degrees", "bus"
]


class Column(NamedTuple):
    name: str
    field: str
    kind: Kind


def _columns(kind: Kind, alike: str = "", **name_to_field: str) -> list[Column]:
    named = {name: name for name in alike.split()} | name_to_field
    return [Column(name, field, kind) for name, field in named.items()]


def _complex(field: str, real: str, imaginary: str) -> list[Column]:
    return [Column(real, field, "real"), Column(imaginary, field, "imaginary")]


BUSES = [
    *_columns("flag", slack="is_slack"),
    *_columns("integer", "zone owner"),
    *_columns("flag", "monitored"),
    *_columns("limit", max_v_drop_pu="v_drop", max_v_rise_pu="v_rise"),
]
GENERATORS = [
    *_columns("flag", "regulates", compensator="is_compensator"),
    *_columns("number", q_share_pct="q_share"),
    *_columns("power", machine_base_mva="machine_base", ramp_mw_min="ramp_rate"),
    *_columns("power", ramp_10_mw="ramp_10", ramp_30_mw="ramp_30"),
    *_columns("integer", "owner"),
    *_columns("text", "name kind fuel"),
]
BRANCHES = [
    *_columns("integer", "owner tap_mode tap_positions"),
    *_columns("number", "ratio_min ratio_max"),
    *_columns("degrees", shift_min_deg="shift_min", shift_max_deg="shift_max"),
    *_columns("bus", "regulated_bus"),
    *_columns("flag", regulates_from_side="regulates_origin_side"),
    *_columns("number", tap_v_min_pu="tap_v_min", tap_v_max_pu="tap_v_max"),
    *_columns("power", tap_flow_min_mva="tap_flow_min", tap_flow_max_mva="tap_flow_max"),
    *_columns("flag", "monitored"),
]
RATINGS = [f"rating_{name}_mva" for name in ("a", "b", "c", *range(4, 13))]

# Each table of devices also has `bus` and `id`. Its name is that of its field in `Devices`.
DEVICES: dict[str, tuple[type[Device], list[Column]]] = {
    "loads": (
        Loads,
        [
            *_columns("flag", "in_service"),
            *_complex("power", "p_mw", "q_mvar"),
            *_complex("admittance", "shunt_mw", "shunt_mvar"),
            *_columns("flag", motor="is_motor"),
            *_columns("integer", "area zone owner"),
        ],
    ),
    "fixed_shunts": (
        FixedShunts,
        [*_columns("flag", "in_service"), *_complex("admittance", "shunt_mw", "shunt_mvar")],
    ),
    "switched_shunts": (
        SwitchedShunts,
        [
            *_columns("flag", "in_service locked"),
            *_columns("power", setting_mvar="setting", min_mvar="b_min", max_mvar="b_max"),
            *_columns("integer", "mode"),
            *_columns("number", band_min_pu="band_min", band_max_pu="band_max"),
            *_columns("bus", "regulated_bus"),
        ],
    ),
    "dc_terminals": (
        DcTerminals,
        [
            *_columns("flag", "in_service"),
            *_columns("integer", "link"),
            *_columns("text", "kind"),
            *_complex("power", "p_mw", "q_mvar"),
            *_columns("power", p_min_mw="p_min", p_max_mw="p_max"),
            *_columns("power", q_min_mvar="q_min", q_max_mvar="q_max", fixed_loss_mw="fixed_loss"),
            *_columns("number", "loss_rate resistance_ohm dc_kv", v_setpoint_pu="v_setpoint"),
            *_columns("power", angle_droop_mw_rad="angle_droop", angle_offset_mw="angle_offset"),
        ],
    ),
}


def block_names(block: int) -> tuple[str, str]:
    """The columns of a switched shunt's block, counted from 0: its steps, and their size."""
    return f"steps_{block + 1}", f"step_{block + 1}_mvar"


def names(columns: Iterable[Column]) -> str:
    return " ".join(column.name for column in columns)


def shown(
    elements: ElementTable, columns: Iterable[Column], base_mva: float, bus_numbers: Ints
) -> dict[str, Any]:
    """The columns' values, by name."""
    found = {}
    for name, field, kind in columns:
        values = getattr(elements, field)
        if kind in ("power", "real", "imaginary"):
            values = base_mva * (values.imag if kind == "imaginary" else values.real)
        elif kind == "degrees":
            values = np.degrees(values)
        elif kind == "bus":
            values = np.where(values < 0, np.nan, bus_numbers[values])
        found[name] = values
    return found


def read(
    table: Table,
    columns: Iterable[Column],
    elements: type[ElementTable],
    base_mva: float,
    at: dict[int, int],
) -> dict[str, Any]:
    """The fields that these columns give. An empty cell gives the field's value when absent."""
    found: dict[str, Any] = {}
    for name, field, kind in columns:
        absent = elements.ABSENT[field]
        if kind in ("real", "imaginary"):
            part = table.numbers(name, 0) / base_mva * (1j if kind == "imaginary" else 1 + 0j)
            found[field] = found.get(field, 0) + part
        elif kind == "bus":
            numbers = table.integers(name, -1)
            found[field] = regulated_buses(table.kind, numbers, -1, at, table.places, table.report)
        elif kind == "flag":
            found[field] = np.where(table.given(name), table.status(name), absent)
        elif kind == "integer":
            found[field] = table.integers(name, absent)
        elif kind == "limit":
            found[field] = table.limits(name, absent)
            table.refuse(found[field] <= 0, name, "is not positive. Leave it empty for no limit.")
        elif kind == "text":
            found[field] = table.texts(name)
        else:
            unit = {"number": 1.0, "power": base_mva, "degrees": 180 / np.pi}[kind]
            found[field] = table.numbers(name, absent) / unit
    return found

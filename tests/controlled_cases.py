"""Cases with taps, phase shifters, shunts, DC links and remote regulation."""

from dataclasses import replace

import numpy as np

from gridhedge.case.case import as_public
from gridhedge.grid.case import Outage
from gridhedge.grid.devices import SHUNT_BLOCKS, DcTerminals, SwitchedShunts
from grids import build, line, random_grid

FIXED_VOLTAGE = {"v_min": 0.9999999, "v_max": 1.0000001}
CHEAP, DEAR = {"p_max": 4.0}, {"bus": 1, "p_max": 4.0, "price": 40}


def edited(case, table, rows, **columns):
    own = getattr(case, table)
    new = {name: getattr(own, name).copy() for name in columns}
    for name, value in columns.items():
        new[name][rows] = value
    return as_public(replace(case, **{table: replace(own, **new)}))


def with_taps(case, rows, positions=33):
    ends = {"ratio_min": 0.9, "ratio_max": 1.1, "is_transformer": True}
    ends["regulated_bus"] = case.branches.destination[rows]
    return edited(case, "branches", rows, tap_mode=1, tap_positions=positions, **ends)


def with_shifters(case, rows, degrees=20.0):
    ends = {"shift_min": -np.radians(degrees), "shift_max": np.radians(degrees)}
    return edited(case, "branches", rows, tap_mode=3, tap_positions=33, is_transformer=True, **ends)


def with_shunts(case, buses, steps, size, **more):
    """Banks of equal capacitors, all off, in place of any switched shunts."""
    count = len(buses)
    blocks = np.zeros((2, count, SHUNT_BLOCKS))
    blocks[:, :, 0] = [[steps], [size]]
    columns = {"mode": 1, "b_max": steps * size, **more}
    shunts = SwitchedShunts.of(
        bus=np.array(buses),
        steps=blocks[0],
        step_size=blocks[1],
        **{name: np.full(count, value) for name, value in columns.items()},
    )
    return as_public(case.with_devices(replace(case.devices, switched_shunts=shunts)))


def with_link(case, ends, sent, received, low=np.nan, high=np.nan, **more):
    columns = {"p_min": [low, np.nan], "p_max": [high, np.nan], "power": [sent + 0j, -received]}
    columns |= {name: [value] * 2 for name, value in more.items()}
    link = DcTerminals.of(bus=np.array(ends), **{x: np.array(y) for x, y in columns.items()})
    return as_public(case.with_devices(replace(case.devices, dc_terminals=link)))


def rated(origin, destination, x, rating=1.0):
    return line(origin, destination, series=1 / (1j * x), rating=rating, emergency_rating=rating)


def lose(*branches):
    return [Outage(f"B{e}", branches=(e,)) for e in branches]


def import_area(lines, load, outages=(), units=(CHEAP, DEAR)):
    """Bus 2 has the load and the dear unit. Both voltages are 1 p.u., and nothing has losses."""
    buses = [FIXED_VOLTAGE, FIXED_VOLTAGE | {"load": load + 0j}]
    return as_public(build(buses, units, lines, outages, "trip", False))


def shifted_lines():
    """With the phase shifter on the second, any two of these lines can carry 200 MW."""
    lines = [rated(0, 1, 0.01), rated(0, 1, 0.02), rated(0, 1, 0.01)]
    return with_shifters(import_area(lines, 2.8, lose(0, 2)), [1])


def feeder(mvar, outages=(), band=(0.95, 1.05)):
    """A unit at 1 p.u. feeds a purely reactive load over two branches of 0.2 p.u."""
    limits = dict(
        zip(("v_min", "v_max", "emergency_v_min", "emergency_v_max"), band * 2, strict=True)
    )
    buses = [FIXED_VOLTAGE | {"load": 1 + 0j}, limits | {"load": 1j * mvar / 100}]
    lines = [rated(0, 1, 0.2, 5.0)] * 2
    case = build(buses, [CHEAP], lines, outages, "trip", False)
    return as_public(replace(case, recorded=replace(case.recorded, p=np.ones(1))))


def equipped_grid(seed, remote=False):
    """A random grid with two taps, a phase shifter, two stepped shunts and a DC link."""
    case = replace(random_grid(seed, "trip"), droop_by_area=False)
    case = with_shifters(with_taps(case, [1, len(case.branches) - 3]), [len(case.branches) - 4])
    case = with_shunts(case, [1, 3], 4, 0.05)
    lossy = {"kind": "two-terminal", "resistance_ohm": 10.0, "dc_kv": 200.0}
    case = with_link(case, [0, 4], 0.1 + 0.03j, 0.0997 - 0.03j, 0.02, 0.4, **lossy)
    if remote:  # the plants at bus 3 and on the spur hold bus 2
        case = edited(case, "generators", [2, 4], regulated_bus=1)
    return case


def regrouped(case):
    """The IEEE 118-bus case, with six groups of plants that hold a bus nearby at its voltage."""
    units, at = case.generators, {number: i for i, number in enumerate(case.buses.number)}
    groups = {5: (4, 6), 37: (34, 36), 60: (59, 61), 64: (65,), 77: (76, 77), 106: (103, 104, 105)}
    for bus, plants in groups.items():
        own = np.isin(case.buses.number[units.bus], plants)
        case = edited(
            case, "generators", own, regulated_bus=at[bus], v_setpoint=case.recorded.v[at[bus]]
        )
    return case

"""A case whose data are one power flow, set so that another program finds the same one."""

from dataclasses import replace

import numpy as np

from gridhedge.arrays import Bools, Floats, Ints
from gridhedge.formats.build.draft import dispatchable_loads
from gridhedge.formats.text.report import Report
from gridhedge.grid.case import Case, Generators, OperatingPoint
from gridhedge.grid.devices import Devices, Loads, SwitchedShunts, differs, spare_ids, sum_at
from gridhedge.grid.equipment.shunts import in_steps, settings_of
from gridhedge.grid.network import Network
from gridhedge.grid.regulation import remote_regulators, scheduled_buses

_HELD_PU = 1e-6  # a voltage this near its set-point is held


def solved_case(
    case: Case,
    network: Network,
    point: OperatingPoint,
    setpoints: Floats,
    for_matpower: bool,
    report: Report,
) -> Case:
    """`setpoints` has the voltage that each regulating bus aims at. Dark buses go out of service.

    A unit at a reactive limit keeps its set-point in the base case, since outages depend on it.
    """
    if network.changes:
        case = case.with_devices(network.changes.devices)
    case = _with_compensators_held(_with_links_held(case, network, point, report), point, report)
    buses, units, live = case.buses, case.generators, case.buses.in_service & ~network.dark
    report.name(
        "Buses that are dark, and are written as out of service with their units and branches",
        buses.number[buses.in_service & network.dark].tolist(),
    )
    aim = np.where(scheduled_buses(network), setpoints, point.v)
    limited = np.abs(aim - point.v) > _HELD_PU
    if network.outage is None:
        said = "Buses whose units are at a reactive limit, which a power flow must enforce"
    else:
        said = "Buses whose units are at a reactive limit, and are scheduled at the voltage reached"
        aim = point.v
    report.name(said, buses.number[limited].tolist())
    at_setpoint = np.abs(aim - point.v) <= _HELD_PU
    if remote := remote_regulators(network):
        at_setpoint[remote.plants] = at_setpoint[remote.buses[remote.group]]
    swing = _swing_buses(case, network, at_setpoint, for_matpower, report)
    regulated = _regulated_buses(case, network, swing, report)
    scheduled = np.where(swing, point.v, aim)[regulated]
    units = replace(
        units,
        in_service=network.on.copy(),
        v_setpoint=np.where(np.isin(units.bus, units.bus[network.on]), scheduled, units.v_setpoint),
        regulated_bus=regulated,
        q_share=_shares(case, network),
    )
    solved = replace(
        case,
        buses=replace(buses, in_service=live, is_slack=swing),
        generators=_holding_mvar(case, units, network, point.q, swing, for_matpower, report),
        branches=replace(case.branches, in_service=network.closed.copy()),
        recorded=OperatingPoint(
            v=np.where(live, point.v, case.recorded.v),
            theta=np.where(live, _angles(case, network, point.theta, swing), case.recorded.theta),
            b=point.b * live,
            p=point.p,
            q=point.q,
        ),
    )
    shunts = _set(case.devices.switched_shunts, point.b)
    devices = _without_broken_links(case, network, live, report)
    tables = vars(replace(devices, switched_shunts=shunts))
    lit = {name: replace(x, in_service=x.in_service & live[x.bus]) for name, x in tables.items()}
    solved = solved.with_devices(Devices(**lit))
    return _at_power_factor(solved, report) if for_matpower else solved


def own_bus_setpoints(case: Case) -> Floats:
    """For MATPOWER. Idle units get that of any running ones beside them, for pandapower."""
    units, v = case.generators, case.recorded.v.copy()
    local = units.in_service & (units.regulated_bus == units.bus)
    v[units.bus[local]] = units.v_setpoint[local]
    held = np.isin(units.bus, units.bus[units.in_service]) | (units.regulated_bus != units.bus)
    return np.where(held, v[units.bus], units.v_setpoint)


def bus_types(case: Case) -> Ints:
    """The codes that RAW and MATPOWER share: 1 load, 2 regulating, 3 swing, 4 out of service."""
    buses, units = case.buses, case.generators
    regulating = np.isin(np.arange(len(buses)), units.bus[units.in_service & units.regulates])
    return np.select([~buses.in_service, buses.is_slack, regulating], [4, 3, 2], 1)


def changed_bus_types(case: Case, filed: Ints | Floats) -> Ints:
    """The same, but a bus whose units are all off stays a regulating one, for when they return."""
    types, has_units = bus_types(case), np.isin(np.arange(len(case.buses)), case.generators.bus)
    return np.where((types == 1) & ((filed == 2) | (filed == 3) & has_units), 2, types)


def _swing_buses(
    case: Case, network: Network, at_setpoint: Bools, first_unit_runs: bool, report: Report
) -> Bools:
    """Other programs need a running unit at a swing bus, and hold its voltage whatever it takes."""
    buses, units = case.buses, case.generators
    running, leads = network.at_buses(np.ones(len(units))) > 0, np.zeros(len(buses), dtype=bool)
    leads[units.bus[::-1]] = network.on[::-1]  # pandapower's slack is the first unit of its bus
    sound = at_setpoint & (leads if first_unit_runs else running)
    remote = network.at_buses(1.0 * (units.regulated_bus != units.bus)) > 0
    swing = buses.is_slack & sound
    order = np.lexsort((-network.at_buses(units.p_max), remote, ~(network.regulated & sound)))
    order = order[running[order] & ~np.isin(network.island[order], network.island[swing])]
    added = order[np.unique(network.island[order], return_index=True)[1]]
    swing[added] = True
    if buses.is_slack.any():
        report.name(
            "New swing buses, where the old one lacks a unit or cannot hold its voltage",
            buses.number[added].tolist(),
        )
    return swing


def _regulated_buses(case: Case, network: Network, swing: Bools, report: Report) -> Ints:
    """The bus that each unit held in the study, which idle units take from their plant.

    In PSS/E, a plant holds its own bus if that, or the one that it names, is a swing bus.
    """
    units, target = case.generators, np.arange(len(case.buses))
    if remote := remote_regulators(network):
        target[remote.plants] = remote.buses[remote.group]
    held = np.where(swing | swing[target], np.arange(len(target)), target)[units.bus]
    changed = (network.regulated | swing)[units.bus] & (held != units.regulated_bus)
    changed |= network.on & (network.island[units.regulated_bus] != network.island[units.bus])
    report.name(
        "Buses whose units now regulate another bus than the file's, since that is cut off, their "
        "plant holds another, or one of the two is a swing bus",
        np.unique(case.buses.number[units.bus[changed & network.on]]).tolist(),
    )
    return np.where(changed, held, units.regulated_bus)


def _shares(case: Case, network: Network) -> Floats:
    """In percent. The study shares by Mvar range where PSS/E would give equal parts."""
    units, percent = case.generators, np.full(len(case.buses), np.nan)
    if remote := remote_regulators(network):
        several = np.bincount(remote.group)[remote.group] > 1
        percent[remote.plants[several]] = 100 * remote.share[several]
    return np.where(np.isnan(percent[units.bus]), units.q_share, percent[units.bus])


def _holding_mvar(
    case: Case,
    units: Generators,
    network: Network,
    q: Floats,
    swing: Bools,
    for_matpower: bool,
    report: Report,
) -> Generators:
    """Both formats say by the bus's type whether its units regulate, and PSS/E runs none at type 1.

    So at a bus of type 2, a unit that holds its Mvar gets them as both limits.
    """
    operated = network.case.generators
    free = network.on & (operated.q_min < operated.q_max)
    free |= network.on & (swing & ~network.regulated)[units.bus]
    typed = network.on & (units.regulates | free | swing[units.bus] | (not for_matpower))
    regulates = np.isin(units.bus, units.bus[typed])
    pinned = network.on & ~free & regulates & (differs(units.q_min, q) | differs(units.q_max, q))
    pinned &= ~(dispatchable_loads(units) & for_matpower)
    report.name(
        "Buses with units that hold their Mvar, and are written with them as both limits",
        np.unique(case.buses.number[units.bus[pinned]]).tolist(),
    )
    q_min, q_max = np.where(pinned, q, units.q_min), np.where(pinned, q, units.q_max)
    return replace(units, regulates=units.regulates | regulates, q_min=q_min, q_max=q_max)


def _at_power_factor(case: Case, report: Report) -> Case:
    """MATPOWER's OPF refuses a dispatchable load that is off the power factor of its limits.

    That is Pmin with its one reactive limit that is not zero. Any other Mvar become a fixed load.
    """
    units, state = case.generators, case.recorded
    loads = units.in_service & dispatchable_loads(units)
    limit = np.where(np.abs(units.q_min) >= np.abs(units.q_max), units.q_min, units.q_max)
    q = np.where(loads, state.p * limit / np.where(loads, units.p_min, 1.0), state.q)
    changed = loads & (differs(q, state.q) | (units.q_min * units.q_max != 0))
    at = np.unique(units.bus[changed])
    report.name(
        "Buses whose dispatchable load is written at the fixed power factor that MATPOWER needs, "
        "with its other Mvar as fixed load",
        case.buses.number[at].tolist(),
    )
    units = replace(
        units,
        q_min=np.where(changed, limit.clip(None, 0), units.q_min),
        q_max=np.where(changed, limit.clip(0), units.q_max),
        v_setpoint=np.where(np.isin(units.bus, at), state.v[units.regulated_bus], units.v_setpoint),
    )
    rest, old = 1j * sum_at(len(case.buses), units.bus, q - state.q)[at], case.devices.loads
    added = old.joined(Loads.of(bus=at, id=spare_ids(old, at), power=rest))
    case = replace(case, generators=units, recorded=replace(state, q=q))
    return case.with_devices(replace(case.devices, loads=added))


def _with_links_held(case: Case, network: Network, point: OperatingPoint, report: Report) -> Case:
    if (links := network.emulation) is None:
        return case
    own = case.devices.dc_terminals
    report.name(
        "DC links that emulate AC, which are written at their present flow, so that an outage in "
        "the file will not move them as it does in the study",
        own.id[links.terminals[0]].tolist(),
    )
    power = own.power.copy()
    power.real[links.terminals] = links.drawn(links.flow(point.theta))
    held = replace(own, power=power, angle_droop=0 * own.angle_droop)
    return case.with_devices(replace(case.devices, dc_terminals=held))


def _with_compensators_held(case: Case, point: OperatingPoint, report: Report) -> Case:
    units = case.generators
    if not (own := units.is_compensator & units.in_service).any():
        return case
    report.name(
        "Compensators written as units, with the Mvar limits that they have at this voltage",
        units.id[own].tolist(),
    )
    scale = np.where(own, point.v[units.bus] ** 2, 1.0)
    held = replace(units, q_min=units.q_min * scale, q_max=units.q_max * scale)
    return replace(case, generators=replace(held, is_compensator=units.is_compensator & ~own))


def _without_broken_links(case: Case, network: Network, live: Bools, report: Report) -> Devices:
    """A link that feeds an island with no unit kept its power in the study. That becomes a load."""
    links = replace(case.devices.dc_terminals, in_service=network.terminals_on)
    loads, stopped = case.devices.loads, case.devices.dc_terminals.in_service & ~links.in_service
    report.name(
        "DC links with a dark end, which are written as blocked",
        np.unique(links.id[stopped]).tolist(),
    )
    broken = links.in_service & np.isin(links.link, links.link[links.in_service & ~live[links.bus]])
    at = np.unique(links.bus[broken & live[links.bus]])
    report.name(
        "Buses whose DC link has a dark end, and whose power from it, which the study kept, is "
        "written as load",
        case.buses.number[at].tolist(),
    )
    power = links.total(links.power * broken, len(live))[at]
    return replace(
        case.devices,
        loads=loads.joined(Loads.of(bus=at, id=spare_ids(loads, at), power=power)),
        dc_terminals=replace(links, in_service=links.in_service & ~broken),
    )


def _angles(case: Case, network: Network, theta: Floats, swing: Bools) -> Floats:
    """The first swing bus of each island keeps the file's angle."""
    first, turn = np.flatnonzero(swing)[::-1], np.zeros(network.island.max() + 1)
    turn[network.island[first]] = (case.recorded.theta - theta)[first]
    return theta + turn[network.island]


def _set(shunts: SwitchedShunts, b: Floats) -> SwitchedShunts:
    """The free shunts of a bus share its susceptance in proportion to their range on that side.

    Where whole steps can give it, they do.
    """
    free, at = shunts.in_service & ~shunts.locked, shunts.bus
    weight = free * np.where(b[at] > 0, shunts.b_max, -shunts.b_min)
    weight = np.where(np.bincount(at, weight, len(b))[at] > 0, weight, free)
    share = weight / np.bincount(at, weight, len(b))[at].clip(1e-300)
    moved = differs(np.bincount(at, shunts.setting * free, len(b)), b)[at] & free
    setting, stepped = np.where(moved, share * b[at], shunts.setting), in_steps(shunts)
    for bus in np.unique(at[moved & stepped]).tolist():
        rows, others = np.flatnonzero(stepped & (at == bus)), free & ~stepped & (at == bus)
        choices = settings_of(shunts, rows)
        apart = np.abs(choices.sum(axis=1) + shunts.setting[others].sum() - b[bus])
        if apart.min() < 1e-9:
            setting[rows], setting[others] = choices[apart.argmin()], shunts.setting[others]
    return replace(shunts, setting=setting)

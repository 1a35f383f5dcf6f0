"""Checks and repairs that every network needs, whatever its format."""

from dataclasses import replace
from typing import Any

import numpy as np

from gridhedge.arrays import Bools, Floats
from gridhedge.errors import InputError
from gridhedge.formats.build.draft import USUAL_BAND, WIDE_BAND, Draft
from gridhedge.formats.text.notices import Concern
from gridhedge.formats.text.report import Places, Report
from gridhedge.formats.text.table import LARGEST
from gridhedge.grid.devices import Devices, FixedShunts, sum_at
from gridhedge.grid.topology import Topology

Band = tuple[float, float]


def settle_network(draft: Draft, report: Report) -> None:
    """Switch off what hangs on dead buses, refuse crossed limits and bound infinite ones."""
    _switch_off_dead_buses(draft, report)
    _refuse_faults(draft, report)
    _fold_loops(draft, report)
    _free_swing_units(draft, report)
    _bound_units(draft, report)
    _settle_bands(draft, report)


def _switch_off_dead_buses(draft: Draft, report: Report) -> None:
    buses, units, branches = draft.buses, draft.generators, draft.branches
    live = buses.in_service
    on = units.in_service & live[units.bus]
    closed = branches.in_service & live[branches.origin] & live[branches.destination]
    report.name(
        "Buses out of service",
        buses.number[: draft.listed_buses][~live[: draft.listed_buses]].tolist(),
    )
    report.count(
        "Units switched off because their bus is", units.in_service & ~on, about=Concern.DETAIL
    )
    report.count(
        "Branches opened because a bus is out of service",
        branches.in_service & ~closed,
        about=Concern.DETAIL,
    )
    report.count(
        "Loads dropped because their bus is out of service",
        ~live & (buses.load != 0),
        about=Concern.OMISSION,
    )
    draft.buses = replace(
        buses,
        load=buses.load * live,
        shunt=buses.shunt * live,
        switched_min=buses.switched_min * live,
        switched_max=buses.switched_max * live,
    )
    draft.devices = Devices(
        **{
            name: replace(table, in_service=table.in_service & live[table.bus])
            for name, table in vars(draft.devices).items()
        }
    )
    draft.generators = replace(units, in_service=on)
    draft.branches = replace(branches, in_service=closed)
    state = draft.recorded
    draft.recorded = replace(state, b=state.b * live, p=state.p * on, q=state.q * on)


def _refuse_faults(draft: Draft, report: Report) -> None:
    buses, units, branches = draft.buses, draft.generators, draft.branches

    def crossed(places: Places, used: Bools, what: str, low: Floats, high: Floats) -> None:
        report.refuse(
            places,
            used & ((low > high) | np.isposinf(low) | np.isneginf(high)),
            lambda i: (
                f"the {what} limits are crossed: the minimum, {low[i]:g}, is above the "
                f"maximum, {high[i]:g}. Swap or correct them."
            ),
        )

    base, live, on = draft.base_mva, buses.in_service, units.in_service
    crossed(draft.bus_places, live, "voltage", buses.v_min, buses.v_max)
    emergency = buses.emergency_v_min, buses.emergency_v_max
    crossed(draft.bus_places, live, "emergency voltage", *emergency)
    crossed(draft.unit_places, on, "active power", units.p_min * base, units.p_max * base)
    crossed(draft.unit_places, on, "reactive power", units.q_min * base, units.q_max * base)
    angles = np.degrees([branches.angle_min, branches.angle_max])
    crossed(draft.branch_places, branches.in_service, "angle", *angles)
    report.refuse(
        draft.bus_places,
        live & (buses.v_max <= 0),
        lambda i: f"bus {buses.number[i]} has no positive voltage limit. Give one, such as 1.1.",
    )
    finite = (np.abs([branches.series, *branches.admittances]) < LARGEST).all(axis=0)
    for bad, complaint in (
        ((draft.ratings < 0).any(axis=0), "has a negative rating. Write 0 for no limit."),
        (~finite, "has no finite admittance. Correct its impedance and its ratio."),
    ):
        for branch in np.flatnonzero(bad).tolist():
            report.fault(draft.branch_places[branch], f"{draft.branch_name(branch)} {complaint}")


def _fold_loops(draft: Draft, report: Report) -> None:
    """A branch from a bus to itself acts as a shunt, and the solver expects two different ends."""
    buses, branches = draft.buses, draft.branches
    loops = branches.in_service & (branches.origin == branches.destination)
    report.name(
        "Branches that join a bus to itself, replaced by their shunt",
        [draft.branch_name(branch) for branch in np.flatnonzero(loops).tolist()],
        about=Concern.DETAIL,
    )
    shunt = sum_at(len(buses), branches.origin[loops], branches.admittances.sum(axis=0)[loops])
    draft.buses = replace(buses, shunt=buses.shunt + shunt)
    at = np.flatnonzero(shunt)
    added = FixedShunts.of(bus=at, id=np.full(len(at), "loop"), admittance=shunt[at])
    draft.devices = replace(draft.devices, fixed_shunts=draft.devices.fixed_shunts.joined(added))
    draft.branches = replace(branches, in_service=branches.in_service & ~loops)


def _bounded(low: Floats, high: Floats, bounds: Band) -> tuple[Floats, Floats]:
    """An infinite limit gets its bound, but never one that crosses the other limit."""
    least, most = np.nan_to_num([low, high], neginf=bounds[0], posinf=bounds[1])
    return (
        np.where(np.isinf(low), np.minimum(least, most), low),
        np.where(np.isinf(high), np.maximum(least, most), high),
    )


def _free_swing_units(draft: Draft, report: Report) -> None:
    """Programs hold a swing bus's voltage at any Mvar, so many files give its units no range."""
    units = draft.generators
    holds = units.in_service & units.regulates & draft.buses.is_slack[units.bus]
    free = holds & ~np.isin(units.bus, units.bus[holds & (units.q_min < units.q_max)])
    if draft.competition or not free.any():
        return
    report.name(
        "Swing units with no Mvar range at all, which is taken for a placeholder and as no limit",
        [draft.unit_name(unit) for unit in np.flatnonzero(free).tolist()],
    )
    q_min, q_max = np.where(free, -np.inf, units.q_min), np.where(free, np.inf, units.q_max)
    draft.generators = replace(units, q_min=q_min, q_max=q_max)


def _bound_units(draft: Draft, report: Report) -> None:
    units = draft.generators
    limits = np.array([units.p_min, units.p_max, units.q_min, units.q_max])
    infinite = np.isinf(limits)
    # No unit can usefully give more than twice the whole load.
    mva = np.ceil(max(2 * np.abs(draft.buses.load).sum() * draft.base_mva, 1e3) / 1e3) * 1e3
    report.count(
        f"Units whose infinite limits were replaced by {mva:,.0f} MW or Mvar",
        infinite.any(axis=0) & units.in_service,
        about=Concern.DETAIL,
    )
    bound = mva / draft.base_mva
    low, high = _bounded(limits[::2], limits[1::2], (-bound, bound))
    # Only a unit that is off can still have crossed limits.
    (p_min, q_min), (p_max, q_max) = np.minimum(low, high), np.maximum(low, high)
    draft.generators = replace(units, p_min=p_min, p_max=p_max, q_min=q_min, q_max=q_max)


def _settle_bands(draft: Draft, report: Report) -> None:
    names = ("v_min", "v_max", "emergency_v_min", "emergency_v_max")
    limits = np.array([getattr(draft.buses, name) for name in names])
    report.count(
        "Buses whose infinite voltage limits were replaced by {} or {} p.u.".format(*WIDE_BAND),
        np.isinf(limits).any(axis=0) & draft.buses.in_service,
        about=Concern.DETAIL,
    )
    lows, highs = _bounded(limits[::2], limits[1::2], WIDE_BAND)
    finite: Any = lows[0], highs[0], lows[1], highs[1]
    buses = replace(draft.buses, **dict(zip(names, finite, strict=True)))
    # A dead bus is in every solution file, so even it needs a band that a voltage can lie in.
    unusable = ~buses.in_service & ((buses.v_min > buses.v_max) | (buses.v_max <= 0))
    v_min = np.where(unusable, USUAL_BAND[0], buses.v_min)
    v_max = np.where(unusable, USUAL_BAND[1], buses.v_max)
    low, high = np.minimum(buses.emergency_v_min, v_min), np.maximum(buses.emergency_v_max, v_max)
    widened = (low < buses.emergency_v_min) | (high > buses.emergency_v_max)
    report.name(
        "Buses whose emergency voltage band was widened to hold the normal one",
        buses.number[widened & buses.in_service].tolist(),
        about=Concern.OUTAGES,
    )
    draft.buses = replace(
        buses, v_min=v_min, v_max=v_max, emergency_v_min=low, emergency_v_max=high
    )


def _checked_band(given: Any) -> Band:
    try:
        low, high = given
        if 0 < low <= high < np.inf:
            return low, high
        shown = f"{low:g} to {high:g}"
    except (TypeError, ValueError):
        shown = repr(given)
    raise InputError(
        f"{shown} is no voltage band. Give the lower limit and then the upper, in per unit, such "
        "as 0.95 and 1.05."
    )


def override_bands(
    draft: Draft, normal: Band | None, emergency: Band | None, report: Report
) -> None:
    """Give every listed bus the same band. A new normal band alone widens the emergency one."""
    listed = np.arange(len(draft.buses)) < draft.listed_buses
    for prefix, given in (("", normal), ("emergency_", emergency)):
        if given is None:
            continue
        band = _checked_band(given)
        limits: dict[str, Any] = {
            name: np.where(listed, limit, getattr(draft.buses, name))
            for name, limit in zip((f"{prefix}v_min", f"{prefix}v_max"), band, strict=True)
        }
        draft.buses = replace(draft.buses, **limits)
        kind = "emergency" if prefix else "normal"
        report.warn(f"Every {kind} voltage band was then set to {band[0]:g} to {band[1]:g} p.u.")


def report_islands(draft: Draft, report: Report) -> None:
    buses, units, branches = draft.buses, draft.generators, draft.branches
    island = Topology(len(buses), branches.origin, branches.destination, branches.in_service).island
    if (pieces := len(np.unique(island[buses.in_service]))) > 1:
        report.count(
            "Separate networks, each of which must balance alone", pieces, about=Concern.DETAIL
        )
    unfed = ~np.isin(island, island[units.bus[units.in_service]]) & (buses.load.real > 0)
    report.name(
        "Buses with load that no running unit can reach",
        buses.number[unfed].tolist(),
        about=Concern.OMISSION,
    )

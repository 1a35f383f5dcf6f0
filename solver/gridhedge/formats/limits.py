"""Checks and repairs that every network needs, whatever its format."""

from dataclasses import replace

import numpy as np

from gridhedge.arrays import Bools, Floats
from gridhedge.formats.draft import Draft
from gridhedge.formats.report import Places, Report


def settle_network(draft: Draft, report: Report) -> None:
    """Switch off what hangs on dead buses, refuse crossed limits and bound infinite ones."""
    _switch_off_dead_buses(draft, report)
    _refuse_faults(draft, report)
    _bound_units(draft, report)
    _settle_bands(draft, report)


def _switch_off_dead_buses(draft: Draft, report: Report) -> None:
    buses, units, branches = draft.buses, draft.generators, draft.branches
    live = buses.in_service
    on = units.in_service & live[units.bus]
    closed = branches.in_service & live[branches.origin] & live[branches.destination]
    report.name("Buses out of service", buses.number[~live].tolist())
    report.count("Units switched off because their bus is", units.in_service & ~on)
    report.count("Branches opened because a bus is out of service", branches.in_service & ~closed)
    report.count("Loads dropped because their bus is out of service", ~live & (buses.load != 0))
    draft.buses = replace(
        buses,
        load=buses.load * live,
        shunt=buses.shunt * live,
        switched_min=buses.switched_min * live,
        switched_max=buses.switched_max * live,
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
    finite = np.isfinite([branches.series, *branches.admittances]).all(axis=0)
    for bad, complaint in (
        (branches.origin == branches.destination, "joins a bus to itself. Correct one end."),
        ((draft.ratings < 0).any(axis=0), "has a negative rating. Write 0 for no limit."),
        (~finite, "has no finite admittance. Correct its impedance and its ratio."),
    ):
        for branch in np.flatnonzero(bad).tolist():
            report.fault(draft.branch_places[branch], f"{draft.branch_name(branch)} {complaint}")


def _bound_units(draft: Draft, report: Report) -> None:
    units = draft.generators
    limits = np.array([units.p_min, units.p_max, units.q_min, units.q_max])
    infinite = np.isinf(limits)
    # No unit can usefully give more than twice the whole load.
    mva = np.ceil(max(2 * np.abs(draft.buses.load).sum() * draft.base_mva, 1e3) / 1e3) * 1e3
    report.count(
        f"Units whose infinite limits were replaced by {mva:,.0f} MW or Mvar",
        infinite.any(axis=0) & units.in_service,
    )
    limits = np.where(infinite, np.sign(limits) * mva / draft.base_mva, limits)
    p_min, q_min = np.minimum(limits[::2], limits[1::2])
    p_max, q_max = np.maximum(limits[::2], limits[1::2])
    draft.generators = replace(units, p_min=p_min, p_max=p_max, q_min=q_min, q_max=q_max)


def _settle_bands(draft: Draft, report: Report) -> None:
    buses = draft.buses
    # A dead bus is in every solution file, so even it needs a band that a voltage can lie in.
    unusable = ~buses.in_service & ((buses.v_min > buses.v_max) | (buses.v_max <= 0))
    v_min, v_max = np.where(unusable, 0.9, buses.v_min), np.where(unusable, 1.1, buses.v_max)
    low, high = np.minimum(buses.emergency_v_min, v_min), np.maximum(buses.emergency_v_max, v_max)
    widened = (low < buses.emergency_v_min) | (high > buses.emergency_v_max)
    report.name(
        "Buses whose emergency voltage band was widened to hold the normal one",
        buses.number[widened & buses.in_service].tolist(),
    )
    draft.buses = replace(
        buses, v_min=v_min, v_max=v_max, emergency_v_min=low, emergency_v_max=high
    )


def settle_ratings(draft: Draft, report: Report) -> None:
    """Rating A holds in the base case, and C, else B, else A after an outage."""
    a, b, c = np.where(np.isinf(draft.ratings), 0, draft.ratings)
    closed = draft.branches.in_service
    emergency = np.where(c > 0, c, np.where(b > 0, b, a))
    report.count(
        "Branches with no rating A, which are unlimited in the base case", closed & (a == 0)
    )
    report.count(
        "Branches with no rating C, which use B after an outage", closed & (c == 0) & (b > 0)
    )
    report.count(
        "Branches with no rating B or C, which use A after an outage",
        closed & (c == 0) & (b == 0) & (a > 0),
    )
    draft.branches = replace(
        draft.branches,
        rating=np.where(a > 0, a, np.inf),
        emergency_rating=np.where(emergency > 0, emergency, np.inf),
    )

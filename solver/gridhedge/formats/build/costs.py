"""Checks on costs and droop from any format, and what stands in where a file has none."""

import numpy as np
from numpy.polynomial import polynomial as poly

from gridhedge.arrays import Floats
from gridhedge.formats.build.draft import Draft, all_nines
from gridhedge.formats.text.notices import Concern
from gridhedge.formats.text.report import Report
from gridhedge.formats.text.table import LARGEST
from gridhedge.grid.costs import Costs

MOVE_PRICE = 0.1  # $/h for each MW squared: a move of 100 MW costs $20/MWh at the margin
HIGHEST_DEGREE = 9  # the generators table has a column for each coefficient
_ROUNDING = 1e-4  # of a curve's largest cost
_FLOATING_POINT = 1e-10


def add_curve(
    draft: Draft, unit: int, mw: Floats, dollars: Floats, place: str, report: Report
) -> None:
    """Give a unit a piecewise linear cost. Of points at one output, the first counts."""
    mw, first, same = np.unique(mw, return_index=True, return_inverse=True)
    report.count(
        "Cost points dropped for repeating an output",
        dollars != dollars[first][same],
        about=Concern.DETAIL,
    )
    dollars = dollars[first]
    draft.polynomials.pop(unit, None)
    draft.curves.pop(unit, None)
    if len(mw) < 2:
        draft.polynomials[unit] = dollars if len(mw) else np.zeros(1)
        return
    draft.curves[unit] = mw / draft.base_mva, dollars
    slopes = np.diff(dollars) / np.diff(mw)
    if not (np.abs(np.diff(dollars) / np.diff(mw / draft.base_mva)) < LARGEST**2).all():
        report.fault(
            place,
            f"the cost of {draft.unit_name(unit)} has two points too close to give a price. "
            "Remove one.",
        )
    if not draft.generators.in_service[unit] or (slopes[1:] >= slopes[:-1]).all():
        return
    excess = dollars - _lower_hull(mw, dollars)
    relative = excess.max() / max(np.abs(dollars).max(), 100.0)
    report.count(
        "Cost curves accepted as convex but for rounding",
        relative > _FLOATING_POINT,
        about=Concern.DETAIL,
    )
    if relative > _ROUNDING:
        point = int(excess.argmax())
        report.fault(
            place,
            f"the cost of {draft.unit_name(unit)} is not convex: at {mw[point]:g} MW it lies "
            f"{excess[point]:.4g} $/h above the line between other points. Correct or remove "
            "that point, so that the price never falls as output rises.",
        )


def add_polynomial(
    draft: Draft, unit: int, coefficients: Floats, place: str, report: Report
) -> None:
    """Give a unit a cost with coefficients for MW, the constant first."""
    degree = int(np.flatnonzero(coefficients).max(initial=0))
    if degree > HIGHEST_DEGREE:
        report.fault(
            place,
            f"the cost of {draft.unit_name(unit)} is a polynomial of degree {degree:,}. Give one "
            f"of at most {HIGHEST_DEGREE}, or a piecewise linear curve.",
        )
        return
    coefficients = coefficients[: degree + 1]
    scaled = coefficients * draft.base_mva ** np.arange(len(coefficients))
    draft.polynomials[unit] = scaled
    draft.curves.pop(unit, None)
    units = draft.generators
    if not units.in_service[unit] or len(scaled) < 3 or (len(scaled) == 3 and scaled[2] > 0):
        return
    low, high = np.clip([units.p_min[unit], units.p_max[unit]], -1e3, 1e3)
    span = np.linspace(low, high, 101)
    if low < high and not (poly.polyval(span, poly.polyder(scaled, 2)) > -1e-9).all():
        report.fault(
            place,
            f"the cost of {draft.unit_name(unit)} is not convex between its limits. Correct the "
            "coefficients, so that the price never falls as output rises.",
        )


def _lower_hull(x: Floats, y: Floats) -> Floats:
    hull: list[int] = []
    for k in range(len(x)):
        while len(hull) > 1:
            i, j = hull[-2:]
            if (y[j] - y[i]) * (x[k] - x[i]) < (y[k] - y[i]) * (x[j] - x[i]):
                break
            hull.pop()
        hull.append(k)
    return np.interp(x, x[hull], y[hull])


def complete_costs(draft: Draft, report: Report) -> Costs:
    units, polynomials = draft.generators, dict(draft.polynomials)
    priced = draft.polynomials.keys() | draft.curves.keys()
    lacking = [unit for unit in np.flatnonzero(units.in_service).tolist() if unit not in priced]
    names = [draft.unit_name(unit) for unit in lacking]
    rule = f"{MOVE_PRICE:g} $/h for each MW squared"
    if draft.competition and priced:
        report.name(
            "Units with no cost, which run for free as in the competition",
            names,
            about=Concern.COSTS,
        )
        return Costs.build(len(units), polynomials, draft.curves)
    if priced:
        report.name(
            f"Units with no cost, held near the file's dispatch at {rule}",
            names,
            about=Concern.COSTS,
        )
    else:
        report.warn(
            "No costs were given, so the change from the file's dispatch is minimised: the squares "
            f"of the moves of the {len(lacking):,} running units. Costs are not real money.",
            about=Concern.COSTS,
        )
    for unit in lacking:
        p = np.clip(draft.recorded.p[unit], units.p_min[unit], units.p_max[unit])
        polynomials[unit] = MOVE_PRICE * draft.base_mva**2 * np.array([p * p, -2 * p, 1.0])
    return Costs.build(len(units), polynomials, draft.curves)


def are_invented(draft: Draft) -> bool:
    """Whether every running unit's cost has the form that stands in for a missing one."""
    running = np.flatnonzero(draft.generators.in_service).tolist()
    stated = [draft.polynomials[unit] for unit in running if unit in draft.polynomials]
    if draft.curves or any(len(each) != 3 for each in stated):
        return False
    constant, linear, square = np.reshape(stated, (-1, 3)).T / (MOVE_PRICE * draft.base_mva**2)
    return bool(np.allclose(square, 1) and np.allclose(linear**2, 4 * constant))


def _without_placeholders(capacity: Floats, draft: Draft, report: Report) -> Floats:
    """Beside real capacities, a Pmax of 9999 would give its unit all of the response."""
    units = draft.generators
    unreal = all_nines(capacity) & units.in_service
    if not (capacity[units.in_service & ~unreal] > 0).any():
        return capacity
    report.name(
        "Units whose Pmax such as 9999 is a placeholder, which respond by their MBASE or output",
        [draft.unit_name(unit) for unit in np.flatnonzero(unreal).tolist()],
        about=Concern.OUTAGES,
    )
    size = np.fmax(units.machine_base, draft.recorded.p).clip(0) * draft.base_mva
    return np.where(unreal, size, capacity)


def complete_droop(draft: Draft, report: Report) -> Floats:
    units = draft.generators
    capacity = units.p_max.clip(0) * draft.base_mva
    if not (stated := draft.droop or draft.shares):
        report.warn(
            f"No droop was given, so each of the {units.in_service.sum():,} running units responds "
            "in proportion to its Pmax.",
            about=Concern.OUTAGES,
        )
        return _without_placeholders(capacity, draft, report)
    droop = np.full(len(units), np.nan)
    droop[list(stated)] = list(stated.values())
    total = np.nansum(np.abs(droop[units.in_service]))
    if not draft.droop and total > 0 and capacity[units.in_service].any():
        droop *= capacity[units.in_service].sum() / total  # so delta has its usual size
    for what, found in (
        ("Units with no droop entry, which do not respond", np.isnan(droop)),
        ("Units with zero droop, which do not respond", droop == 0),
        ("Units with negative droop, which move against the rest", droop < 0),
    ):
        running = np.flatnonzero(found & units.in_service).tolist()
        report.name(what, [draft.unit_name(unit) for unit in running], about=Concern.OUTAGES)
    return np.nan_to_num(droop)
